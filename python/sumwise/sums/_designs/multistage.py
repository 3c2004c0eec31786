"""Designs within designs."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sumwise._inputs.labels import number_rows, rows_by_number
from sumwise.sums._designs.design import Design, as_design, in_order
from sumwise.sums._selected.scaled import Scaled
from sumwise.sums._selected.selection import (
    MAX_NESTING,
    Points,
    Selection,
    as_argument,
    beside,
    padded,
    stacked,
)
from sumwise.sums._selected.structure import nested


class MultiStage(Design):
    """Select units, then select within each of them: tiles, then pixels.

    A point is a row: the columns of the first design, then those of the inner one. A unit that is
    selected twice gets two independent inner samples.

    Args:
        first: The design that selects units.
        inner: A function from a unit (a number, or a tuple if ``first`` has several columns) to
            the design within it. It is called only for selected units, and must give the same
            design each time. Or one design for all units. Either may have stages of its own.

    Examples:
        >>> from sumwise import sums
        >>> tiles, pixels = sums.WithoutReplacement(500, n=10), sums.WithoutReplacement(64, n=4)
        >>> sample = sums.MultiStage(tiles, pixels).draw(rng=0)
        >>> sample.points.shape, sample.total().value
        ((40, 2), 32000.0)
    """

    __module__ = "sumwise.sums"

    def __init__(self, first: Design, inner: Design | Callable[[Any], Design]) -> None:
        self.first = as_design("first", first)
        self.inner = inner if callable(inner) else as_design("inner", inner)
        self.size = first.size
        self._built_width: int | None = None

    @property
    def _width(self) -> int | None:  # type: ignore[override]
        inner = self._built_width if callable(self.inner) else self.inner._width
        return self.first._width + inner if self.first._width and inner else None

    def _within(self, point: Points) -> Design:
        if isinstance(self.inner, Design):
            return self.inner
        unit = as_argument(point)
        return as_design(f"inner({unit})", self.inner(unit))

    def _select(self, generator: np.random.Generator, depth: int) -> Selection:
        if depth >= MAX_NESTING:
            raise ValueError(
                f"inner designs nest more than {MAX_NESTING} deep: end them in one without stages"
            )
        outer = self.first._select(generator, depth)
        if not len(outer.points):
            return replace(outer, points=padded(outer.points, self._width or 2))
        numbers, firsts = number_rows(outer.points)
        drawn: dict[int, Selection] = {}
        for rows in rows_by_number(numbers, len(firsts)):
            design = self._within(outer.points[rows[0]])
            drawn |= {row: design._select(generator, depth + 1) for row in rows.tolist()}
        parts = [drawn[row] for row in range(len(numbers))]
        owners = np.arange(len(parts)).repeat([len(part.points) for part in parts])
        inner_points = stacked([part.points for part in parts])
        self._built_width = self._common_width(parts)
        names = [f"unit {as_argument(point)}" for point in outer.points]
        return Selection(
            beside(outer.points[owners], inner_points),
            outer.weights[owners] * Scaled.joined([part.weights for part in parts]),
            nested(outer.structure, [part.structure for part in parts], names),
        )

    def _common_width(self, parts: list[Selection]) -> int | None:
        """The inner points' number of columns, which must not hang on the units selected."""
        widths = {part.points.shape[1] for part in parts if len(part.points)}
        widths |= {self._built_width} if self._built_width else set()
        if len(widths) > 1:
            raise ValueError(
                f"inner gives designs whose points have {min(widths)} and {max(widths)} columns: "
                "give all units the same stages, using WithoutReplacement(1, 1) for an absent one"
            )
        return widths.pop() if widths else None

    def _frequency(self, points: Points) -> Scaled:
        split = self.first._width
        if not len(points):
            return Scaled(np.zeros(0))
        if split is None:
            raise ValueError(
                "the first design's inner stages are not built yet, so its columns are not known: "
                "draw a sample first, or nest the later stages inside inner"
            )
        if points.shape[1] <= split:
            raise ValueError(f"points has too few columns: the first design alone takes {split}")
        outer = self.first._frequency(points[:, :split])
        if isinstance(self.inner, Design):
            return outer * self.inner._frequency(points[:, split:])
        numbers, firsts = number_rows(points[:, :split])
        rows, possible = rows_by_number(numbers, len(firsts)), outer.nonzero()
        found = [
            self._within(points[at[0], :split])._frequency(points[at, split:])
            if possible[at[0]]
            else Scaled(np.zeros(len(at)))
            for at in rows
        ]
        return outer * in_order(found, rows)

    def __repr__(self) -> str:
        return f"MultiStage({self.first!r}, {'...' if callable(self.inner) else self.inner})"
