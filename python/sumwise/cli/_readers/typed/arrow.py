"""Arrow's arrays as cells, for Parquet, Arrow IPC and JSON Lines."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import arrow_strings, first_true
from sumwise.cli._errors import missing_extra
from sumwise.cli._readers.typed.cells import MISSING, BadCell, Cells, Strings, offsets_of

try:
    import pyarrow as pa
except ImportError:
    raise missing_extra("reading this kind of file", "pyarrow", "cli") from None

__all__ = ["arrow_cells", "arrow_errors", "pa"]


@contextmanager
def arrow_errors(kind: str) -> Iterator[None]:
    """Restates pyarrow's errors about a file of this kind."""
    try:
        yield
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        cause = " ".join(str(error).split())
        if isinstance(error, pa.ArrowNotImplementedError):
            cure = "leave that column out of the file, or convert it"
            raise ValueError(f"it has a type that pyarrow cannot read ({cause}): {cure}") from None
        raise ValueError(f"the {kind} file is damaged or not yet finished ({cause})") from None


def arrow_cells(array: Any, is_numeric: bool) -> Cells:
    """The cells of a column. With ``is_numeric``, strings are read as numbers."""
    kind = array.type
    if isinstance(array, pa.ExtensionArray):
        return arrow_cells(array.storage, is_numeric)
    if pa.types.is_dictionary(kind):
        return arrow_cells(array.dictionary_decode(), is_numeric)
    if array.null_count:
        row = first_true(_numbers(array.is_null().cast(pa.uint8())) > 0)[0]
        raise BadCell(row, MISSING)
    if hasattr(array, "value_lengths") and not pa.types.is_map(kind):
        return _lists(array, is_numeric)
    if pa.types.is_null(kind):  # the items of lists that are all empty
        return Cells(np.empty(0, np.int64))
    if pa.types.is_boolean(kind):
        return Cells(_numbers(array.cast(pa.uint8())))
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return Cells(_numbers(array))
    if "string" in str(kind).partition("<")[0] or pa.types.is_decimal(kind):
        text = _large(array, pa.large_string())
        return Cells(_parsed(text) if is_numeric else Strings(*arrow_strings(text), is_text=True))
    if "binary" in str(kind).partition("<")[0]:
        return Cells(Strings(*arrow_strings(_large(array, pa.large_binary())), is_text=False))
    raise BadCell(None, f"it has type {kind}: convert it to numbers, strings or lists of them")


def _large(array: Any, kind: Any) -> Any:
    try:
        return array.cast(kind)
    except pa.ArrowNotImplementedError:  # for views, as polars writes them, before pyarrow 18
        return pa.array(array.to_pylist(), kind)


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
            raise BadCell(0, f"{text[0].as_py()[:40]!r} is not a number: correct it") from None
    half = len(text) // 2
    start = _parsed(text[:half])
    try:
        return np.concatenate([start, _parsed(text[half:])])
    except BadCell as bad:
        raise BadCell(half + (bad.row or 0), bad.problem) from None


def _lists(array: Any, is_numeric: bool) -> Cells:
    lengths = _numbers(array.value_lengths())
    offsets = offsets_of(lengths)
    try:
        inner = arrow_cells(array.flatten(), is_numeric)
    except BadCell as bad:
        row = None if bad.row is None else int(np.searchsorted(offsets, bad.row, side="right")) - 1
        raise BadCell(row, bad.problem) from None
    items = inner.items
    if inner.offsets is None:
        if isinstance(items, Strings):
            return Cells(items, offsets)
        if len(array) and (lengths == lengths[0]).all():
            return Cells(items.reshape(len(array), lengths[0], *items.shape[1:]))
        if items.ndim == 1:
            return Cells(items, offsets)
    raise BadCell(None, "nested lists must hold numbers, and all have one shape: flatten them")
