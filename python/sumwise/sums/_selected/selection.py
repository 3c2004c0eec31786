"""What a design selects, before it becomes a public `Sample`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import require
from sumwise.sums._selected.scaled import Scaled
from sumwise.sums._selected.structure import Structure, side_by_side

# A row for each point and a column for each stage or coordinate: int64, or float64 with a density.
Points: TypeAlias = NDArray[Any]

MAX_SELECTIONS = 2**32
MAX_NESTING = 32


@dataclass(frozen=True)
class Selection:
    """The selected points, with their weights 1/ν and the structure that gives the variance.

    Pickles hold this class, `Scaled`, `Structure` and `Stage` by their module and field names.
    """

    points: Points
    weights: Scaled
    structure: Structure


def joined(parts: Sequence[Selection], names: Sequence[str]) -> Selection:
    """Independent selections end to end."""
    return Selection(
        stacked([part.points for part in parts]),
        Scaled.joined([part.weights for part in parts]),
        side_by_side([part.structure for part in parts], names),
    )


def stacked(blocks: Sequence[Points]) -> Points:
    """Points end to end. A unit with no later stage counts as having one part, numbered 0."""
    width = max(block.shape[1] for block in blocks)
    return np.concatenate([padded(block, width) for block in _of_one_type(blocks)])


def beside(left: Points, right: Points) -> Points:
    """The columns of both."""
    return np.concatenate(_of_one_type([left, right]), axis=1)


def padded(points: Points, width: int) -> Points:
    """``points`` with columns of zeros up to this width."""
    missing = width - points.shape[1]
    return np.pad(points, ((0, 0), (0, missing))) if missing > 0 else points


def _of_one_type(blocks: Sequence[Points]) -> Sequence[Points]:
    """The blocks, once it is sure that joining indices to coordinates will round none."""
    if len({block.dtype.kind for block in blocks}) > 1:
        cure = "beside a density's coordinates, unit numbers must be at most 2^53"
        for block in blocks:
            if block.dtype.kind == "i":
                require("points", block, block <= 2**53, cure)
    return blocks


def public(points: Points) -> NDArray[Any]:
    """Points as users see them: one column is a plain vector."""
    return points[:, 0] if points.shape[1] == 1 else points


def as_argument(point: Points) -> Any:
    """One point as a Python number or a tuple of them.

    Whole numbers are ints, so that a unit can index a list even if a density's coordinates share
    its array.
    """
    items = [int(x) if abs(x) <= 2**53 and x == int(x) else x for x in point.tolist()]
    return items[0] if len(items) == 1 else tuple(items)
