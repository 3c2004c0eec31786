"""The rows that the regression sees: single draws, or on chains the means over windows of draws.

The aim is the variance of the mean. On a chain that is set by slow changes, which a fit to single
draws would give up for the sake of fast ones that average out anyway.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats
from sumwise.controls._discrete.sites import Sites
from sumwise.controls._fitting.columns import Indices

# Draws whose autocorrelation time is below this are as good as independent.
MIN_LENGTH = 1.5


class Windows(NamedTuple):
    """Overlapping windows, each made of ``span`` blocks of ``block`` draws."""

    block: int
    span: int

    @property
    def overlap(self) -> float:
        """About how many windows are worth one independent row."""
        return (1 + self.span) / 2

    def pieces(self, fold: Indices, draws: int) -> Iterator[Indices]:
        """A fold in parts of about so many draws, which overlap so that each window is in one."""
        chains, length = fold.shape
        step, together = max(1, draws // self.block) * self.block, max(1, draws // length)
        beyond = (self.span - 1) * self.block
        for first in range(0, chains, together):
            for start in range(0, length - self.span * self.block + 1, step):
                yield fold[first : first + together, start : start + step + beyond]

    def count(self, fold: Indices) -> int:
        return int(len(fold) * (fold.shape[1] // self.block - self.span + 1))

    def of_series(self, series: NDArray[Any], fold: Indices) -> Floats:
        """The window means of a series that has a row for each draw of this fold."""
        blocks = fold.shape[1] // self.block
        whole = series.reshape(*fold.shape, -1)[:, : blocks * self.block]
        if self.block > 1:
            whole = whole.reshape(len(fold), blocks, self.block, -1).mean(axis=2)
        return self._joined(whole)

    def of_residuals(self, sites: Sites, columns: Indices, fold: Indices) -> Floats:
        """The window means of these columns' residuals."""
        starts = fold[:, : fold.shape[1] - self.block + 1 : self.block]
        return self._joined(sites.residuals(columns, starts, self.block))

    def of_all(self, series: Floats, folds: list[Indices]) -> Floats:
        """The window means of a series that has a row for each draw of every fold."""
        return np.vstack([self.of_series(series[fold.ravel()], fold) for fold in folds])

    def _joined(self, blocks: Floats) -> Floats:
        count = blocks.shape[1] - self.span + 1
        if self.span > 1:
            taper = np.sin(np.pi * (np.arange(self.span) + 0.5) / self.span)
            blocks = np.moveaxis(sliding_window_view(blocks, self.span, axis=1), -1, 0)
            blocks = np.einsum("k,k...->...", (taper / taper.sum()).astype(blocks.dtype), blocks)
        return blocks.reshape(len(blocks) * count, *blocks.shape[2:])


def windows_for(reach: float, folds: list[Indices], rows: int) -> Windows:
    """Windows of about ``reach`` draws, or shorter ones so that ``rows`` of them fit the draws."""
    length = min(reach, sum(fold.size for fold in folds) / rows, folds[-1].shape[1] / 2)
    if length < MIN_LENGTH:
        return Windows(1, 1)
    span = 4 if length >= 8 else 2
    return Windows(max(1, round(length / span)), span)
