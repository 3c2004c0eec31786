"""Draws from a .npz file, a few rows at a time. Each array is a column, with a row a draw."""

import math
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from sumwise.cli._errors import Failure
from sumwise.cli._readers import typed
from sumwise.cli._readers.batch import Batch, Reading, Table
from sumwise.cli._readers.columns import Selection
from sumwise.cli._readers.sources import Source
from sumwise.cli._readers.typed import Cells, Strings, TypedReader


def npz_batches(source: Source, selection: Selection, reading: Reading) -> Iterator[Batch]:
    """The draws of a .npz file."""
    try:
        with zipfile.ZipFile(source.seekable()) as archive, ExitStack() as stack:
            yield from _batches(source.name, archive, stack, selection, reading)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(f"the .npz file is damaged or not yet finished ({error})") from None


def _batches(
    name: str, archive: zipfile.ZipFile, stack: ExitStack, selection: Selection, reading: Reading
) -> Iterator[Batch]:
    members = [member for member in archive.namelist() if member.endswith(".npy")]
    if not members:
        raise ValueError("it is a zip file with no NumPy arrays: unpack it, or save it as CSV")
    names = [member.removesuffix(".npy") for member in members]
    table = Table(name, names, selection.roles_in(name, names), "row")
    arrays = {}
    for j in table.roles.used:
        try:
            arrays[j] = _Array(stack.enter_context(archive.open(members[j])), stack)
        except ValueError as error:
            raise Failure(f"{table.place(None, [j])}: {error}") from None
    n_rows = arrays[table.roles.mass].shape[0]
    for j, array in arrays.items():
        if array.shape[0] != n_rows:
            raise Failure(
                f"{table.place(None, [j])}: it has shape {array.shape}, but "
                f"{names[table.roles.mass]} has {n_rows} rows: give each one row for each draw"
            )
    reader = TypedReader(table, n_rows, reading.state_as)
    step = max(typed.BATCH_BYTES // max(sum(a.row_bytes for a in arrays.values()), 64), 1)
    for start in range(0, n_rows, step):
        size = min(step, n_rows - start)
        yield reader.batch({j: _cells(a.rows(start, size)) for j, a in arrays.items()}, size)


class _Array:
    """One .npy member, read from the top down."""

    def __init__(self, stream: IO[bytes], stack: ExitStack) -> None:
        is_old = npy.read_magic(stream) == (1, 0)
        header = npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0
        self.shape, is_fortran, self.dtype = header(stream)
        if self.dtype.kind not in "biufcSU" or not self.dtype.itemsize:
            raise ValueError(f"it has type {self.dtype}: save an array of numbers or of strings")
        if not self.shape:
            raise ValueError("it is one value: give it a row for each draw")
        self.row_bytes = math.prod(self.shape[1:]) * self.dtype.itemsize
        self._is_scattered = is_fortran and math.prod(self.shape[1:]) > 1
        self._stream = stream
        if self._is_scattered:
            # A zip member can only be read in order, and here a row lies all over it.
            self._stream = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(stream, self._stream)

    def rows(self, start: int, size: int) -> NDArray[Any]:
        if self._is_scattered:
            pieces = []
            for part in range(math.prod(self.shape[1:])):
                self._stream.seek((part * self.shape[0] + start) * self.dtype.itemsize)
                pieces.append(self._read(size * self.dtype.itemsize))
            data = b"".join(pieces)
        else:
            data = self._read(size * self.row_bytes)
        items = np.frombuffer(data, self.dtype).astype(self.dtype.newbyteorder("="), copy=False)
        return items.reshape((size, *self.shape[1:]), order="F" if self._is_scattered else "C")

    def _read(self, n_bytes: int) -> bytes:
        data = self._stream.read(n_bytes)
        if len(data) < n_bytes:
            raise EOFError("an array is shorter than its header says")
        return data


def _cells(rows: NDArray[Any]) -> Cells:
    if rows.dtype.kind not in "SU":
        return Cells(rows)
    strings = np.ascontiguousarray(rows).reshape(-1)
    if is_text := rows.dtype.kind == "U":
        code_points = strings.view(np.uint32)
        if code_points.max(initial=0) < 128:
            strings = code_points.astype(np.uint8).view(f"S{rows.itemsize // 4}")
        else:
            strings = np.strings.encode(strings, "utf-8", "surrogatepass")
    lengths = np.strings.str_len(strings)
    padded = strings.view(np.uint8).reshape(-1, strings.itemsize)
    data = padded[np.arange(strings.itemsize) < lengths[:, np.newaxis]]
    return Cells(Strings(np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)]), data, is_text))
