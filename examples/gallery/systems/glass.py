"""A spin glass on a 4×4×4 lattice: parallel tempering, and exact answers by a transfer matrix.

The lattice is four layers of 4×4 spins. Each layer wraps around, and the stack is open.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

SIDE, LAYER, N_SPINS = 4, 16, 64
TEMPERATURES = np.array([0.3, 0.4, 0.52, 0.6, 0.7, 0.8, 0.92, 1.1, 1.33, 1.6])


@dataclass
class Draws:
    """Arrays with axes (runs, temperatures, sweeps). A state's bits are its spins."""

    states: np.ndarray
    energy: np.ndarray


def couplings(kind: str = "Gaussian", seed: int = 0) -> np.ndarray:
    """A symmetric matrix J of "Gaussian" or "±J" bonds. The energy is −½ s·J·s."""
    rng, sites = np.random.default_rng(seed), np.arange(N_SPINS).reshape(SIDE, SIDE, SIDE)
    matrix = np.zeros((N_SPINS, N_SPINS))
    pairs = [(sites[:-1], sites[1:]), *((sites, np.roll(sites, 1, axis)) for axis in (1, 2))]
    for first, second in pairs:
        # With 40 binary places, sums of bonds are exact, so a state always has the same energy.
        bonds = np.round(rng.normal(size=first.shape) * 2**40) / 2**40
        matrix[first, second] = bonds if kind == "Gaussian" else np.sign(bonds)
    return matrix + matrix.T


def exact(matrix: np.ndarray, betas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log Z and the mean energy at each β."""
    spins = 2.0 * (np.arange(2**LAYER)[:, None] >> np.arange(LAYER) & 1) - 1
    layers = [slice(start, start + LAYER) for start in range(0, N_SPINS, LAYER)]
    within = [-((spins @ matrix[layer, layer]) * spins).sum(axis=1) / 2 for layer in layers]

    def z(beta: complex) -> complex:
        # The mass of the layers so far, for each state of the last. It moves up a spin at a time.
        mass = np.exp(-beta * within[0])
        for below, layer, energy in zip(layers, layers[1:], within[1:], strict=False):
            for site, bond in enumerate(np.diagonal(matrix[below, layer])):
                mass = mass.reshape(-1, 2, 2**site)
                mass = np.exp(beta * bond) * mass + np.exp(-beta * bond) * mass[:, ::-1]
            mass = mass.ravel() * np.exp(-beta * energy)
        return mass.sum()

    # A tiny imaginary step gives the derivative in β to full precision.
    log_z = np.log([z(beta + 1e-20j) for beta in betas])
    return log_z.real, -log_z.imag / 1e-20


def sample(
    matrix: np.ndarray,
    betas: np.ndarray,
    rng: np.random.Generator,
    n_runs: int = 8,
    n_sweeps: int = 1000,
    warm_up: int = 500,
) -> Draws:
    """Independent runs from random spins: a Metropolis sweep at each β, then swaps, and again."""
    shape = (n_runs, len(betas), n_sweeps)
    draws = Draws(np.empty(shape, np.uint64), np.empty(shape))
    neighbours = np.argsort(matrix == 0, axis=1, kind="stable")[:, :6].copy()
    bonds = np.take_along_axis(matrix, neighbours, axis=1)
    for states, energies in zip(draws.states, draws.energy, strict=True):
        spins = rng.choice([-1.0, 1.0], (len(betas), N_SPINS))
        fields = spins @ matrix
        state = np.packbits(spins > 0, axis=1, bitorder="little").view("<u8").ravel()
        walkers = spins, fields, state, -(spins * fields).sum(axis=1) / 2
        _run(neighbours, bonds, betas, warm_up, rng, *walkers, states, energies)
    return draws


@njit
def _run(neighbours, bonds, betas, warm_up, rng, spins, fields, state, energy, states, energies):
    walkers = np.arange(len(betas))
    for sweep in range(-warm_up, states.shape[1]):
        chances = N_SPINS * rng.random((len(betas), N_SPINS))
        for k, w in enumerate(walkers):
            for i in range(N_SPINS):
                # One uniform picks the spin by its first six bits, and decides by the rest.
                site = int(chances[k, i])
                chance, rise = chances[k, i] - site, 2 * spins[w, site] * fields[w, site]
                x = betas[k] * rise
                # exp(−x) is below 1/(1 + x + x²/2), which settles most rejections cheaply.
                if x <= 0 or (chance * (1 + x + x * x / 2) < 1 and chance < np.exp(-x)):
                    spins[w, site] *= -1
                    state[w] ^= np.uint64(1) << np.uint64(site)
                    energy[w] += rise
                    for j in range(6):
                        fields[w, neighbours[site, j]] += 2 * spins[w, site] * bonds[site, j]
            if sweep >= 0:
                states[k, sweep], energies[k, sweep] = state[w], energy[w]
        for k in range(sweep % 2, len(betas) - 1, 2):
            rise = energy[walkers[k + 1]] - energy[walkers[k]]
            if (betas[k] - betas[k + 1]) * rise < rng.standard_exponential():
                walkers[k], walkers[k + 1] = walkers[k + 1], walkers[k]
