"""Rows from HDF5 and NetCDF-4. Each dataset is a column, as is each field of a table."""

import os
from collections.abc import Generator, Iterator
from contextlib import suppress
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sumwise.cli._errors import Failure, missing_extra
from sumwise.cli._findings import UNFINISHED, Remarks
from sumwise.cli._readers.batch import ReadOptions, RowBatch
from sumwise.cli._readers.kinds import HDF5_START
from sumwise.cli._readers.sources import JOINED, Source
from sumwise.cli._readers.typed.arrays import Index, array_batches
from sumwise.cli._readers.typed.cells import TypedReader
from sumwise.cli._readers.typed.netcdf import Coding
from sumwise.cli._readers.typed.unwritten import unwritten

try:
    import h5py
except ImportError:
    raise missing_extra("reading HDF5 or NetCDF-4", "h5py", "hdf5") from None

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def hdf5_batches(source: Source, options: ReadOptions, remarks: Remarks) -> Generator[RowBatch]:
    """The rows of an HDF5 file."""
    try:
        with _opened(source.seekable()) as file:
            yield from _batches(file, source, options, remarks)
    except (OSError, KeyError, RuntimeError, OverflowError) as error:
        raise ValueError(
            f"the HDF5 file is damaged, is not yet finished, or needs a filter that h5py lacks "
            f"({error})"
        ) from None


def _opened(file: IO[bytes]) -> Any:
    """By its path, so that links to other files work, unless a writer still has it open."""
    with suppress(OSError):
        return h5py.File(file.name, "r", locking=False)
    return h5py.File(file, "r")


def _batches(
    file: Any, source: Source, options: ReadOptions, remarks: Remarks
) -> Iterator[RowBatch]:
    if _has_surplus(source.seekable(), file.userblock_size):
        seen = "more data follows the end that the file states, and is not read"
        remarks.append(UNFINISHED(where=source.name, seen=seen))
    reader, columns = _reader(file, source.name, options, remarks)
    stored, arrays = {j: (file[columns[j][0]], columns[j][1]) for j in reader.roles.used}, {}
    for j, (dataset, field) in stored.items():
        try:
            arrays[j] = _Dataset(dataset, field, j not in reader.roles.numeric)
        except (TypeError, ValueError) as error:
            raise reader.failure(None, j, str(error)) from None
    for j, seen in unwritten(reader.header, stored):
        cure = "Cut it to the draws that were made."
        remarks.once(UNFINISHED(where=reader.header.place(None, [j]), seen=seen, cure=cure))
    yield from array_batches(reader, arrays)
    for j, array in arrays.items():
        if array.coding and (value := array.coding.unsure) is not None:
            seen = f"it holds {value}, which NetCDF also stores for a value that is missing"
            cure = "If it is a true value, give the variable another _FillValue."
            remarks.append(UNFINISHED(where=reader.header.place(None, [j]), seen=seen, cure=cure))


def _has_surplus(file: IO[bytes], start: int) -> bool:
    """Whether more than padding follows the end that the superblock at ``start`` gives."""
    file.seek(start)
    block = file.read(128)
    size, first = (block[13], 24 + 4 * block[8]) if block[8] < 2 else (block[9], 12)
    base, _, end = (int.from_bytes(block[first + k * size :][:size], "little") for k in range(3))
    file.seek(start + end - base)
    if HDF5_START in (surplus := file.read(1 << 20)):
        raise ValueError(JOINED)
    return bool(surplus.strip(b"\0"))


