"""The Ising model on a periodic square lattice, with a compiled Gibbs sampler."""

import numba
import numpy as np
from scipy.special import expit, logsumexp


class Lattice:
    """Spins ±1 with log p = beta · (the sum of the products of neighbours)."""

    def __init__(self, side, beta):
        self.side, self.beta, self.sites = side, beta, side * side
        index = np.arange(self.sites).reshape(side, side)
        rolled = [np.roll(index, step, axis).ravel() for axis in (0, 1) for step in (1, -1)]
        self.neighbours = np.column_stack(rolled)
        # The chance of +1, by the sum of the four neighbours plus 4.
        self.chances = expit(2 * beta * np.arange(-4, 5))

    def gibbs(self, chains, sweeps, rng, warm_up=500):
        """The state after each sweep, of shape (chains, sweeps, sites)."""
        x = np.empty((chains, sweeps, self.sites), np.int8)
        for chain in x:
            start = rng.choice(np.array([-1, 1], np.int8), self.sites)
            _sweep(start, self.neighbours, self.chances, warm_up, rng, chain)
        return x

    def advance(self, spins, sweeps, rng):
        """Carries on from `spins`, which it changes. Returns the state after each Gibbs sweep."""
        kept = np.empty((sweeps, self.sites), np.int8)
        _sweep(spins, self.neighbours, self.chances, 0, rng, kept)
        return kept

    def advance_by_clusters(self, spins, clusters, rng):
        """The same, with one of Wolff's clusters for each step."""
        kept, joining = np.empty((clusters, self.sites), np.int8), 1 - np.exp(-2 * self.beta)
        for state in kept:
            _flip_clusters(spins, self.neighbours, joining, 1, rng)
            state[:] = spins
        return kept

    def energy(self):
        """The exact mean energy of a site, from Kaufman's (1949) partition function."""

        def log_z(beta):
            k = np.arange(2 * self.side)
            gamma = np.arccosh(
                np.cosh(2 * beta) / np.tanh(2 * beta) - np.cos(np.pi * k / self.side)
            )
            gamma[0] = 2 * beta + np.log(np.tanh(beta))
            halves = self.side * gamma.reshape(-1, 2).T / 2
            terms = np.concatenate([2 * np.cosh(halves), 2 * np.sinh(halves)])
            total = logsumexp(np.log(abs(terms)).sum(axis=1), b=np.sign(terms).prod(axis=1))
            return total + self.sites / 2 * np.log(2 * np.sinh(2 * beta))

        return (log_z(self.beta - 1e-6) - log_z(self.beta + 1e-6)) / 2e-6 / self.sites

    def squared_magnetisation(self, clusters, rng):
        """The mean of (Σx / sites)², found another way: it is the mean share of the lattice that
        one cluster of Wolff's algorithm covers.
        """
        spins, joining = np.ones(self.sites, np.int8), 1 - np.exp(-2 * self.beta)
        _flip_clusters(spins, self.neighbours, joining, 10 * self.sites, rng)
        return _flip_clusters(spins, self.neighbours, joining, clusters, rng) / self.sites

    def fields(self, x):
        """The sum of each site's neighbours."""
        grid = x.reshape(*x.shape[:-1], self.side, self.side)
        rolled = [np.roll(grid, step, axis) for axis in (-2, -1) for step in (1, -1)]
        return sum(rolled).reshape(x.shape)

    def conditionals(self, x):
        """The chance that each spin is +1, given the others."""
        return self.chances.take(self.fields(x) + 4)

    def log_p(self, x):
        return self.beta * (x * self.fields(x)).sum(axis=-1) / 2


@numba.njit
def _sweep(spins, neighbours, chances, warm_up, rng, kept):
    for sweep in range(-warm_up, len(kept)):
        for site in range(len(spins)):
            field = 4
            for k in range(4):
                field += spins[neighbours[site, k]]
            spins[site] = 2 * (rng.random() < chances[field]) - 1
        if sweep >= 0:
            for site in range(len(spins)):
                kept[sweep, site] = spins[site]


@numba.njit
def _flip_clusters(spins, neighbours, joining, clusters, rng):
    """Grows and flips this many clusters, and returns their mean size."""
    members, flipped = np.empty(len(spins), np.int64), 0
    for _ in range(clusters):
        members[0] = int(rng.random() * len(spins))
        old, size, done = spins[members[0]], 1, 0
        spins[members[0]] = -old
        while done < size:
            for k in range(4):
                site = neighbours[members[done], k]
                if spins[site] == old and rng.random() < joining:
                    spins[site], members[size] = -old, site
                    size += 1
            done += 1
        flipped += size
    return flipped / clusters
