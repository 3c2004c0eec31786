"""Memory as the operating system sees it: a state's cost, a cap, and compression. Linux only."""

import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import sumwise as sw
from harness import heading, report


def resident(field: str = "VmRSS") -> int:
    """The bytes in memory now, or with VmHWM the most since `start_measuring`."""
    return 1024 * int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0])


def start_measuring() -> int:
    Path("/proc/self/clear_refs").write_text("5")
    return resident()


def bytes_a_state(n_states: int, noisy: bool) -> None:
    states, ones = np.arange(n_states), np.ones(n_states)
    half = slice(n_states // 2)
    before = start_measuring()
    draws = sw.Accumulator(noisy=noisy)
    draws.update(states[half], ones[half], log_p=ones[half])
    draws.update(states, ones, log_p=ones)
    held, peak = ((resident(field) - before) / n_states for field in ("VmRSS", "VmHWM"))
    counted = f"nbytes says {draws.nbytes / n_states:.0f}"
    report(
        f"{n_states:,} states, held", held, at_most=72 if noisy else 64, unit="B", detail=counted
    )
    report(f"{n_states:,} states, at the peak", peak, at_most=96, unit="B")


def saving() -> None:
    states = np.arange(5_000_000)
    draws = sw.Accumulator()
    draws.update(states, states, log_p=np.zeros(len(states)))
    with tempfile.TemporaryDirectory() as folder:
        before = start_measuring()
        draws.save(Path(folder) / "saved")
        extra = resident("VmHWM") - before
    detail = f"{extra / 1e6:.1f} MB beside {draws.nbytes / 1e6:.0f} MB"
    report("further memory, over the table's", extra / draws.nbytes, at_most=0.1, detail=detail)


def under_a_cap() -> None:
    batch = np.random.default_rng(0).zipf(1.3, 10**7)
    f, log_p, is_rare = np.sin(batch), -1.3 * np.log(batch), (batch > 10**6).astype(np.int8)
    draws, sizes, start = sw.Accumulator(max_states=100_000), [], time.perf_counter()
    for _ in range(100):
        # The rare states are new in every batch.
        batch += is_rare * np.int64(2**50 + 1)
        draws.update(batch, f, log_p=log_p)
        sizes.append(resident())
    detail = (
        f"the table holds {draws.nbytes / 1e6:.0f} MB; {time.perf_counter() - start:.0f} ns a draw"
    )
    report(
        "process after 1e9 draws over after 1e8", sizes[-1] / sizes[9], at_most=1.05, detail=detail
    )


def compressed() -> None:
    rng, width = np.random.default_rng(0), 10_000
    log_p = -1.1 * np.log(np.arange(1, 200_001))
    states, counts = sw.samplers.multinomial(1_800_000, log_p=log_p, sparse=True, rng=rng)
    basis, mixes = rng.normal(size=(8, width)), rng.normal(size=(len(log_p), 8))
    arguments = {"log_p": log_p[states], "counts": counts}
    before = start_measuring()
    draws = sw.Accumulator(compress=True)
    draws.update(states, lambda new: mixes[new] @ basis, **arguments)
    peak = resident("VmHWM") - before
    # f is linear in 8 numbers a state, so their uncompressed average gives the full result.
    small, full = draws.estimate(), sw.estimate(states, mixes[states], **arguments)
    errors = np.sqrt(np.einsum("ij,ik,kj->j", basis, full.covariance, basis))
    whole = f"peak {peak / 1e6:.0f} MB; f alone would take {8 * width * len(states) / 1e6:,.0f} MB"
    report(
        f"{len(states):,} states of {width:,} components",
        draws.nbytes / 1e6,
        unit="MB",
        detail=whole,
    )
    gap = np.max(np.abs(small.value - full.value @ basis) / errors)
    report("largest gap to the full result", gap, at_most=0.01, unit="errors")


def alone(measure: Callable[..., None], *arguments: object) -> None:
    """In a fresh process, so that no freed memory hides the cost."""
    process = multiprocessing.get_context("spawn").Process(target=measure, args=arguments)
    process.start()
    process.join()
    if process.exitcode:
        sys.exit(process.exitcode)


if __name__ == "__main__" and sys.platform == "linux":
    for noisy in (False, True):
        heading(f"Bytes a state, with a scalar f and {noisy=}")
        # 2.4 and 9.5 million are just past a doubling of the index, the worst case.
        for size in (1_000_000, 2_400_000, 6_000_000, 9_500_000):
            alone(bytes_a_state, size, noisy)
    heading("Saving")
    alone(saving)
    heading("max_states=100,000")
    alone(under_a_cap)
    heading("compress=True")
    alone(compressed)
