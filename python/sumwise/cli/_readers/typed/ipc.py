"""Rows from an Arrow IPC file (Feather) or stream, a record batch at a time."""

from collections.abc import Generator, Iterable
from functools import partial
from typing import Any

from sumwise.cli._findings import Remarks
from sumwise.cli._readers.batch import ReadOptions, RowBatch
from sumwise.cli._readers.sources import Source
from sumwise.cli._readers.typed.arrow import arrow_cells, arrow_errors, pa
from sumwise.cli._readers.typed.cells import Cells, TypedReader, batch_rows


def ipc_batches(source: Source, options: ReadOptions, remarks: Remarks) -> Generator[RowBatch]:
    """The rows of either of Arrow's two formats."""
    with arrow_errors("Arrow"):
        is_file = source.start.startswith(b"ARROW1")
        stream = pa.PythonFile(source.seekable() if is_file else source.stream, mode="r")
        file = (pa.ipc.open_file if is_file else pa.ipc.open_stream)(stream)
        reader = TypedReader(source.name, file.schema.names, options, remarks)
        used = reader.roles.used
        records: Iterable[Any]
        if is_file:
            only_used = pa.ipc.IpcReadOptions(included_fields=used, use_threads=False)
            file = pa.ipc.open_file(stream, options=only_used)
            records = map(file.get_batch, range(file.num_record_batches))
        else:
            records = (record.select(used) for record in file)
        for k, record in enumerate(records, 1):
            # pyarrow trusts the offsets in a file, and would read outside it.
            record.validate(full=True)
            share = k / file.num_record_batches if is_file else source.share_read()
            step = batch_rows(record.get_total_buffer_size() // max(record.num_rows, 1))
            for start in range(0, record.num_rows, step):
                rows = record.slice(start, step)
                is_last = start + step >= record.num_rows
                cells_of = partial(_cells, rows, used, reader.roles.numeric)
                yield reader.batch(cells_of, rows.num_rows, share if is_last else None)
        if source.stream.is_cut:
            raise OSError("the compressed data breaks off")


def _cells(rows: Any, used: list[int], numeric: list[int], j: int) -> Cells:
    return arrow_cells(rows.column(used.index(j)), j in numeric)
