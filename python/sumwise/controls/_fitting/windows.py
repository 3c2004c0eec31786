"""The rows that the regression sees: single draws, or on chains the means over windows of draws.

The aim is the variance of the mean. On a chain that is set by slow changes, which a fit to single
draws would give up for the sake of fast ones that average out anyway.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._inputs.numbers import Floats, contiguous
from sumwise.controls._fitting.columns import Indices
from sumwise.controls._fitting.folds import Fold, rows_of

# Draws whose autocorrelation time is below this are as good as independent.
MIN_LENGTH = 1.5


class Windows(NamedTuple):
    """Stretches of draws, each to be averaged with the weights of ``taper``."""

    starts: NDArray[np.uintp]
    taper: Floats = np.ones(1)
    overlap: float = 1.0  # about how many windows are worth one independent row

    def some(self, which: slice) -> "Windows":
        return self._replace(starts=contiguous(self.starts[which], np.uintp))

    def of(self, series: NDArray[Any]) -> Floats:
        """The means of a series that has a row for each draw, with a row for each window."""
        means = np.empty((len(self.starts), series.shape[1]))
        _core.window_sums(contiguous(series, series.dtype), self, means)
        return means


def single(rows: Indices) -> Windows:
    """Each of these draws on its own."""
    return Windows(rows.astype(np.uintp))


def windows_for(reach: float, folds: list[Fold], rows: int) -> list[Windows]:
    """For each fold, windows of about ``reach`` draws, or shorter so that ``rows`` of them fit."""
    lengths = [fold[:, 1] - fold[:, 0] for fold in folds]
    length = min(reach, sum(map(np.sum, lengths)) / rows, min(map(np.max, lengths)) / 2)
    if length < MIN_LENGTH:
        return [single(rows_of(fold)) for fold in folds]
    # A window is made of a few blocks, and the next one starts a block later.
    span = 4 if length >= 8 else 2
    block = max(1, round(length / span))
    taper = np.sin(np.pi * (np.arange(span) + 0.5) / span).repeat(block)
    starts = (rows_of(fold, len(taper), block).astype(np.uintp) for fold in folds)
    return [Windows(each, taper / taper.sum(), (1 + span) / 2) for each in starts]
