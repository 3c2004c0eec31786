"""Samplers that run on Dask workers, and one estimate that never gathers their tables.

Each task streams draws from a Zipf law into its own accumulator. With a real cluster, give its
address to `Client` and change nothing else.
"""

import numpy as np
import sumwise as sw
import sumwise.dask
from distributed import Client, LocalCluster

EXPONENT = 1.5


def run_sampler(seed: np.random.SeedSequence) -> sw.Accumulator:
    # The seed lets Dask repeat this task, with the same draws, if its worker is lost.
    rng, accumulator = np.random.default_rng(seed), sw.Accumulator(threads=1)
    for _ in range(5):
        states = rng.zipf(EXPONENT, 50_000)
        accumulator.update(states, {"odd": states % 2}, log_p=-EXPONENT * np.log(states))
    return accumulator


def main() -> None:
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        shards = client.map(run_sampler, np.random.SeedSequence(0).spawn(8))
        print(sumwise.dask.estimate(shards))
    print(f"exact: {1 - 2**-EXPONENT:.6f}")


if __name__ == "__main__":
    main()
