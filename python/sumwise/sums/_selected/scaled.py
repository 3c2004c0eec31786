"""Frequencies and weights that may lie far outside the range of a float."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats


@dataclass(frozen=True)
class Scaled:
    """The numbers ``factor * exp(log)``.

    Discrete designs have no ``log``, so a weight of 3 stays exactly 3. Densities go in ``log``.
    Only calibration makes a factor negative, and it leaves no ``log``.
    """

    factor: Floats
    log: Floats | None = None

    @staticmethod
    def exp(log: Floats) -> "Scaled":
        """The numbers with these logarithms."""
        return Scaled(np.ones(len(log)), log)

    @staticmethod
    def joined(parts: Sequence["Scaled"]) -> "Scaled":
        """The parts end to end."""
        factor = np.concatenate([part.factor for part in parts])
        if all(part.log is None for part in parts):
            return Scaled(factor)
        return Scaled(factor, np.concatenate([part._exponent() for part in parts]))

    def __getitem__(self, rows: NDArray[np.intp]) -> "Scaled":
        return Scaled(self.factor[rows], None if self.log is None else self.log[rows])

    def __mul__(self, other: "Scaled") -> "Scaled":
        plain = self.log is None and other.log is None
        with np.errstate(over="ignore", invalid="ignore"):
            log = None if plain else self._exponent() + other._exponent()
            return Scaled(self.factor * other.factor, log)

    def __add__(self, other: "Scaled") -> "Scaled":
        if self.log is None and other.log is None:
            return Scaled(self.factor + other.factor)
        with np.errstate(invalid="ignore"):
            return Scaled.exp(np.logaddexp(self.logarithm(), other.logarithm()))

    def inverse(self) -> "Scaled":
        """One over each number."""
        with np.errstate(divide="ignore", over="ignore"):
            return Scaled(1 / self.factor, None if self.log is None else -self.log)

    def logarithm(self) -> Floats:
        """The natural logarithms."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(self.factor) + self._exponent()

    def nonzero(self) -> NDArray[np.bool_]:
        """Which numbers are not zero."""
        nonzero = np.asarray(self.factor != 0)
        return nonzero if self.log is None else nonzero & (self.log > -np.inf)

    def floats(self) -> Floats:
        """The numbers themselves, which may overflow or underflow."""
        with np.errstate(over="ignore"):
            return self.factor if self.log is None else self.factor * np.exp(self.log)

    def relative(self) -> Floats:
        """The numbers as multiples of the largest; zeros if all are zero."""
        if self.log is None:
            return self.factor / (self.factor.max(initial=0.0) or 1.0)
        # A huge common offset goes first, or it would swamp the factors.
        offset = self.log.max(initial=-np.inf)
        logs = Scaled(self.factor, self.log - (offset if offset > -np.inf else 0)).logarithm()
        top = logs.max(initial=-np.inf)
        return np.exp(logs - top) if top > -np.inf else np.zeros_like(logs)

    def times(self, rows: Floats) -> Floats:
        """Each row of a matrix times its number, in range wherever the product is."""
        with np.errstate(over="ignore", invalid="ignore"):
            if self.log is None:
                return rows * self.factor[:, None]
            root = np.exp(self.logarithm() / 2)[:, None]
            return np.where(rows == 0, 0.0, rows * root * root)

    def _exponent(self) -> Floats:
        if self.log is not None:
            return self.log
        return np.where(self.factor > 0, 0.0, -np.inf)
