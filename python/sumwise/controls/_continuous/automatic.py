"""The features that `estimate` takes when it is given none."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise._pickles import Versioned
from sumwise.controls._continuous.draws import Draws
from sumwise.controls._continuous.features import Features, fit_together
from sumwise.controls._continuous.ratios import DensityRatios
from sumwise.controls._continuous.stein import Cosines, Polynomials

DRAWS_PER_FEATURE = 3
# The most columns that polynomials of each order may have.
POLYNOMIAL_BUDGETS = {4: 35, 3: 120, 2: 1400}
# Random cosines stop helping past a few dimensions, and references past a few dozen.
MAX_COSINE_DIMENSION = 10
MAX_RATIO_DIMENSION = 100


@dataclass(frozen=True)
class Automatic(Versioned):
    """The default features, to which a list can add others: ``[Automatic(), KnownMean(g)]``.

    ``score`` brings `Polynomials` and `Cosines`, and ``log_p`` brings `DensityRatios`, in
    numbers that suit the dimension and the number of draws.
    """

    __module__ = "sumwise.controls"

    def fit(self, draws: Draws, rng: np.random.Generator) -> Callable[[Draws], Floats]:
        """See `Features.fit`."""
        n, d = draws.x.shape
        families: list[Features] = []
        if draws.score is not None:
            families.append(_polynomials(n, d))
            if d <= MAX_COSINE_DIMENSION:
                families.append(Cosines())
        if draws.log_p is not None and (d <= MAX_RATIO_DIMENSION or not families):
            families.append(DensityRatios())
        if not families:
            raise TypeError(
                "there is nothing to build features from: pass score=, log_p= or both, "
                "or features=KnownMean(g, mean)"
            )
        return fit_together(families, draws, rng)


def _polynomials(n: int, d: int) -> Polynomials:
    for order, budget in POLYNOMIAL_BUDGETS.items():
        if math.comb(d + order, d) - 1 <= min(budget, n // DRAWS_PER_FEATURE):
            return Polynomials(order)
    return Polynomials(2, interactions=False)
