"""How a sample was selected, as far as its variance depends on that.

Every design reduces to a list of stages, and the core has the one formula that turns a stage into
variance. Strata and merged samples lie side by side in the same stages; nested designs add stages.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._inputs.numbers import Floats, Integers, contiguous
from sumwise._inputs.subgroups import MAX_NAMES

WHOLE = "the sample"


@dataclass(frozen=True)
class Stage:
    """Rows fall into selected units, and units into groups of fixed size.

    Attributes:
        unit_of_row: −1 for a row with no unit at this stage; ``None`` if each row is a unit.
        group: For each unit; −1 if it was selected independently of all others.
        chance: Each unit's inclusion probability; 0 if it could have been selected again.
        reach: For each unit, the product of the chances at earlier stages.
    """

    unit_of_row: Integers | None
    group: Integers
    chance: Floats
    reach: Floats

    def units(self) -> Integers:
        """The unit of each row."""
        return np.arange(len(self.group)) if self.unit_of_row is None else self.unit_of_row

    def residuals(self, terms: Floats) -> Floats:
        """R, with a row a unit, such that RᵀR is this stage's share of the total's covariance."""
        found = _core.stage_residuals(self, contiguous(terms, np.float64))
        return found.reshape(-1, terms.shape[1])

    def leading(self) -> NDArray[np.bool_]:
        """Which units are the first that chance decided on: any above them were certain."""
        return np.asarray((self.reach == 1) & (self.chance < 1))


@dataclass(frozen=True)
class Structure:
    """The stages of a sample.

    Attributes:
        reach: For each row, the product of its chances, which a further stage would inherit.
        lonely: The names of the first few groups that have only one uncertain unit.
        has_even_points: Whether some units are sets of Sobol points.
    """

    stages: tuple[Stage, ...]
    reach: Floats
    lonely: tuple[str, ...] = ()
    has_even_points: bool = False

    @cached_property
    def n_leading(self) -> tuple[int, int]:
        """The number of leading units, and of the groups of fixed size that hold them."""
        groups = [stage.group[stage.leading()] for stage in self.stages]
        sizes = [np.bincount(each + 1)[1:] for each in groups]
        return sum(map(len, groups)), int(sum(map(np.count_nonzero, sizes)))

    def is_independent(self) -> bool:
        """Whether each row was selected independently of all others."""
        stage, *later = self.stages
        return not later and stage.unit_of_row is None and bool((stage.group < 0).all())


def one_stage(chance: Floats, fixed_size: bool) -> Structure:
    """The structure of a sample whose rows are its units."""
    rows = len(chance)
    stage = Stage(None, constant(0 if fixed_size else -1, rows), chance, constant(1.0, rows))
    # The first two rows nearly always settle it.
    lonely = fixed_size and (chance[:2] < 1).sum() < 2 and (chance < 1).sum() == 1
    return Structure((stage,), chance, (WHOLE,) if lonely else ())


def constant(value: float, length: int) -> NDArray[Any]:
    """A read-only array of one value that takes no memory."""
    item = np.array(value)
    array = np.ndarray((length,), item.dtype, item, strides=(0,))
    array.flags.writeable = False
    return array


def side_by_side(parts: Sequence[Structure], names: Sequence[str]) -> Structure:
    """The structure of independent samples whose rows lie end to end."""
    depth = max(len(part.stages) for part in parts)
    lonely = [
        name if inner == WHOLE else f"{inner} of {name}"
        for part, name in zip(parts, names, strict=True)
        for inner in part.lonely
    ]
    return Structure(
        tuple(_joined(parts, level) for level in range(depth)),
        np.concatenate([part.reach for part in parts]),
        tuple(lonely[: MAX_NAMES + 1]),
        any(part.has_even_points for part in parts),
    )


def _joined(parts: Sequence[Structure], level: int) -> Stage:
    stages, units_of_rows, groups = [], [], []
    units = 0
    for part in parts:
        if level >= len(part.stages):
            units_of_rows.append(np.full(len(part.reach), -1))
            continue
        stage = part.stages[level]
        stages.append(stage)
        units_of_rows.append(_shifted(stage.units(), units))
        groups.append(_shifted(stage.group, units))  # a part has no more groups than units
        units += len(stage.group)
    rows_are_units = len(stages) == len(parts) and all(s.unit_of_row is None for s in stages)
    return Stage(
        None if rows_are_units else np.concatenate(units_of_rows),
        np.concatenate(groups),
        np.concatenate([stage.chance for stage in stages]),
        np.concatenate([stage.reach for stage in stages]),
    )


def _shifted(numbers: Integers, offset: int) -> Integers:
    return np.where(numbers < 0, -1, numbers + offset)


def nested(outer: Structure, inner: Sequence[Structure], names: Sequence[str]) -> Structure:
    """The structure after each row of ``outer`` gives way to a sample of its own."""
    within = side_by_side(list(map(_under, inner, outer.reach)), names)
    counts = [len(part.reach) for part in inner]
    above = [replace(stage, unit_of_row=stage.units().repeat(counts)) for stage in outer.stages]
    lonely = (outer.lonely + within.lonely)[: MAX_NAMES + 1]
    has_even_points = any(part.has_even_points for part in (outer, *inner))
    return Structure((*above, *within.stages), within.reach, lonely, has_even_points)


def _under(part: Structure, reach: float) -> Structure:
    if reach == 0:  # the differences between repeatable units already hold all the variance
        return Structure((), constant(0.0, len(part.reach)))
    stages = tuple(replace(stage, reach=stage.reach * reach) for stage in part.stages)
    return Structure(stages, part.reach * reach, part.lonely)
