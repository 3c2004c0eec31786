"""What the values of f say before they become floats: which are missing, and which are booleans."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.foreign import column_names, columns_of, is_frame
from sumwise._inputs.labels import is_missing
from sumwise._inputs.numbers import Floats, as_array
from sumwise._inputs.values import Layout, as_values

NAN_CURE = (
    "it must be finite; correct it, or for a missing value pass nan_policy='omit', which estimates "
    "only over the part of the population that has values"
)


def is_usable(parts: NDArray[Any], allow_nan: bool, is_log: bool) -> NDArray[np.bool_]:
    """Which numbers may be values of f, or of its logarithm."""
    usable = ~np.isinf(parts) if allow_nan else np.isfinite(parts)
    return np.asarray(usable | (parts == -np.inf) if is_log else usable)


def read_values(name: str, values: Any, n_rows: int) -> tuple[Floats, Layout]:
    """Real parts with NaN for whatever is missing, and their layout."""
    try:
        return as_values(name, values, (n_rows,))
    except ValueError:  # whose advice, to drop the entry, would change the design
        pass
    return as_values(name, _missing_as_nan(values), (n_rows,))


def boolean_parts(values: Any, layout: Layout) -> NDArray[np.bool_]:
    """Which real parts are of a boolean type."""
    if layout.is_complex or type(values) is np.ndarray:
        return np.full(layout.width, not layout.is_complex and values.dtype.kind == "b")
    if isinstance(values, Mapping):
        columns = list(values.values())
    else:
        columns = columns_of(values) if is_frame(values) else [values]
    return np.resize([_is_boolean(column) for column in columns], layout.width)


def _is_boolean(column: Any) -> bool:
    if isinstance(column, list | tuple):
        return bool(column) and _is_boolean(column[0]) and np.asarray(column).dtype.kind == "b"
    # NumPy, pandas, polars, Arrow and PyTorch all have "bool" in the name of the type.
    kind = getattr(column, "dtype", getattr(column, "type", type(column)))
    return "bool" in str(kind).lower()


def _missing_as_nan(values: Any) -> Any:
    """``values`` with NaN for None, pandas' NA and masked entries."""
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data)
    if isinstance(values, Mapping):
        return {key: _missing_as_nan(column) for key, column in values.items()}
    if (array := as_array("f", values)).dtype.kind != "O":
        return values
    if array.size and isinstance(array.flat[0], list | tuple | np.ndarray):
        return _missing_as_nan(array.tolist()) if array.ndim == 1 else values
    filled = np.where(np.vectorize(is_missing, [bool])(array), np.nan, array)
    if array.ndim == 2 and is_frame(values):
        return dict(zip(column_names(values), filled.T, strict=True))
    return filled
