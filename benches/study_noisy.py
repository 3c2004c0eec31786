"""Gain and coverage where f varies within a state: the table in docs/noisy.md."""

import sys
import warnings
from pathlib import Path

import numpy as np
import sumwise as sw

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
import binned_integral
import failed_components
from models import Space, flat, heavy_tailed
from support import covers

REPEATS = 1500


def row(name: str, results: list[sw.StateEstimate], truth: float) -> None:
    plain, ours = np.mean([[(r.value - truth) ** 2 for r in (r.plain, r)] for r in results], axis=0)
    covered = np.mean([covers(result, truth) for result in results])
    warned = np.mean([bool(result.warnings) for result in results])
    cells = [
        name,
        f"{results[0].n_draws:,}",
        f"{plain / ours:.3g}",
        f"{covered:.1%}",
        f"{warned:.1%}",
    ]
    print("|", " | ".join(cells), "|", flush=True)


def with_noise(space: Space, n: int, noise: float | None, rng) -> sw.StateEstimate:
    """``noise`` is the standard deviation within a state. With None, f is 0 or 1."""
    states = np.repeat(np.arange(len(space.f)), rng.multinomial(n, space.pi))
    means = space.f[states]
    f = rng.random(n) < means if noise is None else means + noise * rng.normal(size=n)
    return sw.estimate(states, f, log_p=space.log_p[states], noisy=True, threads=1)


def main() -> None:
    rng, tail = np.random.default_rng(0), heavy_tailed()
    signal = np.sqrt(tail.pi @ (tail.f - tail.mean) ** 2)
    cases = [
        ("pure noise, three draws a state", Space(flat(1000).log_p, np.zeros(1000)), 3000, 1),
        *((f"heavy tail, noise {k} times the signal", tail, 100_000, k * signal) for k in (1, 0.1)),
        ("heavy tail, f is 0 or 1", Space(tail.log_p, 1 / (1 + np.exp(3 * tail.f))), 100_000, None),
    ]
    print("| case | N | gain | covered | warned |")
    for name, space, n, noise in cases:
        row(name, [with_noise(space, n, noise, rng) for _ in range(REPEATS)], space.mean)
    for width in (2, 0.25, 0.02):
        results = [binned_integral.estimate(10_000, width, rng) for _ in range(REPEATS)]
        row(f"cos(x + y), cells of width {width}", results, binned_integral.EXACT)
    rng = np.random.default_rng(0)
    results = [failed_components.estimate(2000, rng) for _ in range(REPEATS // 3)]
    row("1,000 components, by the number failed", results, failed_components.exact())


if __name__ == "__main__":
    warnings.simplefilter("ignore", sw.ReliabilityWarning)
    main()
