"""The error bars of each group's estimate, and of means over the groups."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._averages.certain import NO_MASS, Within, certain_range, is_settled
from sumwise._averages.groups.table import GroupTable, WithinGroups
from sumwise._checks.baseline import Baseline
from sumwise._checks.constant import Constant
from sumwise._inputs.bounds import Bounds
from sumwise._inputs.numbers import Floats
from sumwise._results.covariance import (
    Covariance,
    Diagonal,
    Factors,
    Largest,
    Lazy,
    Parts,
    correlated_as,
)
from sumwise._results.measured import Measured

# Intervals add the variance of so many draws of states not seen: at the spread of f over the states
# seen, or if its range is known, at all of that.
_UNSEEN_DRAWS, _UNSEEN_OUTCOMES = 4.0, 2.0
# The rarest states may lie this many times further out than those seen, as their log p does.
_FARTHER = 4.0
# The jackknife is seldom more than four times too large.
_LEAST_SHARE = 0.25
# Finer rounding than this is not worth a search for states that share it.
_COARSE = 1e-4


@dataclass(frozen=True, eq=False)
class Errors:
    """All that is known of the estimates of one f.

    Attributes:
        table: The states.
        values: A row of real parts for each.
        report: The core's, with a row for each group.
        steps: Each state's step of rounding in log p, or nothing.
        bounds: Those of f, if any.
        discrepancy: For each part, the variance that the tolerance has left in a state's value.
    """

    table: GroupTable
    values: Floats
    report: _core.Report
    steps: Floats
    bounds: Bounds | None = None
    discrepancy: Floats | float = 0.0

    def of_groups(self) -> tuple[Measured, Baseline]:
        """Each group's estimate and plain mean."""
        report, width = self.report, self.values.shape[1]
        freedom = np.maximum(self.table.n_draws - 1.0, 1).repeat(width)
        floor = np.maximum(report.variance, report.jackknife * _LEAST_SHARE)
        allowances: dict[str, Covariance] = {
            "unseen": Diagonal(np.maximum(report.jackknife - floor, 0) / 2 + self._unseen)
        }
        if self.steps.size:
            allowances["rounding"] = Diagonal(self.table.sums(self._mass_errors**2))
        if np.any(self.discrepancy):
            allowances["discrepancy"] = Diagonal(np.ones_like(floor) * self.discrepancy)
        rule = None
        if certain := self._certain:
            rule = Within(certain.low.ravel(), certain.high.ravel(), np.zeros(floor.size, bool))
        ours = Measured(
            report.value.ravel(), self._within("variance", floor), allowances, freedom, rule
        )
        plain = Measured(report.plain.ravel(), self._within("plain_variance"), {}, freedom)
        # One group has too few draws to be held against its plain mean.
        untested = np.full(floor.size, np.inf)
        return ours, Baseline(plain, untested, gap_variance=untested)

    def of_mean(self, shares: Floats, is_sampled: bool) -> tuple[Measured, Baseline, Constant]:
        """The estimate and the plain mean over all groups. ``shares`` add up to 1."""
        report, squares = self.report, shares[:, None] ** 2
        value, n_draws = _mean(shares, report.value), 1 / (shares**2 / self.table.n_draws).sum()
        allowances = self._inexact(shares)
        is_constant = self._is_constant(shares, is_sampled)
        if is_sampled:
            n_draws = 1 / squares.sum()
            ours, plain = (_between_groups(shares, each) for each in (report.value, report.plain))
            allowances["unseen"] = Diagonal(
                _UNSEEN_OUTCOMES * (shares.max() * self._spans) ** 2 / 4
            )
            certain = self.bounds
        else:
            jackknife = self._summed(shares, "jackknife")
            ours = self._summed(shares, "variance", jackknife.covariance.variance * _LEAST_SHARE)
            plain = self._summed(shares, "plain_variance")
            # The unbiased variance is noisy, and small where large errors were not drawn. So it
            # moves halfway to the jackknife's, or over many groups by as much as its own noise.
            gap = np.maximum(jackknife.covariance.variance - ours.covariance.variance, 0)
            noise = np.hypot.reduce(squares * np.nan_to_num(report.jackknife), axis=0)
            excess = np.minimum(gap / 2, noise)
            allowances["jackknife"] = correlated_as(jackknife.covariance, excess)
            allowances["unseen"] = Diagonal((squares * self._unseen).max(axis=0))
            ours = ours._replace(degrees_of_freedom=jackknife.degrees_of_freedom)
            used = shares > 0
            certain = self._certain and Bounds(*(shares[used] @ x[used] for x in self._certain))
        rule = None
        if certain and self.bounds:
            is_whole = is_constant & is_settled(certain, self.bounds, n_draws) & (not is_sampled)
            rule, is_constant = Within(*certain, is_whole), is_constant & ~is_whole
        gaps = shares[:, None] * (report.value - report.plain)
        # Each group's gap has mean 0. But most are small and of one sign, and a few are large.
        step = np.maximum(np.abs(gaps).max(axis=0), np.sqrt(allowances["unseen"].variance) / 2)
        step = np.maximum(
            step, np.sqrt((squares * np.nan_to_num(report.plain_variance)).max(axis=0))
        )
        baseline = Baseline(plain, step, gap_variance=(gaps**2).sum(axis=0))
        measured = ours._replace(value=value, allowances=allowances, rule=rule)
        return measured, baseline, Constant(is_constant, n_draws)

    def _within(self, name: str, floor: Floats | float = 0.0) -> WithinGroups:
        return WithinGroups(self.table, self.values, name, getattr(self.report, name), floor)

    def _summed(self, shares: Floats, name: str, if_negative: Floats | float = 0.0) -> Measured:
        """A mean over fixed groups, with one of the report's variances."""
        values = self.report.plain if name == "plain_variance" else self.report.value
        mean, is_lone = _mean(shares, values), self.table.n_draws == 1
        # A lone draw's distance from the other groups stands for its variance, and errs wide.
        with np.errstate(divide="ignore", invalid="ignore"):
            lone = Factors(((values - mean)[is_lone] * (shares / (1 - shares))[is_lone, None]).T)
        own, within = np.where(is_lone, 0.0, shares), self._within(name)
        terms = own[:, None] ** 2 * np.nan_to_num(getattr(self.report, name))
        terms[is_lone] = lone.factors.T**2
        variance = terms.sum(axis=0)
        variance = np.where(variance < 0, if_negative, variance)

        def between(parts: Parts) -> Floats:
            return within.summed(own, parts) + lone.between(parts)

        def combined(parts: Parts, slopes: Floats) -> Floats:
            return within.summed(own, parts, slopes) + lone.combined(parts, slopes)

        # Satterthwaite's degrees of freedom.
        with np.errstate(divide="ignore", invalid="ignore"):
            inverse = (1 / np.maximum(self.table.n_draws - 1, 1)) @ (terms / variance) ** 2
            freedom = np.where(inverse > 0, np.maximum(1 / inverse, 1), np.inf)
        return Measured(mean, Lazy(variance, between, combined), {}, freedom)

    def _is_constant(self, shares: Floats, is_sampled: bool) -> NDArray[np.bool_]:
        """Whether a part showed no variation to take an error from, although it could vary."""
        used = shares > 0
        is_flat: NDArray[np.bool_] = ~self.report.spread[used].any(axis=0)
        if is_sampled or (self.table.n_draws[used] == 1).any():
            is_flat &= np.ptp(self.report.value[used], axis=0) == 0
        return is_flat & (is_sampled or self._missing[used].max() > NO_MASS)

    def _inexact(self, shares: Floats) -> dict[str, Covariance]:
        """A mean's allowances for the values given."""
        allowances: dict[str, Covariance] = {}
        if np.any(self.discrepancy):
            allowances["discrepancy"] = Diagonal(shares @ shares * self.discrepancy)
        if self.steps.size:
            errors = self.table.for_states(shares)[:, None] * self._mass_errors
            allowances["rounding"] = by_state = Factors(errors.T)
            if self.steps.max() > _COARSE:
                # Groups may have the same masses, and with them the same errors.
                levels = np.unique(self.table.log_pi, return_inverse=True)[1]
                by_level = np.array([np.bincount(levels, column) for column in errors.T], float)
                allowances["rounding"] = Largest(by_state, Factors(by_level))
        return allowances

    @cached_property
    def _missing(self) -> Floats:
        return np.maximum(1 - self.table.mass, 0)[:, None]

    @property
    def _mass_errors(self) -> Floats:
        """How far each state's rounding moves its group's estimate, as a standard deviation."""
        deviations = self.values - self.table.for_states(self.report.baseline)
        return np.asarray((self.table.pi * self.steps / 12**0.5)[:, None] * deviations)

    @cached_property
    def _spans(self) -> Floats:
        """The range of each part, if it has bounds or has only an indicator's values. Else 0."""
        values = self.values
        spans = 1.0 * (values * (1 - values) == 0).all(axis=0)
        spans += 2.0 * (spans == 0) * (np.abs(values) == 1).all(axis=0) if not spans.all() else 0
        if self.bounds:
            given = self.bounds.high - self.bounds.low
            spans = np.where((spans > 0) & (given < np.inf), given, spans)
        return np.asarray(spans)

    @cached_property
    def _unseen(self) -> Floats:
        """Each group's allowance for states not drawn. They cannot weigh more than their mass."""
        spread, sizes = self.report.spread, self.table.sizes[:, None]
        # A group of few states shows little of f's spread, and borrows that of the others.
        pooled = (sizes * spread).sum(axis=0) / max((sizes - 1).sum(), 1)
        per_draw, most = self.table.n_draws[:, None] ** -2.0, self._missing**2
        unseen: Floats = np.maximum(
            (spread + pooled / sizes) * np.minimum(_UNSEEN_DRAWS * per_draw, _FARTHER**2 * most),
            self._spans**2 * np.minimum(_UNSEEN_OUTCOMES * per_draw, most),
        )
        return unseen

    @cached_property
    def _certain(self) -> Bounds | None:
        if self.bounds is None:
            return None
        table = self.table
        slack = table.sums(table.pi * self.steps) if self.steps.size else np.zeros(1)
        return certain_range(self.bounds, self.report.seen, table.mass[:, None], slack[:, None])


def _mean(shares: Floats, values: Floats) -> Floats:
    """Exact for a constant."""
    origin = values[np.argmax(shares)]
    return np.asarray(origin + shares @ (values - origin))


def _between_groups(shares: Floats, values: Floats) -> Measured:
    """A mean over groups that are a sample. Their scatter holds the error within them too."""
    mean = _mean(shares, values)
    with np.errstate(divide="ignore", invalid="ignore"):
        deviations = (shares / np.sqrt(1 - shares))[:, None] * (values - mean)
    return Measured(mean, Factors(deviations.T), {}, max(1 / float(shares @ shares) - 1, 1))
