"""Streams of bytes that can be looked ahead in, and that leave no compressed part unread."""

import zlib
from collections.abc import Callable
from importlib import import_module
from typing import Any

from sumwise.cli._errors import missing_extra

START_BYTES = 1 << 16


class Stream:
    """A stream whose first bytes are known. One that breaks off ends early, with ``is_cut``."""

    closed = False

    def __init__(self, stream: Any, damage: tuple[type[Exception], ...] = ()) -> None:
        self._stream, self._damage, self._ahead = stream, damage, b""
        self.is_cut, self.n_read = False, 0
        self.start = self.peek(START_BYTES)

    def read(self, size: int) -> bytes:
        """The next bytes. There are fewer only at the end."""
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
            cause = f"the compressed data is damaged, or is followed by other data ({error})"
            raise ValueError(cause) from None
        self.n_read += size - left
        return b"".join(filter(None, pieces))

    def peek(self, size: int) -> bytes:
        """What `read` will give next."""
        ahead = self.read(size)
        self._ahead, self.n_read = ahead + self._ahead, self.n_read - len(ahead)
        return ahead

    def close(self) -> None:
        """For pyarrow, which closes what it reads. The `Source` owns the file."""


def decompressed(stream: Stream, compression: str) -> Stream:
    """The content of all the parts that were compressed in turn."""
    if compression == "zstd":
        return Stream(_Zstd(stream), (OSError,))
    module = import_module(compression)
    if compression == "gzip":
        return Stream(module.open(stream), (OSError, zlib.error))
    begin = getattr(module, f"{compression.upper()}Decompressor")
    return Stream(_Parts(stream, begin), (getattr(module, "LZMAError", OSError),))


class _Parts:
    """bzip2 or xz. The standard library's files stop in silence at padding or a damaged part."""

    def __init__(self, stream: Stream, begin: Callable[[], Any]) -> None:
        self._stream, self._begin, self._part = stream, begin, begin()

    def read1(self, size: int) -> bytes:
        content = b""
        while not content:
            if self._part.eof:
                data = self._part.unused_data
                while not (data := data.lstrip(b"\0\r\n")):
                    if not (data := self._stream.read(START_BYTES)):
                        return b""
                self._part = self._begin()
            elif not self._part.needs_input:
                data = b""
            elif not (data := self._stream.read(START_BYTES)):
                raise EOFError
            content = self._part.decompress(data, size)
        return content


class _Zstd:
    """pyarrow's zstd, which breaks off as the standard library's decompressors do."""

    def __init__(self, stream: Stream) -> None:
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
            if "too much memory" in str(error):
                raise ValueError(
                    "it was compressed with a window of over 128 MiB, which is the limit: pipe it "
                    "through zstd -dc --long=31, and give - as the file"
                ) from None
            raise
