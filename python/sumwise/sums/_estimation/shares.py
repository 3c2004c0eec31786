"""Intervals for shares and counts, which are lopsided when the outcome is rare."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats
from sumwise._results.intervals import Ends, IntervalRule
from sumwise._results.woodruff import trial_discount
from sumwise._tails import effective_size
from sumwise.sums._estimation.errors import DesignError, design_error
from sumwise.sums._estimation.question import Question

# With this many effective cases on each side, Student's interval is the same to three digits.
_MANY_CASES = 1e6
# With fewer, cases of a larger weight than any seen may have been missed.
_FEW_CASES = 30
# Past this many trials the beta distribution is a gamma, which is the easier to invert.
_MANY_TRIALS = 1e10
# How much more than the cases seen an unseen one may weigh, for a skewness of 1. It is tuned.
_GATHERING = 16


@dataclass(frozen=True)
class ShareEnds(IntervalRule):
    """Korn and Graubard's intervals: the exact ones of a simple sample with the same variance.

    Attributes:
        share: The estimated share; NaN for a part that is not one.
        error: Its standard error.
        whole: What a share of 1 comes to: 1 for a mean, and the subgroup's size for a total.
        is_bounded: Whether ``whole`` is exact. If not, the interval is that of a Poisson count.
        even_size: The effective size of the weights, for a share that shows no spread.
        typical_case: The share that one case of a typical weight would add, or 0 if not known.
        is_explained: Whether known totals explain most of it. Its error is then not that of a
            count, and the usual interval is only kept within bounds.
    """

    share: Floats
    error: Floats
    whole: Floats
    is_bounded: NDArray[np.bool_]
    even_size: Floats
    typical_case: Floats
    n_rows: Floats
    degrees_of_freedom: Floats
    is_explained: NDArray[np.bool_] | bool = False

    def ends(self, level: float, low: Floats, high: Floats) -> Ends:
        from scipy.special import betaincinv, gammaincinv

        share, tail = self.share, (1 - level) / 2
        discount = trial_discount(self.n_rows, self.degrees_of_freedom, level)
        with np.errstate(all="ignore"):
            # Work with the rarer outcome, where the digits are.
            flipped = self.is_bounded & (share > 0.5)
            rare = np.where(flipped, 1 - share, share)
            rest = np.where(self.is_bounded, 1 - rare, 1.0)
            step = self.error**2 / (rare * rest)  # what one effective case adds
            usable = (rare > 0) & (rare < _MANY_CASES * step)
            # The upper end allows for one more case. As in Fay and Feuer's interval, that one may
            # weigh more than those seen.
            extra = np.where(rare < _FEW_CASES * step, np.fmax(step, self.typical_case), step)
            step, extra = step / discount, extra / discount
            ends = np.full((2, len(share)), np.nan)
            for side, chance in enumerate((tail, 1 - tail)):
                centre = rare + side * extra
                trials = 1 / (step + side * (extra - step) * extra / centre)
                a, b = centre * trials, (1 - centre) * trials + 1
                by_beta = usable & self.is_bounded & (trials < _MANY_TRIALS)
                ends[side, usable] = gammaincinv(a[usable], chance) / trials[usable]
                ends[side, by_beta] = betaincinv(a[by_beta], np.fmax(b[by_beta], 1e-9), chance)
            ends = np.where(flipped, 1 - ends[::-1], ends)
            # With no spread, the share may be off by as much as could have gone unseen.
            unseen = -np.expm1(np.log(tail) / (discount * self.even_size))
            flat = np.clip([share - unseen, share + unseen], 0, 1)
            is_flat = (self.error == 0) | (np.abs(rare) < 1e-15 * flipped)
            usual = np.clip(
                np.array([low, high]) / self.whole, 0, np.where(self.is_bounded, 1, np.inf)
            )
            ends = np.where(is_flat, flat, np.where(self.is_explained, usual, ends)) * self.whole
        return np.where(np.isnan(ends[0]), low, ends[0]), np.where(np.isnan(ends[1]), high, ends[1])


def share_ends(
    question: Question,
    value: Floats,
    error: DesignError,
    shares: Floats,
    whole: Floats | None = None,
) -> ShareEnds:
    """The intervals for means of booleans, or for totals in subgroups of the sizes ``whole``."""
    counted, width = question.counted, value.shape[1]
    unsampled = 1 - counted.of_members(question.sampling.selection.structure.reach)
    typical_case = counted.sums(shares**2 * unsampled) * (not question.sampling.has_ratios)
    typical_case, variance = typical_case[:, None], error.whole_variance()
    applies = question.values.is_share & question.is_uncertain(error)
    with np.errstate(all="ignore"):
        share = value if whole is None else value / whole
        variance = variance if whole is None else variance / whole**2
        step = variance / (share * (1 - share))
        # Where the cases gather in a few clusters, a fuller cluster than any seen may be missing.
        lean = np.fmax(np.where(share > 0.5, -1, 1) * error.skewness, 0)
        cluster = 1 / (error.degrees_of_freedom[:, None] + 1) * (typical_case > 0)
        gathered = np.minimum(_GATHERING * lean**2 * (step - typical_case), cluster)
    is_explained = applies & (step < typical_case / 2) & bool(question.sampling.calibration)
    return ShareEnds(
        share=np.where(applies, share, np.nan).reshape(-1),
        error=np.where(error.variance == 0, 0.0, np.sqrt(variance)).reshape(-1),
        whole=np.ones(value.size) if whole is None else whole.repeat(width),
        is_bounded=np.ones(value.size, bool),
        even_size=question.even_sizes(shares).repeat(width),
        typical_case=np.fmax(typical_case, gathered).reshape(-1),
        n_rows=counted.sizes.repeat(width).astype(np.float64),
        degrees_of_freedom=error.degrees_of_freedom.repeat(width),
        is_explained=is_explained.reshape(-1),
    )


def count_ends(question: Question, value: Floats, error: DesignError) -> ShareEnds:
    """The intervals for totals of booleans, as shares of each subgroup's estimated size."""
    counted, weights, width = question.counted, question.weights.floats(), value.shape[1]
    whole, even_size = counted.sums(weights), None
    variance = design_error(question.sampling, counted, weights[:, None]).variance[:, 0]
    is_bounded = (np.sqrt(variance) <= 1e-12 * whole).repeat(width)
    if (empty := counted.sizes == 0).any():  # any point might have fallen in such a subgroup
        everyone = question.sampling.selection.weights
        whole[empty], even_size = everyone.floats().sum(), effective_size(everyone.relative())
    rule = share_ends(question, value, error, question.shares(), whole[:, None])
    if even_size is not None:
        rule.even_size[empty.repeat(width)] = even_size
    if question.values.is_count:  # a size that the design fixes is exact
        rule.share[is_bounded & ~empty.repeat(width)] = np.nan
        rule = replace(rule, is_explained=False)
    return replace(rule, is_bounded=is_bounded)
