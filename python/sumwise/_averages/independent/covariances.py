"""Covariances of a wide f, which are computed from the table only when asked for."""

import weakref
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._averages.independent.options import Options
from sumwise._inputs.numbers import Floats

# Up to this many real parts, covariances cost less than keeping the table for them would.
EAGER_WIDTH = 8


# Picks one source of error out of a report: a struct with `variance` and `covariance`.
Source: TypeAlias = Callable[[_core.Report], _core.Report]


def matrix_of(numbers: _core.Report) -> Floats:
    """The covariance matrix of a source of error that has one."""
    matrix: Floats = numbers.covariance.reshape(numbers.variance.size, numbers.variance.size)
    return matrix


class LateCovariances:
    """A table as it was when an estimate was made. It shares memory until the table changes."""

    def __init__(self, table: _core.Accumulator, options: Options, width: int) -> None:
        self._source: _core.Accumulator | _core.Report = table
        self._options = options._replace(covariance=True)
        self._width = width
        # Each source of error asks in turn for the same parts.
        self._latest: tuple[list[int], _core.Report] | None = None

    def of(self, source: Source, parts: NDArray[np.intp]) -> Floats:
        """The covariances between some parts."""
        table, latest, wanted = self._source, self._latest, parts.tolist()
        if isinstance(table, _core.Report):
            return matrix_of(source(table))[np.ix_(parts, parts)]
        if latest is None or latest[0] != wanted:
            latest = self._latest = wanted, table.estimate(self._options._replace(parts=wanted))
        return matrix_of(source(latest[1]))

    def settle(self) -> None:
        """Trade the table for the matrices, if they are smaller."""
        source = self._source
        if isinstance(source, _core.Accumulator) and 24 * self._width**2 < source.nbytes():
            self._source = source.estimate(self._options)


class Loans:
    """The results that hold an accumulator's earlier tables.

    A loop that estimates as it goes still holds its last result when it makes the next. An older
    one that is still alive is being kept, and should not keep a whole table.
    """

    def __init__(self) -> None:
        self._recent: list[weakref.ref[LateCovariances]] = []

    def add(self, late: LateCovariances) -> None:
        older, self._recent = self._recent[:-1], [*self._recent[-1:], weakref.ref(late)]
        for reference in older:
            if (kept := reference()) is not None:
                kept.settle()
