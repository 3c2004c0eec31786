"""Whether a sum rests on a few large terms that hint at larger ones not yet drawn.

Every estimator that weights its draws asks here, about the weights w and the terms |w·f|. Only
the largest values matter, so the draws may be a table of states, or lie on several machines.

References:
    Vehtari, Simpson, Gelman, Yao and Gabry (2024), Pareto smoothed importance sampling,
    https://arxiv.org/abs/1507.02646. Zhang and Stephens (2009), A new and efficient estimation
    method for the generalized Pareto distribution, https://doi.org/10.1198/tech.2009.08017.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sumwise._inputs.numbers import Floats
from sumwise._results.findings import Finding, Kind

# Past this shape, a Pareto tail has no variance.
HEAVY_K = 0.5
# A heavy tail matters only while few draws carry its variance: fewer than this number, and than
# this share of the tail. A narrow target has a large k but many carriers, and sound intervals.
MAX_CARRIERS, MAX_CARRIER_SHARE = 25, 0.45


class Limit(NamedTuple):
    """When a few values dominate.

    Attributes:
        carriers: They are too uneven if fewer draws than this carry their squares,
        share: and their effective size is below this share of the draws,
        min_draws: and there are at least this many draws.
        tail_share: A heavy tail counts only if its carriers are below this share of it.
    """

    carriers: float
    share: float
    min_draws: float = 0
    tail_share: float = math.inf


# Likelihood ratios have no bound, so a few large ones hint at larger ones not seen.
RATIOS = Limit(10, 0.5)


def _evidence(is_heavy: bool, **_: Any) -> str:
    evidence = (
        "their tail is heavy (Pareto k is {pareto_k:.2f}, above {limit}), the error bar rests on "
        "about {carriers:.0f} of {n_draws:,} draws"
        if is_heavy
        else "the effective sample size is {effective_size:.3g} of {n_draws:,}"
    )
    return (
        "A few {what} dominate{where}: " + evidence + ", and the error may be much larger than "
        "it looks."
    )


FEW_DOMINATE = Kind(
    "few-dominate",
    "A few weights or weighted terms carry the sum, so larger ones may be missing.",
    _evidence,
    "Draw from a proposal with heavier tails, or one with more mass where they are large.",
)

_MAX_TAIL, _MIN_NEEDED, _MIN_FIT, _RECURRING = 3000, 100, 5, 10
# Values closer than this, relative to their size, are ties that rounding has split.
_TIE = 1e-4


class Tail(NamedTuple):
    """What the largest of some non-negative values say about their sum.

    Attributes:
        k: The shape of a generalised Pareto fit. NaN if too few distinct values stand out.
        carriers: The effective number of draws that carry the sum of squares.
        effective_size: (Σw)²/Σw², taking any draws not given to equal the least one given.
        n_draws: The number of draws in all.
        is_heavy: Whether the variance looks infinite, and its estimate rests on few draws.
    """

    k: float
    carriers: float
    effective_size: float
    n_draws: int
    is_heavy: bool

    def is_dominated(self, limit: Limit = RATIOS) -> bool:
        """Whether the tail is heavy, or the values are too uneven."""
        is_uneven = self.effective_size < limit.share * self.n_draws
        is_few = 0 < self.carriers < limit.carriers and self.n_draws >= limit.min_draws
        is_sharp = self.carriers < limit.tail_share * _tail_length(self.n_draws)
        return (is_uneven and is_few) or (self.is_heavy and is_sharp)

    def finding(self, what: str, where: str = "", cure: str | None = None) -> Finding:
        """The warning that a few of these values dominate."""
        return FEW_DOMINATE(
            cure=cure,
            what=what,
            where=where,
            is_heavy=self.is_heavy,
            pareto_k=self.k,
            limit=HEAVY_K,
            carriers=self.carriers,
            effective_size=self.effective_size,
            n_draws=self.n_draws,
        )


def draws_needed(n_draws: int) -> int:
    """How many of the largest draws `fit_tail` needs. As many distinct states always suffice."""
    return min(n_draws, max(_tail_length(n_draws), _MIN_NEEDED))


def fit_tail(log_sizes: ArrayLike, counts: ArrayLike | None, n_draws: int) -> Tail:
    """The tail of ``n_draws`` values, from at least the `draws_needed` largest.

    Args:
        log_sizes: The values' logarithms, in any order, with any common offset. −∞ is a zero.
        counts: How many draws had each, or ``None`` for one each. If they add up to fewer than
            `draws_needed`, the other draws are zeros.
        n_draws: The number of draws in all.
    """
    logs = np.asarray(log_sizes, dtype=np.float64)
    repeats = np.ones(len(logs)) if counts is None else np.asarray(counts, dtype=np.float64)
    drawn = (logs > -np.inf) & (repeats > 0)
    if not drawn.any():
        return Tail(math.nan, 0.0, 0.0, n_draws, False)
    logs, repeats = logs[drawn], repeats[drawn]
    needed = draws_needed(n_draws)
    order = np.argsort(-logs)[:needed]
    # One entry a draw, largest first, so that the answer does not depend on how ties are listed.
    ends = np.minimum(np.cumsum(repeats[order]), needed).astype(np.intp)
    sizes = np.exp(logs[order] - logs[order[0]]).repeat(np.diff(ends, prepend=0))
    sizes = np.pad(sizes, (0, needed - len(sizes)))

    tail = sizes[: _tail_length(n_draws)]
    k = _pareto_shape(tail)
    few = effective_size(tail**2) < min(MAX_CARRIERS, MAX_CARRIER_SHARE * len(tail))
    # A largest value that keeps recurring is the top of a discrete space, not a glimpse of more.
    recurs = np.count_nonzero(sizes > 1 - _TIE) >= _RECURRING
    with_rest = np.append(np.ones(needed - 1), n_draws - needed + 1)
    return Tail(
        k,
        effective_size(sizes**2),
        effective_size(sizes, with_rest),
        n_draws,
        bool(k > HEAVY_K and few and not recurs),
    )


def tail_of(sizes: Floats) -> Tail:
    """`fit_tail` for all the values themselves, one a draw."""
    skipped = len(sizes) - draws_needed(len(sizes))
    largest = np.partition(sizes, skipped)[skipped:] if skipped else sizes
    with np.errstate(divide="ignore"):
        tail = fit_tail(np.log(largest), None, len(sizes))
    return tail._replace(effective_size=effective_size(sizes))


def dominated_tail(sizes: Floats, limit: Limit) -> Tail | None:
    """The tail of all these values if it is past the limit. Quick where it plainly is not."""
    n, length = len(sizes), _tail_length(len(sizes))
    if not n or (n > _MAX_TAIL and is_plainly_even(np.count_nonzero(sizes >= sizes.max() / 2), n)):
        return None
    largest = sizes.copy()
    largest.partition((n - length, n - 1))
    if not largest[-1] > 0:
        return None
    squares = np.square(largest[-length:] / largest[-1])
    heavy = min(MAX_CARRIERS, min(MAX_CARRIER_SHARE, limit.tail_share) * length)
    if squares.sum() ** 2 >= max(limit.carriers, heavy) * (squares @ squares):
        return None
    tail = tail_of(sizes)
    return tail if tail.is_dominated(limit) else None


def is_plainly_even(near_top: ArrayLike, n_draws: ArrayLike) -> Any:
    """Whether so many draws lie within a factor of 2 of the largest that no limit can be passed."""
    # The effective size of their squares is at least 64% of their number.
    in_tail = MAX_CARRIER_SHARE * (np.divide(n_draws, 5) + 1)
    return np.multiply(0.64, near_top) >= np.clip(in_tail, RATIOS.carriers, MAX_CARRIERS)


def effective_size(sizes: Floats, counts: Floats | None = None) -> float:
    """Kish's (Σw)²/Σw²: the number of equal values that would be as even. 0 if all are zero."""
    top = sizes.max(initial=0.0)
    if top == 0:
        return 0.0
    relative = sizes / top
    counted = relative if counts is None else relative * counts
    return float(counted.sum() ** 2 / (counted @ relative))


