"""The gain and coverage of each method on independent draws: the table in docs/choosing.md."""

import sys
import warnings
from pathlib import Path

import numpy as np
import sumwise as sw

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from models import Space, concentrated, filled, flat, heavy_tailed, ising, us_crime
from support import covers

REPEATS = 1000
METHODS = ["self_consistent", "unbiased", "calibrated", "horvitz_thompson"]


def component(space: Space, j: int) -> Space:
    return Space(space.log_p, space.f[:, j])


def cells(space: Space, n: int, max_states: int | None = None) -> list[str]:
    rng, truth, log_z = np.random.default_rng(0), space.mean, space.log_z
    errors, hits, z_hits = [], [], []
    for _ in range(REPEATS):
        states, counts = sw.samplers.multinomial(n, log_p=space.log_p, sparse=True, rng=rng)
        draws = filled(space.at(states) | {"counts": counts}, max_states=max_states)
        results = [
            draws.estimate(method=m, log_z=log_z if i > 1 else None) for i, m in enumerate(METHODS)
        ]
        errors.append([np.sum((r.value - truth) ** 2) for r in results])
        hits.append([np.mean(covers(r, truth)) for r in results])
        if np.isfinite(results[0].log_z.value):
            z_hits.append(covers(results[0].log_z, log_z))
    gains = np.sum(space.pi @ (space.f - truth) ** 2) / n / np.mean(errors, axis=0)
    shown = [
        f"{float(f'{g:.2g}'):,g} ({c:.0%})"
        for g, c in zip(gains, np.mean(hits, axis=0), strict=True)
    ]
    return [*shown, f"{np.mean(z_hits):.0%}" if len(z_hits) > REPEATS / 2 else "undetermined"]


def main() -> None:
    tail = heavy_tailed()
    cases = [
        *(("US crime posterior, 15 inclusion chances", us_crime(), n) for n in (10**3, 10**5)),
        ("4×4 Ising at β = 0.44, energy", component(ising(), 0), 10**4),
        ("the same, magnetisation", component(ising(), 1), 10**4),
        ("geometric, p ∝ exp(−i/2)", concentrated(), 1000),
        ("heavy tail, p ∝ i^−1.3", tail, 10**5),
        ("the same, `max_states=100`", tail, 10**5, 100),
        ("the same uncapped, f = i", Space(tail.log_p, np.arange(len(tail.f))), 1000),
        ("flat on 2,000 states", flat(), 1000),
    ]
    print("| case | N |", " | ".join(f"`{m}`" for m in METHODS), "| log Z covered |")
    for name, space, n, *cap in cases:
        print(f"| {name} | {n:,} |", " | ".join(cells(space, n, *cap)), "|", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sw.ReliabilityWarning)
    main()
