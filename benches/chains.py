"""The cost of chains: beside a group-by, and from 4 chains to 4,096 beside pooling their draws."""

import warnings
from functools import partial

import loads
import numpy as np
import sumwise as sw
from harness import best_times, heading, report

N_DRAWS, N_CHAINS = 2**21, [4, 32, 256, 4096]


def pooled(chains: list[sw.Accumulator]) -> sw.StateEstimate:
    total = sw.Accumulator(threads=1)
    for chain in chains:
        total.merge(chain)
    return total.estimate()


def beside_a_group_by(n_draws: int) -> None:
    heading(f"16 chains of {n_draws:,} draws in all: speed over the faster of polars and pyarrow")
    # As in a Metropolis chain that accepts one move in five.
    moves = np.cumsum(np.random.default_rng(1).random(n_draws) < 0.2)
    for name, load in {
        "Zipf, four moves in five rejected": loads.Load(*(a[moves] for a in loads.zipf(n_draws))),
        "Zipf": loads.zipf(n_draws),
        "no repeats": loads.flat(10**15, n_draws),
    }.items():
        states, f, log_p = (column.reshape(16, -1) for column in load)
        peers = {k: run for k, run in loads.group_bys(load).items() if k in ("polars", "pyarrow")}
        ours = partial(sw.estimate_chains, states, f, log_p=log_p)
        times = best_times(peers | {"ours": ours}, rounds=3 if n_draws > 10**6 else 9)
        speed, target = min(map(times.get, peers)) / times["ours"], 1 if n_draws > 10**4 else 0.7
        report(
            name, speed, at_least=target, detail=f"{times['ours'] / n_draws * 1e9:.0f} ns a draw"
        )


def measure(title: str, states: np.ndarray) -> None:
    heading(f"{N_DRAWS:,} draws, {title}")
    log_p, f = -1.1 * np.log(states), np.sin(states)
    independent = partial(sw.estimate, states, f, log_p=log_p, threads=1)
    costs: dict[str, list[float]] = {"estimate_chains": [], "combine_chains": []}
    for n_chains in N_CHAINS:
        arrays = [array.reshape(n_chains, -1) for array in (states, f, log_p)]
        chains = [sw.Accumulator(threads=1) for _ in range(n_chains)]
        for chain, *draws, masses in zip(chains, *arrays, strict=True):
            chain.update(*draws, log_p=masses)
        contenders = {
            "estimate_chains": partial(sw.estimate_chains, *arrays[:2], log_p=arrays[2], threads=1),
            "estimate": independent,
            "combine_chains": partial(sw.combine_chains, chains),
            "merge and estimate": partial(pooled, chains),
        }
        times = best_times(contenders, rounds=3)
        for name, peer, size, unit in [
            ("estimate_chains", "estimate", N_DRAWS, "ns/draw"),
            ("combine_chains", "merge and estimate", sum(c.n_states for c in chains), "ns/row"),
        ]:
            costs[name].append(times[name] / size * 1e9)
            detail = f"{times[name] / times[peer]:.1f}× the time of {peer}"
            report(f"{name}, {n_chains:,} chains", costs[name][-1], unit=unit, detail=detail)
    for name, cost in costs.items():
        report(f"{name}: unit cost at 4,096 chains over 4", cost[-1] / cost[0], at_most=2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sw.ReliabilityWarning)
    for n_draws in (10**4, 2 * 10**5, 2 * 10**6):
        beside_a_group_by(n_draws)
    rng = np.random.default_rng(0)
    for size in (10**4, 10**7):
        sampler = sw.samplers.Categorical(log_p=-1.1 * np.log(np.arange(1, size + 1)))
        measure(f"a power law on {size:,} states", sampler.sample(N_DRAWS, rng) + 1)
