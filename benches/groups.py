"""estimate_groups beside a loop over estimate, and its memory. Linux only."""

import multiprocessing
import warnings

import numpy as np
import sumwise as sw
from harness import best_times, heading, report
from memory import resident, start_measuring

N_DRAWS, N_LOOPED = 16, 1000


def load(n_groups: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Geometric answers, whose likeliest has a chance from 0.1 to 0.9."""
    rng = np.random.default_rng(0)
    chances = rng.uniform(0.1, 0.9, (n_groups, 1))
    k = rng.geometric(chances, (n_groups, N_DRAWS))
    return k, np.sin(k), np.log(chances) + (k - 1) * np.log1p(-chances)


def peak_bytes(n_groups: int) -> float:
    """What the call adds to the memory at its peak, for each draw."""
    k, f, log_p = load(n_groups)
    before = start_measuring()
    sw.estimate_groups(k, f, log_p=log_p)
    return (resident("VmHWM") - before) / k.size


def main() -> None:
    heading(f"100,000 groups of {N_DRAWS} draws")
    k, f, log_p = load(10**5)

    def loop() -> None:
        for g in range(N_LOOPED):
            sw.estimate(k[g], f[g], log_p=log_p[g], log_z=0.0)

    times = best_times({"loop": loop, "call": lambda: sw.estimate_groups(k, f, log_p=log_p)})
    speed = times["loop"] * len(k) / N_LOOPED / times["call"]
    detail = f"{times['call'] / k.size * 1e9:.0f} ns a draw"
    report("speed over a loop over estimate", speed, at_least=30, detail=detail)
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as fresh:
        small, large = fresh.map(peak_bytes, [30_000, 300_000], chunksize=1)
    detail = f"{large:.0f} bytes a draw"
    report("memory a draw at ten times the groups", large / small, at_most=1.2, detail=detail)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sw.ReliabilityWarning)
    main()
