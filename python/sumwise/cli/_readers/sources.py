"""A file or a pipe as a stream of bytes. What it holds is told from its start, not its name."""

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
from sumwise.cli._errors import Failure

_KINDS = {_core.MAGIC: "saved", b"PAR1\x15": "parquet", b"PK\x03\x04": "npz", b"PK\x05\x06": "npz"}
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\0": "lzma"} | {
    b"BZh%d1AY&" % level: "bz2" for level in range(1, 10)
}
_FOREIGN = {
    b"\x93NUMPY": "a .npy file, with one unnamed array: save the arrays with numpy.savez",
    b"\x89HDF": "an HDF5 file: export its columns as CSV, Parquet or .npz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: pipe it through zstdcat, and give - as the file",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
    b"ARROW1": "an Arrow file: save it as Parquet",
}
_START = 8


class _Peeked:
    """A stream whose first bytes are known. One that breaks off ends early, with ``is_cut``."""

    def __init__(self, stream: Any, damage: tuple[type[Exception], ...] = ()) -> None:
        self._stream, self._damage, self._ahead, self.is_cut = stream, damage, b"", False
        self.start = self._ahead = self.read(_START)

    def read(self, size: int) -> bytes:
        pieces, self._ahead = [self._ahead[:size]], self._ahead[size:]
        size -= len(pieces[0])
        try:
            # read1 hands over all that came before a break, where read would lose it.
            while size and not self.is_cut and (piece := self._stream.read1(size)):
                pieces.append(piece)
                size -= len(piece)
        except EOFError:
            self.is_cut = True
        except self._damage as error:
            raise ValueError(f"the compressed data is damaged ({error})") from None
        return b"".join(filter(None, pieces))


class Source:
    """An open input, decompressed if need be.

    Attributes:
        name: What messages call it.
        kind: ``"text"``, ``"parquet"``, ``"npz"`` or ``"saved"``.
        path: Its path, if it is a regular file that is not compressed.
    """

    def __init__(self, path: str, stack: ExitStack) -> None:
        self.name, self._stack = display_name(path), stack
        self._file = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))  # noqa: SIM115
        status = None if path == "-" else os.fstat(self._file.fileno())
        self._size = status.st_size if status and stat.S_ISREG(status.st_mode) else 0
        self.path = path if self._size else None
        self._stream = _Peeked(self._file)
        if compression := self._match(_COMPRESSIONS):
            module = import_module(compression)
            damage = (OSError, zlib.error, getattr(module, "LZMAError", OSError))
            self._stream = _Peeked(stack.enter_context(module.open(self._stream)), damage)
            self.path = None
        if foreign := self._match(_FOREIGN):
            raise ValueError(f"it is {foreign}")
        self.kind = self._match(_KINDS) or "text"

    def _match(self, starts: dict[bytes, str]) -> str | None:
        return next((starts[key] for key in starts if self._stream.start.startswith(key)), None)

    def read(self, size: int) -> bytes:
        """The next bytes: fewer than ``size`` only at the end."""
        return self._stream.read(size)

    @property
    def is_cut(self) -> bool:
        """Whether compressed data broke off."""
        return self._stream.is_cut

    def share_read(self) -> float | None:
        """How much of a regular file has been read."""
        return min(self._file.tell() / self._size, 1.0) if self._size else None

    def seekable(self) -> IO[bytes]:
        """The whole content, by way of a temporary file unless it is a regular one."""
        file: IO[bytes] = self._file
        if self.path is None:
            file = self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            file.writelines(iter(lambda: self.read(1 << 20), b""))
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