def _reader(
    file: Any, name: str, options: ReadOptions, remarks: Remarks
) -> tuple[TypedReader, list[tuple[str, str | None]]]:
    """A reader, and the path and field of each column. Links come after the datasets."""
    links, seen, targets = list[str](), set[str](), dict[str, Any]()
    # Without a path, a link to another file would lead back to this one.
    if file.driver != "fileobj":
        file.visit_links(links.append)
    file.visit(seen.add)
    for path in (path for path in links if path not in seen):
        with suppress(KeyError, OSError, RuntimeError, ValueError):
            targets[path] = file[path]
    direct = list(_columns(file, ""))
    linked = [column for path, item in targets.items() for column in _columns(item, path)]
    if not direct + linked:
        raise ValueError("it is an HDF5 file with no datasets")
    failures = []
    # A link may make the end of a path ambiguous that is unique without it.
    for columns in (direct + linked, direct):
        names = [f"{path}/{field}" if field else path for path, field in columns]
        try:
            return TypedReader(name, names, options, remarks, separator="/"), columns
        except Failure as failure:
            failures.append(failure)
    broken = [path for path in links if path not in seen and path not in targets]
    raise Failure(f"{failures[0]}{f'; the link {broken[0]} leads nowhere' if broken else ''}")


def _columns(item: Any, path: str | bytes) -> Iterator[tuple[str, str | None]]:
    """The path of each dataset at or under this one, with each of its fields if it has any."""
    found = [(path, item)] if isinstance(path, str) else []
    if found and isinstance(item, h5py.Group):
        item.visititems(lambda end, inner: found.append((_joined(path, end), inner)))
    for name, dataset in found:
        if isinstance(dataset, h5py.Dataset) and name:
            fields = None
            with suppress(TypeError, ValueError):  # a type that NumPy lacks
                fields = dataset.dtype.names
            yield from ((name, field) for field in fields or [None])


def _joined(path: str | bytes, end: str | bytes) -> str:
    """Empty for a name that is not text."""
    return f"{path!s}/{end}".lstrip("/") if isinstance(end, str) else ""


class _Dataset:
    """A dataset, or one field of it."""

    are_bytes_text = True

    def __init__(self, dataset: Any, field: str | None, is_label: bool) -> None:
        self._rows = dataset.fields(field) if field else dataset
        dtype = dataset.dtype[field] if field else dataset.dtype
        inner = h5py.check_vlen_dtype(dtype.base)
        kind = dtype.base.kind if inner is None else np.dtype(inner).kind
        if kind not in "biufcSU":
            raise TypeError(f"it has type {dtype}: store numbers or strings")
        # HDF5 would give filler in place of a source that is missing.
        for _, name, path, _ in dataset.virtual_sources() if dataset.is_virtual else ():
            beside = os.path.join(os.path.dirname(dataset.file.filename), name)
            is_there = path in dataset.file if name == "." else h5py.is_hdf5(beside)
            if dataset.file.driver == "fileobj" or not (is_there or h5py.is_hdf5(name)):
                raise ValueError(f"its values are those of {path} in {name}, which cannot be read")
        self.shape: tuple[int, ...] = (dataset.shape or ()) + dtype.shape
        # A guess, where the items vary in length.
        self.itemsize: int = dtype.base.itemsize if inner is None else 256
        self.chunk: tuple[int, ...] | None = dataset.chunks and dataset.chunks + dtype.shape
        self.coding = Coding(dataset, dtype.base, is_label) if dtype.base.kind in "iuf" else None
        self._is_bare = _BARE_DIMENSION in str(dataset.attrs.get("NAME", ""))
        # NetCDF's strings of fixed length.
        self._is_spelled = (
            dtype == "S1" and len(self.shape) > 1 and "DIMENSION_LIST" in dataset.attrs
        )

    def read(self, index: Index, n_rows: int, n_axes: int) -> NDArray[Any]:
        if self._is_bare:
            return np.arange(self.shape[0])[index]
        rows: NDArray[Any] = self._rows[index].reshape(n_rows, *self.shape[n_axes:])
        if self._is_spelled and rows.ndim > 1:
            return np.ascontiguousarray(rows).view(f"S{rows.shape[-1]}")
        return self.coding.decoded(rows) if self.coding else rows
