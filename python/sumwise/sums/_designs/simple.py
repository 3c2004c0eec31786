"""Designs that make a fixed number of selections from a list of units."""

import numpy as np
from numpy.typing import ArrayLike

from sumwise import _core
from sumwise._inputs.numbers import (
    Floats,
    Integers,
    as_reals,
    as_seed,
    as_whole_number,
    require_non_negative,
)
from sumwise.sums._designs.design import Design, as_units, own_columns
from sumwise.sums._selected.scaled import Scaled
from sumwise.sums._selected.selection import MAX_SELECTIONS, Points, Selection
from sumwise.sums._selected.structure import constant, one_stage


class Listed(Design):
    """A design with one stage, over the units from 0 to ``size - 1``."""

    size: int
    # ν for all units, or for each.
    _nu: Floats | float

    def _frequency(self, points: Points) -> Scaled:
        return Scaled(self._at(as_units(own_columns(points, 1)[:, 0], self.size)))

    def _at(self, units: Integers) -> Floats:
        return constant(self._nu, len(units)) if isinstance(self._nu, float) else self._nu[units]

    def _each(self) -> Floats | None:
        return None if isinstance(self._nu, float) else self._nu

    def _selection(self, units: Integers, *, repeats: bool, n: int | None) -> Selection:
        """These units, of which the design always selects ``n`` if that is given."""
        nu = self._at(units)
        if len(units) and isinstance(self._nu, float):
            weights = Scaled(constant(self.size / n if n else 1 / self._nu, len(units)))
        else:
            weights = Scaled(nu).inverse()
        chance = constant(0.0, len(units)) if repeats else nu
        return Selection(units[:, None], weights, one_stage(chance, fixed_size=n is not None))


class _FixedSize(Listed):
    def __init__(self, size: int, n: int) -> None:
        self.size = as_whole_number("size", size)
        self.n = as_whole_number("n", n, min(self.size, 1), MAX_SELECTIONS if self.size else 0)
        self._nu = self.n / max(self.size, 1)

    def __repr__(self) -> str:
        weighted = "" if self._each() is None else ", p=..."
        return f"{type(self).__name__}(size={self.size}, n={self.n}{weighted})"


class WithReplacement(_FixedSize):
    """``n`` independent draws from ``size`` units.

    Args:
        size: The number of units, up to 2⁶³ − 1. The points are their numbers, from 0.
        n: The number of draws.
        p: Numbers in proportion to each unit's chance in one draw; equal by default. The best
            are in proportion to ``abs(f)``. Units with 0 are left out of the sum.

    Examples:
        >>> from sumwise import sums
        >>> sums.WithReplacement(1000, n=100).draw(rng=0).mean(lambda k: k)
        476 ± 29
    """

    __module__ = "sumwise.sums"

    def __init__(self, size: int, n: int, p: ArrayLike | None = None) -> None:
        super().__init__(size, n)
        if p is not None:
            masses, total = _as_masses(p, self.size)
            self._nu = masses / total
            self._nu *= self.n

    def _select(self, generator: np.random.Generator, depth: int) -> Selection:
        units = _core.select_with_replacement(self.size, self.n, self._each(), as_seed(generator))
        return self._selection(units, repeats=True, n=self.n)


class WithoutReplacement(_FixedSize):
    """``n`` distinct units out of ``size``.

    Args:
        size: The number of units, up to 2⁶³ − 1. The points are their numbers, from 0.
        n: The number to select.
        p: A measure of each unit's size; equal by default. A unit is selected with chance exactly
            ``n * p / sum(p)``, by Sampford's design. Where that would pass 1 the unit is always
            selected, and the others share the remaining places. Units with 0 are left out of
            the sum.

    Examples:
        >>> from sumwise import sums
        >>> sums.WithoutReplacement(1000, n=100).draw(rng=0).mean(lambda k: k)
        477 ± 27

    References:
        Sampford (1967), On sampling without replacement with unequal probabilities of selection,
        https://doi.org/10.1093/biomet/54.3-4.499.
    """

    __module__ = "sumwise.sums"

    def __init__(self, size: int, n: int, p: ArrayLike | None = None) -> None:
        super().__init__(size, n)
        if self.n > self.size:
            raise ValueError(
                f"n is {self.n}, but size is {self.size}: lower n, or use WithReplacement"
            )
        if p is not None:
            masses, _ = _as_masses(p, self.size)
            self._nu = np.empty(self.size)
            _core.inclusion_probabilities(masses, self.n, self._nu)

    def _select(self, generator: np.random.Generator, depth: int) -> Selection:
        seed = as_seed(generator)
        units = _core.select_without_replacement(self.size, self.n, self._each(), seed)
        return self._selection(units, repeats=False, n=self.n)


def for_each_unit(name: str, data: object, size: int) -> Floats:
    """A real number for each of ``size`` units."""
    array = as_reals(name, data)
    if array.shape != (size,):
        raise ValueError(
            f"{name} has shape {array.shape}: give one number for each of {size} units"
        )
    return array


def _as_masses(p: object, size: int) -> tuple[Floats, float]:
    """Checked masses and their sum, rescaled if it would overflow."""
    masses = for_each_unit("p", p, size)
    with np.errstate(over="ignore", invalid="ignore"):
        total = float(masses.sum())
    if not (0 < total < 1e300 and masses.min() >= 0):
        require_non_negative("p", masses)
        if total == 0:
            raise ValueError("p is zero everywhere: give some unit a chance")
        masses = masses / masses.max()
        total = float(masses.sum())
    return masses, total
