"""The bytes that a Dask job moves between workers, beside gathering its tables on the client."""

import pickle
from collections.abc import Callable
from functools import partial

import dask
import numpy as np
import sumwise as sw
import sumwise.dask
from dask.callbacks import Callback
from distributed import Client, LocalCluster, wait
from harness import heading, report

N_WORKERS = 4


def shard(seed: int, exponent: float, n_draws: int) -> sw.Accumulator:
    states = np.random.default_rng(seed).zipf(exponent, n_draws)
    accumulator = sw.Accumulator(threads=1)
    accumulator.update(states, states % 2, log_p=-exponent * np.log(states))
    return accumulator


def bytes_sent(client: Client) -> int:
    """What the workers have sent, by their own count."""
    return sum(client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values())


def on_a_cluster(client: Client, make: Callable[[int], sw.Accumulator], n_shards: int) -> None:
    shards = client.map(make, range(n_shards))
    wait(shards)
    n_rows = sum(client.gather(client.map(lambda each: each.n_states, shards)))
    gathered = sum(client.gather(client.map(lambda each: len(pickle.dumps(each)), shards)))
    before = bytes_sent(client)
    result = sumwise.dask.estimate(shards)
    moved = bytes_sent(client) - before
    detail = f"{moved / 1e6:.1f} MB; {result.n_draws:,} draws, {result.n_states:,} states"
    report("moved, a draw", moved / result.n_draws, unit="bytes", detail=detail)
    report("moved, a state of a shard", moved / n_rows, unit="bytes")
    report("moved, against gathering the shards", moved / gathered)


def at_most(make: Callable[[int], sw.Accumulator], n_shards: int) -> None:
    """The traffic if no two tasks shared a worker, from the size of each task's result."""
    sizes: dict[str, list[int]] = {}
    n_rows = []

    def record(key: object, result: object, *_: object) -> None:
        if isinstance(result, sw.Accumulator):
            n_rows.append(result.n_states)
        elif isinstance(key, tuple):
            name = key[0].split("-")[1]
            travels = name in ("piece", "profile", "totals")
            sizes.setdefault(name, []).append(len(pickle.dumps(result)) if travels else 0)

    shards = [dask.delayed(make)(seed) for seed in range(n_shards)]
    with dask.config.set(scheduler="synchronous"), Callback(posttask=record):
        sumwise.dask.estimate(shards, n_partitions=n_shards)
    report("routed, a state of a shard", sum(sizes["piece"]) / sum(n_rows), unit="bytes")
    report("largest summary", max(sizes["profile"] + sizes["totals"]) / 1e3, unit="kB")
    report("tasks, a shard", sum(map(len, sizes.values())) / n_shards, unit="")


def main() -> None:
    cluster = LocalCluster(
        n_workers=N_WORKERS, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        for exponent in (1.5, 1.1):
            heading(f"Dask: 32 shards of Zipf({exponent}) on {N_WORKERS} workers")
            on_a_cluster(client, partial(shard, exponent=exponent, n_draws=500_000), 32)
    heading("Dask: 1,000 shards of Zipf(1.1) into 1,000 partitions, if every piece travelled")
    at_most(partial(shard, exponent=1.1, n_draws=10_000), 1000)


if __name__ == "__main__":
    main()
