"""Draws of discrete sites with their conditional chances, in the form that the core reads."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._inputs.numbers import Floats
from sumwise.controls._fitting.columns import Indices

# Fewer changes of value than this cannot vouch for a residual: its mean of zero rests on events
# that the sample has hardly seen.
MIN_CHANGES = 10


@dataclass(frozen=True)
class Sites:
    """Values coded from 0, by (draw, site), and chances by (draw, column).

    A site of two values has one column, the chance of code 1. Any other has one for each code.
    A column's *residual* is 1 where the site has its value, or else 0, less its chance.
    """

    codes: NDArray[np.uint8]
    chances: NDArray[np.floating[Any]]
    given_earlier: bool

    @property
    def columns_per_site(self) -> int:
        return int(self.chances.shape[1] // self.codes.shape[1])

    @cached_property
    def tally(self) -> _core.SiteTally:
        return _core.tally_sites(self)

    @cached_property
    def lively(self) -> Indices:
        """The columns whose residuals may be features."""
        tally = self.tally
        is_lively = tally.changes >= MIN_CHANGES
        if self.columns_per_site > 1:
            # A site's residuals sum to zero, so that of its commonest value adds nothing.
            commonest = tally.seen.reshape(-1, self.columns_per_site).argmax(axis=1)
            is_lively[np.arange(len(commonest)) * self.columns_per_site + commonest] = False
        return np.flatnonzero(is_lively)

    def site_of(self, columns: Indices) -> Indices:
        return columns // self.columns_per_site

    def outcomes(self, columns: Indices, rows: Indices | slice = slice(None)) -> NDArray[np.bool_]:
        """Whether each column's site has that column's value, by (draw, column)."""
        site, code = np.divmod(columns, self.columns_per_site)
        wanted = (code + (self.columns_per_site == 1)).astype(np.uint8)
        codes = self.codes[rows]
        if not np.array_equal(site, np.arange(codes.shape[1])):
            codes = codes.take(site, axis=1)
        return np.equal(codes, wanted)

    def residuals(self, columns: Indices, starts: Indices, length: int = 1) -> Floats:
        """The columns' mean residuals over ``length`` draws, with a row for each start."""
        means = np.empty((starts.size, columns.size))
        columns_at, starts_at = (a.astype(np.uintp).ravel() for a in (columns, starts))
        _core.site_residuals(self, columns_at, starts_at, length, means)
        return means.reshape(*starts.shape, *columns.shape)
