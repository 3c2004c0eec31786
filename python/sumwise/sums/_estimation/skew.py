"""Intervals for sums of skewed terms, which are too low when their error bar is too small."""

from dataclasses import dataclass

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise._inputs.subgroups import Subgroups
from sumwise._results.intervals import Ends, IntervalRule, student_quantile
from sumwise.sums._estimation.errors import DesignError

# Below this skewness of the sum, Student's interval is sound as it is.
_HARMLESS = 0.1
# Few values of one sign seldom show their skew, but their relative spread hints at it: from none
# at the first of these, to a skewness of 4 at the second. That counts in full up to so many units.
_SPREADS, _SKEWNESSES, _FEW_UNITS = (0.3, 0.5), (0.0, 4.0), 10
# Past this many, what they hint at is harmless.
_MANY_UNITS = 50


@dataclass(frozen=True)
class SkewedEnds(IntervalRule):
    """Moves the end on the side of the long tail out by Cornish and Fisher's first term.

    Attributes:
        skewness: That of each part's sum.
    """

    skewness: Floats
    degrees_of_freedom: Floats

    def ends(self, level: float, low: Floats, high: Floats) -> Ends:
        t = student_quantile(self.degrees_of_freedom, level)
        with np.errstate(invalid="ignore"):
            # The term's constant part would only shift the middle, so it is held to the rest.
            reach = self.skewness * (high - low) / 2 * (2 * t + np.minimum(1 / t, t)) / 6
        return low + np.fmin(reach, 0), high + np.fmax(reach, 0)


def skewed_ends(
    value: Floats, error: DesignError, subgroups: Subgroups, values: Floats
) -> SkewedEnds | None:
    """The rule, if any part needs it. ``values`` are what the members add up or average."""
    seen, n = np.abs(error.skewness), error.degrees_of_freedom[:, None] + 1
    has_few = np.count_nonzero(n < _MANY_UNITS)
    if not (has_few or np.count_nonzero(seen > _HARMLESS)):
        return None
    # What chance gives symmetric terms is left out, and so is all with four units or fewer.
    size = np.minimum(np.maximum(2.5 * (seen - np.maximum(_HARMLESS, 2 / n)), 0), seen)
    skewness = np.copysign(size, error.skewness)
    if has_few:
        with np.errstate(all="ignore"):
            spread = np.sqrt(error.variance * n * n / (n - 1)) / np.abs(value)
            spread = np.fmin(spread, subgroups.relative_spreads(values))
            hinted = np.interp(spread, _SPREADS, _SKEWNESSES) / np.sqrt(n)
            # It counts if they lean that way, or are so few that their leaning says little.
            leans = np.sqrt(n) * error.skewness * np.sign(value) + np.maximum(7 - n, 0) / 4
            hinted *= np.clip(20 * leans, 0, 1) * np.minimum(_FEW_UNITS / n, 1)
        is_hinted = (hinted > size) & (n < _MANY_UNITS)
        skewness = np.where(is_hinted, np.copysign(hinted, value), skewness) * (n > 4)
    if not np.count_nonzero(skewness):
        return None
    return SkewedEnds(skewness.reshape(-1), error.degrees_of_freedom.repeat(value.shape[1]))
