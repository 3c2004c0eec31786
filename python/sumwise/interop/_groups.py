"""Reading the groups and labelled arrays of ArviZ's layout."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SAMPLE_DIMS = ("chain", "draw")


def group_of(data: Any, name: str) -> Any:
    group: Any = getattr(data, name, None)
    if not hasattr(group, "data_vars"):
        return None
    return group.to_dataset() if hasattr(group, "to_dataset") else group


def by_draw(name: str, array: Any, posterior: Any) -> Any:
    """A ``DataArray`` with the posterior's chains and draws as its first axes."""
    if not set(_SAMPLE_DIMS) <= set(getattr(array, "dims", ())):
        raise TypeError(f"{name} must be a DataArray with the dimensions chain and draw")
    for dim in _SAMPLE_DIMS:
        if not np.array_equal(array[dim], posterior[dim]):
            if not np.isin(posterior[dim], array[dim]).all():
                raise ValueError(f"{name} lacks a {dim} of the posterior: select the same of both")
            array = array.sel({dim: posterior[dim].values})
    return array.transpose(*_SAMPLE_DIMS, ...)


def named_columns(f: Any, posterior: Any) -> dict[str, NDArray[Any]]:
    """Each component of f under the name that ArviZ's summary gives it."""
    arrays = f if isinstance(f, Mapping) else {getattr(f, "name", None) or "f": f}
    columns = {}
    for name, array in arrays.items():
        array = by_draw(f"f[{name!r}]" if arrays is f else "f", array, posterior)
        values = array.values.reshape(*array.shape[:2], np.prod(array.shape[2:], dtype=int))
        ticks = itertools.product(*(array[dim].values for dim in array.dims[2:]))
        for position, tick in enumerate(ticks):
            label = f"{name}[{', '.join(map(str, tick))}]" if tick else str(name)
            if label in columns:
                raise ValueError(f"f has two components named {label!r}: use distinct coordinates")
            columns[label] = values[:, :, position]
    return columns
