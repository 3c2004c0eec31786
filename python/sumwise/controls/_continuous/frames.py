"""Coordinates in which a cloud of draws is round, so that units do not matter."""

from dataclasses import dataclass

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise.controls._fitting.columns import Indices, centre_and_spread

# Eigenvalues of a correlation matrix are raised to this, so that flat clouds have a frame too.
EIGENVALUE_FLOOR = 1e-12


@dataclass(frozen=True)
class Frame:
    """The coordinates z = (x − centre) @ inverse, so that x = centre + z @ axes."""

    centre: Floats
    axes: Floats
    inverse: Floats

    def points(self, x: Floats) -> Floats:
        """z at each x."""
        return (x - self.centre) @ self.inverse

    def gradients(self, score: Floats) -> Floats:
        """Gradients with respect to x, as gradients with respect to z."""
        return score @ self.axes.T

    def log_volume(self) -> float:
        """The logarithm of the volume in x of a unit cube in z."""
        return float(np.linalg.slogdet(self.axes)[1])

    def refined(self, slope: Floats, precision: Floats) -> "Frame":
        """The frame of the Gaussian exp(slope·z − z·precision·z/2)."""
        inverse, axes = matrix_powers(precision, 0.5, -0.5)
        mean = slope @ axes @ axes
        return Frame(self.centre + mean @ self.axes, axes @ self.axes, self.inverse @ inverse)


def matrix_powers(matrix: Floats, *exponents: float) -> list[Floats]:
    """Powers of a symmetric matrix of about unit size, with its eigenvalues kept positive."""
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(values, EIGENVALUE_FLOOR)
    return [vectors * values**exponent @ vectors.T for exponent in exponents]


def whitening(x: Floats) -> Frame:
    """The frame in which ``x`` has mean zero and unit covariance."""
    n, d = x.shape
    centre, spread = centre_and_spread(x)
    standard = (x - centre) / spread
    if n <= d + 1:  # too few draws to show the correlations
        return Frame(centre, np.diag(spread), np.diag(1 / spread))
    correlation = standard.T @ standard / n
    np.fill_diagonal(correlation, 1.0)
    axes, inverse = matrix_powers(correlation, 0.5, -0.5)
    return Frame(centre, axes * spread, inverse / spread[:, None])


def distinct_rows(x: Floats) -> Indices:
    """The first position of each distinct point, in order. Rejected proposals repeat points."""
    rows = np.ascontiguousarray(x).view(np.dtype((np.void, x.itemsize * x.shape[1])))
    return np.sort(np.unique(rows.ravel(), return_index=True)[1])
