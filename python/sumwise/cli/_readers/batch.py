"""What every reader is given, and what it yields."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats, Integers
from sumwise.cli._errors import place
from sumwise.cli._readers.columns import ColumnOptions, Roles


@dataclass(frozen=True)
class ReadOptions:
    """What to read, and how files are written. ``None`` leaves a point to be found out."""

    columns: ColumnOptions
    state_as: str
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    comment: str | None
    header_line: int | None
    last_line: str | None
    threads: int | None


@dataclass(frozen=True)
class Header:
    """A file's columns, and how to point at one of its cells.

    Attributes:
        row_word: ``"line"`` or ``"row"``.
        has_single_cells: Whether a column is always one part of a state, and never a list.
        n_warm_up: How many of its first draws the file itself calls warm-up.
    """

    file: str
    names: Sequence[str]
    roles: Roles
    row_word: str
    has_single_cells: bool = False
    n_warm_up: int = 0

    def place(self, row: int | None, columns: Sequence[int] = ()) -> str:
        """The file, a line or row counted from 1, and some columns."""
        where = "" if row is None else f"{self.row_word} {row}"
        return place(self.file, where, columns, self.names)


@dataclass(frozen=True)
class RowBatch:
    """Some rows of a table, with their states hashed.

    Attributes:
        rows: The number of each line or row, from 1.
        hashes: Empty if the rows have no state.
        reals: The numbers in each column of `Roles.reals`, by its flag.
        f: Real or complex, with a row for each.
        f_columns: The column that each component of f comes from.
        labels: The name of each component.
        chains: A number that stands for each row's chain, run or group.
        cells: Gives the text in some columns of the row with some number.
        share_read: How much of the file has been read, if that is known.
        may_be_cut: Whether this is a last line, to be left out if it is refused.
    """

    header: Header
    rows: NDArray[Any]
    hashes: NDArray[np.uint64]
    reals: Mapping[str, Floats]
    f: NDArray[Any] | None
    f_columns: Sequence[int]
    labels: Sequence[str]
    counts: Integers | None
    chains: NDArray[np.uint64] | None
    cells: Callable[[int, Sequence[int]], list[str]]
    share_read: float | None
    may_be_cut: bool = False

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, is_kept: NDArray[np.bool_]) -> "RowBatch":
        """Some of the rows."""
        return replace(
            self,
            rows=self.rows[is_kept],
            hashes=self.hashes[is_kept] if len(self.hashes) else self.hashes,
            reals={flag: column[is_kept] for flag, column in self.reals.items()},
            f=None if self.f is None else self.f[is_kept],
            counts=None if self.counts is None else self.counts[is_kept],
            chains=None if self.chains is None else self.chains[is_kept],
        )
