"""The estimate from weighted sets of faults, its covariances, and intervals for few failures."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sumwise._checks.constant import Constant
from sumwise._inputs.numbers import Floats, Integers
from sumwise._results.covariance import Lazy, correlated_as
from sumwise._results.intervals import Ends, IntervalRule, student_quantile
from sumwise._results.measured import Measured
from sumwise.sums._evaluation.values import SampledValues
from sumwise.sums._failures.drawing import LISTED, Drawn

# Past this shape a gamma distribution is normal to six digits.
_LARGEST_SHAPE = 1e12


@dataclass(frozen=True)
class GammaEnds(IntervalRule):
    """Fay and Feuer's (1997) interval for a weighted sum of counts.

    Attributes:
        listed: The part of the value that is exact.
        drawn: The rest.
        variance: Of that.
        one_more: What one more failure could add, as the heaviest draw that did not fail.
        one_fewer: What one fewer could take away, in the strata where most draws fail.
        sign: That of f, or 0 if it has both.
        most: The largest size that the value can have.
    """

    listed: Floats
    drawn: Floats
    variance: Floats
    one_more: Floats
    one_fewer: Floats
    sign: Floats
    most: Floats

    def ends(self, level: float, low: Floats, high: Floats) -> Ends:
        size, tail = np.abs(self.drawn), (1 - level) / 2
        near = _gamma(size - self.one_fewer, self.variance + self.one_fewer**2, tail)
        far = _gamma(size + self.one_more, self.variance + self.one_more**2, 1 - tail)
        far = np.minimum(np.maximum(far, size), np.maximum(self.most - np.abs(self.listed), size))
        ends = np.sort(self.sign * [near, far], axis=0)
        spread = np.sqrt(self.variance + self.one_more**2)
        half = student_quantile(np.inf, level) * spread + self.one_more
        ends = self.listed + np.where(self.sign, ends, [self.drawn - half, self.drawn + half])
        # A part that was always 0 keeps the ends that it has been given for that.
        is_open = spread + self.one_fewer > 0
        return np.where(is_open, ends[0], low), np.where(is_open, ends[1], high)


def _gamma(mean: Floats, variance: Floats, chance: float) -> Floats:
    """A quantile of the gamma distribution with these moments."""
    from scipy.special import gammaincinv, ndtri

    with np.errstate(all="ignore"):
        shape = mean * (mean / variance)
        skewed = gammaincinv(np.minimum(shape, _LARGEST_SHAPE), chance) * (variance / mean)
    normal = mean + ndtri(chance) * np.sqrt(variance)
    return np.where(mean > 0, np.where(shape < _LARGEST_SHAPE, skewed, normal), 0.0)


@dataclass(frozen=True)
class _Failures:
    """The draws on which f is not 0. Parts run over the settings, and then over those of f."""

    weights: Floats
    values: Floats
    strata: Integers
    sizes: Integers

    def terms(self, parts: Integers) -> Floats:
        settings, own = np.divmod(parts, self.values.shape[1])
        return self.weights[:, settings] * self.values[:, own]

    def by_stratum(self, rows: Floats) -> Floats:
        sums = np.zeros((len(self.sizes), rows.shape[1]))
        np.add.at(sums, self.strata, rows)
        return sums

    def factors(self, parts: Integers) -> Floats:
        """A row for each failure and for each stratum's zeros. Their squares are the variance."""
        terms, sizes = self.terms(parts), self.sizes[:, None]
        means, scales = self.by_stratum(terms) / sizes, np.sqrt(sizes / (sizes - 1))
        n_zeros = sizes - np.bincount(self.strata, minlength=len(sizes))[:, None]
        own = (terms - means[self.strata]) * scales[self.strata]
        return np.concatenate([own, means * scales * np.sqrt(n_zeros)])


def _between(failures: _Failures, parts: Integers) -> Floats:
    factors = failures.factors(parts)
    return np.asarray(factors.T @ factors)


def measure(drawn: Drawn, values: SampledValues, at_least: int) -> tuple[Measured, Constant]:
    """Σ weight·f under each setting, and the parts that never varied though they might have."""
    parts, weights, strata = values.parts, drawn.weights, drawn.strata
    is_drawn, has_failed, n_settings = strata != LISTED, parts.any(axis=1), weights.shape[1]
    rows = np.flatnonzero(is_drawn & has_failed)
    failures = _Failures(weights[rows], parts[rows], strata[rows], np.bincount(strata[is_drawn]))
    listed = (weights[~is_drawn].T @ parts[~is_drawn]).ravel()
    sampled = (failures.weights.T @ failures.values).ravel()
    each_setting = np.arange(listed.size).reshape(n_settings, -1)
    variance = np.concatenate([np.sum(failures.factors(own) ** 2, axis=0) for own in each_setting])

    is_claimed = is_drawn & (drawn.counts >= at_least)
    heaviest = weights.max(axis=0, where=is_claimed[:, None], initial=0).repeat(parts.shape[1])
    one_more = heaviest.reshape(each_setting.shape).copy()
    one_fewer = np.zeros(each_setting.shape)
    is_common = 2 * failures.by_stratum(1.0 * (failures.values != 0)) > failures.sizes[:, None]
    for part in np.flatnonzero(is_common.any(axis=0)):
        could_fall = is_common[failures.strata, part]
        one_fewer[:, part] = failures.weights.max(axis=0, where=could_fall[:, None], initial=0)
        if values.is_share[part]:
            could_rise = is_claimed & (parts[:, part] == 0)
            one_more[:, part] = weights.max(axis=0, where=could_rise[:, None], initial=0)
    typical = _typical_sizes(parts[has_failed])
    low, high = parts.min(axis=0), parts.max(axis=0)
    rule = GammaEnds(
        listed,
        sampled,
        variance,
        (one_more * typical).ravel(),
        (one_fewer * typical).ravel(),
        np.tile(np.where(low >= 0, 1.0, np.where(high <= 0, -1.0, 0.0)), n_settings),
        np.tile(np.where(values.is_share, 1, np.inf), n_settings),
    )
    covariance = Lazy(variance, partial(_between, failures))
    unseen = correlated_as(covariance, np.maximum(rule.one_more, rule.one_fewer) ** 2)
    is_constant = np.tile(low == high, n_settings) & (heaviest > 0)
    constant = Constant(is_constant, 1 / np.maximum(heaviest, 1e-300))
    return Measured(listed + sampled, covariance, {"unseen": unseen}, rule=rule), constant


def _typical_sizes(parts: Floats) -> Floats:
    """Σf²/Σ|f|, or 0 if f is always 0. A failure not seen is taken to be as large as those seen."""
    largest = np.abs(parts).max(axis=0, initial=0)
    scaled = np.abs(parts) / np.where(largest > 0, largest, 1)
    return np.asarray(largest * np.sum(scaled**2, axis=0) / np.maximum(scaled.sum(axis=0), 1))
