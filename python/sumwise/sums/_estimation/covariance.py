"""Covariances between the sums of subgroups, kept as residuals and multiplied out on demand."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._inputs.numbers import Floats, Integers


class Residuals(NamedTuple):
    """A matrix R that adds ``sign``·RᵀR to the covariance.

    It has a column for each real part of f in each subgroup. A subgroup's columns are zero outside
    its ``rows``, and hold its stretch of ``values`` there. ``None`` stands for all rows.
    """

    values: Floats
    starts: Integers
    rows: Integers | None
    sign: int = 1

    @staticmethod
    def dense(values: Floats) -> "Residuals":
        """Those of a single subgroup."""
        return Residuals(values, np.array([0, len(values)]), None)

    @staticmethod
    def of_blocks(blocks: _core.SubgroupBlocks, width: int, sign: int) -> "Residuals":
        """Those that the core found for many subgroups."""
        return Residuals(blocks.values.reshape(-1, width), blocks.starts, blocks.rows, sign)

    def squares(self) -> Floats:
        """The diagonal of RᵀR, with a row for each subgroup."""
        if len(self.starts) == 2:
            return np.asarray(np.einsum("ij,ij->j", self.values, self.values)[None])
        return self._sums(self.values**2)

    def any_nonzero(self) -> NDArray[np.bool_]:
        """Which columns are not all zero, with a row for each subgroup."""
        return self._sums(np.where(self.values != 0, 1.0, 0.0)) > 0

    def _sums(self, array: Floats) -> Floats:
        filled = self.starts[:-1] < self.starts[1:]
        found = np.zeros((len(filled), array.shape[1]))
        found[filled] = np.add.reduceat(array, self.starts[:-1][filled], axis=0)
        return found

    def columns(self, indices: NDArray[np.intp], height: int = 0) -> Any:
        """Some columns of R: a sparse matrix if there are several subgroups."""
        if len(self.starts) == 2 or self.rows is None:
            return self.values[:, indices]
        from scipy import sparse

        subgroup, part = np.divmod(indices, self.values.shape[1])
        parts, place = np.unique(part, return_inverse=True)
        shape = max(height, self.rows.max(initial=0) + 1), len(self.starts) - 1
        blocks = [
            sparse.csc_array((self.values[:, j].copy(), self.rows, self.starts), shape)
            for j in parts
        ]
        return sparse.hstack(blocks, format="csc")[:, place * shape[1] + subgroup]


@dataclass(frozen=True)
class Covariance:
    """The covariance of all the subgroups' sums.

    Attributes:
        unknown: Which columns have none.
        explained: Matrices B and C, such that calibration takes B·Cᵀ + C·Bᵀ from it.
    """

    residuals: Sequence[Residuals]
    unknown: NDArray[np.bool_]
    explained: tuple[Floats, Floats] | None = None

    def __call__(self, indices: NDArray[np.intp]) -> Floats:
        matrix = np.zeros((len(indices), len(indices)))
        with np.errstate(over="ignore", invalid="ignore"):
            for residuals in self.residuals:
                chosen = residuals.columns(indices)
                product = chosen.T @ chosen
                dense = product if isinstance(product, np.ndarray) else product.toarray()
                matrix += residuals.sign * dense
            if self.explained:
                half = self.explained[0][indices] @ self.explained[1][indices].T
                matrix -= half + half.T
        matrix[self.unknown[indices]] = matrix[:, self.unknown[indices]] = np.nan
        return matrix
