"""Bias, coverage, gains and warnings on Metropolis chains of 16 spins, against enumeration.

Backs docs/methods/chains.md. An argument sets the number of repeats.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import sumwise as sw
from harness import heading

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from metropolis import gains, runs, spin_glass
from models import Space, ising
from support import covers

REPEATS = int(sys.argv[1]) if len(sys.argv) > 1 else 500
MOST_DRAWS_AT_ONCE = 5 * 10**7
rng = np.random.default_rng(1)


def repeated(space: Space, shape: tuple[int, int], repeats: int, **options: Any) -> list[Any]:
    parts = np.array_split(range(repeats), 1 + repeats * np.prod(shape) // MOST_DRAWS_AT_ONCE)
    return [r for part in parts for r in runs(space, (len(part), *shape), rng, **options)]


def hits(results: list[Any], space: Space) -> np.ndarray:
    """Whether each run's intervals hold the energy, the magnetisation and log Z."""
    mean, log_z = space.mean, space.log_z
    return np.array([[*covers(r, mean), covers(r.log_z, log_z)] for r in results])


def cells(numbers: Any, form: str) -> str:
    return "".join(format(number, form) for number in numbers)


def in_equilibrium() -> None:
    heading(f"{REPEATS} runs from exact draws. Each group is energy, magnetisation, log Z")
    print(f"{'':<32}{'bias over spread':>18}{'coverage':>21}{'gain':>16}{'warned':>8}")
    shapes = [(1, 16_000), (4, 4000), (16, 1000), (256, 64), (16, 10_000)]
    for name, space, its_shapes in [
        ("Ising, β = 0.44", ising(), [*shapes, (4, 500)]),
        ("spin glass", spin_glass(), shapes),
        ("Ising, β = 0.2", ising(0.2), [(16, 1000)]),
        ("Ising, β = 0.6", ising(0.6), [(16, 1000), (1, 16_000)]),
    ]:
        for shape in its_shapes:
            results = repeated(space, shape, REPEATS)
            errors = np.array([[*r.value, r.log_z.value] for r in results])
            errors -= [*space.mean, space.log_z]
            print(
                f"{name:<17}{shape[0]:>4} × {shape[1]:<8,}"
                f"{cells(errors.mean(axis=0) / errors.std(axis=0), '6.2f')}"
                f"{cells(hits(results, space).mean(axis=0), '7.1%')}"
                f"{cells(gains(results, space.mean), '8.1f')}"
                f"{np.mean([bool(r.warnings) for r in results]):8.1%}",
                flush=True,
            )


def faults() -> None:
    repeats, shapes = REPEATS // 5, [(4, 4000), (16, 1000)]
    heading(f"Faults, {repeats} runs: the share warned; and the worst share that miss unwarned")
    print(f"{'':<44}", *(f"{f'{k} × {n:,}':>16}" for k, n in shapes))
    glass = spin_glass()
    for name, space, options in [
        ("Ising, β = 0.9, half started in each phase", ising(0.9), {"start": [0, 0xFFFF]}),
        ("Ising, from a chequerboard, warm-up kept", ising(), {"start": [0x5A5A]}),
        ("Ising, all from one phase, warm-up kept", ising(), {"start": [0]}),
        ("Ising, log p 1.2 times too steep", ising(), {"log_p_factor": 1.2}),
        ("spin glass, log p 1.2 times too flat", glass, {"log_p_factor": 1 / 1.2}),
    ]:
        print(f"{name:<44}", end="")
        for shape in shapes:
            start = {"start": np.resize(options["start"], shape[0])} if "start" in options else {}
            results = repeated(space, shape, repeats, **options | start)
            warned = np.array([bool(r.warnings) for r in results])
            silent = (~hits(results, space) & ~warned[:, None]).mean(axis=0).max()
            print(f"{warned.mean():>10.0%}{silent:>7.0%}", end="", flush=True)
        print()


if __name__ == "__main__":
    warnings.simplefilter("ignore", sw.ReliabilityWarning)
    in_equilibrium()
    faults()
