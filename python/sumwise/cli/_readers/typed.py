"""Draws from columns that have types, whether Parquet or .npz holds them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._inputs.numbers import Integers, as_counts, contiguous, first_true, place
from sumwise._inputs.states import hash_states
from sumwise.cli._errors import Failure
from sumwise.cli._readers.batch import Batch, Table

# A batch holds about this many bytes of the columns that are read.
BATCH_BYTES = 4 << 20


class Strings(NamedTuple):
    """Strings one after another: where each starts, their bytes, and whether they are UTF-8."""

    offsets: Integers
    data: NDArray[np.uint8]
    is_text: bool


@dataclass(frozen=True)
class Cells:
    """Some rows of one column.

    Attributes:
        items: An array with a row for each, or else all their items one after another.
        offsets: In the second case, where each row's items start and the last row's end.
    """

    items: NDArray[Any] | Strings
    offsets: Integers | None = None

    def flat(self, n_rows: int) -> tuple[Any, Integers]:
        """The items in a type that the core takes, and their offsets."""
        items, offsets = self.items, self.offsets
        if offsets is None:
            width = len(items.offsets) - 1 if isinstance(items, Strings) else items.size
            offsets = np.arange(n_rows + 1, dtype=np.int64) * (width // n_rows)
        if not isinstance(items, Strings):
            wide = {"f": np.float64, "u": np.uint64}.get(items.dtype.kind, np.int64)
            return contiguous(items, wide).reshape(-1), offsets
        return items, offsets


class TypedReader:
    """Makes batches of one file's columns, in order."""

    def __init__(self, table: Table, n_rows: int, state_as: str) -> None:
        self.table, self.n_rows, self.n_read = table, n_rows, 0
        self._states, self._labels = _core.CellReader(state_as), _core.CellReader("number")

    def fault(self, row: int | None, column: int, problem: str) -> Failure:
        """The error about a column, and a row of the coming batch."""
        number = None if row is None else self.n_read + row + 1
        return Failure(f"{self.table.place(number, [column])}: {problem}")

    def batch(self, columns: Mapping[int, Cells], n_rows: int) -> Batch:
        """The next ``n_rows`` draws."""
        roles = self.table.roles
        f = [self._numbers(j, columns[j], "biufc") for j in roles.f]
        labels = [
            place(label, index)
            for label, values in zip(roles.labels, f, strict=True)
            for index in np.ndindex(values.shape[1:])
        ]
        sizes = [math.prod(values.shape[1:]) for values in f]
        chains = None if roles.chain is None else [roles.chain]
        batch = Batch(
            self.table,
            np.arange(n_rows) + self.n_read + 1,
            self._hashes(self._states, roles.state, columns, n_rows),
            contiguous(self._scalars(roles.mass, columns[roles.mass]), np.float64),
            np.hstack([values.reshape(n_rows, -1) for values in f]) if f else None,
            np.repeat(roles.f, sizes).tolist() if f else [],
            labels,
            None if roles.count is None else self._counts(roles.count, columns[roles.count]),
            self._hashes(self._labels, chains, columns, n_rows)[:, 0] if chains else None,
            (self.n_read + n_rows) / max(self.n_rows, 1),
        )
        self.n_read += n_rows
        return batch

    def _hashes(
        self, reader: _core.CellReader, chosen: list[int], columns: Mapping[int, Cells], n_rows: int
    ) -> NDArray[np.uint64]:
        arrays = []
        for j in chosen:
            items = columns[j].items
            if isinstance(items, Strings):
                continue
            if items.dtype.char not in "?bhilqBHILQefd":
                raise self.fault(None, j, f"a state cannot have type {items.dtype}: convert it")
            if columns[j].offsets is None:
                arrays.append(items)
                if items.dtype.kind == "f" and (is_nan := np.isnan(items)).any():
                    raise self.fault(first_true(is_nan)[0], j, "NaN is no state: drop that draw")
        # An array keeps its shape, as it does in Python.
        if len(arrays) == len(chosen) == 1:
            return hash_states(arrays[0])
        if len(arrays) == len(chosen) and len({array.dtype for array in arrays}) == 1:
            return hash_states(np.hstack([array.reshape(n_rows, -1) for array in arrays]))
        hashes, fault = reader.hash_rows([columns[j].flat(n_rows) for j in chosen], n_rows)
        if fault:
            raise self.fault(fault[0], chosen[fault[1] or 0], fault[2])
        return hashes

    def _numbers(self, column: int, cells: Cells, kinds: str) -> NDArray[Any]:
        if isinstance(cells.items, Strings):
            raise self.fault(None, column, "it holds text: store it as numbers")
        if cells.offsets is not None:
            row = first_true(np.diff(cells.offsets) != cells.offsets[1])[0]
            raise self.fault(row, column, "the list differs in length from the one before it")
        if cells.items.dtype.kind not in kinds or not cells.items.size:
            raise self.fault(None, column, f"it has type {cells.items.dtype}: give real numbers")
        return cells.items

    def _scalars(self, column: int, cells: Cells) -> NDArray[Any]:
        values = self._numbers(column, cells, "biuf")
        if values.size != len(values):
            raise self.fault(
                None,
                column,
                f"each row has shape {values.shape[1:]}, not one number: give every array one "
                "row for each draw, and name the chains in a column for --chain",
            )
        return values.reshape(-1)

    def _counts(self, column: int, cells: Cells) -> Integers:
        values = self._scalars(column, cells)
        try:
            return as_counts("count", values)
        except ValueError as error:
            index, _, problem = str(error).removeprefix("count[").partition("] ")
            raise self.fault(int(index), column, f"the count {problem}") from None
