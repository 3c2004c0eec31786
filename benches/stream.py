"""The time and memory of `ChainAccumulator`, beside pyerrors and a capped `Accumulator`."""

import warnings
from functools import partial

import loads
import numpy as np
import pyerrors
import sumwise as sw
from harness import best_times, heading, report
from scipy.signal import lfilter

N, BATCH, CAP = 2 * 10**6, 10**5, 10**5
rng = np.random.default_rng(0)


def bare_series() -> None:
    heading("A bare series of 10⁶ draws")
    x = lfilter([1], [1, -0.9], rng.normal(size=10**6))

    def ours() -> sw.Estimate:
        chain = sw.ChainAccumulator()
        chain.update(None, x)
        return chain.estimate()

    times = best_times({"ours": ours, "peer": lambda: pyerrors.Obs([x], ["run"]).gamma_method()})
    detail = f"{times['ours'] / len(x) * 1e9:.1f} ns a draw"
    report("speed over pyerrors", times["peer"] / times["ours"], at_least=5, detail=detail)


def fed(kind: type, load: loads.Load) -> object:
    draws = kind(max_states=CAP)
    for states, f, log_p in zip(*(np.split(column, N // BATCH) for column in load), strict=True):
        draws.update(states, f, log_p=log_p)
    return draws


def with_states() -> None:
    heading(f"{N:,} draws in batches of {BATCH:,}: time over that of a capped Accumulator")
    moves, zipf = np.cumsum(rng.random(N) < 0.2), loads.zipf(N)
    for name, load in {
        "1,000 states": loads.flat(1000, N),
        "Zipf, four moves in five rejected": loads.Load(*(column[moves] for column in zipf)),
        "Zipf": zipf,
        "64-byte rows": loads.rows(64, N),
        "no repeats": loads.flat(2**62, N),
    }.items():
        times = best_times(
            {k: partial(fed, k, load) for k in (sw.ChainAccumulator, sw.Accumulator)}
        )
        ours, peer = times.values()
        report(name, ours / peer, at_most=1.5, detail=f"{ours / N * 1e9:.0f} ns a draw")


def single_draws() -> None:
    heading("add: time over that of Accumulator.add")
    steps = list(zip(*(column.tolist() for column in loads.zipf(10**5)), strict=True))

    def added(kind: type) -> None:
        add = kind().add
        for state, f, log_p in steps:
            add(state, f, log_p=log_p)

    ours, peer = best_times(
        {k: partial(added, k) for k in (sw.ChainAccumulator, sw.Accumulator)}
    ).values()
    report("Zipf", ours / peer, at_most=2, detail=f"{ours / len(steps) * 1e9:.0f} ns a draw")


def memory() -> None:
    heading("Memory held at the default cap. A count stands for each draw past the first 10⁷")
    load = loads.zipf(10**7)
    for name, n_chains, has_states, limit in [
        ("f alone", 1, False, 1),
        ("one chain", 1, True, 50),
        ("eight chains", 8, True, 50),
    ]:
        chains, shape = (
            sw.ChainAccumulator(n_chains),
            (100, n_chains, -1) if n_chains > 1 else (100, -1),
        )
        for count in (1, 99):
            most = 0
            for states, f, log_p in zip(*(column.reshape(shape) for column in load), strict=True):
                given = {"states": states, "log_p": log_p} if has_states else {"states": None}
                chains.update(**given, f=f, counts=np.full(f.shape, count))
                most = max(most, chains.nbytes)
            report(
                f"{name}, most up to {chains.n_draws:.0e} draws",
                most / 1e6,
                at_most=limit,
                unit="MB",
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sw.ReliabilityWarning)
    bare_series()
    with_states()
    single_draws()
    memory()
