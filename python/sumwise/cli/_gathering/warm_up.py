"""``--skip``: the first draws of each chain or file are dropped before anything counts them."""

import math
from collections import Counter
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from sumwise.cli._gathering.options import GatherOptions
from sumwise.cli._readers.batch import RowBatch

# Spreads the bits of a β over a label.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class WarmUp:
    """How many draws each series has yet to lose.

    A series is a file of independent draws, a chain, or a run at one temperature.
    """

    def __init__(self, options: GatherOptions) -> None:
        self._skip, self._is_tempered = options.skip, options.kind == "tempered"
        self._is_per_file = options.chain_per_file or options.kind == "independent"
        self._lengths, self._dropped = Counter[tuple[int, int]](), Counter[tuple[int, int]]()

    @property
    def is_share(self) -> bool:
        """Whether `measure` must see all the rows first."""
        return isinstance(self._skip, float)

    @property
    def n_dropped(self) -> int:
        """The number of draws dropped so far."""
        return self._dropped.total()

    def measure(self, file: int, batch: RowBatch) -> None:
        """Adds a batch of the file with this number to the lengths of the series."""
        keys, series = self._series(file, batch)
        lengths = np.bincount(series, batch.counts).tolist()
        self._lengths.update({key: int(n) for key, n in zip(keys, lengths, strict=True)})

    def trimmed(self, file: int, batch: RowBatch) -> RowBatch:
        """The batch less its warm-up. A row with a count may lose part of it."""
        if not self._skip:
            return batch
        keys, series = self._series(file, batch)
        owed = np.array([self._n_to_drop(key) - self._dropped[key] for key in keys], np.int64)
        if not owed.any():
            return batch
        counts = np.ones(len(batch), np.int64) if batch.counts is None else batch.counts
        order = np.argsort(series, kind="stable")
        starts = np.searchsorted(series[order], np.arange(len(keys)))
        earlier = np.cumsum(counts[order]) - counts[order]
        earlier -= earlier[starts][series[order]]
        lost = np.empty_like(counts)
        lost[order] = np.clip(owed[series[order]] - earlier, 0, counts[order])
        self._dropped.update(
            dict(zip(keys, np.add.reduceat(lost[order], starts).tolist(), strict=True))
        )
        if batch.counts is not None:
            batch = replace(batch, counts=counts - lost)
        return batch.where(lost < counts)

    def _n_to_drop(self, key: tuple[int, int]) -> int:
        if not self.is_share:
            return int(self._skip)
        # As it was typed: 0.29 of 100 draws is 29, which the nearest double falls short of.
        return math.floor(Fraction(repr(self._skip)) * self._lengths[key])

    def _series(self, file: int, batch: RowBatch) -> tuple[list[tuple[int, int]], NDArray[np.intp]]:
        """The series that the batch has rows of, and which of them each row is in."""
        scope = file if self._is_per_file else 0
        if batch.chains is None and not self._is_tempered:
            return [(scope, 0)], np.zeros(len(batch), np.intp)
        labels = np.uint64(0) if batch.chains is None else batch.chains
        if self._is_tempered:
            labels = labels + (batch.reals[1] + 0.0).view(np.uint64) * _MIXER
        distinct, series = np.unique(labels, return_inverse=True)
        return [(scope, label) for label in distinct.tolist()], series
