"""Densities with known means, and samplers for them, to test and measure control variates."""

import numpy as np
from scipy.special import logsumexp, softmax


class DoubleWell:
    """−log p = height·(x₁² − 1)² + 0.3·x₁ + ½·(the other coordinates squared)."""

    def __init__(self, height, d=2):
        self.height, self.d = height, d
        self.grid = np.linspace(-3, 3, 60_001)
        weights = softmax(self.log_p(self.grid[:, None]))
        self.cdf = np.cumsum(weights) - weights / 2
        self.mean = np.append(weights @ self.grid, np.zeros(d - 1))
        self.square = np.append(weights @ self.grid**2, np.ones(d - 1))

    def log_p(self, x):
        well = self.height * (x[:, 0] ** 2 - 1) ** 2 + 0.3 * x[:, 0]
        return -well - (x[:, 1:] ** 2).sum(axis=1) / 2

    def score(self, x):
        slope = 4 * self.height * x[:, 0] * (x[:, 0] ** 2 - 1) + 0.3
        return -np.column_stack([slope, x[:, 1:]])

    def draw(self, n, rng):
        first = np.interp(rng.random(n), self.cdf, self.grid)
        return np.column_stack([first, rng.standard_normal((n, self.d - 1))])


class Mixture:
    """Gaussian modes of unequal weights, widths and tilts, about ``spacing`` apart."""

    def __init__(self, modes, d, seed=0, spacing=8.0):
        rng = np.random.default_rng([modes, d, seed])
        self.d = d
        self.weights = 0.6 ** np.arange(modes) / (0.6 ** np.arange(modes)).sum()
        self.centres = rng.standard_normal((modes, d)) * spacing / np.sqrt(2 * d)
        turns = np.linalg.qr(rng.standard_normal((modes, d, d)))[0]
        self.roots = rng.uniform(0.4, 1.2, (modes, d, 1)) * turns
        self.inverses = np.linalg.inv(self.roots)
        self.offsets = np.log(self.weights) - np.linalg.slogdet(self.roots)[1]
        self.mean = self.weights @ self.centres
        self.square = self.weights @ (self.centres**2 + (self.roots**2).sum(axis=1))

    def _terms(self, x):
        z = (x - self.centres[:, None]) @ self.inverses
        return z, self.offsets[:, None] - (z**2).sum(axis=2) / 2

    def log_p(self, x):
        return logsumexp(self._terms(x)[1], axis=0)

    def score(self, x):
        z, terms = self._terms(x)
        return -(softmax(terms, axis=0)[..., None] * (z @ self.inverses.mT)).sum(axis=0)

    def draw(self, n, rng):
        every = self.centres[:, None] + rng.standard_normal((n, self.d)) @ self.roots
        return every[rng.choice(len(self.weights), n, p=self.weights), np.arange(n)]


class Student:
    """Student's t in d dimensions: heavy tails."""

    def __init__(self, freedom, d):
        self.freedom, self.d = freedom, d
        self.mean, self.square = np.zeros(d), np.full(d, freedom / (freedom - 2))

    def log_p(self, x):
        return -(self.freedom + self.d) / 2 * np.log1p((x**2).sum(axis=1) / self.freedom)

    def score(self, x):
        return -(self.freedom + self.d) * x / (self.freedom + (x**2).sum(axis=1, keepdims=True))

    def draw(self, n, rng):
        widths = np.sqrt(self.freedom / rng.chisquare(self.freedom, (n, 1)))
        return widths * rng.standard_normal((n, self.d))


class Banana:
    """x₁ is standard normal, and x₂ is x₁² plus normal noise of size ½."""

    d, mean, square = 2, np.array([0.0, 1.0]), np.array([1.0, 3.25])

    def log_p(self, x):
        return -(x[:, 0] ** 2) / 2 - 2 * (x[:, 1] - x[:, 0] ** 2) ** 2

    def score(self, x):
        pull = 4 * (x[:, 1] - x[:, 0] ** 2)
        return np.column_stack([x[:, 0] * (2 * pull - 1), -pull])

    def draw(self, n, rng):
        first = rng.standard_normal(n)
        return np.column_stack([first, first**2 + rng.standard_normal(n) / 2])


class Funnel:
    """x₁ is standard normal, and is the log variance of the other, normal, coordinates."""

    def __init__(self, d):
        self.d, self.mean = d, np.zeros(d)
        self.square = np.append(1.0, np.full(d - 1, np.exp(0.5)))

    def log_p(self, x):
        rest = (x[:, 1:] ** 2).sum(axis=1) * np.exp(-x[:, 0])
        return -(x[:, 0] ** 2 + (self.d - 1) * x[:, 0] + rest) / 2

    def score(self, x):
        pull = x[:, 1:] * np.exp(-x[:, :1])
        return np.column_stack([((pull * x[:, 1:]).sum(axis=1) - self.d + 1) / 2 - x[:, 0], -pull])

    def draw(self, n, rng):
        x = rng.standard_normal((n, self.d))
        x[:, 1:] *= np.exp(x[:, :1] / 2)
        return x


def metropolis(target, chains, length, step, rng):
    """Random-walk chains of shape (chains, length, d), each started from an exact draw."""
    x = target.draw(chains, rng)
    log_p, path = target.log_p(x), np.empty((chains, length, target.d))
    for t in range(length):
        proposal = x + step * rng.standard_normal(x.shape)
        proposed = target.log_p(proposal)
        moves = log_p - proposed < rng.exponential(size=chains)
        x[moves], log_p[moves] = proposal[moves], proposed[moves]
        path[:, t] = x
    return path
