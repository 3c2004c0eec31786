"""Rows from an Arrow IPC file (Feather) or stream, a record batch at a time."""

import os
import struct
from collections.abc import Generator, Iterator
from functools import partial
from typing import IO, Any

from sumwise.cli._findings import UNFINISHED, Remarks
from sumwise.cli._readers.batch import ReadOptions, RowBatch
from sumwise.cli._readers.sources import Source, refuse_joined
from sumwise.cli._readers.streams import Stream
from sumwise.cli._readers.typed.arrow import arrow_cells, arrow_errors, pa
from sumwise.cli._readers.typed.cells import Cells, TypedReader, batch_rows

_FILE_START = b"ARROW1\0\0"


def ipc_batches(source: Source, options: ReadOptions, remarks: Remarks) -> Generator[RowBatch]:
    """The rows of either of Arrow's two formats."""
    with arrow_errors("Arrow"):
        is_file = source.start.startswith(_FILE_START)
        table = _File(source.seekable()) if is_file else _Streams(source, remarks)
        reader = TypedReader(source.name, table.names, options, remarks)
        places = {j: k for k, j in enumerate(reader.roles.used)}
        for record, share in table.records(reader.roles.used):
            # pyarrow trusts the offsets in a file, and would read outside it.
            record.validate(full=True)
            row_bytes = record.get_total_buffer_size() // max(record.num_rows, 1)
            step = batch_rows(row_bytes, len(places))
            for start in range(0, record.num_rows, step):
                rows = record.slice(start, step)
                is_last = start + step >= record.num_rows
                cells_of = partial(_cells, rows, places, reader.roles.numeric)
                yield reader.batch(cells_of, rows.num_rows, share if is_last else None)
        if source.stream.is_cut:
            raise OSError("the compressed data breaks off")


def _cells(rows: Any, places: dict[int, int], numeric: frozenset[int], j: int) -> Cells:
    return arrow_cells(rows.column(places[j]), j in numeric)


class _File:
    """The format with a footer, which lists the batches."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = pa.PythonFile(file, mode="r")
        self.names = pa.ipc.open_file(self._file).schema.names
        refuse_joined(file, _n_unlisted(file), _FILE_START)

    def records(self, used: list[int]) -> Iterator[tuple[Any, float | None]]:
        only_used = pa.ipc.IpcReadOptions(included_fields=used, use_threads=False)
        file = pa.ipc.open_file(self._file, options=only_used)
        for k in range(file.num_record_batches):
            yield file.get_batch(k), (k + 1) / file.num_record_batches


def _n_unlisted(file: IO[bytes]) -> int:
    """How many bytes lie between the last batch and the footer. pyarrow does not tell."""
    end = file.seek(-10, os.SEEK_END)
    start = file.seek(end - int.from_bytes(file.read(4), "little"))
    footer = file.read()

    def at(place: int, form: str) -> int:
        return int(struct.unpack_from(f"<{form}", footer, place)[0])

    # A FlatBuffers table, whose fourth field has each batch's offset, header size and body size.
    table = at(0, "I")
    fields = table - at(table, "i")
    if at(fields, "H") < 12 or not (field := at(fields + 10, "H")):
        return start
    blocks = table + field + at(table + field, "I")
    listed = footer[blocks + 4 :][: 24 * at(blocks, "I")]
    return start - int(max(map(sum, struct.iter_unpack("<qi4xq", listed)), default=0))


class _Streams:
    """One stream, or those that a sampler appended each time that it resumed."""

    def __init__(self, source: Source, remarks: Remarks) -> None:
        self._source, self._remarks = source, remarks
        self._reader, self._opening = _opened(source.stream)
        self.names = self._reader.schema.names

    def records(self, used: list[int]) -> Iterator[tuple[Any, float | None]]:
        stream, is_ended = self._source.stream, False
        while ahead := stream.peek(len(self._opening)):
            # A writer that was killed left no end mark before the next one's schema.
            if is_ended or ahead == self._opening:
                if stream.read(len(ahead) - len(ahead.lstrip(b"\0"))):
                    continue
                (self._reader, self._opening), is_ended = _opened(stream), False
                if self._reader.schema.names != self.names:
                    raise ValueError("the columns change within it: give each stream as a file")
            elif not (is_ended := (record := next(self._reader, None)) is None):
                yield record.select(used), self._source.share_read()
        if not is_ended:
            seen = "the stream has no end mark, so it may lack its last draws"
            self._remarks.append(UNFINISHED(where=self._source.name, seen=seen))


def _opened(stream: Stream) -> tuple[Any, bytes]:
    """A reader of the stream that starts here, and the start of its schema."""
    ahead, before = stream.peek(1 << 12), stream.n_read
    return pa.ipc.open_stream(pa.PythonFile(stream, mode="r")), ahead[: stream.n_read - before]
