"""The cost of chains, from 4 of them to 4,096, beside pooling the same draws or tables."""

import warnings
from functools import partial

import numpy as np
import sumwise as sw
from harness import best_times, heading, report

N_DRAWS, N_CHAINS = 2**21, [4, 32, 256, 4096]


def pooled(chains: list[sw.Accumulator]) -> sw.StateEstimate:
    total = sw.Accumulator(threads=1)
    for chain in chains:
        total.merge(chain)
    return total.estimate()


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
    rng = np.random.default_rng(0)
    for size in (10**4, 10**7):
        sampler = sw.samplers.Categorical(log_p=-1.1 * np.log(np.arange(1, size + 1)))
        measure(f"a power law on {size:,} states", sampler.sample(N_DRAWS, rng) + 1)
