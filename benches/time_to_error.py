"""The time to reach a given error, sampling included: the plain mean against sumwise.

The samplers are about the cheapest there are, which is the hardest case for sumwise. With a path
as its argument, this also draws the README's picture of error against N.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sumwise as sw
from harness import best_times, heading, report

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from metropolis import metropolis, spin_glass
from models import us_crime

REPEATS = 40
CHAINS = 256


class Case(NamedTuple):
    name: str
    # From a number of draws and a generator, to states whose last axis runs over the draws.
    sample: Callable[[int, np.random.Generator], np.ndarray]
    f: Callable[[np.ndarray], np.ndarray]
    log_p: Callable[[np.ndarray], np.ndarray]
    truth: np.ndarray
    sizes: np.ndarray
    target: float


def crime() -> Case:
    space = us_crime()
    sample = sw.samplers.Categorical(log_p=space.log_p).sample
    f, sizes = partial(space.f.take, axis=0), 2 ** np.arange(10, 22)
    return Case("US crime posterior", sample, f, space.log_p.take, space.mean, sizes, 3e-4)


def glass() -> Case:
    space = spin_glass()

    def sample(n: int, rng: np.random.Generator) -> np.ndarray:
        return metropolis(space, (CHAINS, n // CHAINS), rng)

    f, sizes = partial(space.f.take, axis=0), 2 ** np.arange(13, 23)
    return Case("spin glass, Metropolis", sample, f, space.log_p.take, space.mean, sizes, 1e-3)


def flat() -> Case:
    def sample(n: int, rng: np.random.Generator) -> np.ndarray:
        return rng.integers(2**62, size=n)

    def bits(states: np.ndarray) -> np.ndarray:
        return (states & 1)[:, None].astype(float)

    def log_p(states: np.ndarray) -> np.ndarray:
        return np.zeros(len(states))

    sizes = 2 ** np.arange(10, 21)
    return Case("flat, no repeats", sample, bits, log_p, np.array([0.5]), sizes, 1e-3)


def plain(case: Case, states: np.ndarray) -> np.ndarray:
    # Several times as fast as `mean` along this axis.
    return np.ones(states.size) @ case.f(states.ravel()) / states.size


def ours(case: Case, states: np.ndarray) -> np.ndarray:
    estimate = sw.estimate if states.ndim == 1 else sw.estimate_chains
    return estimate(states, case.f, log_p=case.log_p(states)).value


def errors(case: Case) -> np.ndarray:
    """Each method's root-mean-square error at each size, over the components and the repeats."""
    rng, squares = np.random.default_rng(0), np.zeros((2, len(case.sizes)))
    for _ in range(REPEATS):
        run = case.sample(case.sizes[-1], rng)
        for k, n in enumerate(case.sizes):
            states = run[..., : run.shape[-1] * n // run.size]
            squares[:, k] += [np.mean((m(case, states) - case.truth) ** 2) for m in (plain, ours)]
    return np.sqrt(squares / REPEATS)


def draws_needed(case: Case, curve: np.ndarray) -> int:
    """Where a line through the five errors nearest the target meets it, in logarithms."""
    gaps = np.log(curve / case.target)
    near = np.argsort(np.abs(gaps))[:5]
    slope, intercept = np.polyfit(np.log(case.sizes[near]), gaps[near], 1)
    return round(np.exp(-intercept / slope))


def compare(case: Case, curves: np.ndarray) -> None:
    rng = np.random.default_rng(1)
    n_plain, n_ours = (draws_needed(case, curve) for curve in curves)
    times = best_times(
        {
            "plain": lambda: plain(case, case.sample(n_plain, rng)),
            "ours": lambda: ours(case, case.sample(n_ours, rng)),
        }
    )
    detail = (
        f"{n_ours:,} draws in {times['ours'] * 1e3:.1f} ms "
        f"against {n_plain:,} in {times['plain'] * 1e3:.1f} ms"
    )
    report(f"{case.name}, to {case.target:g}", times["plain"] / times["ours"], detail=detail)


def draw_picture(studies: list[tuple[Case, np.ndarray]], path: str) -> None:
    figure, axes = plt.subplots(1, len(studies), figsize=(10, 3), layout="constrained")
    for ax, (case, curves) in zip(axes, studies, strict=True):
        ax.loglog(case.sizes, curves[0], "o-", color="0.55", label="plain mean")
        ax.loglog(case.sizes, curves[1], ".-", color="C0", label="sumwise, same draws")
        ax.set(title=case.name, xlabel="draws")
    axes[0].set_ylabel("root-mean-square error")
    axes[0].legend(frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sw.ReliabilityWarning)
    heading("Time to a given error, sampling included: speed over the plain mean")
    studies = []
    for make in (crime, glass, flat):
        try:
            case = make()
        except pytest.skip.Exception as absence:
            print(f"skipped: {absence}")
            continue
        studies.append((case, errors(case)))
        compare(*studies[-1])
    if len(sys.argv) > 1:
        draw_picture(studies, sys.argv[1])
