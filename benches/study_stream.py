"""Widths, coverage and gains of streamed chains, beside pyerrors and against enumeration.

Backs docs/methods/chains.md. An argument sets the number of repeats.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pyerrors
import sumwise as sw
from harness import heading, report
from scipy.signal import lfilter

ROOT = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(ROOT / "tests"), str(ROOT / "examples" / "gallery")]
from metropolis import gains, spin_glass, streamed  # noqa: E402
from models import Space  # noqa: E402
from support import covers  # noqa: E402
from systems.ising import Lattice  # noqa: E402

REPEATS = int(sys.argv[1]) if len(sys.argv) > 1 else 200
rng = np.random.default_rng(1)


def half_width(result: sw.Estimate) -> Any:
    return result.confidence_interval().high - result.value


def series() -> None:
    heading("Series with an autocorrelation time of 19: mean half-width over pyerrors'")
    for n_chains, n_draws in [(1, 3800), (4, 3800), (1, 100_000)]:
        held, bare, peer = [], [], []
        for _ in range(REPEATS):
            x = lfilter([1], [1, -0.9], rng.normal(size=(n_chains, n_draws + 200)))[:, 200:]
            held.append(sw.estimate_chains(x, x, log_p=-0.19 * x**2 / 2))
            bare.append(sw.estimate_chains(None, x))
            theirs = pyerrors.Obs(list(x), [f"run|{k}" for k in range(n_chains)])
            theirs.gamma_method()
            peer.append(1.96 * theirs.dvalue)
        for name, results in [("with states", held), ("bare", bare)]:
            width, hits = np.mean(list(map(half_width, results))), [covers(r, 0) for r in results]
            detail = (
                f"{width / 1.96 * np.sqrt(x.size) / 10:.2f} of the need; covers {np.mean(hits):.0%}"
            )
            report(
                f"{n_chains} × {n_draws:,}, {name}",
                width / np.mean(peer),
                at_most=1.15,
                detail=detail,
            )


@numba.njit
def metropolis(log_p: np.ndarray, starts: np.ndarray, n_draws: int, rng: Any) -> np.ndarray:
    """Each step's state, and then each step's proposal."""
    steps, n_spins = np.empty((2, len(starts), n_draws), np.int64), int(np.log2(len(log_p)))
    for chain, state in enumerate(starts):
        for step in range(n_draws):
            proposal = state ^ (1 << int(rng.random() * n_spins))
            state = proposal if log_p[state] - log_p[proposal] < rng.exponential() else state
            steps[0, chain, step], steps[1, chain, step] = state, proposal
    return steps


def show(name: str, results: list[Any], mean: np.ndarray) -> None:
    errors = np.sqrt(np.mean([(r.value - mean) ** 2 for r in results], axis=0))
    widths = np.mean(list(map(half_width, results)), axis=0) / 1.96 / errors
    hits = np.mean([covers(r, mean) for r in results], axis=0)
    form = "gain {:6.1f} {:6.1f}   covers {:4.0%} {:4.0%}   width over need {:.2f} {:.2f}"
    figures = form.format(*gains(results, mean), *hits, *widths)
    warned = np.mean([bool(r.warnings) for r in results])
    print(f"{name:<34}{figures}   warned {warned:.0%}", flush=True)


def scored(space: Space, states: np.ndarray, proposals: np.ndarray) -> Any:
    chains = streamed(space, states, threads=1)
    chains.score(**space.at(proposals if len(states) > 1 else proposals[0]))
    return chains.estimate()


def glass() -> None:
    heading("A glass of 20 spins, 96,000 Metropolis steps in all: energy and magnetisation")
    space = spin_glass(n_spins=20)
    mean, ends = space.mean, np.cumsum(space.pi)
    for n_chains, caps in [(1, [None, 3000, 300, 30]), (4, [None]), (12, [None])]:
        results: dict[str, list[Any]] = {}
        for _ in range(REPEATS):
            starts = np.searchsorted(ends, rng.random(n_chains))
            states, proposals = metropolis(space.log_p, starts, 96_000 // n_chains, rng)
            for cap in caps:
                chains = streamed(space, states, max_states=cap, threads=1)
                results.setdefault(f"max_states={cap}", []).append(chains.estimate())
            results.setdefault("proposals scored", []).append(scored(space, states, proposals))
        for name, each in results.items():
            show(f"{n_chains} chains, {name}", each, mean)


def lattice() -> None:
    heading("Control variates on 16,384 Gibbs sweeps of a 16×16 lattice: energy and m²")
    for beta in (0.3, 0.4, 0.44):
        model, results = Lattice(16, beta), []
        for _ in range(REPEATS // 3):
            chain = sw.ChainAccumulator(threads=1)
            for x in np.split(model.gibbs(1, 16_384, rng)[0], 8):
                f = np.c_[-(log_p := model.log_p(x)) / beta / 256, x.mean(axis=1) ** 2]
                chain.update(x, f, log_p=log_p, conditionals=model.conditionals)
            results.append(chain.estimate())
        clusters = int(3e6 / (1 + 256 * results[0].value[1]) * 100)
        show(
            f"β = {beta}",
            results,
            np.array([model.energy(), model.squared_magnetisation(clusters, rng)]),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sw.ReliabilityWarning)
    for section in (series, glass, lattice):
        if section.__name__ in sys.argv[2:] or not sys.argv[2:]:
            section()
