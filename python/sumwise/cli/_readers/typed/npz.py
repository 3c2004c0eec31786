"""Rows from a .npz file, a few at a time. Each array is a column."""

import math
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Generator
from contextlib import ExitStack
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from sumwise.cli._findings import Remarks
from sumwise.cli._readers.batch import ReadOptions, RowBatch
from sumwise.cli._readers.kinds import foreign_zip
from sumwise.cli._readers.sources import JOINED, Source
from sumwise.cli._readers.typed.arrays import Index, array_batches
from sumwise.cli._readers.typed.cells import BadCell, TypedReader


def npz_batches(source: Source, options: ReadOptions, remarks: Remarks) -> Generator[RowBatch]:
    """The rows of a .npz file."""
    try:
        with zipfile.ZipFile(source.seekable()) as archive, ExitStack() as stack:
            members = [each for each in archive.infolist() if each.filename.endswith(".npy")]
            if not members:
                raise foreign_zip(archive.namelist())
            _check_whole(archive, source.seekable())
            names = [member.filename.removesuffix(".npy") for member in members]
            reader, arrays = TypedReader(source.name, names, options, remarks), {}
            for j in reader.roles.used:
                try:
                    arrays[j] = _Member(stack.enter_context(archive.open(members[j])), stack)
                except ValueError as error:
                    raise reader.failure(None, j, str(error)) from None
            yield from array_batches(reader, arrays)
            for j in (j for j, array in arrays.items() if array.has_more()):
                raise reader.failure(None, j, "more data follows the array: save it in one piece")
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(f"the .npz file is damaged or not yet finished ({error})") from None


def _check_whole(archive: zipfile.ZipFile, file: IO[bytes]) -> None:
    """zipfile passes over whatever stands before or after an archive."""
    file.seek(-22 - len(archive.comment), os.SEEK_END)
    if file.read(2) != b"PK" or min(each.header_offset for each in archive.infolist()):
        raise ValueError(JOINED)


class _Member:
    """One .npy member, read from the top down."""

    chunk: tuple[int, ...] | None = None
    are_bytes_text = False

    def __init__(self, stream: IO[bytes], stack: ExitStack) -> None:
        is_old = npy.read_magic(stream) == (1, 0)
        header = npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0
        self.shape, is_fortran, self._dtype = header(stream)
        self.itemsize = self._dtype.itemsize
        if self._dtype.kind not in "biufcSU" or not self.itemsize:
            raise ValueError(f"it has type {self._dtype}: save an array of numbers or of strings")
        self._is_scattered = is_fortran and math.prod(self.shape[1:]) > 1
        self._stream, self._n_read = stream, 0
        if self._is_scattered:
            # A zip member can only be read in order, and here a row lies all over it.
            self._stream = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(stream, self._stream)

    def read(self, index: Index, n_rows: int, n_axes: int) -> NDArray[Any]:
        shape = (n_rows, *self.shape[n_axes:])
        if not self._is_scattered:
            return np.frombuffer(self._bytes(math.prod(shape)), self._dtype).reshape(shape)
        if n_axes > 1:
            raise BadCell(None, "it is in Fortran order: save numpy.ascontiguousarray of it")
        pieces = []
        for part in range(math.prod(shape[1:])):
            self._stream.seek((part * self.shape[0] + self._n_read) * self.itemsize)
            pieces.append(self._bytes(n_rows))
        self._n_read += n_rows
        return np.frombuffer(b"".join(pieces), self._dtype).reshape(shape, order="F")

    def has_more(self) -> bool:
        """Whether bytes are left once every row is read."""
        return bool(self._stream.read(1))

    def _bytes(self, n_items: int) -> bytes:
        data = self._stream.read(n_items * self.itemsize)
        if len(data) < n_items * self.itemsize:
            raise EOFError("an array is shorter than its header says")
        return data
