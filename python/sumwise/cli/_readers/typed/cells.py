"""Rows from columns that have types, whichever format holds them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._inputs.numbers import Integers, contiguous, first_true, place
from sumwise._inputs.states import hash_states
from sumwise.cli._errors import Failure
from sumwise.cli._findings import Remarks
from sumwise.cli._readers.batch import Header, ReadOptions, RowBatch
from sumwise.cli._readers.faults import described
from sumwise.cli._readers.state_columns import check_roles

# A batch holds about this many bytes of the columns that are read.
BATCH_BYTES = 4 << 20
MISSING = "the value is missing: fill it or drop that draw"


def batch_rows(row_bytes: int, n_columns: int) -> int:
    """How many rows of this size make a batch. Each column has a fixed cost to make up for."""
    return max(BATCH_BYTES * max(n_columns, 512) // 512 // max(row_bytes, 64), 1)


class Strings(NamedTuple):
    """Strings one after another.

    Attributes:
        offsets: Where each starts in ``data``, and where the last ends.
        is_text: Whether they are UTF-8, and not just bytes.
        is_number: Which of them spell out a number that no array can hold, if any do.
    """

    offsets: Integers
    data: NDArray[np.uint8]
    is_text: bool
    is_number: NDArray[np.bool_] | None = None

    @classmethod
    def of(cls, texts: Sequence[bytes]) -> "Strings":
        """From UTF-8."""
        return cls(offsets_of([*map(len, texts)]), np.frombuffer(b"".join(texts), np.uint8), True)


def offsets_of(lengths: Any) -> Integers:
    """Where each of some stretches starts, and where the last ends."""
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)], dtype=np.int64)


@dataclass(frozen=True)
class Cells:
    """Some rows of one column.

    Attributes:
        items: An array with a row for each, or else all their items one after another.
        offsets: In the second case, where each row's items start and the last row's end.
    """

    items: NDArray[Any] | Strings
    offsets: Integers | None = None

    def flat(self, n_rows: int) -> "Cells":
        """With offsets, and with the items in a type that the core takes."""
        items, offsets = self.items, self.offsets
        if offsets is None:
            width = len(items.offsets) - 1 if isinstance(items, Strings) else items.size
            offsets = np.arange(n_rows + 1, dtype=np.int64) * (width // n_rows)
        if not isinstance(items, Strings):
            wide = {"f": np.float64, "u": np.uint64}.get(items.dtype.kind, np.int64)
            items = contiguous(items, wide).reshape(-1)
        return Cells(items, offsets)

    def text(self, row: int, n_rows: int) -> str:
        """One row's items, with spaces between them."""
        items, offsets = self.items, self.offsets
        size = len(items.offsets) - 1 if isinstance(items, Strings) else items.size
        n = size // n_rows
        start, stop = offsets[row : row + 2] if offsets is not None else (row * n, row * n + n)
        if not isinstance(items, Strings):
            return " ".join(map(str, items.flat[start:stop]))
        spans = pairwise(items.offsets[start : stop + 1])
        return " ".join(items.data[a:b].tobytes().decode(errors="replace") for a, b in spans)


class BadCell(Exception):
    """What is wrong with a row of a column, or with all of it if ``row`` is ``None``."""

    def __init__(self, row: int | None, problem: str) -> None:
        self.row, self.problem = row, problem


