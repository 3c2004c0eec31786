"""Text in any encoding as blocks of whole lines in UTF-8."""

import codecs
from collections.abc import Iterator

from sumwise.cli._readers.sources import Source

BLOCK_SIZE = 1 << 20
MAX_LINE = 64 << 20
CUT_OFF = "the file is cut off here, and was read up to the line before"

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: None,
}
# From the surrogates that stand for bytes that are not UTF-8. Distinct bytes stay distinct.
_AS_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


class BadText(Exception):
    """The text after the last block cannot be read."""


class Blocks:
    """A source's text. Once it is used up, ``tail`` is what follows the last line end.

    Attributes:
        is_guessed: Whether some bytes were not UTF-8, and were read as Windows-1252.
        is_broken: Whether the text surely stops short: within a character or compressed data.
    """

    def __init__(self, source: Source, encoding: str | None) -> None:
        self._source, self._encoding = source, encoding
        self.tail, self.is_guessed, self.is_broken = b"", False, False

    def __iter__(self) -> Iterator[bytes]:
        pending, n_pending = list[bytes](), 0
        for chunk in self._decoded():
            # A carriage return at the very end may yet be followed by its line feed.
            end = (chunk.rfind(b"\n") + 1) or (chunk.rfind(b"\r", 0, -1) + 1)
            if end:
                block = b"".join([*pending, memoryview(chunk)[:end]])
                pending, n_pending = [chunk[end:]], len(chunk) - end
                yield self._repaired(block)
            elif is_too_long(n_pending):
                raise BadText(f"the line is longer than {MAX_LINE >> 20} MiB, which is the limit")
            else:
                pending.append(chunk)
                n_pending += len(chunk)
        # DOS ends a file with Ctrl-Z.
        last = b"".join(pending).removesuffix(b"\x1a")
        n_whole = codecs.utf_8_decode(last, "replace")[1]
        if n_whole < len(last) and not self.is_guessed:
            last, self.is_broken = last[:n_whole], True
        last = self._repaired(last)
        end = last.rfind(b"\r") + 1
        self.tail = last[end:]
        self.is_broken |= self._source.stream.is_cut
        if end:
            yield last[:end]

    def _decoded(self) -> Iterator[bytes]:
        chunk = self._source.stream.read(max(BLOCK_SIZE, 4))
        mark, encoding = _encoding_of(self._source.start, self._encoding)
        decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
        chunk = chunk[len(mark) :] or self._source.stream.read(BLOCK_SIZE)
        while chunk:
            try:
                yield decoder.decode(chunk).encode() if decoder else chunk
            except UnicodeError as error:
                if isinstance(error, UnicodeDecodeError):
                    yield error.object[: error.start].decode(encoding or "", "ignore").encode()
                raise BadText(f"the text is not {encoding}: give the right --encoding") from None
            chunk = self._source.stream.read(BLOCK_SIZE)
        self.is_broken = bool(decoder and decoder.getstate()[0])

    def _repaired(self, block: bytes) -> bytes:
        if block.isascii():
            return block
        try:
            block.decode()
        except UnicodeDecodeError:
            self.is_guessed = True
            return block.decode(errors="surrogateescape").translate(_AS_WINDOWS_1252).encode()
        return block


def is_too_long(n_bytes: int) -> bool:
    """Whether a row of this size is past the limit."""
    return n_bytes > MAX_LINE


def decoded_start(start: bytes, encoding: str | None) -> str:
    """The first bytes of a text, well enough decoded to tell its kind."""
    mark, encoding = _encoding_of(start, encoding)
    try:
        return start[len(mark) :].decode(encoding or "utf-8", "replace")
    except UnicodeError:
        return ""


def _encoding_of(start: bytes, given: str | None) -> tuple[bytes, str | None]:
    """The byte-order mark if there is one, and the encoding unless it is UTF-8."""
    mark = next((mark for mark in _MARKS if start.startswith(mark)), b"")
    return mark, _MARKS[mark] if mark else given or _unmarked_encoding(start)


def _unmarked_encoding(start: bytes) -> str | None:
    """UTF-16 shows in the zero bytes of its ASCII characters."""
    start = start[:1024].rstrip(b"\0")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 32:
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(start.translate(None, bytes(range(9)))) < len(start) - 8:
        raise ValueError(
            "it is not text, nor any other kind of file that sumwise estimate --help lists; if it "
            "is text, give --encoding"
        )
    return None
