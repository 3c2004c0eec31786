"""Rows from Parquet, a few pages at a time."""

import os
from collections import Counter
from collections.abc import Generator, Iterator
from functools import partial
from importlib import import_module
from typing import IO, Any

from sumwise.cli._errors import Failure
from sumwise.cli._findings import Remarks
from sumwise.cli._readers.batch import ReadOptions, RowBatch
from sumwise.cli._readers.sources import Source, refuse_joined
from sumwise.cli._readers.typed.arrow import arrow_cells, arrow_errors, pa
from sumwise.cli._readers.typed.cells import Cells, TypedReader, batch_rows

parquet = import_module("pyarrow.parquet")

_FIRST_ROWS = 64
# The mark, and the header of a first page of each type or of a footer.
_STARTS = [b"PAR1\x15" + bytes([kind]) for kind in (0, 2, 4, 6)]


def parquet_batches(source: Source, options: ReadOptions, remarks: Remarks) -> Generator[RowBatch]:
    """The rows of a Parquet file."""
    with arrow_errors("Parquet"):
        file, has_arrow_types = _opened(source.seekable())
        refuse_joined(source.seekable(), _n_unlisted(source.seekable(), file.metadata), *_STARTS)
        schema = file.schema_arrow
        reader = TypedReader(source.name, schema.names, options, remarks)
        names, n_named = reader.header.names, Counter(schema.names)
        for j in reader.roles.used:
            if n_named[names[j]] > 1:
                raise Failure(f"{source.name}: several columns are named {names[j]}: rename them")
            if not has_arrow_types and "fixed_size_binary[16]" in str(schema.field(j).type):
                cure = "cast it to 64 bits, or a state to a string"
                raise reader.failure(None, j, f"pyarrow cannot read 128-bit integers: {cure}")
        for rows in _record_batches(file, [names[j] for j in reader.roles.used]):
            share = (reader.n_read + rows.num_rows) / max(file.metadata.num_rows, 1)
            yield reader.batch(partial(_cells, rows, reader), rows.num_rows, share)


def _n_unlisted(file: IO[bytes], metadata: Any) -> int:
    """How many bytes the file has beyond its row groups and its footer."""
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    sizes = (g.column(j).total_compressed_size for g in groups for j in range(g.num_columns))
    return int(file.seek(0, os.SEEK_END) - metadata.serialized_size - sum(sizes))


def _cells(rows: Any, reader: TypedReader, j: int) -> Cells:
    return arrow_cells(rows.column(reader.header.names[j]), j in reader.roles.numeric)


def _opened(stream: IO[bytes]) -> tuple[Any, bool]:
    """The file, and whether the Arrow types that its writer noted in it are in force."""
    # By default a whole row group is read at once, and that can be the whole file.
    settings = {"buffer_size": 1 << 16, "pre_buffer": False, "page_checksum_verification": True}
    try:
        return parquet.ParquetFile(stream, **settings), True
    except pa.ArrowNotImplementedError:
        # One type that pyarrow lacks, such as polars' Int128, would shut out every column. With
        # the note of the types renamed, the columns have Parquet's own types.
        stream.seek(-8, os.SEEK_END)
        stream.seek(-8 - int.from_bytes(stream.read(4), "little"), os.SEEK_END)
        footer = stream.read().replace(b"ARROW:schema", b"ARROW:unused")
        metadata = parquet.read_metadata(pa.BufferReader(b"PAR1" + footer))
        return parquet.ParquetFile(stream, metadata=metadata, **settings), False


def _record_batches(file: Any, columns: list[str]) -> Iterator[Any]:
    # Each row group has its own dictionaries, which pyarrow cannot join within a list.
    schema = file.schema_arrow
    types = [str(schema.field(name).type) for name in columns]
    is_apart = any("dictionary" in kind.partition("<")[2] for kind in types)
    n_rows = 0
    for groups in [[k] for k in range(file.num_row_groups)] if is_apart else [None]:
        read = partial(file.iter_batches, row_groups=groups, columns=columns, use_threads=False)
        # Compression hides how large a row is, so a few are read to find out.
        if not n_rows and (first := next(read(_FIRST_ROWS), None)) is not None:
            row_bytes = first.get_total_buffer_size() // max(first.num_rows, 1)
            n_rows = batch_rows(row_bytes, len(columns))
        yield from (rows for rows in read(n_rows or 1) if rows.num_rows)
