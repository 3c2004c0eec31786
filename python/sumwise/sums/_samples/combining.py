"""Several samples as one."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sumwise._inputs.numbers import MAX_COUNT
from sumwise.sums._designs.stratified import frequency_end_to_end
from sumwise.sums._evaluation import tables
from sumwise.sums._evaluation.kept import ValueStore
from sumwise.sums._samples.reweighting import Frequency
from sumwise.sums._samples.sample import Sample
from sumwise.sums._selected.scaled import Scaled
from sumwise.sums._selected.selection import Points, Selection, beside, joined


def merge(samples: Iterable[Sample]) -> Sample:
    """One sample from independent samples of the same population, by any designs.

    Each point gets the weight 1/Σν, summed over all the designs, so a design need not reach every
    point as long as one does. The points are those of ``samples``, end to end. Values of f that
    the samples have already paid for are kept, for ``resume=True``.

    Args:
        samples: Samples as they were drawn, each with a seed of its own.

    Returns:
        A `Sample`.

    Examples:
        >>> from sumwise import sums
        >>> design = sums.WithoutReplacement(1000, n=50)
        >>> both = sums.merge([design.draw(rng=0), design.draw(rng=1)])
        >>> len(both), float(both.weights[0])
        (100, 10.0)
    """
    parts = _as_samples(samples)
    frequencies = []
    for number, part in enumerate(parts):
        if part._frequency is None:
            raise ValueError(
                f"samples[{number}] does not know its frequency at other samples' points, because "
                "it was observed, reweighted, or thinned or streamed with varying chances: merge "
                "samples as they were drawn, and reweight or thin afterwards"
            )
        if part._size != parts[0]._size:
            raise ValueError(
                f"samples[{number}] is from a population of size {part._size} and samples[0] from "
                f"one of size {parts[0]._size}: for separate partitions, use concatenate"
            )
        frequencies.append(part._frequency)
    shapes = {(p.indices.shape[1:], p.indices.dtype.name) for p in parts if len(p)}
    if len(shapes) > 1:
        raise ValueError(
            f"the samples' points differ in shape or type, {sorted(shapes)}: "
            "merge only designs over the same points"
        )
    selection = _joined([part._selection for part in parts])
    frequency = _Summed(tuple(frequencies))
    selection = replace(selection, weights=frequency(selection.points).inverse())
    return _combined(parts, selection, parts[0]._size, frequency, same_points=True)


def concatenate(samples: Iterable[Sample]) -> Sample:
    """One sample from independent samples of separate partitions, as if those were strata.

    Draw from each partition wherever it lives, with a seed of its own, and join the samples here.
    The partitions' units are numbered end to end.

    Args:
        samples: One for each partition.

    Returns:
        A `Sample`.

    Examples:
        >>> from sumwise import sums
        >>> north = sums.WithoutReplacement(300, n=10).draw(rng=0)
        >>> south = sums.WithoutReplacement(700, n=10).draw(rng=1)
        >>> sums.concatenate([north, south]).total().value
        1000.0
    """
    parts = _as_samples(samples)
    sizes = [part._size for part in parts if part._size is not None]
    if len(sizes) < len(parts):
        raise ValueError("a Density has no units to lay end to end: use merge or Stratified")
    starts = [0, *itertools.accumulate(sizes)]
    if starts[-1] > MAX_COUNT:
        raise ValueError(f"the partitions hold {starts[-1]} units: the limit is 2^63 - 1")
    selection = _joined([part._selection for part in parts])
    units = selection.points[:, 0].astype(np.int64) + np.repeat(starts[:-1], list(map(len, parts)))
    selection = replace(selection, points=beside(units[:, None], selection.points[:, 1:]))
    known = tuple(part._frequency for part in parts if part._frequency)
    frequency = _EndToEnd(known, tuple(starts)) if len(known) == len(parts) else None
    has_rows = any(part._rows is not None for part in parts)
    return _combined(parts, selection, starts[-1], frequency, same_points=has_rows)


@dataclass(frozen=True)
class _Summed:
    parts: tuple[Frequency, ...]

    def __call__(self, points: Points) -> Scaled:
        return sum((part(points) for part in self.parts[1:]), self.parts[0](points))


@dataclass(frozen=True)
class _EndToEnd:
    parts: tuple[Frequency, ...]
    starts: tuple[int, ...]

    def __call__(self, points: Points) -> Scaled:
        return frequency_end_to_end(self.parts, np.array(self.starts), points)


def _as_samples(samples: Iterable[Sample]) -> list[Sample]:
    if isinstance(samples, Sample):
        raise TypeError("samples is one sample: pass a list of them")
    parts = list(samples)
    if not parts:
        raise ValueError("samples is empty: pass at least one")
    for number, part in enumerate(parts):
        if not isinstance(part, Sample):
            raise TypeError(
                f"samples[{number}] is of type {type(part).__name__}: pass what draw() returns"
            )
        part._refuse_calibrated("join", f"samples[{number}]")
    return parts


def _joined(selections: Sequence[Selection]) -> Selection:
    return joined(selections, [f"samples[{number}]" for number in range(len(selections))])


def _combined(
    parts: Sequence[Sample],
    selection: Selection,
    size: int | None,
    frequency: Frequency | None,
    *,
    same_points: bool,
) -> Sample:
    """The parts as one sample. Their values of f carry over if f would see the same points."""
    streamed: list[Any] = [part._rows for part in parts if part._rows is not None]
    if streamed and any(len(part) and part._rows is None for part in parts):
        raise ValueError("some samples hold a stream's rows and others unit numbers: use one kind")
    combined = Sample(
        selection,
        size,
        frequency,
        origins=tuple(origin for part in parts for origin in part._origins),
        marks=frozenset().union(*(part._marks for part in parts)),
        rows=tables.concatenated(streamed) if streamed else None,
        memory=ValueStore.joined([part._memory for part in parts]) if same_points else None,
        reweighted=any(part._reweighted for part in parts),
    )
    combined._contradictions = tuple(each for part in parts for each in part._contradictions)
    return combined
