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

# For polynomials of each order: the most columns, and the fewest fitting draws for each column.
POLYNOMIAL_BUDGETS = {4: (35, 3), 3: (120, 3), 2: (1400, 2)}
# Random cosines stop helping past a few dimensions, and references past a few dozen.
MAX_COSINE_DIMENSION = 10
MAX_RATIO_DIMENSION = 100


@dataclass(frozen=True)
class Automatic(Versioned, Features):
    """The default features, to which a list can add others: ``[Automatic(), KnownMean(g)]``.

    ``score`` brings `Polynomials` and `Cosines`, and ``log_p`` brings `DensityRatios`, in
    numbers that suit the dimension and the number of draws.

    Examples:
        >>> import numpy as np
        >>> from sumwise import controls
        >>> x = np.random.default_rng(0).standard_normal(200)
        >>> r = controls.estimate(x, np.cos, score=-x, features=controls.Automatic(), rng=0)
        >>> round(r.value, 2)  # the mean of cos x is 0.607
        0.61
    """

    __module__ = "sumwise.controls"

    def fit(self, draws: Draws, rng: np.random.Generator) -> Callable[[Draws], Floats]:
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
    for order, (budget, draws_each) in POLYNOMIAL_BUDGETS.items():
        if math.comb(d + order, d) - 1 <= min(budget, n // draws_each):
            return Polynomials(order)
    return Polynomials(2, interactions=False)
