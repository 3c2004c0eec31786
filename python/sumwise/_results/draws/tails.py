"""Quantiles and tail means of the kept draws."""

from dataclasses import dataclass

import numpy as np

from sumwise._inputs.labels import rows_by_number
from sumwise._inputs.numbers import Floats, Integers
from sumwise._results.covariance import Bound
from sumwise._results.draws.means import Sets
from sumwise._results.findings import Finding, Kind
from sumwise._results.intervals import Ends, IntervalRule
from sumwise._results.measured import Measured
from sumwise._results.woodruff import Distribution, woodruff

# The least mean excess over a quantile, in standard errors, whose interval can be trusted. It
# takes about twelve draws from an exponential tail.
_LEAST_EXCESS = 2.5

THIN_TAIL = Kind(
    "few-draws-in-tail",
    "A tail mean rests on too few draws.",
    "Few draws or none lie above the quantile {q:.15g}, so the tail mean may be too low, and its "
    "error bar too small.",
    "Draw more, or from a proposal that favours the tail, unless f can go no higher.",
)


def quantiles(sets: Sets, f: Floats, levels: Floats) -> tuple[Measured, list[Finding]]:
    """Those of each column of f, which has a row for each state: by set, level and column."""
    width, own = f.shape[1], f[sets.states]
    distributions = []
    for members in rows_by_number(sets.numbers, sets.count):
        counted = members[np.abs(sets.shares[members]) > 0]
        for column in own[counted].T:
            values, places = np.unique(column, return_inverse=True)
            shares = np.bincount(places, sets.shares[counted], values.size)
            distributions += [Distribution.from_one_end(values, shares, e) for e in (False, True)]
    of_set, level, column = np.indices((sets.count, levels.size, width)).reshape(3, -1)
    q, each = levels[level], levels.size * width
    labels = [f"the share beyond the quantile {level:.15g}" for level in q[:each]]

    def share_of(compare: np.ufunc, value: Floats) -> Measured:
        # Each share is estimated in its nearer tail, where a tilted proposal has its draws.
        def term(states: Integers, numbers: Integers, k: int) -> Floats:
            is_below = compare(f[states, k % width], value[numbers * each + k])
            return np.asarray(is_below != (q[k] > 0.5), np.float64)

        tail = sets.means(term, labels)
        signs = np.where(q > 0.5, -1.0, 1.0)
        share = (q > 0.5) + signs * tail.value
        return tail._replace(value=share, covariance=tail.covariance.scaled(signs))

    component = 2 * (of_set * width + column) + (q > 0.5)
    return woodruff(tuple(distributions), component, q, share_of, sets.sizes[of_set], np.inf)


def tail_means(sets: Sets, f: Floats, levels: Floats) -> tuple[Measured, list[Finding]]:
    """The quantile v plus the mean of max(f − v, 0)/(1 − q), in the order of `quantiles`.

    That counts just enough of any tie at v, and an error in v does not move it to first order
    (Rockafellar and Uryasev 2002).
    """
    width, each = f.shape[1], levels.size * f.shape[1]
    q = np.tile(levels.repeat(width), sets.count)
    labels = [f"the excess over the quantile {level:.15g}" for level in q[:each]]

    def excess_over(start: Floats) -> Measured:
        def term(states: Integers, numbers: Integers, k: int) -> Floats:
            beyond: Floats = np.fmax(f[states, k % width] - start[numbers * each + k], 0)
            return beyond / (1 - float(q[k]))

        return sets.means(term, labels)

    quantile, _ = quantiles(sets, f, levels)
    excess, (low, high) = excess_over(quantile.value), quantile.ends(0.68)
    # Where values tie, the true quantile may be a whole step lower, and the excess vary far more.
    lower = excess_over(np.where(np.isfinite(low), low, quantile.value))
    variance = excess.whole_variance()
    allowances = {**excess.allowances, "quantile": Bound(lower.whole_variance() - variance)}
    is_thin = np.isinf(high) | (excess.value <= _LEAST_EXCESS * np.sqrt(excess.covariance.variance))
    covariance = excess.covariance
    if (is_unknown := np.isinf(high) & (excess.value == 0)).any():
        covariance = covariance.scaled(np.where(is_unknown, np.nan, 1.0))
    value, freedom = quantile.value + excess.value, excess.degrees_of_freedom
    rule = Lopsided(excess.value, _largest_steps(sets, f, quantile.value) / (1 - q))
    measured = Measured(value, covariance, allowances, freedom, rule)
    return measured, [THIN_TAIL(parts=is_thin, q=float(q[is_thin][0]))] if is_thin.any() else []


def _largest_steps(sets: Sets, f: Floats, starts: Floats) -> Floats:
    """For each part, the most that one more draw like those seen would add to the mean excess."""
    with np.errstate(divide="ignore"):
        one_draw = np.fmin(np.abs(sets.shares), 1 / sets.sizes[sets.numbers])
    starts = starts.reshape(sets.count, -1)
    steps = np.zeros(starts.shape[::-1])
    for k, own in enumerate(steps):
        beyond = f[sets.states, k % f.shape[1]] - starts[sets.numbers, k]
        np.maximum.at(own, sets.numbers, np.nan_to_num(one_draw * beyond))
    return steps.T.ravel()


@dataclass(frozen=True)
class Lopsided(IntervalRule):
    """Raises the upper end for a sum of a few positive terms, whose variance grows with it.

    Attributes:
        size: The sum.
        step: What one term that was not seen may add. At 95%, three may have been missed.
    """

    size: Floats
    step: Floats

    def ends(self, level: float, low: Floats, high: Floats) -> Ends:
        half = (high - low) / 2
        lean = np.divide(half**2, np.fmax(self.size, half), np.zeros_like(half), where=half > 0)
        unseen = -np.log1p(-level) * self.step
        return low, high - half + np.hypot(lean + np.hypot(half, lean), unseen)
