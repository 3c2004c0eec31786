"""Silent misses: runs with no warning whose 95% interval misses the exact answer.

Prints the tables of docs/methods/silent-misses.md. The first argument sets the number of repeats,
and any others choose among the sections: sound, faults, sound_chains, faulty_chains.
"""

import sys
import warnings
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import sumwise as sw
from harness import heading

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from metropolis import metropolis, ring, spin_glass
from models import Space, ising
from support import covers

MOST_SILENT, MOST_FALSE_ALARMS = 0.08, 0.01
Shape = tuple[int, ...]


def six_digits(values: np.ndarray) -> np.ndarray:
    return np.array([float(f"{value:g}") for value in values])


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
    is_chain: bool = False  # a chain is passed as independent draws
    worst_start: bool = False
    flips: int = 0  # the attempts between a chain's draws, if not one for each spin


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


def cell(space: Space, shape: Shape, use: Use, repeats: int, seed: int) -> tuple[float, float]:
    """The share of silent misses, for the worst component of f or log Z; and the share warned."""
    rng, n_spins = np.random.default_rng(seed), len(space.pi).bit_length() - 1
    if len(shape) == 2 or use.is_chain:
        start = space.log_p.argmin() if use.worst_start else None
        samples = metropolis(space, (repeats, *shape), rng, start, use.flips or n_spins)
    else:
        samples = rng.choice(len(space.pi), (repeats, *shape), p=space.pi)
    f = rare_event(space, np.prod(shape)) if use.is_rare else space.f
    mean, log_z = space.pi @ f, space.log_z
    # Each run rounds afresh, or one lucky grid would stand for all.
    shifts = use.offset + rng.random(8) * (use.log_p is not np.asarray)
    tables = [use.log_p(space.log_p + shift) for shift in shifts]
    call = sw.estimate_chains if len(shape) == 2 else sw.estimate
    silent, n_warned = [], 0
    for run, states in enumerate(map(use.states, samples)):
        options: dict[str, Any] = {"log_p": tables[run % 8][states], "threads": 1}
        values = f[states]
        if use.noise:
            values, options["tolerance"] = rng.normal(values, use.noise), 1
        result = call(states, values, **options)
        hits = np.append(covers(result, mean), covers(result.log_z, log_z + shifts[run % 8]))
        hits[-1] |= np.isinf(result.log_z.value)  # printed as undetermined
        silent.append(~hits & (not result.warnings))
        n_warned += bool(result.warnings)
    return np.mean(silent, axis=0).max(), n_warned / repeats


def table(
    title: str,
    columns: Iterable[str],
    rows: dict[str, list[tuple[Space, Shape, Use]]],
    repeats: int,
    are_sound: bool,
) -> None:
    heading(f"{title}: silent misses (and warnings) in % of {repeats} runs")
    columns, warned = list(columns), []
    print("| | " + " | ".join(columns) + " |\n" + "| --- " * (len(columns) + 1) + "|")
    for name, cases in rows.items():
        cells = []
        for column, case in zip(columns, cases, strict=True):
            silent, share = cell(*case, repeats, zlib.crc32(f"{name} {column}".encode()))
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


def sound_table(title: str, shapes: list[Shape], sizes: Iterable[int], repeats: int) -> None:
    models = {f"ring of {n}": ring(n) for n in sizes}
    models |= {f"glass of {n}": spin_glass(n_spins=n) for n in [*sizes, 16]}
    if len(shapes[0]) == 1:
        models["4×4 Ising"] = ising()
    rows = {name: [(space, shape, Use()) for shape in shapes] for name, space in models.items()}
    table(title, map(label, shapes), rows, repeats, are_sound=True)


def fault_table(title: str, shapes: list[Shape], faults: dict[str, Use], repeats: int) -> None:
    cases = [(6, shapes[0]), (6, shapes[1]), (16, shapes[2]), (16, shapes[3])]
    columns = [f"{n} spins, {label(shape)}" for n, shape in cases]
    rows = {
        name: [(spin_glass(n_spins=n), shape, use) for n, shape in cases]
        for name, use in (SHARED_FAULTS | faults).items()
    }
    table(title, columns, rows, repeats, are_sound=False)


def sound(repeats: int) -> None:
    sound_table("Independent draws", [(50,), (200,), (1000,), (3000,)], range(3, 9), repeats)


def faults(repeats: int) -> None:
    own = {"a Markov chain passed as independent draws": Use(is_chain=True)}
    fault_table("Independent draws", [(200,), (3000,), (1000,), (10_000,)], own, repeats // 2)


def sound_chains(repeats: int) -> None:
    sound_table("Chains", [(4, 50), (1, 3000), (4, 750), (16, 200)], [3, 4, 6, 8], repeats)


def faulty_chains(repeats: int) -> None:
    own = {"all from the least likely state, warm-up kept": Use(worst_start=True)}
    fault_table("Chains", [(4, 200), (16, 1000), (4, 4000), (16, 1000)], own, repeats // 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sw.ReliabilityWarning)
    for section in (sound, faults, sound_chains, faulty_chains):
        if section.__name__ in sys.argv[2:] or not sys.argv[2:]:
            section(int(sys.argv[1]) if len(sys.argv) > 1 else 600)
