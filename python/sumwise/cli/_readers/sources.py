"""A file or a pipe as a stream of bytes, decompressed if need be."""

import os
import stat
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import IO, Any

from sumwise import _core
from sumwise.cli._errors import Failure, missing_extra
from sumwise.cli._readers.kinds import compression_of, kind_of

_START_BYTES = 1 << 16


class _Peeked:
    """A stream whose first bytes are known. One that breaks off ends early, with ``is_cut``."""

    closed = False

    def __init__(self, stream: Any, damage: tuple[type[Exception], ...] = ()) -> None:
        self._stream, self._damage, self._ahead = stream, damage, b""
        self.is_cut, self.n_read = False, 0
        self.start = self._ahead = self.read(_START_BYTES)
        self.n_read = 0

    def read(self, size: int) -> bytes:
        pieces, self._ahead = [self._ahead[:size]], self._ahead[size:]
        left = size - len(pieces[0])
        try:
            # read1 hands over all that came before a break, where read would lose it.
            while left and not self.is_cut and (piece := self._stream.read1(min(left, 1 << 24))):
                pieces.append(piece)
                left -= len(piece)
        except EOFError:
            self.is_cut = True
        except self._damage as error:
            raise ValueError(f"the compressed data is damaged ({error})") from None
        self.n_read += size - left
        return b"".join(filter(None, pieces))

    def close(self) -> None:
        """For pyarrow, which closes what it reads. The `Source` owns the file."""


class _Zstd:
    """pyarrow's zstd, which breaks off as the standard library's decompressors do."""

    def __init__(self, stream: _Peeked) -> None:
        try:
            import pyarrow as pa
        except ImportError:
            raise missing_extra("reading zstd", "pyarrow", "cli") from None
        self._stream = pa.CompressedInputStream(pa.PythonFile(stream, mode="r"), "zstd")

    def read1(self, size: int) -> bytes:
        try:
            # A read that meets the break is lost, so each is short.
            return bytes(self._stream.read(min(size, 1 << 14)))
        except OSError as error:
            if "truncated" in str(error).lower():
                raise EOFError from None
            raise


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
        self._raw = self.stream = _Peeked(self._file)
        if compression := compression_of(self._raw.start):
            self.stream, self.path = self._decompressed(compression), None
        self.start = self.stream.start
        self.is_short, self.kind = len(self.start) < _START_BYTES, kind_of(self.start)

    def _decompressed(self, compression: str) -> _Peeked:
        if compression == "zstd":
            return _Peeked(_Zstd(self._raw), (OSError,))
        module = import_module(compression)
        damage = (OSError, zlib.error, getattr(module, "LZMAError", OSError))
        return _Peeked(self._stack.enter_context(module.open(self._raw)), damage)

    def share_read(self) -> float | None:
        """How much of a regular file has been read from ``stream``."""
        return min(self._raw.n_read / self._size, 1.0) if self._size else None

    def seekable(self) -> IO[bytes]:
        """The whole content, by way of a temporary file unless it is a regular one."""
        file: IO[bytes] = self._file
        if self.path is None:
            file = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            file.writelines(iter(lambda: self.stream.read(1 << 20), b""))
        file.seek(0)
        return file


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


def is_saved(path: str) -> bool:
    """Whether this is a regular file that starts as a saved accumulator does."""
    if path == "-" or not os.path.isfile(path):
        return False
    with about(path), open(path, "rb") as file:
        return file.read(len(_core.MAGIC)) == _core.MAGIC
