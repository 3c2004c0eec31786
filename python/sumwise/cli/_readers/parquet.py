"""Draws from Parquet, a few pages at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import arrow_strings, first_true
from sumwise.cli._errors import Failure, missing_extra
from sumwise.cli._readers import typed
from sumwise.cli._readers.batch import Batch, Reading, Table
from sumwise.cli._readers.columns import Selection
from sumwise.cli._readers.sources import Source
from sumwise.cli._readers.typed import Cells, Strings, TypedReader

try:
    import pyarrow as pa
    from pyarrow import parquet
except ImportError:
    raise missing_extra("reading Parquet", "pyarrow", "cli") from None

_FIRST_ROWS = 64


class _Refused(Exception):
    """A row of a batch, or ``None`` for all of them, and what is wrong."""


def parquet_batches(source: Source, selection: Selection, reading: Reading) -> Iterator[Batch]:
    """The draws of a Parquet file."""
    try:
        # By default a whole row group is read at once, and that can be the whole file.
        file = parquet.ParquetFile(
            source.seekable(),
            buffer_size=1 << 16,
            pre_buffer=False,
            page_checksum_verification=True,
        )
        yield from _batches(source.name, file, selection, reading)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        cause = " ".join(str(error).split())
        raise ValueError(f"the Parquet file is damaged or not yet finished ({cause})") from None


def _batches(name: str, file: Any, selection: Selection, reading: Reading) -> Iterator[Batch]:
    names = file.schema_arrow.names
    table = Table(name, names, selection.roles_in(name, names), "row")
    reader = TypedReader(table, file.metadata.num_rows, reading.state_as)
    used = [names[j] for j in table.roles.used]
    if repeated := [each for each in used if names.count(each) > 1]:
        raise Failure(f"{name}: several columns are named {repeated[0]}: rename them")
    # Compression hides how large a row is, so a few are read to find out.
    first = next(file.iter_batches(_FIRST_ROWS, columns=used, use_threads=False), None)
    if first is None:
        return
    row_bytes = max(first.nbytes // max(first.num_rows, 1), 64)
    for rows in file.iter_batches(
        max(typed.BATCH_BYTES // row_bytes, 1), columns=used, use_threads=False
    ):
        columns = {}
        for j in table.roles.used:
            try:
                columns[j] = _cells(rows.column(names[j]), j in table.roles.numeric)
            except _Refused as refused:
                raise reader.fault(refused.args[0], j, refused.args[1]) from None
        if rows.num_rows:
            yield reader.batch(columns, rows.num_rows)


def _cells(array: Any, is_numeric: bool) -> Cells:
    kind = array.type
    if isinstance(array, pa.ExtensionArray):
        return _cells(array.storage, is_numeric)
    if pa.types.is_dictionary(kind):
        return _cells(array.dictionary_decode(), is_numeric)
    if array.null_count:
        row = first_true(_numbers(array.is_null().cast(pa.uint8())) > 0)[0]
        raise _Refused(row, "the value is missing: fill it or drop that draw")
    if hasattr(array, "value_lengths"):
        return _lists(array, is_numeric)
    if pa.types.is_boolean(kind):
        return Cells(_numbers(array.cast(pa.uint8())))
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return Cells(_numbers(array))
    if "string" in str(kind).partition("<")[0] or pa.types.is_decimal(kind):
        text = array.cast(pa.large_string())
        return Cells(_parsed(text) if is_numeric else Strings(*arrow_strings(text), is_text=True))
    if "binary" in str(kind).partition("<")[0]:
        return Cells(Strings(*arrow_strings(array.cast(pa.large_binary())), is_text=False))
    raise _Refused(None, f"it has type {kind}: convert it to numbers, strings or lists of them")


def _numbers(array: Any) -> NDArray[Any]:
    # to_numpy would import pandas, which takes longer than reading most files.
    letter = "f" if pa.types.is_floating(array.type) else str(array.type)[0]
    items = np.frombuffer(array.buffers()[1] or b"", f"{letter}{array.type.byte_width}")
    return items[array.offset : array.offset + len(array)]


def _parsed(text: Any) -> NDArray[Any]:
    """Numbers that were stored as text. Bisection finds the first that is none."""
    try:
        return _numbers(text.cast(pa.float64()))
    except pa.ArrowInvalid:
        if len(text) == 1:
            raise _Refused(0, f"{text[0].as_py()[:40]!r} is not a number: correct it") from None
    half = len(text) // 2
    start = _parsed(text[:half])
    try:
        return np.concatenate([start, _parsed(text[half:])])
    except _Refused as refused:
        raise _Refused(half + refused.args[0], refused.args[1]) from None


def _lists(array: Any, is_numeric: bool) -> Cells:
    lengths = _numbers(array.value_lengths())
    offsets = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
    try:
        inner = _cells(array.flatten(), is_numeric)
    except _Refused as refused:
        item, problem = refused.args
        row = None if item is None else int(np.searchsorted(offsets, item, side="right")) - 1
        raise _Refused(row, problem) from None
    items = inner.items
    if inner.offsets is None:
        if isinstance(items, Strings):
            return Cells(items, offsets)
        if len(array) and (lengths == lengths[0]).all():
            return Cells(items.reshape(len(array), lengths[0], *items.shape[1:]))
        if items.ndim == 1:
            return Cells(items, offsets)
    raise _Refused(None, "nested lists must hold numbers, and all have one shape: flatten them")
