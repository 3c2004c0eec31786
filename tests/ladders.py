"""Draws at several temperatures, from systems whose answers are known."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import sumwise as sw
from models import bit_rows
from scipy.special import logsumexp, softmax

BETAS = np.array([0.3, 0.6, 1.0, 1.6, 2.5])


@dataclass(frozen=True)
class Spins:
    """Every state's energy and magnetisation. A state's bits are its spins."""

    energy: np.ndarray
    magnetisation: np.ndarray

    @property
    def f(self):
        return np.stack([self.energy, self.magnetisation], axis=1)

    def mean(self, betas, f=None):
        chances = softmax(-np.multiply.outer(betas, self.energy), axis=-1)
        return chances @ (self.f if f is None else f)

    def log_z(self, betas):
        return logsumexp(-np.multiply.outer(betas, self.energy), axis=-1)

    def draw(self, rng, n_runs=8, n_draws=300, betas=BETAS):
        """Independent draws, with axes (runs, temperatures, draws)."""
        chances = softmax(-np.multiply.outer(betas, self.energy), axis=-1)
        return np.stack([rng.choice(len(p), (n_runs, n_draws), p=p) for p in chances], axis=1)

    def temper(self, rng, shape, betas=BETAS, flips=4, start=None, by_walker=False):
        """Parallel tempering, for a shape of (..., sweeps). It begins in equilibrium by default.

        The states have axes (..., temperatures, sweeps), or walkers in place of temperatures.
        """
        *runs, n_sweeps = shape
        n_runs, n_spins = int(np.prod(runs)), len(self.energy).bit_length() - 1
        state = self.draw(rng, n_runs, 1, betas)[..., 0] if start is None else start
        state = np.broadcast_to(state, (n_runs, len(betas))).copy()
        walkers = np.tile(np.arange(len(betas)), (n_runs, 1))
        states = np.empty((n_runs, len(betas), n_sweeps), np.int32)
        for sweep in range(n_sweeps):
            for _ in range(flips):
                chance, spin = np.modf(n_spins * rng.random(state.shape))
                proposal = state ^ (1 << spin.astype(np.intp))
                odds = np.exp(betas * (self.energy[state] - self.energy[proposal]))
                state = np.where(chance < odds, proposal, state)
            states[..., sweep] = (
                np.take_along_axis(state, walkers.argsort(), 1) if by_walker else state
            )
            low = np.arange(sweep % 2, len(betas) - 1, 2)
            rise = self.energy[state[:, low + 1]] - self.energy[state[:, low]]
            swaps = (betas[low] - betas[low + 1]) * rise < rng.exponential(size=rise.shape)
            for array in (state, walkers):
                first, second = array[:, low], array[:, low + 1]
                array[:, low], array[:, low + 1] = np.where(swaps, [second, first], [first, second])
        return states.reshape(*runs, len(betas), n_sweeps)

    def estimate(self, states, betas=BETAS, **options):
        arguments = {"f": self.f[states], "energy": self.energy[states], "threads": 1} | options
        return sw.estimate_tempered(states, betas=betas, **arguments)


@cache
def glass(n_spins=12):
    """Sherrington and Kirkpatrick's model in a random field."""
    rng, spins = np.random.default_rng(0), 2.0 * bit_rows(n_spins) - 1
    bonds = np.triu(rng.normal(size=(n_spins, n_spins)), 1) / np.sqrt(n_spins)
    energy = -((spins @ bonds) * spins).sum(axis=1) - spins @ rng.normal(0, 0.3, n_spins)
    return Spins(energy, spins.mean(axis=1))


@cache
def ring(n_spins=12, coupling=1.0):
    """An Ising ring, whose energies are few and degenerate."""
    spins = 2.0 * bit_rows(n_spins) - 1
    return Spins(-coupling * (spins * np.roll(spins, 1, axis=1)).sum(axis=1), spins.mean(axis=1))


def oscillators(rng, betas, n_runs=8, n_draws=300, size=20):
    """Energies of so many classical oscillators, where no state repeats: Z is β^−size."""
    return rng.gamma(size, 1 / np.asarray(betas)[:, None], (n_runs, len(betas), n_draws))


def holds(estimate, truth):
    """Whether each interval holds the truth, give or take the rounding of the truth itself."""
    low, high = estimate.confidence_interval()
    slack = 1e-12 * (1 + np.abs(truth))
    return (low - slack <= truth) & (truth <= high + slack)


def ensemble(rng, betas, n_walkers, n_steps, size=10, step=0.25):
    """Oscillators under an ensemble sampler, whose swaps pair its walkers at random.

    The energies have axes (walkers, temperatures, steps), and begin in equilibrium.
    """
    betas = np.asarray(betas)
    x = rng.normal(size=(len(betas), n_walkers, size)) / np.sqrt(betas)[:, None, None]
    energy, kept = (x**2).sum(axis=-1) / 2, []
    for _ in range(n_steps):
        moved = x + step * rng.normal(size=x.shape) / np.sqrt(betas)[:, None, None]
        new = (moved**2).sum(axis=-1) / 2
        taken = betas[:, None] * (new - energy) < rng.exponential(size=new.shape)
        x[taken], energy[taken] = moved[taken], new[taken]
        for k in range(len(betas) - 1):
            own, other = np.arange(n_walkers), rng.permutation(n_walkers)
            rise = (betas[k + 1] - betas[k]) * (energy[k] - energy[k + 1, other])
            swaps = rise < rng.exponential(size=n_walkers)
            own, other = own[swaps], other[swaps]
            for array in (x, energy):
                array[k, own], array[k + 1, other] = array[k + 1, other], array[k, own]
        kept.append(energy.T.copy())
    return np.stack(kept, axis=-1)
