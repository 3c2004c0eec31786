"""What all designs share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sumwise._inputs.numbers import (
    Integers,
    Rng,
    as_array,
    as_counts,
    as_generator,
    as_reals,
    require,
)
from sumwise._pickles import Versioned
from sumwise.sums._samples.sample import Sample
from sumwise.sums._selected.scaled import Scaled
from sumwise.sums._selected.selection import MAX_SELECTIONS, Points, Selection


class Design(Versioned, ABC):
    """A way to select points at random. This is the type of all designs, not one to subclass.

    Attributes:
        size: The number of units at the first stage, or ``None`` if that stage is a `Density`.

    Examples:
        >>> from sumwise import sums
        >>> isinstance(sums.Bernoulli(100, q=0.1), sums.Design)
        True
    """

    __module__ = "sumwise.sums"

    size: int | None
    # The number of columns in a point. None until an inner design has been built to tell.
    _width: int | None = 1

    def __setattr__(self, name: str, value: object) -> None:
        # The frequencies are worked out once, so a new n or size would give wrong weights.
        if not name.startswith("_") and name in vars(self):
            raise AttributeError(f"a design's {name} cannot change: make a new design")
        super().__setattr__(name, value)

    def draw(self, rng: Rng = None) -> Sample:
        """Select points at random.

        Args:
            rng: A seed or a NumPy ``Generator``.

        Returns:
            A `Sample`.

        Examples:
            >>> from sumwise import sums
            >>> len(sums.WithoutReplacement(1000, n=20).draw(rng=0))
            20
        """
        generator = as_generator(rng)
        origin = generator.bytes(32)
        return Sample(self._select(generator, 0), self.size, self._frequency, origins=(origin,))

    def frequency(self, points: ArrayLike | None = None) -> Any:
        """ν: how often the design is expected to select each of ``points``.

        Args:
            points: For a design with one stage, unit numbers in an array of any shape, or by
                default all its units. Otherwise a point's stages or coordinates lie along the
                last axis.

        Returns:
            A number for each point. For a `Density` it is the expected number per unit of volume.

        Examples:
            >>> from sumwise import sums
            >>> sums.WithoutReplacement(3, n=2, p=[1, 1, 8]).frequency()
            array([0.5, 0.5, 1. ])
        """
        if points is None:
            if self.size is None or self._width != 1 or self.size > MAX_SELECTIONS:
                raise TypeError("this design has too many points to list: pass some as points")
            points = np.arange(self.size)
        array = as_array("points", points)
        if array.dtype.kind not in "iu":
            array = as_reals("points", array)
            require("points", array, ~np.isnan(array), "it must be a number")
        if self._width == 1:
            array = array[..., None]
        elif array.ndim == 0 or array.shape[-1] != (self._width or max(array.shape[-1], 2)):
            raise ValueError(
                f"points has shape {array.shape}: give each point's stages or coordinates, "
                f"{self._width or 'two or more'} of them, along the last axis"
            )
        found = self._frequency(array.reshape(-1, array.shape[-1])).floats()
        return np.array(found).reshape(array.shape[:-1]) if array.ndim > 1 else float(found[0])

    @abstractmethod
    def _select(self, generator: np.random.Generator, depth: int) -> Selection:
        """One selection, ``depth`` inner designs down."""

    @abstractmethod
    def _frequency(self, points: Points) -> Scaled:
        """ν at each row of ``points``."""


def as_design(name: str, design: object) -> Design:
    """``design``, if it is one."""
    if not isinstance(design, Design):
        raise TypeError(
            f"{name} must be a design such as WithoutReplacement(size, n), "
            f"not {type(design).__name__}"
        )
    return design


def as_units(column: Points, size: int) -> Integers:
    """A column of points as the numbers of units below ``size``."""
    units = as_counts("points", column)
    require("points", units, units < size, f"the design has {size} units, numbered from 0")
    return units


def own_columns(points: Points, width: int) -> Points:
    """The first columns. Any others must be the zeros that stand for absent stages."""
    if points.shape[1] < width or points[:, width:].any():
        raise ValueError(
            f"points has {points.shape[1]} columns for a design whose points have {width}: "
            "give one for each stage or coordinate"
        )
    return points[:, :width]


def in_order(found: Sequence[Scaled], rows: Sequence[Integers]) -> Scaled:
    """One array from the numbers ``found`` for each set of ``rows``."""
    if not found:
        return Scaled(np.zeros(0))
    return Scaled.joined(found)[np.argsort(np.concatenate(rows), kind="stable")]