class TypedReader:
    """Makes batches of one file's columns, in order."""

    def __init__(
        self,
        file: str,
        names: Sequence[str],
        options: ReadOptions,
        remarks: Remarks,
        row_word: str = "row",
        separator: str | None = None,
    ) -> None:
        try:
            self.roles = options.columns.roles(names, separator)
        except Failure as failure:
            raise Failure(f"{file}: {failure}") from None
        self.header, self.remarks = Header(file, names, self.roles, row_word), remarks
        self._states, self._labels = _core.CellReader(options.state_as), _core.CellReader("number")
        self.n_read, self._rows = 0, np.empty(0, np.int64)

    def failure(self, row: int | None, column: int, problem: str) -> Failure:
        """The error about a column, and a row of the current batch."""
        number = None if row is None else int(self._rows[row])
        return Failure(f"{self.header.place(number, [column])}: {problem}")

    def batch(
        self, cells_of: Callable[[int], Cells], rows: int | Integers, share_read: float | None
    ) -> RowBatch:
        """The next rows, given how many there are or the number of each, and their columns."""
        roles, columns = self.roles, {}
        self._rows = np.arange(rows) + self.n_read + 1 if isinstance(rows, int) else rows
        for j in roles.used:
            try:
                columns[j] = cells_of(j)
            except BadCell as bad:
                raise self.failure(bad.row, j, bad.problem) from None
        if not self.n_read:
            check_roles(self.header, lambda j: _first_numbers(columns[j]), self.remarks)
        self.n_read += len(self._rows)
        f = [self._numbers(j, columns[j], "biufc") for j in roles.f]
        labels = [
            place(label, index)
            for label, values in zip(roles.labels, f, strict=True)
            for index in product(*map(range, values.shape[1:]))
        ]
        sizes = [math.prod(values.shape[1:]) for values in f]
        reals = [contiguous(self._scalars(j, columns[j]), np.float64) for j in roles.reals]
        chain = [] if roles.chain is None else [roles.chain]
        return RowBatch(
            self.header,
            rows=self._rows,
            hashes=self._hashes(self._states, roles.state, columns),
            reals=dict(zip(roles.flags, reals, strict=True)),
            f=np.hstack([values.reshape(len(values), -1) for values in f]) if f else None,
            f_columns=np.repeat(roles.f, sizes).tolist() if f else [],
            labels=labels,
            counts=None if roles.count is None else self._counts(roles.count, columns[roles.count]),
            chains=self._hashes(self._labels, chain, columns)[:, 0].copy() if chain else None,
            cells=partial(_texts, columns, self._rows),
            share_read=share_read,
        )

    def _hashes(
        self, reader: _core.CellReader, chosen: list[int], columns: Mapping[int, Cells]
    ) -> NDArray[np.uint64]:
        arrays, n_rows = [], len(self._rows)
        if not chosen:
            return np.empty((0, 2), np.uint64)
        for j in chosen:
            items = columns[j].items
            if isinstance(items, Strings):
                continue
            if items.dtype.char not in "?bhilqBHILQefd":
                raise self.failure(None, j, f"a state cannot have type {items.dtype}: convert it")
            # NaN is left for the reader of cells to point at.
            if columns[j].offsets is None and not (
                items.dtype.kind == "f" and np.isnan(items).any()
            ):
                arrays.append(items)
        # An array keeps its shape, as it does in Python.
        if len(arrays) == len(chosen) == 1:
            return hash_states(arrays[0])
        if len(arrays) == len(chosen) and len({array.dtype for array in arrays}) == 1:
            return hash_states(np.hstack([array.reshape(n_rows, -1) for array in arrays]))
        hashes = reader.hash_rows([columns[j].flat(n_rows) for j in chosen], n_rows)
        if isinstance(hashes, _core.CellFault):
            raise self.failure(hashes.row, chosen[hashes.column or 0], described(hashes))
        return hashes

    def _numbers(self, column: int, cells: Cells, kinds: str) -> NDArray[Any]:
        if isinstance(cells.items, Strings):
            raise self.failure(None, column, "it holds text or bytes: store it as numbers")
        if cells.offsets is not None:
            row = first_true(np.diff(cells.offsets) != cells.offsets[1])[0]
            raise self.failure(row, column, "the list differs in length from the one before it")
        if cells.items.dtype.kind not in kinds or not cells.items.size:
            raise self.failure(None, column, f"it has type {cells.items.dtype}: give real numbers")
        return cells.items

    def _scalars(self, column: int, cells: Cells) -> NDArray[Any]:
        values = self._numbers(column, cells, "biuf")
        if values.size != len(values):
            raise self.failure(
                None,
                column,
                f"each row has shape {values.shape[1:]}, not one number: if the first axes are "
                "chains and draws, give --chain an array with a label for each chain",
            )
        return values.reshape(-1)

    def _counts(self, column: int, cells: Cells) -> Integers:
        values = self._scalars(column, cells)
        with np.errstate(invalid="ignore"):
            counts = contiguous(values, np.int64)
        if (is_bad := (counts != values) | (counts < 0)).any():
            (row,) = first_true(is_bad)
            cure = "it must be a whole number from 0 to 2^63 - 1"
            raise self.failure(row, column, f"the count is {values[row]}: {cure}")
        return counts


def _texts(
    columns: Mapping[int, Cells], rows: Integers, row: int, chosen: Sequence[int]
) -> list[str]:
    index = int(np.searchsorted(rows, row))
    return [columns[j].text(index, len(rows)) for j in chosen]


def _first_numbers(cells: Cells) -> list[float]:
    items = cells.items
    if isinstance(items, Strings) or cells.offsets is not None or items.dtype.kind not in "iuf":
        return []
    return list(items[:100].tolist()) if items.ndim == 1 else []
