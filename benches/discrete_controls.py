"""Control variates on discrete spaces: time beside the sampler and one solve, and memory."""

import sys
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import dimod
import numpy as np
from dwave.samplers import SimulatedAnnealingSampler
from harness import best_times, heading, report
from sumwise import controls

ROOT = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(ROOT / "tests"), str(ROOT / "examples" / "gallery")]
from controls_sites import SpinChain  # noqa: E402
from systems.ising import Lattice  # noqa: E402
from systems.regression import Selection  # noqa: E402


def beside_gibbs(beta, at_most, rng):
    model = Lattice(32, beta)
    x = model.gibbs(4, 1000, rng)
    known = {"conditionals": model.conditionals(x), "log_p": model.log_p(x)}
    bonds = {(i, int(j)): -1 for i, row in enumerate(model.neighbours) for j in row[::2]}
    general = partial(
        SimulatedAnnealingSampler().sample,
        dimod.BQM.from_ising({}, bonds),
        num_reads=4,
        num_sweeps=1000,
        beta_range=(model.beta, model.beta),
        proposal_acceptance_criteria="Gibbs",
    )
    times = best_times(
        {
            "ours": partial(controls.estimate_discrete, x, x.mean(axis=2) ** 2, **known, rng=0),
            "for this lattice, with tabled chances (Numba)": partial(model.gibbs, 4, 1000, rng),
            "the same, less its 500 sweeps of warm-up": partial(model.gibbs, 4, 1000, rng, 0),
            "for any graph (dwave-samplers, C++)": general,
        }
    )
    ours = times.pop("ours")
    for name, seconds in times.items():
        report(
            name, ours / seconds, at_most=at_most, detail=f"{ours:.3f} s against {seconds:.3f} s"
        )


def memory(rng):
    model = SpinChain(10**4, 0.5)
    x = np.concatenate([model.draw(100, rng) for _ in range(100)])
    # The core keeps only a few rows at a time, so NumPy's arrays are all that counts.
    tracemalloc.start()
    controls.estimate_discrete(x, x.sum(axis=1) ** 2, conditionals=model.conditionals, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    report("peak beyond x, with the chances that it keeps", peak / 1e9, at_most=1, unit="GB")


def beside_lstsq(rng):
    model = Selection.simulated(1000, 0.6, rng, observations=500)
    x = model.gibbs(4, 1000, rng)
    chances = model.conditionals(x)
    residuals, outcomes = ((x - part).reshape(-1, 1000) for part in (chances, 0.0))
    ours = partial(controls.estimate_discrete, x, x, conditionals=chances, rng=0)
    times = best_times({"ours": ours, "lstsq": partial(np.linalg.lstsq, residuals, outcomes)}, 1)
    detail = f"{times['ours']:.1f} s"
    report("4 × 1,000 sweeps", times["ours"] / times["lstsq"], at_most=10, detail=detail)


def main():
    rng = np.random.default_rng(0)
    heading("estimate_discrete on 4 × 1,000 sweeps of 32 × 32 spins, over a Gibbs sampler")
    beside_gibbs(0.3, 0.333, rng)
    heading("The same at the transition, where it cannot gain")
    with warnings.catch_warnings(action="ignore"):
        beside_gibbs(0.44, 0.25, rng)
    heading("estimate_discrete on 10⁴ draws of 10⁴ sites")
    memory(rng)
    heading("1,000 inclusion chances, over one numpy.linalg.lstsq on 1,000 residuals")
    beside_lstsq(rng)


if __name__ == "__main__":
    main()
