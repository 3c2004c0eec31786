"""Gain and coverage of estimate_groups, and how often it sees a wrong temperature or a cut."""

import sys
import warnings
from pathlib import Path

import numpy as np
import sumwise as sw

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from prompts import prompts

# By the chance of the likeliest answer.
SHAPES = {"0.08": 1, "0.44": 3, "0.82": 10}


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
        runs.append([*errors, covers(mean, exact.mean(axis=0))])
    plain, ours, covered = np.mean(runs, axis=0)
    cells = [f"{gain:.2g} ({share:.0%})" for gain, share in zip(plain / ours, covered, strict=True)]
    print(f"| {shape} | {n_groups:,} | {n} | {' | '.join(cells)} |", flush=True)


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
    print("| likeliest answer | groups | draws | accuracy | entropy | a random score |")
    for shape in SHAPES:
        for n_groups, n, n_runs in (30, 4, 600), (30, 64, 600), (10_000, 4, 200), (1000, 16, 300):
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
