"""`estimate_tempered` on glasses, rings and oscillators, with random ladders and runs."""

from functools import partial

import numpy as np
import sumwise as sw
from ladders import glass, ring
from scipy import signal, special
from silent.study import Cell


def cells(rng):
    while True:
        n_runs, n_betas = int(rng.choice([1, 2, 4, 8, 40])), int(rng.integers(3, 8))
        length = int(rng.choice([2000, 4000])) // min(n_runs, 10)
        shape = f"{n_runs} × {n_betas} × {length}"
        if rng.random() < 0.5:
            size, memory = int(rng.choice([1, 5, 100])), rng.choice([0, 0.5, 0.9])
            betas = np.exp(np.arange(n_betas) * rng.uniform(0.3, 1) / np.sqrt(size))
            run = partial(_oscillators, size, memory, betas, n_runs, length)
            yield Cell(f"{size} oscillators, memory {memory}, {shape}", run)
        else:
            kind, n_spins = [glass, ring][rng.integers(2)], int(rng.integers(6, 15))
            betas = np.geomspace(0.2, rng.uniform(0.7, 1.3 if kind is ring else 2.5), n_betas)
            digits, stay = rng.choice([3, 14, 14]), rng.choice([0, 0.5, 0.9])
            run = partial(_spins, kind(n_spins), digits, stay, betas, n_runs, length)
            yield Cell(f"{kind.__name__} of {n_spins}, {digits} digits, stays {stay}, {shape}", run)


def _between(betas):
    return np.r_[betas[0], np.sqrt(betas[1] * betas[2]), betas[-1]]


def _oscillators(size, memory, betas, n_runs, length, rng):
    """No states. Each energy is a quantile of a normal chain, so it has the right distribution."""
    noise = rng.normal(size=(n_runs, len(betas), length + 100))
    normal = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[..., 100:]
    grid = np.linspace(-7, 7, 2001)
    energy = (
        np.interp(normal, grid, special.gammainccinv(size, special.ndtr(-grid))) / betas[:, None]
    )
    at = _between(betas)
    r = sw.estimate_tempered(None, energy, energy=energy, betas=betas, at=at, threads=1)
    return [(r, size / at), (r.log_z_ratio[1:], -size * np.log(at / betas[0])[1:])]


def _spins(space, digits, stay, betas, n_runs, length, rng):
    """Each step keeps the states of all temperatures, or draws them afresh."""
    fresh = space.draw(rng, n_runs, length, betas)
    steps = np.arange(length) * (rng.random((n_runs, 1, length)) >= stay)
    states = np.take_along_axis(fresh, np.maximum.accumulate(steps, axis=2), axis=2)
    at = _between(betas)
    r = space.estimate(states, betas, at=at, energy=space.energy.round(digits)[states])
    return [(r, space.mean(at)), (r.log_z, space.log_z(at))]
