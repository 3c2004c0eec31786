"""False alarms and power of the test that `estimate` makes. Backs docs/diagnostics.md."""

import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import sumwise as sw
from harness import heading

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from metropolis import metropolis, spin_glass
from models import CRITICAL_BETA, Space, concentrated, filled, flat, heavy_tailed, ising

REPEATS = int(sys.argv[1]) if len(sys.argv) > 1 else 300
SIZES = [2, 3, 5, 10, 30, 100, 1000, 10**4, 10**6, 10**9, 10**12]
rng = np.random.default_rng(0)


def false_alarms() -> None:
    heading(f"Independent draws: {REPEATS} samples at each N in {SIZES}")
    spaces = {
        "flat, 2,000 states": flat(),
        "flat, 5 states": flat(5),
        "heavy tail, 3,000 states": heavy_tailed(3000),
        "geometric": concentrated(),
        "(0.5, 0.499, 0.001)": Space(np.log([0.5, 0.499, 0.001]), np.zeros(3)),
        "one state of 0.99, 1,000 others": Space(np.log([99e3] + [1] * 1000), np.zeros(1001)),
    }
    print(f"{'alarms (least p-value)':<34}", *(f"{name:>16}" for name in VARIANTS))
    for name, space in spaces.items():
        samples = (space.draw_counts(n, rng) for n in SIZES for _ in range(REPEATS))
        p_values = np.array([variants(draws, space.log_z) for draws in samples])
        cells = [f"{(p < 1e-4).sum()} ({np.nanmin(p):.0e})" for p in p_values.T]
        print(f"{name:<34}", *(f"{cell:>16}" for cell in cells), flush=True)


VARIANTS = ["plain", "known log_z", "max_states=20", "both", "float32"]


def variants(draws: dict[str, Any], log_z: float) -> list[float]:
    whole, capped = filled(draws, threads=1), filled(draws, max_states=20, threads=1)
    rounded = filled(draws | {"log_p": (draws["log_p"] - 300).astype(np.float32)}, threads=1)
    results = [a.estimate(log_z=z) for a in (whole, capped) for z in (None, log_z)]
    return [r.diagnostics.p_value for r in (*results, rounded.estimate())]


def power() -> None:
    repeats = REPEATS // 3
    heading(f"Misuse: the share of {repeats} samples that get the warning")
    sizes = [500, 5000]
    print(f"{'N':<56}", *(f"{n:>6}" for n in sizes))

    def row(name: str, samples: Any, **options: Any) -> None:
        shares = (share_warned(samples(n), **options) for n in sizes)
        print(f"{name:<56}", *(f"{share:>6.0%}" for share in shares), flush=True)

    for name, model, beta in [
        ("Ising, β = 0.2", ising, 0.2),
        ("Ising, β = 0.44", ising, CRITICAL_BETA),
        ("Ising, β = 0.6", ising, 0.6),
        ("spin glass", spin_glass, 1.0),
    ]:
        space = model(beta)

        def drawn(source: Space, copies: int = 1, space: Space = space) -> Any:
            def samples(n: int) -> Iterable[dict[str, Any]]:
                states = rng.choice(len(source.pi), (repeats, n // copies), p=source.pi)
                return map(space.at, np.tile(states, copies))

            return samples

        def chains(thin: int, space: Space = space) -> Any:
            return lambda n: map(space.at, metropolis(space, (repeats, n), rng, thin=thin))

        row(f"{name}: Metropolis", chains(1))
        row(f"{name}: Metropolis, one draw a sweep", chains(16))
        row(f"{name}: drawn 20% hotter", drawn(model(beta / 1.2)))
        row(f"{name}: drawn 20% colder", drawn(model(beta / 0.8)))
        row(f"{name}: every draw added twice", drawn(space, 2))
        row(f"{name}: log_z too large by 0.2", drawn(space), log_z=space.log_z + 0.2)


def share_warned(samples: Iterable[dict[str, Any]], **options: Any) -> float:
    return float(np.mean([bool(sw.estimate(**draws, **options).warnings) for draws in samples]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sw.ReliabilityWarning)
    false_alarms()
    power()
