"""What a fit may miss at draws that were not made. It widens the interval, but not the error bar.

The arguments are the moments of f's standardised parts, or of what a fit leaves of them.
"""

import math
from typing import NamedTuple

import numpy as np

from sumwise import _core
from sumwise._inputs.numbers import Floats
from sumwise.controls._fitting.columns import Flags, reach

# In units of the largest squared residual: of its excess over a normal sample's, and of all of it
# where the fit is close and the tails are heavy.
TAIL_ALLOWANCE, CLOSE_FIT_ALLOWANCE = 6, 34
# A fit that leaves less than this share of the variance is exact but for rounding.
EXACT_FIT = 1e-8
# With so many jumps, a 95% interval reaches three of them in n draws.
RULE_OF_THREE = 3 / 1.96


class Unseen(NamedTuple):
    """How many typical jumps of f, in one draw, a corrected part allows for; and its tails."""

    jumps: float = 0.0
    jumps_if_exact: float = 0.0  # if it fits every draw
    past_the_ends: bool = False  # whether a jump may reach twice as far as f ever did
    heavy_tails: bool = False  # whether p has a tail heavier than a Gaussian's

    def variance(self, of_f: _core.Report, left: _core.Report, n: int) -> Floats:
        """For each part, of the mean of ``n`` draws."""
        # How far a part moves when it moves. For two values it is their gap.
        jump = np.divide(2, of_f.mean_distance, out=np.ones_like(left.mean), where=of_f.spread > 0)
        jump = np.maximum(jump, 2 * reach(of_f) * self.past_the_ends)
        jump *= np.maximum(self.jumps, self.jumps_if_exact * is_exact(left))
        # Once less is left than one draw's worth of f's variance, the error lies past the draws.
        closeness = self.heavy_tails * np.maximum(n * left.spread**2, 1) ** -2.0
        variance: Floats = (jump**2 + CLOSE_FIT_ALLOWANCE * closeness * reach(left) ** 2) / n**2
        return variance


def is_exact(left: _core.Report) -> Flags:
    """The parts that are fitted at every draw."""
    return np.asarray(left.spread**2 <= EXACT_FIT)


def tail_variance(left: _core.Report, n: int) -> Floats:
    """Judged by how far the largest draw exceeds a normal sample's.

    A good fit leaves its error in the tails, and a sample that missed them looks too precise.
    """
    excess = reach(left) ** 2 - 2 * math.log(2 * n) * left.spread**2
    variance: Floats = TAIL_ALLOWANCE * excess.clip(0) / n**2
    return variance
