"""Draws of discrete sites with their conditional chances, in the form that the core reads."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._inputs.numbers import Floats
from sumwise.controls._fitting.columns import Indices
from sumwise.controls._fitting.windows import Windows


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

    def site_of(self, columns: Indices) -> Indices:
        return columns // self.columns_per_site

    def outcomes(self, columns: Indices, rows: Indices | slice = slice(None)) -> NDArray[np.bool_]:
        """Whether each column's site has that column's value, by (draw, column)."""
        site, code = np.divmod(columns, self.columns_per_site)
        codes = self.codes[rows]
        if not np.array_equal(site, np.arange(codes.shape[1])):
            codes = codes.take(site, axis=1)
        return codes.view(bool) if self.columns_per_site == 1 else codes == code.astype(np.uint8)

    def residuals(self, columns: Indices, windows: Windows | None = None) -> Floats:
        """The columns' mean residuals over each window, or by default at each draw."""
        windows = windows or Windows(np.arange(len(self.codes), dtype=np.uintp))
        means = np.empty((len(windows.starts), columns.size))
        _core.site_residuals(self, columns.astype(np.uintp).ravel(), windows, means)
        return means.reshape(len(means), *columns.shape)
