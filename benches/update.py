"""update beside the fastest of four group-bys, in small batches, and with a noisy f."""

import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import loads
import numpy as np
import sumwise as sw
from harness import best_times, heading, report
from loads import Load

CORES = os.cpu_count() or 1


def filled(load: Load, threads: int | None = None, noisy: bool = False) -> sw.Accumulator:
    draws = sw.Accumulator(threads=threads, noisy=noisy)
    draws.update(load.states, load.f, log_p=load.log_p)
    return draws


def in_batches(batches: list[Load]) -> sw.Accumulator:
    draws = sw.Accumulator(threads=1)
    for states, f, log_p in batches:
        draws.update(states, f, log_p=log_p)
    return draws


def limits(load: Load, table_bytes: int) -> str:
    """The time to read the input once, and to touch one random place of a large table a draw."""
    words = [np.array_split(column.reshape(-1).view(np.uint64), CORES) for column in load]
    table = np.ones(table_bytes // 8 + 1)
    places = np.array_split(np.random.default_rng(0).integers(len(table), size=loads.N), CORES)

    def touch(part: np.ndarray) -> None:
        # The addresses do not depend on each other, so the processor fetches many at once.
        for start in range(0, len(part), 2**15):
            table.take(part[start : start + 2**15])

    with ThreadPoolExecutor(CORES) as pool:
        times = best_times(
            {
                "read": lambda: [list(pool.map(np.max, parts)) for parts in words],
                "touch": lambda: list(pool.map(touch, places)),
            }
        )
    touching = f", one random access {ns(times['touch'])}" if table_bytes > 2**24 else ""
    return f"reading the input {ns(times['read'])}{touching}"


def ns(seconds: float) -> str:
    return f"{seconds / loads.N * 1e9:.1f}"


def compare(name: str, load: Load) -> None:
    draws, peers = filled(load), loads.group_bys(load) | loads.other_group_bys(load)
    heading(f"{name}: {loads.N:,} draws of {draws.n_states:,} states, in ns a draw")
    times = best_times(peers, rounds=1)
    fastest = min(peers, key=times.get)
    noisy = load._replace(f=load.f + np.random.default_rng(0).normal(size=loads.N))
    ours = {"update": partial(filled, load), "noisy": partial(filled, noisy, noisy=True)}
    times |= best_times({fastest: peers[fastest], **ours})
    print(", ".join(f"{peer} {ns(times[peer])}" for peer in peers))
    print(f"limits: {limits(load, draws.nbytes)}")
    speed, slowdown = times[fastest] / times["update"], times["noisy"] / times["update"]
    report(f"update, speed over {fastest}", speed, at_least=2, detail=ns(times["update"]))
    report("noisy=True, time over the default", slowdown, at_most=1.5, detail=ns(times["noisy"]))

    batches = [Load(*(column[i : i + 1000] for column in load)) for i in range(0, loads.N, 1000)]
    contenders = {"one": partial(filled, load, 1), "many": partial(in_batches, batches)}
    times = best_times(contenders, rounds=3)
    detail = f"{ns(times['many'])} against {ns(times['one'])}"
    slowdown = times["many"] / times["one"]
    report("batches of 1,000 over one batch, on one thread", slowdown, at_most=2, detail=detail)


def scaling() -> None:
    heading("The cost of a draw as the table grows, with two draws a state")
    small, large = (loads.flat(int(1.255 * m), 2 * m) for m in (2 * 10**6, 2 * 10**7))
    times = best_times({"small": lambda: filled(small), "large": lambda: filled(large)}, rounds=3)
    report("20 million states over 2 million", times["large"] / times["small"] / 10, at_most=2)


def unbiased() -> None:
    draws = filled(loads.zipf())
    heading(f"Methods, on a table of {draws.n_states:,} states")
    times = best_times(
        {"default": draws.estimate, "unbiased": partial(draws.estimate, method="unbiased")}
    )
    detail = f"{times['unbiased'] * 1e3:.0f} ms against {times['default'] * 1e3:.0f} ms"
    report(
        "unbiased over the default", times["unbiased"] / times["default"], at_most=10, detail=detail
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sw.ReliabilityWarning)
    for name, make in loads.MAIN.items():
        compare(name, make(loads.N))
    scaling()
    unbiased()