def tail_findings(
    weights: Tail | None,
    terms: Sequence[Tail],
    *,
    terms_name: str = "terms w·f",
    cure: str | None = None,
) -> list[Finding]:
    """At most one warning: about the weights, or else the terms, which have a tail a component."""
    for name, tails in (("weights", [weights] if weights else []), (terms_name, terms)):
        if found := [tail for tail in tails if tail.is_dominated()]:
            where = f" in {len(found):,} of {len(tails):,} components" if len(tails) > 1 else ""
            return [min(found, key=lambda tail: tail.carriers).finding(name, where, cure)]
    return []


def _tail_length(n_draws: int) -> int:
    """The draws in the fitted tail, with the one that marks its start."""
    return min(n_draws // 5, math.isqrt(9 * n_draws), _MAX_TAIL) + 1


def _pareto_shape(tail: Floats) -> float:
    """Zhang and Stephens's estimate, from values in descending order whose last is the start."""
    excess = (tail[tail > max(tail[-1] * (1 + _TIE), 1e-150)] - tail[-1])[::-1]
    n = len(excess)
    if n < _MIN_FIT:
        return math.nan
    points = 30 + math.isqrt(n)
    quartile = excess[int(n / 4 + 0.5) - 1]
    # Candidates for −k/scale, which are averaged by their profile likelihood.
    rates = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    rates = rates[rates != 0]
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    log_likelihood = n * (np.log(-rates / shapes) - shapes - 1)
    likelihood = np.exp(log_likelihood - log_likelihood.max())
    return float(np.log1p(-(rates @ likelihood) / likelihood.sum() * excess).mean())
