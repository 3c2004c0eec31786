"""Quantiles of a sample, from the design's errors of the shares below them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sumwise import _core
from sumwise._inputs.labels import rows_by_number
from sumwise._inputs.numbers import Floats, Integers, contiguous
from sumwise._inputs.subgroups import stacked_layout
from sumwise._results.covariance import Lazy, Parts
from sumwise._results.estimate import Estimate
from sumwise._results.findings import about
from sumwise._results.measured import Measured
from sumwise._results.woodruff import Distribution, woodruff
from sumwise.sums._estimation.errors import DesignError
from sumwise.sums._estimation.question import Question
from sumwise.sums._estimation.tails import weight_findings

# The most entries in a block of indicators.
_BLOCK = 2**20
# Up to this many levels, indicators are quicker than a sweep.
_FEW_LEVELS = 8


def quantile(question: Question, levels: Floats) -> Estimate:
    """For each subgroup, level and component, the least value with that share at or below it."""
    counted, f, layout = question.counted, question.f, question.values.layout
    if layout.is_complex:
        raise TypeError("f is complex, so it has no order: pass its real part or its modulus")
    if levels.ndim:
        layout = stacked_layout([f"{level:.15g}" for level in levels], layout)
    shares, shape = question.shares(), (counted.count, levels.size, f.shape[1])
    labels = np.zeros(len(f), np.int64) if counted.labels is None else counted.labels
    # What has no error whatever f is, and why.
    _, _, support = question.mean_of(np.zeros((len(f), 1)), shares)
    members: Any = rows_by_number(labels, counted.count) if counted.names else [slice(None)]
    distributions = tuple(
        Distribution.of(column, shares[rows])
        if column.size and not np.isnan(shares[rows][0])
        else Distribution(np.zeros(0), np.zeros(0))
        for rows in members
        for column in f[rows].T
    )

    def each_part(of_subgroups: Any) -> Any:
        return of_subgroups.repeat(layout.width)

    freedom = support.degrees_of_freedom
    shared_freedom = each_part(freedom) if counted.names else float(freedom[0])

    def share_of(compare: np.ufunc, limits: Floats) -> Measured:
        below = _SharesBelow(question, shares, labels, compare, limits.reshape(shape))
        # Calibration ties every row's residual to every other's, which no sweep can follow.
        is_direct = question.sampling.calibration or levels.size <= _FEW_LEVELS
        found = below.in_blocks() if is_direct else below.by_sweep()
        value, variance = found.reshape(2, -1)
        variance[each_part(np.isnan(support.variance[:, 0]))] = np.nan
        return Measured(value, Lazy(variance, below.covariance), {}, shared_freedom)

    subgroup, level, column = np.indices(shape).reshape(3, -1)
    measured, findings = woodruff(
        distributions,
        subgroup * f.shape[1] + column,
        levels.reshape(-1)[level],
        share_of,
        each_part(np.where(freedom < np.inf, question.even_sizes(shares), np.inf)),
        each_part(counted.sizes.astype(np.float64)),
    )
    findings[:0] = [about(each, each_part(each._parts)) for each in support.findings]
    findings += weight_findings(question.sampling, counted, np.nan_to_num(shares))
    return question.result(counted.layout(layout), measured, findings, is_total=False)


@dataclass(frozen=True)
class _SharesBelow:
    """The shares of the members that lie below some limits, by subgroup, level and component."""

    question: Question
    shares: Floats
    labels: Integers
    compare: np.ufunc
    limits: Floats

    def by_sweep(self) -> Floats:
        """The shares and their variances, in time that follows the rows plus the levels.

        Let A be the weights below a limit and C those above it, with sums a + c = 1. The share's
        terms are c·A − a·C, whose variance is c·V(A) + a·V(C) − a·c·V(A + C).
        """
        counted, found = self.question.counted, np.empty((2, *self.limits.shape))
        subgroups = np.arange(counted.count)[:, None]
        ends = np.cumsum(counted.sizes)[:, None]
        starts = ends - counted.sizes[:, None]
        even_sizes = self.question.even_sizes(self.shares)[:, None]
        for j, f in enumerate(self.question.f.T):
            values, ranks = np.unique(f, return_inverse=True)
            keys = self.labels * values.size + ranks
            order = np.argsort(keys)
            side: Any = "left" if self.compare is np.less else "right"
            bounds = subgroups * values.size + np.searchsorted(values, self.limits[..., j], side)
            cuts = np.searchsorted(keys[order], bounds)
            running = np.append(0, np.cumsum(np.nan_to_num(self.shares[order])))
            a, c = running[cuts] - running[starts], running[ends] - running[cuts]
            rising = np.append(0, self._running_variances(order))
            falling = np.append(0, self._running_variances(order[::-1]))[::-1]
            variance = c * rising[cuts] + a * falling[cuts] - a * c * rising[ends]
            is_rounding = variance * even_sizes <= 1e-10 * (a * c) ** 2
            with np.errstate(invalid="ignore"):
                found[..., j] = a / (a + c), np.where(is_rounding | (a * c == 0), 0.0, variance)
        return found

    def _running_variances(self, order: Integers) -> Any:
        rows = self.question.counted.rows
        rows = contiguous(order if rows is None else rows[order], np.int64)
        return sum(
            _core.running_variances(stage, rows, self.labels[order], self.shares[order])
            for stage in self.question.sampling.selection.structure.stages
        )

    def in_blocks(self) -> Floats:
        """The same, from a few indicators at a time."""
        columns = np.arange(self.limits[0].size)
        step = max(_BLOCK // max(len(self.shares), 1), 1)
        found = np.empty((2, len(self.limits), columns.size))
        for block in np.split(columns, columns[step::step]):
            value, error = self._of_indicators(block)
            found[..., block] = value, error.whole_variance()
        return found

    def covariance(self, parts: Parts) -> Floats:
        """That of some of the shares."""
        subgroups, columns = np.divmod(parts, self.limits[0].size)
        columns, places = np.unique(columns, return_inverse=True)
        return self._of_indicators(columns)[1].covariance(subgroups * columns.size + places)

    def _of_indicators(self, columns: Parts) -> tuple[Floats, DesignError]:
        f, counted = self.question.f, self.question.counted
        limits = counted.for_members(self.limits.reshape(counted.count, -1)[:, columns])
        indicators = self.compare(f[:, columns % f.shape[1]], limits).astype(np.float64)
        value, _, error = self.question.mean_of(indicators, self.shares)
        return value, error
