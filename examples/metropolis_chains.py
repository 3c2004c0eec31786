"""Metropolis chains on a spin glass, streamed into one accumulator each, with a running estimate.

The sampler keeps only a short stretch of draws at a time. With 20 spins the exact answer comes
from listing all 2²⁰ states, which the estimate never sees.
"""

from collections.abc import Iterator

import numpy as np
import sumwise as sw

N_SPINS, N_CHAINS, BETA = 20, 16, 1.5
STRETCH, N_STRETCHES = 2000, 8

rng = np.random.default_rng(1)
couplings = np.triu(rng.normal(size=(N_SPINS, N_SPINS)), 1) / np.sqrt(N_SPINS)
couplings += couplings.T


def energy(spins: np.ndarray) -> np.ndarray:
    return -((spins @ couplings) * spins).sum(axis=-1) / 2


def metropolis() -> Iterator[np.ndarray]:
    """Yields stretches of shape (chains, draws, spins). A rejected move repeats the state."""
    spins, chain = rng.choice([-1, 1], (N_CHAINS, N_SPINS)), np.arange(N_CHAINS)
    while True:
        stretch = np.empty((N_CHAINS, STRETCH, N_SPINS), np.int8)
        for step, site in enumerate(rng.integers(N_SPINS, size=(STRETCH, N_CHAINS))):
            cost = 2 * spins[chain, site] * (spins * couplings[site]).sum(axis=1)
            flips = BETA * cost < rng.exponential(size=N_CHAINS)
            spins[chain[flips], site[flips]] *= -1
            stretch[:, step] = spins
        yield stretch


def exact() -> tuple[float, float]:
    """The mean energy and log Z."""
    blocks = np.split(np.arange(2**N_SPINS)[:, None], 64)
    energies = np.concatenate([energy(2 * (b >> np.arange(N_SPINS) & 1) - 1) for b in blocks])
    p = np.exp(-BETA * energies)
    return p @ energies / p.sum(), np.log(p.sum())


def main() -> None:
    sampler = metropolis()
    next(sampler)  # the warm-up
    chains = [sw.Accumulator() for _ in range(N_CHAINS)]
    print(f"{'draws':>8}  {'energy, plain mean':<21}{'energy, sumwise':<21}log Z")
    for _ in range(N_STRETCHES):
        for chain, spins in zip(chains, next(sampler), strict=True):
            energies = energy(spins)
            chain.update(spins, energies, log_p=-BETA * energies)
        r = sw.combine_chains(chains)
        print(f"{r.n_draws:>8,}  {r.plain!s:<21}{r[()]!s:<21}{r.log_z}")
    mean, log_z = exact()
    print(f"{'exact':>8}  {'':<21}{mean:<21.4f}{log_z:.4f}\n\n{r}")


if __name__ == "__main__":
    main()
