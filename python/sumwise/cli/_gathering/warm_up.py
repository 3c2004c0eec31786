"""``--skip``: the first draws of each chain or file are dropped before anything counts them."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from sumwise.cli._options import GatherOptions
from sumwise.cli._readers.batch import RowBatch

# Spread the bits of a β, and of a file's number, over a label.
_BETA_MIXER, _FILE_MIXER = np.uint64(0x9E3779B97F4A7C15), 0xD1B54A32D192ED03


class WarmUp:
    """How many draws each series has yet to lose.

    A series is a file of independent draws, a chain, a group, or a run at one temperature.

    Attributes:
        is_share: Whether `measure` must see all the rows first.
    """

    def __init__(self, options: GatherOptions) -> None:
        self._skip, self.is_share, self.n_dropped = options.skip, 0 < options.skip < 1, 0
        self._is_per_file = options.chain_per_file or options.kind == "independent"
        self._is_tempered = options.kind == "tempered"
        self._labels, self._owed = np.empty(0, np.uint64), np.empty(0, np.int64)

    def measure(self, file: int, batch: RowBatch) -> None:
        """Adds a batch of the file with this number to the lengths of the series."""
        places, series = self._series(file, batch)
        self._owed[places] += np.bincount(series, batch.counts).astype(np.int64)

    def end_measuring(self) -> None:
        """Takes the share of each length."""
        # As it was typed: 0.29 of 100 draws is 29, which the nearest double falls short of.
        part, whole = Fraction(repr(self._skip)).as_integer_ratio()
        lengths, self._owed = (
            self._owed,
            (self._owed.astype(object) * part // whole).astype(np.int64),
        )
        # A ladder that adapts leaves many short series, at temperatures that it has given up.
        is_short = lengths <= self._owed.max(initial=0)
        if self._is_tempered and 2 * is_short.sum() > len(lengths):
            self._owed[is_short] = lengths[is_short]

    def trimmed(self, file: int, batch: RowBatch) -> RowBatch:
        """The batch less its warm-up. A row with a count may lose part of it."""
        if not self._skip:
            return batch
        places, series = self._series(file, batch)
        if not (owed := self._owed[places]).any():
            return batch
        counts = np.ones(len(batch), np.int64) if batch.counts is None else batch.counts
        order = np.argsort(series, kind="stable")
        starts = np.searchsorted(series[order], np.arange(len(places)))
        earlier = np.cumsum(counts[order]) - counts[order]
        earlier -= earlier[starts][series[order]]
        lost = np.empty_like(counts)
        lost[order] = np.clip(owed[series[order]] - earlier, 0, counts[order])
        self._owed[places] -= np.add.reduceat(lost[order], starts)
        self.n_dropped += int(lost.sum())
        if batch.counts is not None:
            batch = replace(batch, counts=counts - lost)
        return batch.where(lost < counts)

    def _series(self, file: int, batch: RowBatch) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Where the batch's series are kept, and which of them each row is in."""
        labels = np.array([file * self._is_per_file * _FILE_MIXER % 2**64], np.uint64)
        if batch.chains is not None:
            labels = labels + batch.chains
        if (betas := batch.reals.get("--betas")) is not None:
            labels = labels + (betas + 0.0).view(np.uint64) * _BETA_MIXER
        distinct, series = np.unique(labels, return_inverse=True)
        places = np.searchsorted(self._labels, distinct)
        if (is_new := places == np.searchsorted(self._labels, distinct, "right")).any():
            self._labels = np.insert(self._labels, places[is_new], distinct[is_new])
            self._owed = np.insert(self._owed, places[is_new], int(self._skip))
        return places + np.cumsum(is_new) - is_new, np.broadcast_to(series, len(batch))
