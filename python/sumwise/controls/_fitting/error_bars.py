"""The error of a mean over draws that may be autocorrelated.

The cosine transform of a chain turns its draws into coefficients that are nearly independent.
At frequencies too low to feel the autocorrelation, each varies as √n times the mean does. So do
the contrasts between chains. Their mean square is the variance estimate, and their number is its
degrees of freedom.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise.controls._fitting.columns import Indices, moments, pieces

MAX_COEFFICIENTS = 128
# A chain gets one frequency for each stretch of this many autocorrelation times.
TIMES_PER_FREQUENCY = 6
# The chance that independent draws are taken for a chain, which only costs degrees of freedom.
DEPENDENCE_LEVEL = 0.01
FLATNESS_LEVEL = 0.1
MAX_BLOCK_ENTRIES = 2**22
# The slowest columns of a series are told by their means over this many stretches.
STRETCHES = 256


class Mixing(NamedTuple):
    """How the draws depend on each other."""

    chains: int
    frequencies: int | None  # for each chain, counting its mean; None for independent draws
    effective_size: float  # of the slowest series
    degrees_of_freedom: int

    def deviations(self, series: Floats) -> Floats:
        """Rows D such that DᵀD estimates the covariance of the mean of ``series``."""
        n = len(series)
        rows = series - series.mean(axis=0)
        if self.frequencies is not None:
            blocks = [_spectrum(b, self.chains)[:, : self.frequencies] for b in _blocks(rows)]
            rows = np.concatenate(blocks, axis=2).reshape(-1, series.shape[1])
        scaled: Floats = rows / (math.sqrt(n * self.degrees_of_freedom) or math.nan)
        return scaled

    def variance(self, series: Floats, spread: Floats) -> Floats:
        """The diagonal of that, for columns with these standard deviations."""
        if self.frequencies is None:
            return spread**2 / (self.degrees_of_freedom or math.nan)
        variance: Floats = (self.deviations(series) ** 2).sum(axis=0)
        return variance


class Spectra:
    """How the variance of some series lies over the frequencies. More series can be added."""

    def __init__(self, n: int, chains: int) -> None:
        self._n, self._chains, length = n, chains, n // chains
        fewest = 1 if chains > 1 else 3
        most = max(fewest, min(MAX_COEFFICIENTS // chains, length // 2))
        self._counts = np.append(np.arange(fewest, most + 1), length // 2)
        self._powers: list[Floats] = []
        self._passed_over = 0

    def mixing_with(self, series: Sequence[Floats], passed_over: int = 0) -> Mixing:
        """`measure_mixing` of these series and those added before.

        ``passed_over`` counts other columns, which these were picked from by `slowest`.
        """
        n, chains, counts = self._n, self._chains, self._counts
        if n // chains < 4:
            is_independent = chains in (1, n)
            return (
                Mixing(chains, None, n, n - 1)
                if is_independent
                else Mixing(chains, 1, n, chains - 1)
            )
        self._powers += [_power(block, chains, counts) for one in series for block in _blocks(one)]
        self._passed_over += passed_over
        return _mixing(np.hstack(self._powers), counts, n, chains, self._passed_over)


def measure_mixing(series: Sequence[Floats], chains: int) -> Mixing:
    """The dependence among the draws, judged by the slowest column of any of these series.

    A residual can hide a slow drift under fast noise, which the draws themselves show plainly.
    """
    return Spectra(len(series[0]), chains).mixing_with(series)


def _mixing(power: Floats, counts: Indices, n: int, chains: int, passed_over: int) -> Mixing:
    power, length = power[:, power[-1] > 0], n // chains
    independent = Mixing(chains, None, n, n - 1)
    if not power.size:
        return independent
    freedoms, shares = chains * counts - 1, (power[:-1] / power[-1]).max(axis=1)
    if chains == 1 and not _is_dependent(shares, freedoms, n, power.shape[1] + passed_over):
        return independent
    times = shares * (n - 1) / freedoms
    resolved = np.flatnonzero((TIMES_PER_FREQUENCY * times * counts <= length)[:-1])
    best = resolved[-1] if resolved.size else 0
    best = _flat_part(power[: best + 1], freedoms[: best + 1])
    return Mixing(chains, int(counts[best]), n / max(times[best], 1), int(freedoms[best]))


def slowest(series: Floats, spread: Floats, count: int) -> Floats:
    """The ``count`` columns that look slowest, among those whose ``spread`` is not 0."""
    columns, length = np.flatnonzero(spread), len(series) // STRETCHES
    if len(columns) > count and length >= 4:
        stretches = series[: length * STRETCHES].reshape(STRETCHES, length, -1)
        slow = moments(np.ones(length) @ stretches).spread
        columns = columns[np.argsort(-slow[columns] / spread[columns])[:count]]
    return series.take(columns, axis=1)


def _power(series: Floats, chains: int, counts: Indices) -> Floats:
    """Each column's sum of squares in the lowest frequencies, by their count, and then in all."""
    squares = (_spectrum(series - series.mean(axis=0), chains) ** 2).sum(axis=0)
    power: Floats = np.cumsum(squares, axis=0)[np.append(counts - 1, -1)]
    return power


def _flat_part(power: Floats, freedoms: Indices) -> int:
    """The last row to use: all, unless a faint slow drift makes the lowest frequencies stand out.

    Interleaved walkers do that, with a short autocorrelation time but a long memory.
    """
    from scipy.special import betaincc

    last = len(power) - 1
    while last > 0:
        rows = np.unique(last // np.array([2, 4, 8, 16]))
        shares = (power[rows] / np.maximum(power[last], 1e-300)).max(axis=1)
        chances = betaincc(freedoms[rows] / 2, (freedoms[last] - freedoms[rows]) / 2, shares)
        if chances.min() * len(rows) * power.shape[1] > FLATNESS_LEVEL:
            break
        last //= 3
    return last


def _is_dependent(shares: Floats, freedoms: Indices, n: int, columns: int) -> bool:
    """Whether low frequencies hold more of the variance than independent draws would give."""
    from scipy.special import betaincc

    tested = np.unique([*range(3, len(shares) - 1, 16), len(shares) - 1])
    low = freedoms[tested]
    chances = betaincc(low / 2, (n - 1 - low) / 2, shares[tested])
    return bool(chances.min() * len(tested) * max(columns, 1) < DEPENDENCE_LEVEL)


def _blocks(series: Floats) -> Iterator[Floats]:
    return (series[:, some] for some in pieces(series.shape[1], len(series), MAX_BLOCK_ENTRIES))


def _spectrum(centred: Floats, chains: int) -> Floats:
    from scipy.fft import dct

    return np.asarray(dct(centred.reshape(chains, -1, centred.shape[1]), axis=1, norm="ortho"))
