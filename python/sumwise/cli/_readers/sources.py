"""A file or a pipe as a stream of bytes, decompressed if need be."""

import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO

from sumwise import _core
from sumwise.cli._errors import Failure
from sumwise.cli._readers.kinds import HDF5_START, compression_of, kind_of
from sumwise.cli._readers.streams import START_BYTES, Stream, decompressed

JOINED = "it is several files joined, of which only one could be read: give each as a file"


class Source:
    """An open input.

    Attributes:
        name: What messages call it.
        start: Its first bytes.
        is_short: Whether those are all that it has.
        kind: What it holds. JSON Lines count as text.
        path: Its path, if it is a regular file that is not compressed.
    """

    def __init__(self, path: str, stack: ExitStack) -> None:
        if path == "-" and sys.stdin is None:
            raise ValueError("it is closed: give a file, or pipe the draws in")
        self.name, self._stack = display_name(path), stack
        self._file = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))  # noqa: SIM115
        status = None if path == "-" else os.fstat(self._file.fileno())
        self._size = status.st_size if status and stat.S_ISREG(status.st_mode) else 0
        self.path = path if self._size else None
        self._raw = self.stream = Stream(self._file)
        if compression := compression_of(self._raw.start):
            self.stream, self.path = decompressed(self._raw, compression), None
        self.start = self.stream.start
        self.is_short, self.kind = len(self.start) < START_BYTES, kind_of(self.start)
        self._copy: IO[bytes] | None = None
        if self.kind == "text" and self._has_user_block():
            self.kind = "hdf5"

    def _has_user_block(self) -> bool:
        """HDF5 may start at any power of two from 512, after bytes of the user's own."""
        places = [512 << k for k in range((self._size >> 9).bit_length() if self.path else 0)]
        here, starts = self._file.tell() if places else 0, []
        for place in places:
            self._file.seek(place)
            starts.append(self._file.read(len(HDF5_START)))
            self._file.seek(here)
        return HDF5_START in starts or any(
            self.start.startswith(HDF5_START, 512 << k) for k in range(7)
        )

    def share_read(self) -> float | None:
        """How much of a regular file has been read from ``stream``."""
        return min(self._raw.n_read / self._size, 1.0) if self._size else None

    def seekable(self) -> IO[bytes]:
        """The whole content, by way of a temporary file unless it is a regular one."""
        if self.path is None and self._copy is None:
            folder = self._stack.enter_context(tempfile.TemporaryDirectory())
            self._copy = self._stack.enter_context(open(os.path.join(folder, "copy"), "w+b"))  # noqa: SIM115
            self._copy.writelines(iter(lambda: self.stream.read(1 << 20), b""))
        file = self._copy or self._file
        file.seek(0)
        return file


def refuse_joined(file: IO[bytes], n_unlisted: int, *starts: bytes) -> None:
    """Refuses files that were joined, where a footer lists the content of only the last.

    What it leaves unlisted is then at least as long as the others, so that the last one's start
    lies within that many bytes of the beginning.
    """
    for place in range(1, n_unlisted + 1, START_BYTES):
        file.seek(place)
        stretch = file.read(min(START_BYTES, n_unlisted + 1 - place) + 8)
        if any(start in stretch for start in starts):
            raise ValueError(JOINED)


def display_name(path: str) -> str:
    """What messages call this argument."""
    return "standard input" if path == "-" else path


@contextmanager
def about(name: str) -> Iterator[None]:
    """Restates errors as failures that name the file."""
    try:
        yield
    except OSError as error:
        raise Failure(f"{name}: {error.strerror or error}") from None
    except ValueError as error:
        raise Failure(f"{name}: {str(error).removeprefix(f'{name}: ')}") from None


@contextmanager
def opened(path: str) -> Iterator[Source]:
    """The file, or standard input for ``-``. Errors meanwhile are put down to it."""
    with about(display_name(path)), ExitStack() as stack:
        yield Source(path, stack)


def is_saved(path: str, start: bytes = _core.MAGIC) -> bool:
    """Whether this is a regular file that starts as a saved accumulator does."""
    if path == "-" or not os.path.isfile(path):
        return False
    with about(path), open(path, "rb") as file:
        return file.read(len(start)) == start
