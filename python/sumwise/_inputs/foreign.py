"""Other libraries' arrays, columns and frames, where NumPy alone would refuse or misread them."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LIBRARIES = ("jax", "jaxlib", "pandas", "polars", "pyarrow", "torch")


def library(data: object) -> str | None:
    """The library whose class this is or derives from, among those that need care."""
    for base in type(data).__mro__:
        if (home := base.__module__.partition(".")[0]) in _LIBRARIES:
            return home.removesuffix("lib")
    return None


def has(data: object, name: str) -> bool:
    """``hasattr``, but for pandas, xarray and record arrays, which offer their labels as such."""
    return hasattr(type(data), name) or name in getattr(data, "__dict__", ())


def is_frame(data: object) -> bool:
    """Whether this is a table of named columns."""
    return has(data, "columns") or has(data, "column_names")


def is_tensor(data: object) -> bool:
    """Whether this is an array of PyTorch's or JAX's."""
    return library(data) in ("jax", "torch") and has(data, "__array__")


def column_names(frame: Any) -> list[Any]:
    """The names of a frame's columns. Arrow's ``columns`` are the data themselves."""
    return list(frame.column_names if has(frame, "column_names") else frame.columns)


def columns_of(frame: Any) -> list[Any]:
    """A frame's columns, whose names may repeat."""
    if has(frame, "iloc"):
        return [frame.iloc[:, j] for j in range(frame.shape[1])]
    if library(frame) == "pyarrow":
        return list(frame.columns)
    return [frame[name] for name in column_names(frame)]


def to_numpy(data: Any) -> NDArray[Any]:
    """The same values in one of NumPy's own dtypes. What is missing stays NaN or ``None``."""
    match library(data):
        case "torch":
            return _from_torch(data)
        case "polars" | "pyarrow" if is_frame(data) and any(map(_is_misread, columns_of(data))):
            return np.stack([to_numpy(column) for column in columns_of(data)], axis=1)
        case "polars" | "pyarrow" if _is_misread(data):
            return _from_column(data)
    try:
        array = np.asarray(data)
    except (RuntimeError, TypeError):
        if not isinstance(data, list | tuple):
            raise
        array = np.array([to_numpy(item) for item in data])  # tensors that need gradients, say
    # bfloat16 and the other narrow types of JAX, all of which float32 holds exactly.
    return array.astype(np.float32) if array.dtype.type.__module__ == "ml_dtypes" else array


def _from_torch(tensor: Any) -> NDArray[Any]:
    torch = sys.modules["torch"]
    if tensor.is_floating_point() and tensor.element_size() < 4:
        tensor = tensor.to(torch.float32)
    elif tensor.is_complex() and tensor.element_size() < 8:
        tensor = tensor.to(torch.complex64)
    array: NDArray[Any] = tensor.numpy(force=True)
    return array


def _is_misread(column: Any) -> bool:
    if library(column) == "pyarrow":
        # A dictionary's nulls would come out as its last value.
        return hasattr(getattr(column, "type", None), "index_type") and column.null_count > 0
    # NumPy's strings drop trailing NULs, and it has no integers this wide.
    kind = str(getattr(column, "dtype", ""))
    return kind == "String" or "Int128" in kind


def _from_column(column: Any) -> NDArray[Any]:
    if library(column) == "pyarrow":
        return np.array(column.to_pylist(), dtype=object)
    if column.dtype.is_integer():
        narrow = column.cast(sys.modules["polars"].Int64, strict=False)
        if not narrow.null_count():
            return np.asarray(narrow)
    return np.array(column.to_list(), dtype=object)


def take_rows(data: Any, positions: NDArray[np.intp]) -> Any:
    """Some rows of a tensor, or of a pandas, polars or Arrow object, as one of the same kind."""
    positions = positions.astype(np.int64)
    if has(data, "iloc"):
        return data.iloc[positions]
    if library(data) != "pyarrow":
        return data[positions]
    try:
        return data.take(positions)
    except NotImplementedError:  # for views of strings, and runs
        pa = sys.modules["pyarrow"]
        if is_frame(data):
            columns = [take_rows(column, positions) for column in data.columns]
            return type(data).from_arrays(columns, schema=data.schema)
        taken = pa.array([data[i].as_py() for i in positions.tolist()], data.type)
        return pa.chunked_array([taken]) if isinstance(data, pa.ChunkedArray) else taken


def call_on_tensor(f: Callable[[Any], Any], tensor: Any, positions: NDArray[np.intp]) -> Any:
    """f of some rows of a tensor, whether it was written for that library or for NumPy.

    If it fails on both, the first error is raised.
    """

    def on_numpy() -> Any:
        if library(tensor) == "jax":
            return f(np.asarray(tensor)[positions])
        return f(_from_torch(take_rows(tensor, positions)))

    def on_tensor() -> Any:
        found = f(take_rows(tensor, positions))
        if type(found).__module__ == "torch.return_types":  # as x.max(1) is, unlike NumPy's
            raise TypeError("f returned PyTorch's pair of values and indices: return its .values")
        return found

    # JAX takes most code for NumPy, but cuts its numbers to 32 bits in silence. PyTorch refuses it.
    first, second = (on_numpy, on_tensor) if library(tensor) == "jax" else (on_tensor, on_numpy)
    try:
        return first()
    except Exception:
        with suppress(Exception):
            return second()
        raise
