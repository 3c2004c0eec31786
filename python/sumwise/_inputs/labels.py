"""Columns of labels, and rows of points, as numbers from 0."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._inputs.foreign import column_names, is_frame
from sumwise._inputs.numbers import Integers, as_array, contiguous, is_absent, require

MAX_COLUMNS = 32
MISSING = "every row needs a label; look it up, since dropping the row would change the design"


class Numbering(NamedTuple):
    """Each row's number, in order of first appearance, and the first row with each number."""

    numbers: Integers
    firsts: Integers


class Labels(NamedTuple):
    """Each row's number, the first row with each number, and the label that each stands for."""

    numbers: Integers
    firsts: Integers
    names: NDArray[Any]

    def name(self, number: int) -> Any:
        """One label as a Python object."""
        return self.names[number : number + 1].tolist()[0]


def number_rows(table: NDArray[Any]) -> Numbering:
    """Numbers for the distinct rows of a matrix of integers or floats."""
    if table.dtype.kind == "f":
        table = contiguous(table + 0.0, np.float64)  # adding 0 turns −0 into 0
    else:
        table = contiguous(table, np.int64)
    return Numbering(*_core.number_rows(table.view(np.uint64)))


def rows_by_number(numbers: Integers, count: int) -> list[Integers]:
    """For each number below ``count``, the rows that have it, in order."""
    # NumPy sorts 16-bit keys by radix, several times faster.
    order = np.argsort(numbers.astype(np.uint16) if count < 2**16 else numbers, kind="stable")
    return np.split(order, np.cumsum(np.bincount(numbers, minlength=count)))[:-1]


def as_labels(name: str, column: Any, cure: str = MISSING) -> Labels:
    """A column of numbers, strings, dates or other hashable labels, none of them missing."""
    if (codes := _library_codes(column)) is not None:
        numbers, firsts = number_rows(codes[:, None])
        return Labels(numbers, firsts, np.asarray(getattr(column, "iloc", column)[firsts]))
    labels = as_array(name, column)
    if isinstance(column, list | tuple) and labels.dtype.kind in "fSU" and labels.ndim == 1:
        labels = np.array(column, dtype=object)  # NumPy would turn NaN into "nan", and 1 into "1"
    if labels.ndim != 1:
        raise ValueError(f"{name} has shape {labels.shape}: give one label for each row")
    numbers, firsts = number_rows(_keys(name, labels, cure))
    return Labels(numbers, firsts, labels[firsts])


def columns_in(name: str, data: Any) -> list[tuple[str, Any]]:
    """The columns of an argument that may have several, each with its name for messages."""
    if data is None:
        return []
    if isinstance(data, str):
        raise TypeError(f"{name} is the text {data!r}: pass the column itself, as df[{data!r}]")
    if is_frame(data):
        found = [(f"{name}[{key!r}]", data[key]) for key in column_names(data)]
    elif isinstance(data, list | tuple) and any(map(is_column, data[:MAX_COLUMNS])):
        found = [(f"{name}[{stage}]", column) for stage, column in enumerate(data)]
    elif getattr(data, "ndim", 1) == 2:
        found = [(f"{name}[:, {k}]", column) for k, column in enumerate(as_array(name, data).T)]
    else:
        found = [(name, data)]
    if len(found) > MAX_COLUMNS:
        raise ValueError(
            f"{name} has {len(found)} columns, and the limit is {MAX_COLUMNS}: a list "
            "holds columns, and a matrix has a row for each row of the sample"
        )
    return found


def is_column(item: object) -> bool:
    """Whether this holds an entry for each row, rather than being one."""
    return hasattr(item, "__len__") and not isinstance(item, str | bytes)


def _library_codes(column: Any) -> NDArray[Any] | None:
    """Codes for a complete pandas or polars column, without making an object of each string."""
    library = type(column).__module__.partition(".")[0]
    if type(column).__name__ != "Series":
        return None
    if library == "pandas" and column.dtype.kind == "O":
        codes: NDArray[Any] = column.factorize()[0]
        return codes if (codes >= 0).all() else None
    if library == "polars" and not column.null_count():
        import polars

        if column.dtype in (polars.String, polars.Categorical, polars.Enum):
            return np.asarray(column.cast(polars.Categorical).to_physical())
    return None


def _keys(name: str, labels: NDArray[Any], cure: str) -> NDArray[Any]:
    """A matrix of numbers whose rows are equal where the labels are."""
    kind = labels.dtype.kind
    if kind in "fmM":
        require(name, labels, labels == labels, cure)
    if kind in "biufmM":
        return labels[:, None]
    if kind in "SU":
        words = labels.dtype.itemsize // 8 + 1
        text = contiguous(labels, f"{kind}{words * (8 if kind == 'S' else 2)}")
        return text.view(np.int64).reshape(len(labels), words)
    items = labels.tolist()
    try:
        number_of = {label: number for number, label in enumerate(dict.fromkeys(items))}
    except TypeError as error:
        raise TypeError(f"{name} must hold labels such as numbers or strings: {error}") from None
    if any(map(is_missing, number_of)):
        require(name, labels, ~np.array(list(map(is_missing, items))), cure)
    return np.fromiter(map(number_of.__getitem__, items), np.int64, len(items))[:, None]


def is_missing(item: Any) -> bool:
    """Whether this is None, NaN, NaT or pandas' NA."""
    return is_absent(item) or bool(np.any(item != item))
