"""Quantiles, with Woodruff's intervals: those of a share, read back through the distribution."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sumwise import _tails
from sumwise._inputs.numbers import Floats, Integers, as_reals, require
from sumwise._inputs.subgroups import stacked_layout
from sumwise._results.estimate import Estimate
from sumwise._results.intervals import Ends, IntervalRule, student_quantile
from sumwise._results.warnings import warn
from sumwise.sums._estimation import doubts as checks
from sumwise.sums._estimation.question import Question
from sumwise.sums._estimation.shares import trial_discount

# With fewer effective points than this beyond a quantile, their number is far from normal.
_FEW_BEYOND = 15
# The level of the interval whose width gives the standard error.
_LEVEL = 0.95


class Distribution(NamedTuple):
    """Distinct values in ascending order, and the estimated share at or below each."""

    values: Floats
    shares: Floats

    @staticmethod
    def of(f: Floats, shares: Floats) -> "Distribution":
        """The distribution of values with these shares."""
        values, places = np.unique(f, return_inverse=True)
        # Negative weights from calibration could make it fall.
        cumulative = np.maximum.accumulate(np.cumsum(np.bincount(places, shares)))
        return Distribution(values, cumulative / cumulative[-1])

    def place(self, share: Floats) -> Integers:
        """That of the least value with this share at or below it."""
        places = np.searchsorted(self.shares, share * (1 - 1e-11))  # allow for the sum's rounding
        return np.minimum(places, len(self.values) - 1)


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
    n_rows: float
    degrees_of_freedom: float

    def ends(self, level: float, low: Floats, high: Floats) -> Ends:
        half = student_quantile(self.degrees_of_freedom, level) * self.error
        shares = np.array([self.centre - half, self.centre + half])
        few = (self.trials * np.minimum(self.q, 1 - self.q) < _FEW_BEYOND) & ~np.isnan(half)
        if few.any():
            shares[:, few] = self._order_statistics(level, self.q[few], self.trials[few])
        ends = np.empty_like(shares)
        for component in np.unique(self.component).tolist():
            own, distribution = self.component == component, self.distributions[component]
            ends[:, own] = distribution.values[distribution.place(shares[:, own])]
        ends[0, shares[0] <= 0], ends[1, shares[1] > 1] = -np.inf, np.inf
        ends[np.isnan(shares)] = np.nan
        return ends[0], ends[1]

    def _order_statistics(self, level: float, q: Floats, trials: Floats) -> Floats:
        """The shares at the ends of the exact interval from a simple sample."""
        from scipy.stats import binom

        discount = trial_discount(np.array(self.n_rows), np.array(self.degrees_of_freedom), level)
        n = np.clip(np.round(trials * discount), 1, 1e15)
        ranks = binom.ppf((1 - level) / 2, n, q), binom.ppf((1 + level) / 2, n, q) + 1
        return np.asarray(np.array(ranks) / n)


def as_levels(q: Any) -> Floats:
    """The argument q: one share, or a list of them."""
    levels = as_reals("q", q)
    if levels.ndim > 1 or not levels.size:
        raise ValueError(f"q has shape {levels.shape}: give a number or a list of numbers")
    require("q", levels, (levels >= 0) & (levels <= 1), "it must be from 0 to 1, such as 0.5")
    return levels


def quantile(question: Question, levels: Floats) -> Estimate:
    """For each level and component, the least value with that share at or below it."""
    f, layout, shares = question.f, question.values.layout, question.shares()
    if layout.is_complex:
        raise TypeError("f is complex, so it has no order: pass its real part or its modulus")
    if levels.ndim:
        layout = stacked_layout([f"{level:.15g}" for level in levels], layout)
    if not len(f) or np.isnan(shares[0]):
        doubts = ["There is no quantile, because no point that counts has a value and a weight."]
        warn(doubts)
        unknown = np.full(layout.width, np.nan)
        return Estimate(layout, unknown, unknown, notes=question.notes(), warnings=doubts)

    distributions = tuple(Distribution.of(column, shares) for column in f.T)
    value = np.stack([d.values[d.place(levels.reshape(-1))] for d in distributions], 1).reshape(-1)
    q, component = levels.repeat(f.shape[1]), np.tile(np.arange(f.shape[1]), levels.size)
    (up_to,), _, error = question.mean_of(np.where(f[:, component] <= value, 1.0, 0.0), shares)
    share, variance = up_to, error.variance[0]
    # Where many points tie at the quantile, the share up to it lies well above q, and may be 1.
    tied = up_to - q > np.sqrt(variance) / 2
    if tied.any():
        (below,), _, other = question.mean_of(np.where(f[:, component] < value, 1.0, 0.0), shares)
        larger = tied & (other.variance[0] > variance)
        share = np.where(larger, below, share)
        variance = np.where(larger, other.variance[0], variance)
    with np.errstate(all="ignore"):
        trials = share * (1 - share) / variance
    is_flat = ~((trials > 0) & (trials < np.inf))
    trials[is_flat] = _tails.effective_size(shares)
    variance = np.where(is_flat & ~np.isnan(variance), q * (1 - q) / trials, variance)

    freedom = float(error.degrees_of_freedom[0])
    doubts = error.doubts + checks.weight_doubts(question.sampling, question.counted, shares)
    doubts += checks.calibration_doubts(question.sampling)
    rule, spread = None, np.where(np.isnan(variance), np.nan, 0.0)
    if freedom < np.inf:
        centre = np.where(tied, q, up_to)
        rule = WoodruffEnds(
            distributions, component, q, centre, np.sqrt(variance), trials, len(f), freedom
        )
        low, high = rule.ends(_LEVEL, value, value)
        spread = (high - low) / (2 * student_quantile(freedom, _LEVEL))
    if np.isinf(spread).any():
        doubts.append(
            f"Too few points lie beyond the quantile {q[np.isinf(spread)][0]:.15g} to bound it, so "
            "its interval is open and it has no standard error. Draw more points."
        )
        spread[np.isinf(spread)] = np.nan
    warn(doubts)
    with np.errstate(all="ignore"):
        slopes = np.where(spread == 0, 0.0, spread / np.sqrt(error.variance[0]))
    of_shares = replace(error.covariance, unknown=~np.isfinite(slopes))
    return Estimate(
        layout,
        value,
        spread**2,
        covariance=lambda parts: of_shares(parts) * np.outer(*[np.nan_to_num(slopes[parts])] * 2),
        degrees_of_freedom=freedom,
        interval_rule=rule,
        notes=question.notes(),
        warnings=doubts,
    )
