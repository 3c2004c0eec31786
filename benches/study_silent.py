"""Silent misses: runs with no warning whose 95% interval misses the exact answer.

Prints the tables of docs/methods/silent-misses.md. The first argument sets the number of repeats,
and any others choose among the sections: sound, faults, sound_chains, faulty_chains.
"""

import sys
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import sumwise as sw
from harness import heading

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from metropolis import metropolis, ring, spin_glass
from models import Space
from support import covers

MOST_SILENT, MOST_FALSE_ALARMS = 0.08, 0.01
Shape = tuple[int, ...]
Model = Callable[[], Space]
GLASSES = {n: partial(spin_glass, n_spins=n) for n in [*range(3, 9), 16]}


def six_digits(values: np.ndarray) -> np.ndarray:
    """As `%g` writes them."""
    scale = 10 ** (5 - np.floor(np.log10(np.abs(values))))
    return np.round(values * scale) / scale


def bfloat16(values: np.ndarray) -> np.ndarray:
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.round(256 * fraction) / 256, exponent)


def doubled(states: np.ndarray) -> np.ndarray:
    """The first half of the draws, or of the chains, twice."""
    return np.concatenate([states[: len(states) // 2]] * 2)


@dataclass(frozen=True)
class Use:
    """One way of calling sumwise on a model's draws, right or wrong."""

    offset: float = 0.0  # a constant in log p, which moves log Z too
    log_p: Callable[[np.ndarray], np.ndarray] = np.asarray
    states: Callable[[np.ndarray], np.ndarray] = np.asarray
    noise: float = 0.0  # on f, let through by a wide tolerance
    is_rare: bool = False  # f is an event that about a third of the runs never see
    by_sweeps: bool = False  # the draws are a chain's, with one attempt for each spin between them
    worst_start: bool = False


SHARED_FAULTS = {
    "log p near −3,000, written with six digits": Use(-3000, six_digits),
    "log p near −30, through bfloat16": Use(-30, bfloat16),
    "log p near −300,000, through float32": Use(-3e5, np.float32),
    "log p with one decimal": Use(0, lambda log_p: np.round(log_p, 1)),
    "noise of 0.1 on f, and `tolerance=1`": Use(noise=0.1),
    "f is an event of chance about 1/N": Use(is_rare=True),
    "log p of the wrong sign": Use(0, np.negative),
    "log p in base 10": Use(0, lambda log_p: log_p / np.log(10)),
    "log p 1.2 times too steep": Use(0, lambda log_p: 1.2 * log_p),
    "the same, less 300,000": Use(-3e5, lambda log_p: 1.2 * (log_p + 3e5) - 3e5),
    "half of the draws are copies": Use(states=doubled),
}


def rare_event(space: Space, n_draws: int) -> np.ndarray:
    """Whether a state is among the least likely, which together are due about one draw."""
    order = np.argsort(space.pi)
    n_rare = max(np.searchsorted(np.cumsum(space.pi[order]), 1 / n_draws), 1)
    return np.isin(np.arange(len(order)), order[:n_rare])


@lru_cache(maxsize=8)
def samples(model: Model, shape: Shape, repeats: int, flips: int, worst_start: bool) -> np.ndarray:
    """Each run's states: independent draws, or a chain's with so many attempts between them."""
    space, rng = model(), np.random.default_rng([*shape, len(model().pi), flips])
    if not flips:
        return rng.choice(len(space.pi), (repeats, *shape), p=space.pi)
    start = space.log_p.argmin() if worst_start else None
    return metropolis(space, (repeats, *shape), rng, start, flips)


def cell(model: Model, shape: Shape, use: Use, repeats: int) -> tuple[float, float]:
    """The share of silent misses, for the worst component of f or log Z; and the share warned."""
    space, rng = model(), np.random.default_rng(0)
    flips = len(space.pi).bit_length() - 1 if use.by_sweeps else len(shape) - 1
    f = rare_event(space, np.prod(shape)) if use.is_rare else space.f
    mean, log_z = space.pi @ f, space.log_z
    call = sw.estimate_chains if len(shape) == 2 else sw.estimate
    silent, n_warned = [], 0
    for states in map(use.states, samples(model, shape, repeats, flips, use.worst_start)):
        # Each run rounds afresh, or one lucky grid would stand for all.
        shift = use.offset + rng.random() * (use.log_p is not np.asarray)
        options: dict[str, Any] = {"log_p": use.log_p(space.log_p[states] + shift), "threads": 1}
        values = f[states]
        if use.noise:
            values, options["tolerance"] = rng.normal(values, use.noise), 1
        result = call(states, values, **options)
        hits = np.append(covers(result, mean), covers(result.log_z, log_z + shift))
        hits[-1] |= np.isinf(result.log_z.value)  # printed as undetermined
        silent.append(~hits & (not result.warnings))
        n_warned += bool(result.warnings)
    return np.mean(silent, axis=0).max(), n_warned / repeats


def table(
    title: str,
    columns: Iterable[str],
    rows: dict[str, list[tuple[Model, Shape, Use]]],
    repeats: int,
    are_sound: bool,
) -> None:
    heading(f"{title}: silent misses (and warnings) in % of {repeats} runs")
    columns, warned = list(columns), []
    print("| | " + " | ".join(columns) + " |\n" + "| --- " * (len(columns) + 1) + "|")
    for name, cases in rows.items():
        cells = []
        for case in cases:
            silent, share = cell(*case, repeats)
            mark = "**" if silent > MOST_SILENT else ""
            cells.append(f"{mark}{100 * silent:.0f}{mark} ({100 * share:.{int(are_sound)}f})")
            warned.append(share)
        print(f"| {name} | " + " | ".join(cells) + " |", flush=True)
    if are_sound:
        verdict = "met" if np.mean(warned) <= MOST_FALSE_ALARMS else "MISSED"
        print(
            f"\nWarned in {np.mean(warned):.2%} of all runs; ≤ {MOST_FALSE_ALARMS:.0%}: {verdict}"
        )


def label(shape: Shape) -> str:
    return " × ".join(f"{size:,}" for size in shape) if len(shape) == 2 else f"N = {shape[0]:,}"


def sound_table(title: str, shapes: list[Shape], sizes: list[int], use: Use, repeats: int) -> None:
    models = {f"ring of {n}": partial(ring, n) for n in sizes}
    models |= {f"glass of {n}": GLASSES[n] for n in [*sizes, 16]}
    rows = {name: [(model, shape, use) for shape in shapes] for name, model in models.items()}
    table(f"{title}, used rightly", map(label, shapes), rows, repeats, are_sound=True)


def fault_table(title: str, shapes: list[Shape], faults: dict[str, Use], repeats: int) -> None:
    cases = list(zip([6, 6, 16, 16], shapes, strict=True))
    columns = [f"{n} spins, {label(shape)}" for n, shape in cases]
    rows = {
        name: [(GLASSES[n], shape, use) for n, shape in cases]
        for name, use in (SHARED_FAULTS | faults).items()
    }
    table(f"{title}, with a fault", columns, rows, repeats, are_sound=False)


def sound(repeats: int) -> None:
    shapes = [(50,), (200,), (1000,), (3000,)]
    sound_table("Independent draws", shapes, [3, 4, 5, 6, 7, 8], Use(), repeats)


def faults(repeats: int) -> None:
    own = {"a chain with a draw each sweep, passed as independent": Use(by_sweeps=True)}
    fault_table("Independent draws", [(200,), (3000,), (1000,), (10_000,)], own, repeats)


def sound_chains(repeats: int) -> None:
    shapes = [(4, 50), (1, 1000), (4, 750), (16, 200)]
    sound_table("Chains of sweeps", shapes, [3, 4, 6, 8], Use(by_sweeps=True), repeats)


def faulty_chains(repeats: int) -> None:
    own = {"all from the least likely state, warm-up kept": Use(worst_start=True)}
    shapes = [(4, 750), (16, 1000), (4, 4000), (16, 1000)]
    fault_table("Chains of single flips", shapes, own, repeats)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sw.ReliabilityWarning)
    for section in (sound, faults, sound_chains, faulty_chains):
        if section.__name__ in sys.argv[2:] or not sys.argv[2:]:
            section(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
