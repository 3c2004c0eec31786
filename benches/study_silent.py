"""Silent misses: runs with no warning whose 95% interval misses the exact answer.

Prints the tables of docs/methods/silent-misses.md. The arguments are the number of runs, that of
cells in each family, and any families of `tests/silent`, or "mistakes".
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import sumwise as sw
from harness import heading, report

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from metropolis import metropolis, spin_glass
from models import Space, bfloat16
from silent import study
from support import covers

MOST_SILENT, MOST_FALSE_ALARMS = 0.08, 0.01
Shape = tuple[int, ...]
Model = Callable[[], Space]
GLASSES = {n: partial(spin_glass, n_spins=n) for n in (6, 16)}


def six_digits(values: np.ndarray) -> np.ndarray:
    """As `%g` writes them."""
    scale = 10 ** (5 - np.floor(np.log10(np.abs(values))))
    return np.round(values * scale) / scale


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


MISTAKES = {
    "log p near −3,000, written with six digits": Use(-3000, six_digits),
    "log p near −30, through bfloat16": Use(-30, bfloat16),
    "log p near −300,000, through float32": Use(-3e5, np.float32),
    "log p with one decimal": Use(0, lambda log_p: np.round(log_p, 1)),
    "noise of 0.1 on f, and `tolerance=1`": Use(noise=0.1),
    "f is an event of chance about 1/N": Use(is_rare=True),
    "log p of the wrong sign": Use(0, np.negative),
    "log p in base 10": Use(0, lambda log_p: log_p / np.log(10)),
    "log p 1.2 times too steep": Use(0, lambda log_p: 1.2 * log_p),
    "half of the draws are copies": Use(states=doubled),
    "a draw each sweep, which `estimate` takes as independent": Use(by_sweeps=True),
    "chains from the least likely state, warm-up kept": Use(worst_start=True),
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


def mistakes(repeats: int) -> None:
    heading(f"Mistakes on a spin glass: silent misses (and warnings) in % of {repeats} runs")
    cases = [(6, (200,)), (16, (10_000,)), (6, (4, 750)), (16, (16, 1000))]
    print("| |", " | ".join(f"{n} spins, {shape}" for n, shape in cases), "|")
    for name, use in MISTAKES.items():
        found = (cell(GLASSES[n], shape, use, repeats) for n, shape in cases)
        print(f"| {name} |", " | ".join(f"{100 * a:.0f} ({100 * b:.0f})" for a, b in found), "|")


def correct_use(family: str, n_cells: int, repeats: int) -> None:
    heading(f"{family}: {n_cells} cells of {repeats} runs")
    found = [study.rates(each, repeats) for each in study.cells(family, n_cells)]
    silent, warned = (100 * np.array([getattr(r, k) for r in found]) for k in ("silent", "warned"))
    report("silent misses", silent.mean(), unit="%")
    report("the worst cell", silent.max(), at_most=100 * MOST_SILENT, unit="%")
    report("warned", warned.mean(), at_most=100 * MOST_FALSE_ALARMS, unit="%")
    for each in found:
        if each.silent > MOST_SILENT:
            print(f"  {each.silent:.1%} silent: {each.name}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sw.ReliabilityWarning)
    n_runs, n_cells = map(int, sys.argv[1:3] + ["200", "24"][len(sys.argv) - 1 :])
    for family in sys.argv[3:] or [*study.FAMILIES, "mistakes"]:
        if family == "mistakes":
            mistakes(n_runs)
        else:
            correct_use(family, n_cells, n_runs)
