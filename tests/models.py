"""Spaces small enough to enumerate, so that every answer is known exactly."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import sumwise as sw
from scipy.special import logsumexp
from support import shared_data

CRITICAL_BETA = np.log(1 + np.sqrt(2)) / 2


@dataclass(frozen=True)
class Space:
    """States 0, 1, 2, ... with unnormalised log p and f."""

    log_p: np.ndarray
    f: np.ndarray

    @property
    def log_z(self):
        return logsumexp(self.log_p)

    @property
    def pi(self):
        return np.exp(self.log_p - self.log_z)

    @property
    def mean(self):
        return self.pi @ self.f

    def draw(self, n, rng):
        """n independent draws, in order, as the arguments of `estimate`."""
        return self.at(rng.choice(len(self.log_p), size=n, p=self.pi))

    def draw_counts(self, n, rng):
        """n independent draws, as distinct states with counts."""
        counts = rng.multinomial(n, self.pi)
        states = np.flatnonzero(counts)
        return self.at(states) | {"counts": counts[states]}

    def at(self, states):
        return {"states": states, "f": self.f[states], "log_p": self.log_p[states]}


def bit_rows(n_bits):
    return (np.arange(2**n_bits)[:, None] >> np.arange(n_bits) & 1).astype(np.int8)


@cache
def ising(beta=CRITICAL_BETA):
    """The 4×4 periodic Ising model. f is the energy and the magnetisation, a site."""
    spins = (2 * bit_rows(16) - 1).reshape(-1, 4, 4)
    energy = -sum((spins * np.roll(spins, 1, axis)).sum(axis=(1, 2)) for axis in (1, 2))
    return Space(-beta * energy, np.stack([energy, spins.sum(axis=(1, 2))], axis=1) / 16)


@cache
def ring(n_spins, beta):
    """A ring of spins. f is the energy."""
    spins = 2 * bit_rows(n_spins) - 1
    energy = -(spins * np.roll(spins, 1, 1)).sum(axis=1)
    return Space(-beta * energy, energy.astype(float))


def bfloat16(x):
    """Numbers rounded to 8 significant bits."""
    mantissa, exponent = np.frexp(x)
    return np.ldexp(np.round(mantissa * 256) / 256, exponent)


@cache
def selection():
    """`subsets` of made-up data: 47 rows, with correlated predictors and effects of many sizes."""
    rng = np.random.default_rng(0)
    predictors = rng.normal(size=(47, 15)) + rng.normal(size=(47, 1))
    response = predictors @ (np.linspace(0, 0.7, 15) ** 2 * (-1) ** np.arange(15))
    return subsets(np.column_stack([predictors, response + rng.normal(size=47)]))


@cache
def us_crime():
    """`subsets` of Ehrlich's crime data. For benchmarks only: the project does not ship it."""
    data = np.loadtxt(shared_data("uscrime.csv"), delimiter=",", skiprows=1)
    logged = np.arange(16) != 1
    data[:, logged] = np.log(data[:, logged])
    return subsets(data)


def subsets(data):
    """The g-prior posterior over which of 15 columns predict the last. f says which are in."""
    correlation, n = np.corrcoef(data.T), len(data)
    included = bit_rows(15).astype(float)
    gram = correlation[:15, :15] * included[:, :, None] * included[:, None, :]
    gram += np.eye(15) * (1 - included[:, None, :])
    with_y = correlation[:15, 15] * included
    r_squared = (with_y * np.linalg.solve(gram, with_y[..., None])[..., 0]).sum(axis=1)
    size = included.sum(axis=1)
    log_p = (n - 1 - size) / 2 * np.log1p(n) - (n - 1) / 2 * np.log1p(n * (1 - r_squared))
    return Space(log_p, included)


def flat(size=2000):
    return _with_noise_for_f(np.zeros(size))


def heavy_tailed(size=20_000):
    return _with_noise_for_f(-1.3 * np.log(np.arange(1, size + 1)))


def concentrated(size=60):
    return _with_noise_for_f(-0.5 * np.arange(size))


def _with_noise_for_f(log_p):
    return Space(log_p, np.random.default_rng(0).normal(size=len(log_p)))


def filled(draws, **settings):
    accumulator = sw.Accumulator(**settings)
    accumulator.update(**draws)
    return accumulator


def part(draws, index):
    return {name: column[index] for name, column in draws.items()}


def contents(accumulator):
    """Everything that an accumulator holds, for exact comparison."""
    return accumulator.n_draws, accumulator.n_states, accumulator.__getstate__()["saved"]


def assert_same_result(found, expected, rel=1e-10):
    assert (found.n_draws, found.n_states) == (expected.n_draws, expected.n_states)
    for a, b in [(found, expected), (found.log_z, expected.log_z), (found.plain, expected.plain)]:
        if b is not None and b.value is not None:
            np.testing.assert_allclose(a.value, b.value, rtol=rel, atol=1e-13)
            np.testing.assert_allclose(a.standard_error, b.standard_error, rtol=rel, atol=1e-13)
