"""The arithmetic of samples that are made from another: toward a target, or thinned."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from sumwise import _core
from sumwise._inputs.numbers import (
    Floats,
    Integers,
    as_reals,
    one_mass_argument,
    require,
    require_non_negative,
)
from sumwise.sums._designs import distributions
from sumwise.sums._selected.scaled import Scaled
from sumwise.sums._selected.selection import Points, Selection
from sumwise.sums._selected.structure import one_stage

# Gives ν at any points of the population.
Frequency: TypeAlias = Callable[[Points], Scaled]


@dataclass(frozen=True)
class ThinnedFrequency:
    """ν after each point was kept with one chance."""

    before: Frequency
    keep: float

    def __call__(self, points: Points) -> Scaled:
        return self.before(points) * Scaled(np.full(len(points), self.keep))


def target_at(points: Any, log_p: Any, p: Any) -> Scaled:
    """The target of `Sample.reweight` at a sample's points."""
    name, target = one_mass_argument(log_p, p)
    if distributions.is_distribution(target):
        name, target = "log_p", _log_density(name, target, as_reals("points", points))
    found = for_each_point(name, target, points)
    if name == "p":
        require_non_negative(name, found)
        with np.errstate(divide="ignore"):
            found = np.log(found)
    require(name, found, found < np.inf, "it must be finite, or -inf where the target has no mass")
    return Scaled.exp(found)


def _log_density(name: str, distribution: Any, points: Floats) -> Floats:
    factors = distributions.factors(name, distribution)
    widths = [distributions.width(name, factor) for factor in factors]
    points = points[:, None] if points.ndim == 1 else points
    if sum(widths) != points.shape[1]:
        raise ValueError(
            f"{name} is a distribution in {sum(widths)} dimensions, but the points have "
            f"{points.shape[1]}: pass a function of the points"
        )
    return distributions.log_density(factors, widths, points)


def for_each_point(name: str, source: Any, points: Any) -> Floats:
    """A number for each point, given as such or by a function of all the points."""
    found = as_reals(name, source(points) if callable(source) else source)
    if found.shape != (len(points),) and not (callable(source) and found.size == len(points) == 1):
        raise ValueError(
            f"{name} has shape {found.shape}: give one number for each of {len(points)} points"
        )
    return found.reshape(-1)


def as_chances(keep: Any, points: Any) -> Floats | float:
    """The argument of `Sample.thin`: one chance, or one for each point."""
    is_uniform = not callable(keep) and as_reals("keep", keep).ndim == 0
    chances = as_reals("keep", keep) if is_uniform else for_each_point("keep", keep, points)
    require("keep", chances, (chances > 0) & (chances <= 1), "it must be above 0 and at most 1")
    return float(chances) if is_uniform else chances


def thinned(
    selection: Selection, chances: Floats | float, entropy: bytes
) -> tuple[Selection, Integers, bytes]:
    """What is left of a selection, the rows that those were, and the seed that chose them."""
    if not selection.structure.is_independent():
        raise TypeError(
            "only a Bernoulli or Poisson sample with one stage can be thinned: "
            "draw a smaller sample from this design"
        )
    seed, n_rows = hashlib.sha256(entropy).digest(), len(selection.points)
    rows = _core.select_independently(n_rows, chances, False, seed)
    kept = np.broadcast_to(chances, n_rows)[rows]
    weights = selection.weights[rows] * Scaled(kept).inverse()
    structure = one_stage(selection.structure.reach[rows] * kept, fixed_size=False)
    return Selection(selection.points[rows], weights, structure), rows, seed
