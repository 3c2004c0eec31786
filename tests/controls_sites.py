"""Discrete models small enough to enumerate, to test control variates on."""

import itertools

import numpy as np
from scipy.special import softmax


class Pairwise:
    """log p is a sum of random tables: one for each site, and one for each pair on a ring."""

    def __init__(self, sites, values=2, strength=0.6, seed=0):
        rng = np.random.default_rng([sites, values, seed])
        self.sites, self.values = sites, values
        self.fields = rng.normal(0, 0.3, (sites, values))
        self.bonds = strength * (2 * np.eye(values) + rng.normal(0, 0.5, (sites, values, values)))
        self.states = np.array([*itertools.product(range(values), repeat=sites)], np.int8)
        self.p = softmax(self.log_p(self.states))

    def log_p(self, x):
        x, site = x.astype(int), np.arange(self.sites)
        return (self.fields[site, x] + self.bonds[site, x, np.roll(x, -1, axis=-1)]).sum(axis=-1)

    def conditionals(self, x):
        """Given the rest, with a last axis over the values."""
        return np.stack([self._chances(x, site) for site in range(self.sites)], axis=-2)

    def given_earlier(self, x):
        table = self.p.reshape((self.values,) * self.sites)
        chances = []
        for site in range(self.sites):
            joint = table.sum(axis=tuple(range(site + 1, self.sites)))
            own = joint[tuple(x[:, :site].T)] * np.ones((len(x), 1))
            chances.append(own / own.sum(axis=1, keepdims=True))
        return np.stack(chances, axis=1)

    def mean(self, f):
        return np.tensordot(self.p, f(self.states), 1)

    def draw(self, shape, rng):
        return self.states[rng.choice(len(self.p), shape, p=self.p)]

    def gibbs(self, chains, sweeps, rng):
        """Chains from exact starts, and the chances that were used in the middle of each sweep."""
        x = self.draw(chains, rng)
        path = np.empty((chains, sweeps, self.sites), np.int8)
        used = np.empty((*path.shape, self.values))
        for sweep in range(sweeps):
            for site in range(self.sites):
                used[:, sweep, site] = chances = self._chances(x, site)
                x[:, site] = (chances.cumsum(axis=1)[:, :-1] < rng.random((chains, 1))).sum(axis=1)
            path[:, sweep] = x
        return path, used

    def _chances(self, x, site):
        before, after = x[..., site - 1], x[..., (site + 1) % self.sites]
        odds = np.exp(self.fields[site] + self.bonds[site - 1, before] + self.bonds[site].T[after])
        return odds / odds.sum(axis=-1, keepdims=True)


class SpinChain:
    """Spins ±1 on an open chain with log p = beta · Σ neighbours' products, of any length."""

    def __init__(self, sites, beta):
        self.sites, self.beta, self.correlation = sites, beta, np.tanh(beta)

    def draw(self, n, rng):
        keeps = rng.random((n, self.sites)) < (1 + self.correlation) / 2
        keeps[:, 0] = rng.random(n) < 0.5
        return np.cumprod(2 * keeps - 1, axis=1, dtype=np.int8)

    def log_p(self, x):
        return self.beta * (x[..., 1:] * x[..., :-1]).sum(axis=-1)

    def conditionals(self, x):
        padded = np.pad(x, [(0, 0)] * (x.ndim - 1) + [(1, 1)])
        return (1 + np.tanh(self.beta * (padded[..., 2:] + padded[..., :-2]))) / 2

    def squared_sum(self):
        """The mean of (Σx)²."""
        gaps = np.abs(np.subtract.outer(*2 * [np.arange(self.sites)]))
        return (self.correlation**gaps).sum()
