"""Independent draws from a distribution, for integrals."""

from typing import Any

import numpy as np

from sumwise._inputs.numbers import as_whole_number
from sumwise.sums._designs import distributions
from sumwise.sums._designs.design import Design, own_columns
from sumwise.sums._selected.scaled import Scaled
from sumwise.sums._selected.selection import MAX_SELECTIONS, Points, Selection, as_argument
from sumwise.sums._selected.structure import constant, one_stage


class Density(Design):
    """``n`` independent draws from a distribution.

    A sample's ``total(f)`` is the integral of f over the distribution's support, or the sum over
    it if the distribution is discrete. For an expectation, see `Sample.reweight`.

    Args:
        distribution: A frozen or new-style SciPy distribution of numbers or vectors. Vector
            parameters of a univariate one, or a list of distributions, give independent
            coordinates. Its tails should be at least as heavy as those of f.
        n: The number of draws.
    """

    __module__ = "sumwise.sums"
    _width: int

    def __init__(self, distribution: Any, n: int) -> None:
        self._factors = distributions.factors("distribution", distribution)
        self._widths = [distributions.width("distribution", factor) for factor in self._factors]
        self._width = sum(self._widths)
        self.distribution = distribution
        self.n = as_whole_number("n", n, 1, MAX_SELECTIONS)
        self.size = None

    def _select(self, generator: np.random.Generator, depth: int) -> Selection:
        blocks = [distributions.draw(factor, self.n, generator) for factor in self._factors]
        points = np.concatenate(blocks, axis=1)
        frequency = self._frequency(points)
        # An infinite density means that draws were rounded onto a pole, and their share is lost.
        bad = np.flatnonzero(~np.isfinite(frequency.logarithm()))
        if bad.size:
            raise ValueError(
                f"distribution drew the point {as_argument(points[bad[0]])}, where its density is "
                f"{frequency.floats()[bad[0]]}: choose a less peaked one, or change variables"
            )
        structure = one_stage(constant(0.0, self.n), fixed_size=True)
        return Selection(points, frequency.inverse(), structure)

    def _frequency(self, points: Points) -> Scaled:
        points = own_columns(points, self._width).astype(np.float64, copy=False)
        log = distributions.log_density(self._factors, self._widths, points)
        return Scaled(constant(float(self.n), len(points)), log)

    def __repr__(self) -> str:
        return f"Density({self._width}-dimensional, n={self.n})"
