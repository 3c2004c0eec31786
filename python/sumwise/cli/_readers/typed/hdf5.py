"""Rows from HDF5 and NetCDF-4. Each dataset is a column, as is each field of a table."""

import math
from collections.abc import Generator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import first_true
from sumwise.cli._errors import missing_extra
from sumwise.cli._findings import UNFINISHED, Remarks
from sumwise.cli._readers.batch import ReadOptions, RowBatch
from sumwise.cli._readers.sources import Source
from sumwise.cli._readers.typed.arrays import Index, array_batches
from sumwise.cli._readers.typed.cells import MISSING, BadCell, TypedReader

try:
    import h5py
except ImportError:
    raise missing_extra("reading HDF5 or NetCDF-4", "h5py", "hdf5") from None

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def hdf5_batches(source: Source, options: ReadOptions, remarks: Remarks) -> Generator[RowBatch]:
    """The rows of an HDF5 file."""
    try:
        with h5py.File(source.seekable(), "r") as file:
            columns = _columns(file)
            if not columns:
                raise ValueError("it is an HDF5 file with no datasets")
            names = [f"{path}/{field}" if field else path for path, field in columns]
            reader, arrays = TypedReader(source.name, names, options, remarks, separator="/"), {}
            for j in reader.roles.used:
                path, field = columns[j]
                try:
                    arrays[j] = _Dataset(file[path], field)
                except (TypeError, ValueError) as error:
                    raise reader.failure(None, j, str(error)) from None
            mass = reader.roles.reals[0]
            if not arrays[mass].is_written():
                seen = "part of the dataset was never written, and its filler was read as draws"
                remarks.append(UNFINISHED(where=reader.header.place(None, [mass]), seen=seen))
            yield from array_batches(reader, arrays, options)
    except (OSError, KeyError, RuntimeError, OverflowError) as error:
        raise ValueError(
            f"the HDF5 file is damaged, is not yet finished, or needs a filter that h5py lacks "
            f"({error})"
        ) from None


def _columns(file: Any) -> list[tuple[str, str | None]]:
    """The path of each dataset, with each of its fields if it has any."""
    columns: list[tuple[str, str | None]] = []

    def visit(path: str | bytes, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and isinstance(path, str):
            try:
                fields = item.dtype.names
            except (TypeError, ValueError):  # a type that NumPy lacks
                fields = None
            columns.extend((path, field) for field in fields or [None])

    file.visititems(visit)
    return columns


class _Dataset:
    """A dataset or one field of it, with NetCDF's rules for missing and packed values."""

    are_bytes_text = True

    def __init__(self, dataset: Any, field: str | None) -> None:
        self._dataset, self._rows = dataset, dataset.fields(field) if field else dataset
        dtype = dataset.dtype[field] if field else dataset.dtype
        inner = h5py.check_vlen_dtype(dtype.base)
        kind = dtype.base.kind if inner is None else np.dtype(inner).kind
        if kind not in "biufcSU":
            raise TypeError(f"it has type {dtype}: store numbers or strings")
        self.shape: tuple[int, ...] = (dataset.shape or ()) + dtype.shape
        # A guess, where the items vary in length.
        self.itemsize: int = dtype.base.itemsize if inner is None else 256
        self.chunk: tuple[int, ...] | None = dataset.chunks and dataset.chunks + dtype.shape
        attributes = dataset.attrs if dtype.base.kind in "iuf" else {}
        self._is_bare = _BARE_DIMENSION in str(attributes.get("NAME", ""))
        self._missing = [
            attributes[key] for key in ("_FillValue", "missing_value") if key in attributes
        ]
        self._scale, self._offset = attributes.get("scale_factor"), attributes.get("add_offset")
        # NetCDF's strings of fixed length.
        self._is_spelled = (
            dtype == "S1" and len(self.shape) > 1 and "DIMENSION_LIST" in dataset.attrs
        )

    def is_written(self) -> bool:
        """False if space was set aside for draws that never came."""
        dataset = self._dataset
        if dataset.chunks is None:
            return not dataset.size or dataset.is_virtual or dataset.id.get_storage_size() > 0
        pieces = (
            math.ceil(n / each) for n, each in zip(dataset.shape, dataset.chunks, strict=True)
        )
        return bool(dataset.id.get_num_chunks() >= math.prod(pieces))

    def read(self, index: Index, n_rows: int, n_axes: int) -> NDArray[Any]:
        if self._is_bare:
            return np.arange(self.shape[0])[index]
        rows: NDArray[Any] = self._rows[index].reshape(n_rows, *self.shape[n_axes:])
        if self._is_spelled and rows.ndim > 1:
            return np.ascontiguousarray(rows).view(f"S{rows.shape[-1]}")
        for filler in self._missing:
            if (is_missing := np.isin(rows, filler)).any():
                raise BadCell(first_true(is_missing)[0], MISSING)
        if self._scale is not None:
            rows = rows * np.float64(np.ravel(self._scale)[0])
        return rows if self._offset is None else rows + np.float64(np.ravel(self._offset)[0])
