"""Solving stacks of positive definite systems, and those of their leading blocks, with NumPy alone.

SciPy has triangular solvers, but on its own copy of BLAS, whose threads would contend with NumPy's.
"""

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise.controls._fitting.columns import Flags, pieces

BLOCK = 32


class Factors:
    """The Cholesky factors of matrices that lie along the last two axes.

    Attributes:
        failed: For each matrix, whether rounding left it indefinite.
    """

    def __init__(self, matrices: Floats) -> None:
        size = matrices.shape[-1]
        self.failed = np.zeros(matrices.shape[:-2], bool)
        try:
            self._lower = np.linalg.cholesky(matrices)
        except np.linalg.LinAlgError:
            self._lower = np.empty_like(matrices)
            for index in np.ndindex(self.failed.shape):
                try:
                    self._lower[index] = np.linalg.cholesky(matrices[index])
                except np.linalg.LinAlgError:
                    self._lower[index], self.failed[index] = np.eye(size), True
        self._blocks = [
            (block, np.linalg.inv(self._lower[..., block, block].mT))
            for block in pieces(size, 1, BLOCK)
        ]

    def solve(self, sides: Floats, admitted: Flags) -> Floats:
        """Solutions by (…, row, model, side), where a model admits only some leading rows.

        The factor of a leading block is the leading block of the factor, so one serves them all.
        """
        lower = self._lower
        x = np.broadcast_to(sides, (*self.failed.shape, *sides.shape[-2:])).copy()
        for rows, inverse in self._blocks:
            if rows.start:
                x[..., rows, :] -= lower[..., rows, : rows.start] @ x[..., : rows.start, :]
            x[..., rows, :] = inverse.mT @ x[..., rows, :]
        by_model = x[..., None, :] * admitted
        x = by_model.reshape(*x.shape[:-1], -1)
        for rows, inverse in reversed(self._blocks):
            if rows.stop < x.shape[-2]:
                x[..., rows, :] -= lower[..., rows.stop :, rows].mT @ x[..., rows.stop :, :]
            x[..., rows, :] = inverse @ x[..., rows, :]
        return x.reshape(by_model.shape)
