"""Gain and coverage of estimate_groups, and how often it sees a wrong temperature or a cut."""

import sys
import warnings
from pathlib import Path

import numpy as np
import sumwise as sw

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from prompts import prompts

SHAPES = {"flat": 1, "peaked": 3, "very peaked": 10}


def covers(result, exact):
    low, high = result.confidence_interval()
    return (low - 1e-12 <= exact) & (exact <= high + 1e-12)


def row(rng, n_groups, n, shape, n_runs):
    model = prompts(rng, n_groups, SHAPES[shape])
    exact, runs = model.exact(), []
    for _ in range(n_runs):
        r = sw.estimate_groups(**model.arguments(model.draw(rng, n)))
        mean = r.mean()
        errors = [((each.value - exact) ** 2).mean(axis=0) for each in (r.plain, r)]
        low, high = mean.confidence_interval()
        hits = covers(mean, exact.mean(axis=0)), covers(r, exact).mean(axis=0)
        runs.append([*errors, *hits, high - low, np.full(3, bool(r.warnings))])
    plain, ours, overall, each, width, warned = np.mean(runs, axis=0)
    excess = width / (3.92 * np.sqrt(ours / n_groups))
    cells = [
        f"{a:.2g} ({b:.0%}, {c:.0%})" for a, b, c in zip(plain / ours, overall, each, strict=True)
    ]
    print(
        f"| {shape} | {n_groups:,} | {n} | {' | '.join(cells)} | {excess.max():.2f} | {warned[0]:.1%} |",
        flush=True,
    )


def share_warned(rng, shape, sampled):
    model = prompts(rng, 400, SHAPES[shape])
    runs = [model.draw(rng, 16, sampled(model.log_p)) for _ in range(20)]
    results = [sw.estimate_groups(**model.arguments(k)) for k in runs]
    multiple = np.mean([r.diagnostics.multiple for r in results])
    return f"{np.mean([bool(r.warnings) for r in results]):.0%} ({multiple:.2f})"


def top_5(log_p):
    return np.where(log_p >= np.sort(log_p, axis=1)[:, -5, None], log_p, -np.inf)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sw.ReliabilityWarning)
    rng = np.random.default_rng(0)
    print(
        "Gain (coverage of the mean, and of each group); the mean's width over what its error needs"
    )
    print("| answers | groups | draws | accuracy | surprisal | score | width | warned |")
    for shape in SHAPES:
        for n_groups, n, n_runs in (
            (30, 4, 400),
            (30, 16, 400),
            (30, 64, 400),
            (1000, 8, 150),
            (10_000, 4, 40),
        ):
            row(rng, n_groups, n, shape, n_runs)
    print("\nWarned on 400 groups of 16 (and the multiple that fits best)")
    mistakes = {
        "T = 1.5": lambda x: x / 1.5,
        "T = 1/1.5": lambda x: x * 1.5,
        "T = 1.1": lambda x: x / 1.1,
        "top 5": top_5,
    }
    for name, sampled in mistakes.items():
        print(f"| {name} | {' | '.join(share_warned(rng, shape, sampled) for shape in SHAPES)} |")
