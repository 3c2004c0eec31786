"""Independent draws from a distribution, for integrals."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sumwise._inputs.numbers import as_whole_number
from sumwise.sums._designs import distributions, sobol
from sumwise.sums._designs.design import Design, own_columns
from sumwise.sums._selected.scaled import Scaled
from sumwise.sums._selected.selection import MAX_SELECTIONS, Points, Selection, as_argument
from sumwise.sums._selected.structure import Structure, constant, one_stage


class Density(Design):
    """``n`` independent draws from a distribution.

    A sample's ``total(f)`` is the integral of f over the distribution's support, or the sum over
    it if the distribution is discrete. For an expectation, see `Sample.reweight`.

    Args:
        distribution: A frozen or new-style SciPy distribution of numbers or vectors. Vector
            parameters of a univariate one, or a list of distributions, give independent
            coordinates. Its tails should be at least as heavy as those of f.
        n: The number of draws.
        qmc: Whether to spread the points evenly (quasi-Monte Carlo), which for a smooth f gives a
            far smaller error. They come as 16 to 31 independent sets of scrambled Sobol points,
            and the error bar from the differences between those. Each set's size is a power of 2,
            so an ``n`` that is not one is rounded down, by less than 6%. The points that a seed
            gives can differ between versions of SciPy.

    Examples:
        >>> from scipy import stats
        >>> from sumwise import sums
        >>> unit_interval = stats.uniform(0, 1)
        >>> sums.Density(unit_interval, n=1024).draw(rng=0).total(lambda x: x**2)
        0.3464 ± 0.0093
        >>> even = sums.Density(unit_interval, n=1024, qmc=True).draw(rng=0)
        >>> even.total(lambda x: x**2).standard_error < 0.0005
        True

    References:
        L'Ecuyer, Nakayama, Owen and Tuffin (2023), Confidence intervals for randomized
        quasi-Monte Carlo estimators, https://doi.org/10.1109/WSC60868.2023.10408613.
    """

    __module__ = "sumwise.sums"
    _width: int
    qmc = False  # for released pickles

    def __init__(self, distribution: Any, n: int, qmc: bool = False) -> None:
        self._factors = distributions.factors("distribution", distribution)
        self._widths = [distributions.width("distribution", factor) for factor in self._factors]
        self._width = sum(self._widths)
        self.distribution = distribution
        n = as_whole_number("n", n, 1, MAX_SELECTIONS)
        if qmc not in (True, False):
            raise TypeError(f"qmc is {qmc!r}: it must be True or False")
        for factor in self._factors if qmc else ():
            sobol.require_mappable(factor)
        self.n = math.prod(sobol.replicates_for(n)) if qmc else n
        self.qmc = bool(qmc)
        self.size = None

    def _select(self, generator: np.random.Generator, depth: int) -> Selection:
        if self.qmc:
            points = sobol.draw(self._factors, self._widths, self.n, generator)
        else:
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
        return Selection(points, frequency.inverse(), self._structure())

    def _structure(self) -> Structure:
        """Independent draws: of points, or of whole replicates."""
        count, size = sobol.replicates_for(self.n) if self.qmc else (self.n, 1)
        draws = one_stage(constant(0.0, count), fixed_size=True)
        if size == 1:
            return draws
        replicates = replace(draws.stages[0], unit_of_row=np.arange(count).repeat(size))
        return Structure((replicates,), constant(0.0, self.n), has_even_points=True)

    def _frequency(self, points: Points) -> Scaled:
        points = own_columns(points, self._width).astype(np.float64, copy=False)
        log = distributions.log_density(self._factors, self._widths, points)
        inside = distributions.can_draw(self._factors, self._widths, points, qmc=self.qmc)
        log = log if inside is True else np.where(inside, log, -np.inf)
        return Scaled(constant(float(self.n), len(points)), log)

    def __repr__(self) -> str:
        return f"Density({self._width}-dimensional, n={self.n}{', qmc=True' * self.qmc})"
