"""`sums.failure_rate` beside stim's own shots on a surface code, and on a million components."""

import sys
import time
from pathlib import Path

import numpy as np
from harness import heading, report
from sumwise import sums

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples" / "gallery"))
from systems import codes

N, REPEATS = 50_000, 20


class Timed:
    """A function, and the CPU time that it has taken."""

    def __init__(self, function):
        self.function, self.seconds = function, 0.0

    def __call__(self, *arguments, **options):
        start = time.process_time()
        result = self.function(*arguments, **options)
        self.seconds += time.process_time() - start
        return result


def surface_code(noise: float, target: float) -> None:
    heading(f"a surface code of distance 5 at a noise of {noise:g}")
    memory, chances = codes.Memory(5, noise), codes.chances(5, noise)
    sums.failure_rate(memory, chances, N, at_least=3, rng=0)  # imports stay out of the figures
    f, ours, theirs = Timed(memory), Timed(sums.failure_rate), Timed(memory.shots)
    results, n_failed = [], 0
    for seed in range(REPEATS):
        results.append(ours(f, chances, N, at_least=3, rng=seed, progress=False))
        n_failed += theirs(5 * N).sum()
    rate = np.mean([r.value for r in results])
    variance = np.mean([r.standard_error**2 for r in results])
    # At a low noise stim's shots show no failure, so their variance is that of a binomial.
    gain = rate / N / variance
    report("gain in shots", gain, detail=f"the rate is {rate:.3g}")
    report("gain in time", gain * theirs.seconds / 5 / ours.seconds, at_least=target)
    detail = f"{1e6 * ours.seconds / REPEATS / N:.1f} µs a shot in all"
    report(
        "our share of the time", 1 - f.seconds / ours.seconds, at_most=0.25, unit="", detail=detail
    )
    n_shots = 5 * N * REPEATS
    gap = abs(n_failed / n_shots - rate) / np.sqrt(rate / n_shots + variance / REPEATS)
    report("gap to stim's shots", gap, at_most=3, unit="errors", detail=f"{n_failed} failures")


def many_components() -> None:
    heading("10⁵ draws of about six faults")
    seconds = {}
    for name, chances in {
        "10³ components": np.full(10**3, 1e-3),
        "10⁶ components": np.full(10**6, 1e-6),
        "10⁶, of which three dominate": np.r_[[0.999] * 3, np.full(10**6 - 3, 1e-9)],
    }.items():
        call = Timed(sums.failure_rate)
        call(lambda faults: faults.sum(axis=1) >= 6, chances, 10**5, at_least=6, rng=0)
        seconds[name] = call.seconds
        ratio = call.seconds / seconds["10³ components"]
        report(f"time with {name}", ratio, detail=f"{call.seconds:.2f} s")


if __name__ == "__main__":
    surface_code(1e-3, target=5)
    surface_code(1e-4, target=2000)
    many_components()
