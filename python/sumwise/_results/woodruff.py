"""Quantiles, with Woodruff's intervals: those of a share, read back through the distribution."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.labels import rows_by_number
from sumwise._inputs.numbers import Floats, Integers, as_reals, require
from sumwise._results.covariance import correlated_as
from sumwise._results.findings import Finding, Kind
from sumwise._results.intervals import Ends, IntervalRule, student_quantile
from sumwise._results.measured import Measured

# With fewer effective points than this beyond a quantile, their number is far from normal.
_FEW_BEYOND = 15
# The level of the interval whose width gives the standard error.
_LEVEL = 0.95
# What rounding may add to a running sum of shares, relative to it.
_SLACK = 1e-11

UNBOUNDED = Kind(
    "quantile-unbounded",
    "Too few draws lie beyond a quantile to bound it.",
    "Too few points lie beyond the quantile {q:.15g} to bound it, so its interval is open and it "
    "has no standard error.",
    "Draw more, or more in that tail.",
)


class Distribution(NamedTuple):
    """Distinct values in ascending order, and the estimated share at or below each."""

    values: Floats
    shares: Floats
    is_from_above: bool = False

    @staticmethod
    def of(f: Floats, shares: Floats) -> "Distribution":
        """The distribution of values with these shares, scaled to add up to 1."""
        values, places = np.unique(f, return_inverse=True)
        below = _running(np.bincount(places, shares))
        return Distribution(values, below / below[-1])

    @staticmethod
    def from_one_end(values: Floats, shares: NDArray[Any], is_from_above: bool) -> "Distribution":
        """That of sorted values. A tail then rests on its own shares, whatever the rest sum to."""
        if is_from_above:
            return Distribution(values, 1 - np.append(_running(shares[:0:-1])[::-1], 0), True)
        return Distribution(values, _running(shares))

    def place(self, share: Floats) -> Integers:
        """That of the least value with this share at or below it."""
        slack = _SLACK * (1 - share) + 2e-16 if self.is_from_above else _SLACK * share
        return np.minimum(np.searchsorted(self.shares, share - slack), len(self.values) - 1)


def _running(shares: NDArray[Any]) -> Floats:
    # Negative weights from calibration could make it fall.
    return np.maximum.accumulate(np.cumsum(shares))


def _read(distributions: tuple[Distribution, ...], component: Integers, shares: Floats) -> Floats:
    """The value at each share, whose last axis is over the parts."""
    found = np.full(shares.shape, np.nan)
    present, numbers = np.unique(component, return_inverse=True)
    for k, own in zip(present.tolist(), rows_by_number(numbers, present.size), strict=True):
        if (distribution := distributions[k]).values.size:
            found[..., own] = distribution.values[distribution.place(shares[..., own])]
    return found


@dataclass(frozen=True)
class WoodruffEnds(IntervalRule):
    """The values at the ends of an interval for the share below each quantile.

    Attributes:
        component: Which of the distributions each part is a quantile of.
        centre: The middle of that interval.
        error: The share's standard error.
        trials: The size of a simple sample that would give the share this error.
    """

    distributions: tuple[Distribution, ...]
    component: Integers
    q: Floats
    centre: Floats
    error: Floats
    trials: Floats
    n_rows: float | Floats
    degrees_of_freedom: float | Floats

    def ends(self, level: float, low: Floats, high: Floats) -> Ends:
        half = student_quantile(self.degrees_of_freedom, level) * self.error
        shares = np.array([self.centre - half, self.centre + half])
        with np.errstate(invalid="ignore"):
            few = (self.trials * np.minimum(self.q, 1 - self.q) < _FEW_BEYOND) & ~np.isnan(half)
        if few.any():
            shares[:, few] = self.take(np.flatnonzero(few))._order_statistics(level)
        ends = _read(self.distributions, self.component, shares)
        ends[0, (shares[0] <= 0) & (few | (half > 0))], ends[1, shares[1] > 1] = -np.inf, np.inf
        ends[np.isnan(shares)] = np.nan
        return ends[0], ends[1]

    def _order_statistics(self, level: float) -> Floats:
        """The shares at the ends of the exact interval from a simple sample."""
        from scipy.stats import binom

        discount = trial_discount(self.n_rows, self.degrees_of_freedom, level)
        n = np.clip(np.round(self.trials * discount), 1, 1e15)
        ranks = binom.ppf((1 - level) / 2, n, self.q), binom.ppf((1 + level) / 2, n, self.q) + 1
        return np.asarray(np.array(ranks) / n)


def trial_discount(n_rows: Any, degrees_of_freedom: Any, level: float) -> Floats:
    """The factor on a number of trials for a variance that rests on fewer units than rows."""
    simple = student_quantile(np.maximum(n_rows - 1, 1), level)
    return np.asarray(np.minimum(simple / student_quantile(degrees_of_freedom, level), 1) ** 2)


def as_levels(q: Any) -> Floats:
    """The argument q: one share, or a list of them."""
    levels = as_reals("q", q)
    if levels.ndim > 1 or not levels.size:
        raise ValueError(f"q has shape {levels.shape}: give a number or a list of numbers")
    require("q", levels, (levels >= 0) & (levels <= 1), "it must be from 0 to 1, such as 0.5")
    return levels


def woodruff(
    distributions: tuple[Distribution, ...],
    component: Integers,
    q: Floats,
    share_of: Callable[[np.ufunc, Floats], Measured],
    even_size: float | Floats,
    n_rows: float | Floats,
) -> tuple[Measured, list[Finding]]:
    """For each part, the least value with the share ``q`` at or below it.

    Args:
        distributions: An empty one has no quantiles.
        component: The distribution of each part.
        q: The level of each part.
        share_of: Gets ``np.less_equal`` or ``np.less`` and a value for each part, and estimates
            the share of each part's distribution that compares so with it.
        even_size: The number of independent draws for a share that shows no spread. Infinite if
            that means that it is exact.
        n_rows: The number of draws.
    """
    value = _read(distributions, component, q)
    up_to = share_of(np.less_equal, value)
    variance = up_to.whole_variance()
    trials = _trials(up_to, even_size, q >= 0.5)
    # Where many points tie at the quantile, the share up to it lies well above q, and may be 1.
    tied = up_to.value - q > np.sqrt(variance) / 2
    if tied.any():
        below = share_of(np.less, value)
        variance = np.where(tied, np.maximum(variance, below.whole_variance()), variance)
        trials = np.where(tied, np.fmin(trials, _trials(below, even_size, q < 0.5)), trials)
    trials = np.where(np.isnan(trials), even_size, trials)
    variance = np.where(variance == 0, q * (1 - q) / trials, variance)

    centre, freedom = np.where(tied, q, up_to.value), up_to.degrees_of_freedom
    rule = WoodruffEnds(
        distributions, component, q, centre, np.sqrt(variance), trials, n_rows, freedom
    )
    low, high = rule.ends(_LEVEL, value, value)
    spread = (high - low) / (2 * student_quantile(freedom, _LEVEL))
    is_open = np.isinf(spread)
    findings = [UNBOUNDED(parts=is_open, q=float(q[is_open][0]))] if is_open.any() else []
    with np.errstate(over="ignore"):
        covariance = correlated_as(up_to.covariance, np.where(is_open, np.nan, spread**2))
    return Measured(value, covariance, {}, freedom, rule), findings


def _trials(share: Measured, even_size: float | Floats, is_near: Any) -> Floats:
    """The size of a simple sample with this error. A share of 0 or 1 tells only of its own tail."""
    with np.errstate(all="ignore"):
        trials = share.value * (1 - share.value) / share.whole_variance()
    is_flat = ~((trials > 0) & (trials < np.inf)) | (share.covariance.variance == 0)
    return np.where(is_flat, np.where(is_near, even_size, np.nan), trials)
