"""Single-spin Metropolis chains on spaces of a few spins, where a state's bits are its spins."""

from functools import cache

import numpy as np
import sumwise as sw
from models import Space, bit_rows


@cache
def spin_glass(beta=1.0, n_spins=16):
    """Sherrington and Kirkpatrick's model in a random field. f is as for `models.ising`."""
    rng, spins = np.random.default_rng(0), 2.0 * bit_rows(n_spins) - 1
    couplings = np.triu(rng.normal(size=(n_spins, n_spins)), 1) / np.sqrt(n_spins)
    energy = -((spins @ couplings) * spins).sum(axis=1) - spins @ (0.3 * rng.normal(size=n_spins))
    return Space(-beta * energy, np.stack([energy, spins.sum(axis=1)], axis=1) / n_spins)


@cache
def ring(n_spins, beta=0.5):
    """The Ising model on a ring. f is as for `models.ising`."""
    spins = 2 * bit_rows(n_spins) - 1
    energy = -(spins * np.roll(spins, 1, axis=1)).sum(axis=1)
    return Space(-beta * energy, np.stack([energy, spins.sum(axis=1)], axis=1) / n_spins)


def metropolis(space, shape, rng, start=None, thin=1):
    """States of shape (..., draws). Without `start`, each chain begins with an exact draw."""
    *chains, n_draws = shape
    if start is None:
        start = rng.choice(len(space.log_p), size=chains, p=space.pi)
    state = np.broadcast_to(start, chains).astype(np.intp).ravel()
    here, n_spins = space.log_p[state], len(space.log_p).bit_length() - 1
    states = np.empty((n_draws, state.size), np.uint16)
    for draw in states:
        draw[:] = state
        for _ in range(thin):
            # One uniform picks the spin by its leading digits, and decides by the rest.
            chance, spin = np.modf(n_spins * rng.random(state.size))
            proposal = state ^ (1 << spin.astype(np.intp))
            there = space.log_p[proposal]
            moves = chance < np.exp(there - here)
            state, here = np.where(moves, proposal, state), np.where(moves, there, here)
    return np.ascontiguousarray(states.T).reshape(shape)


def runs(space, shape, rng, start=None, log_p_factor=1.0, warm_up=0):
    """The results of `estimate_chains`, for a shape of (repeats, chains, draws)."""
    repeats, n_chains, n_draws = shape
    states = metropolis(space, (repeats, n_chains, warm_up + n_draws), rng, start)[..., warm_up:]
    return [
        sw.estimate_chains(
            chains, lambda new: space.f[new], log_p=log_p_factor * space.log_p[chains], threads=1
        )
        for chains in states
    ]


def gains(results, truth):
    """The plain mean's squared error over ours, against the exact answer."""
    plain = np.mean([(result.plain.value - truth) ** 2 for result in results], axis=0)
    return plain / np.mean([(result.value - truth) ** 2 for result in results], axis=0)


def streamed(space, chains, batch=None, **settings):
    """A `ChainAccumulator` that has taken states of shape (chains, draws), in batches."""
    chains, stream = np.asarray(chains), sw.ChainAccumulator(len(chains), **settings)
    for start in range(0, chains.shape[1], batch or chains.shape[1]):
        states = chains[:, start:][:, :batch]
        stream.update(**space.at(states if len(chains) > 1 else states[0]))
    return stream
