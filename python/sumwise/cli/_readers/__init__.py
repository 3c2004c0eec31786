"""Files of each format, read as batches of rows."""

from collections.abc import Generator

from sumwise.cli._findings import Remarks
from sumwise.cli._readers.batch import ReadOptions, RowBatch
from sumwise.cli._readers.blocks import decoded_start
from sumwise.cli._readers.kinds import is_json_lines, refuse_markup
from sumwise.cli._readers.sources import Source
from sumwise.cli._readers.text.reader import text_batches


def read_batches(source: Source, options: ReadOptions, remarks: Remarks) -> Generator[RowBatch]:
    """The rows of a table in any format. A format's packages are loaded only if it is met."""
    if source.kind == "parquet":
        from sumwise.cli._readers.typed.parquet import parquet_batches as batches
    elif source.kind == "arrow":
        from sumwise.cli._readers.typed.ipc import ipc_batches as batches
    elif source.kind == "hdf5":
        from sumwise.cli._readers.typed.hdf5 import hdf5_batches as batches
    elif source.kind == "npz":
        from sumwise.cli._readers.typed.npz import npz_batches as batches
    else:
        start = decoded_start(source.start, options.encoding)
        refuse_markup(start)
        if options.delimiter or not is_json_lines(start, source.is_short):
            return text_batches(source, options, remarks)
        from sumwise.cli._readers.typed.json_lines import json_batches as batches
    return batches(source, options, remarks)
