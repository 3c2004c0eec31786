"""Covariances of a wide f, which are computed from the table only when asked for."""

import weakref
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from sumwise import _core
from sumwise._averages.independent.options import Options
from sumwise._inputs.batch import CoreDraws
from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout
from sumwise._results.covariance import Lazy, Parts, sandwich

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
        self._options = options._replace(covariance=True, is_bounded=False)
        self._width = width
        # Each source of error asks in turn for the same parts.
        self._latest: tuple[object, _core.Report] | None = None

    def lazy(self, source: Source, variance: Floats) -> Lazy:
        """One source of error, given its diagonal."""
        return Lazy(variance, partial(self._between, source), partial(self._combined, source))

    def _combined(self, source: Source, parts: Parts, slopes: Floats) -> Floats:
        """Combinations of the parts are themselves an f, and a narrow one."""
        table, latest, key = self._source, self._latest, (parts.tobytes(), slopes.tobytes())
        if isinstance(table, _core.Accumulator) and (latest is None or latest[0] != key):
            report = _of_combinations(table, self._options, parts, slopes)
            if report:
                latest = self._latest = key, report
        if latest is None or latest[0] != key:
            return sandwich(slopes, self._between(source, parts))
        return matrix_of(source(latest[1]))

    def _between(self, source: Source, parts: Parts) -> Floats:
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


def _of_combinations(
    table: _core.Accumulator, options: Options, parts: Parts, slopes: Floats
) -> _core.Report | None:
    """The report with f replaced, or ``None`` where the states' values do not tell all."""
    settings = table.settings()
    if settings.noisy or settings.max_states or not np.isfinite(slopes).all():
        return None
    rows, mixed = table.listing(options), _core.Accumulator(settings)
    values = rows.f.reshape(len(rows.count), -1)[:, parts] @ slopes.T
    if not np.abs(values).max() < 1e140:
        return None
    draws = CoreDraws(("hashes", rows.hash), rows.log_p, True, rows.count, rows.log_q)
    mixed.update(draws, (values.reshape(-1), Layout(values.shape[1:]).parts()))
    return mixed.estimate(options)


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
