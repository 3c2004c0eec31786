"""Shards under concurrent.futures: each worker fills an accumulator, and the parent adds them."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import sumwise as sw


def shard(seed: np.random.SeedSequence) -> sw.Accumulator:
    # One thread each, since the processes already fill the cores.
    draws = sw.Accumulator(threads=1)
    states = np.random.default_rng(seed).zipf(2.0, 250_000)
    draws.update(states, states % 2, log_p=-2.0 * np.log(states))
    return draws


def main() -> None:
    total = sw.Accumulator()
    with ProcessPoolExecutor() as pool:
        # Shards need independent streams: one seed used twice would count its draws twice.
        for draws in pool.map(shard, np.random.SeedSequence(1).spawn(8)):
            total += draws
    print(f"The chance that a draw from p(k) ∝ 1/k² is odd:\n{total.estimate()}")
    print(f"Exactly, it is 0.75, and log Z is {np.log(np.pi**2 / 6):.6f}.")


if __name__ == "__main__":
    main()
