"""What every reader is given, and what it yields."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats, Integers
from sumwise.cli._errors import place
from sumwise.cli._readers.columns import Roles


@dataclass(frozen=True)
class Reading:
    """The options that say how files are written. ``None`` leaves one to be found out."""

    state_as: str
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    comment: str | None
    header_line: int | None
    last_line: str | None


@dataclass
class Remarks:
    """Notes and warnings about the files."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Table:
    """A file's columns, and how to point at one of its cells."""

    file: str
    names: Sequence[str]
    roles: Roles
    row_word: str

    def place(self, row: int | None, columns: Sequence[int] = ()) -> str:
        """The file, a line or row counted from 1, and some columns."""
        return place(
            self.file, "" if row is None else f"{self.row_word} {row}", columns, self.names
        )


@dataclass(frozen=True)
class Batch:
    """Some draws of a table.

    Attributes:
        rows: Each draw's line or row, from 1.
        f: Real or complex, with a row for each draw.
        f_columns: The column that each component of f comes from.
        labels: The name of each component.
        chains: A number that stands for each draw's chain.
        share_read: How much of the file has been read, if that is known.
        may_be_cut: Whether this is a last line, to be left out if it is refused.
    """

    table: Table
    rows: NDArray[Any]
    hashes: NDArray[np.uint64]
    masses: Floats
    f: NDArray[Any] | None
    f_columns: Sequence[int]
    labels: Sequence[str]
    counts: Integers | None
    chains: NDArray[np.uint64] | None
    share_read: float | None
    may_be_cut: bool = False
