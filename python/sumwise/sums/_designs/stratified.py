"""Independent designs on the parts of a population."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sumwise._inputs.labels import as_labels, rows_by_number
from sumwise._inputs.numbers import MAX_COUNT, Integers
from sumwise.sums._designs.allocation import allocate, by_stratum
from sumwise.sums._designs.design import Design, as_design, as_units, in_order
from sumwise.sums._designs.simple import WithoutReplacement
from sumwise.sums._samples.reweighting import Frequency
from sumwise.sums._selected.scaled import Scaled
from sumwise.sums._selected.selection import Points, Selection, as_argument, beside, joined


class Stratified(Design):
    """A design of its own in each stratum.

    The points are units of the whole population, so the sample merges with any other over it.
    If strata differ in their number of stages, the absent stages' columns hold 0.

    Args:
        designs: One for each stratum, in a sequence or a mapping from the strata's names. If one
            is a `Density`, all must be, over regions that do not overlap.
        labels: Each unit's stratum, as a key or an index of ``designs``. A stratum's design then
            numbers the units with that label in their order. By default the strata lie end to
            end: the first design has the first units, and so on.

    Examples:
        >>> from sumwise import sums
        >>> few, many = sums.WithoutReplacement(10, n=5), sums.WithoutReplacement(990, n=33)
        >>> sums.Stratified([few, many]).frequency([0, 10]).round(3)
        array([0.5  , 0.033])
    """

    __module__ = "sumwise.sums"

    def __init__(
        self, designs: Sequence[Design] | Mapping[Any, Design], *, labels: ArrayLike | None = None
    ) -> None:
        if isinstance(designs, Design):
            raise TypeError("designs is one design: give a list or a dict, with one a stratum")
        named = designs.items() if isinstance(designs, Mapping) else enumerate(designs)
        self._designs = {key: as_design(f"designs[{key!r}]", design) for key, design in named}
        if not self._designs:
            raise ValueError("designs is empty: give one for each stratum")
        sizes = [design.size for design in self.designs.values() if design.size is not None]
        if len(sizes) != len(self.designs) and (sizes or labels is not None):
            raise TypeError(
                "a Density has no units to number: make every stratum a Density, with no labels"
            )
        self.size = sum(sizes) if sizes else None
        if sum(sizes) > MAX_COUNT:
            raise ValueError(f"the strata hold {self.size} units: the limit is 2^63 - 1")
        self._starts = np.array([0, *itertools.accumulate(sizes)])
        # The units of the population, stratum by stratum, if they do not lie that way already.
        self._order = None if labels is None else self._sorted_units(labels)

    @classmethod
    def allocated(
        cls,
        n: int,
        *,
        sizes: Any = None,
        labels: ArrayLike | None = None,
        standard_deviations: Any = None,
        minimum: int = 2,
    ) -> "Stratified":
        """``n`` units without replacement, shared among the strata by `allocate`.

        Args:
            n: The number of selections in all.
            sizes: The sizes of strata that lie end to end.
            labels: Each unit's stratum. Give this or ``sizes``.
            standard_deviations: That of f in each stratum, for Neyman's allocation in place of
                the proportional one. With labels, a mapping from each, or a sequence that they
                index.
            minimum: The fewest selections in a stratum. A standard error needs 2.

        Returns:
            A `Stratified` design.

        Examples:
            >>> from sumwise import sums
            >>> design = sums.Stratified.allocated(50, sizes={"town": 800, "farm": 200})
            >>> design.designs["farm"]
            WithoutReplacement(size=200, n=10)
        """
        if (sizes is None) == (labels is None):
            raise TypeError("give exactly one of sizes and labels")
        if labels is not None:
            found = as_labels("labels", labels)
            sizes = dict(zip(found.names.tolist(), np.bincount(found.numbers), strict=True))
            if standard_deviations is not None:
                standard_deviations = _keyed(standard_deviations)
        counts = allocate(sizes, n, standard_deviations=standard_deviations, minimum=minimum)
        counts, sizes = _keyed(counts), _keyed(sizes)
        return cls(
            {key: WithoutReplacement(sizes[key], counts[key]) for key in counts}, labels=labels
        )

    @property
    def designs(self) -> Mapping[Any, Design]:
        """Each stratum's design, by its name or index."""
        return MappingProxyType(self._designs)

    @property
    def _width(self) -> int | None:  # type: ignore[override]
        widths = [design._width or 0 for design in self.designs.values()]
        return max(widths) if all(widths) else None

    def _sorted_units(self, labels: ArrayLike) -> Integers:
        found = as_labels("labels", labels)
        places = {key: place for place, key in enumerate(self.designs)}
        place_of_label = np.array(by_stratum("designs", places, found.names.tolist()), np.int64)
        members = rows_by_number(place_of_label[found.numbers], len(places))
        for (key, design), units in zip(self.designs.items(), members, strict=True):
            if design.size != len(units):
                raise ValueError(
                    f"designs[{key!r}] has size {design.size}, but {len(units)} units have that "
                    "label: make them agree"
                )
        return np.concatenate(members)

    def _select(self, generator: np.random.Generator, depth: int) -> Selection:
        parts = [design._select(generator, depth) for design in self.designs.values()]
        selection = joined(parts, [f"stratum {key!r}" for key in self.designs])
        if self.size is None:
            self._refuse_overlap(selection)
            return selection
        points = selection.points
        units = points[:, 0].astype(np.int64)
        units += self._starts[:-1].repeat([len(part.points) for part in parts])
        units = units if self._order is None else self._order[units]
        return replace(selection, points=beside(units[:, None], points[:, 1:]))

    def _refuse_overlap(self, selection: Selection) -> None:
        strata_at_point = self._frequency(selection.points) * selection.weights
        shared = np.flatnonzero(strata_at_point.floats() > 1 + 1e-9)
        if shared.size:
            raise ValueError(
                f"the point {as_argument(selection.points[shared[0]])} lies in two strata: give "
                "them separate regions, or draw from each design and merge the samples"
            )

    def _frequency(self, points: Points) -> Scaled:
        parts = [design._frequency for design in self.designs.values()]
        if self.size is None:
            return sum((part(points) for part in parts[1:]), parts[0](points))
        if self._order is not None:
            place_of_unit = np.empty_like(self._order)
            place_of_unit[self._order] = np.arange(self.size)
            places = place_of_unit[as_units(points[:, 0], self.size)]
            points = beside(places[:, None], points[:, 1:])
        return frequency_end_to_end(parts, self._starts, points)

    def __repr__(self) -> str:
        shown = [
            f"{key!r}: {design!r}" for key, design in itertools.islice(self.designs.items(), 5)
        ]
        more = [f"and {len(self.designs) - 5:,} more"] if len(self.designs) > 5 else []
        return f"Stratified({{{', '.join(shown + more)}}})"


def frequency_end_to_end(parts: Sequence[Frequency], starts: Integers, points: Points) -> Scaled:
    """ν at ``points``, where part k has the units from ``starts[k]`` up to ``starts[k + 1]``."""
    units = as_units(points[:, 0], int(starts[-1]))
    owners = np.searchsorted(starts, units, side="right") - 1
    local = beside((units - starts[owners])[:, None], points[:, 1:])
    rows = rows_by_number(owners, len(parts))
    return in_order(
        [part(local[at]) for part, at in zip(parts, rows, strict=True) if at.size], rows
    )


def _keyed(data: Any) -> dict[Any, Any]:
    return dict(data.items() if hasattr(data, "keys") else enumerate(data))
