"""Gains and coverage of estimate_discrete on other models than the gallery's, and on pure noise.

Words on the command line select the rows whose names contain one of them.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from sumwise import controls

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples" / "gallery"))
import scoring
from systems.ising import Lattice
from systems.regression import Selection

CHAINS, SWEEPS, FORWARD_DRAWS, NOISE_PARTS = 4, 1000, 10_000, 4


def with_noise(values, leading, rng):
    """The components of f in a row, and then a few that are pure noise."""
    noise = rng.standard_normal((*leading, NOISE_PARTS))
    return np.concatenate([values.reshape(*leading, -1), noise], axis=-1)


def report(name, answers, truth, repeats):
    """Print a row for each method but the plain mean, on all but the noise."""
    truth = np.append(truth, np.zeros(NOISE_PARTS))
    rows = scoring.score(name, answers, truth, np.s_[:-NOISE_PARTS])
    noise = scoring.score(name, answers, truth, np.s_[-NOISE_PARTS:])[-1].gain
    for row in rows[1:]:
        cells = [f"{name}, {row.method}" if row is not rows[-1] else name, repeats]
        cells += [f"{row.gain:.3g}", f"{row.gain_in_time:.2g}"]
        if row is rows[-1]:
            cells += [f"{noise:.2f}", f"{row.coverage:.1%}", f"{row.warned:.0%}"]
        print("|", " | ".join(map(str, cells + [""] * (7 - len(cells)))), "|", flush=True)


def lattice(beta, clusters, repeats, name):
    model = Lattice(32, beta)

    def draw(rng):
        x = model.gibbs(CHAINS, SWEEPS, rng)
        return x, with_noise(x.mean(axis=2) ** 2, (CHAINS, SWEEPS), rng)

    def ours(draws):
        known = {"conditionals": model.conditionals, "log_p": model.log_p}
        return controls.estimate_discrete(*draws, **known, rng=0)

    methods = {"plain": lambda draws: draws[1].mean(axis=(0, 1)), "ours": ours}
    truth = model.squared_magnetisation(clusters, np.random.default_rng(1))
    report(name, scoring.repeat(draw, methods, repeats), truth, repeats)


def network(which, repeats, name):
    from systems.networks import Network

    model = Network(which)
    exact = model.marginals()

    def draw(rng):
        x, chances = model.forward(FORWARD_DRAWS, rng)
        outcomes = (x[..., None] == np.arange(model.values))[:, exact > 0]
        return x, with_noise(outcomes, (FORWARD_DRAWS,), rng), chances

    def ours(draws):
        x, f, chances = draws
        return controls.estimate_discrete(x, f, conditionals=chances, given="earlier", rng=0)

    methods = {
        "plain": lambda draws: draws[1].mean(axis=0),
        "mean chance": lambda draws: padded(draws[2].mean(axis=0)[exact > 0]),
        "ours": ours,
    }
    report(name, scoring.repeat(draw, methods, repeats), exact[exact > 0], repeats)


def selection(correlation, repeats, name):
    model = Selection.simulated(200, correlation, np.random.default_rng(0))

    def draw(rng):
        x = model.gibbs(CHAINS, SWEEPS, rng)
        return x, with_noise(x, (CHAINS, SWEEPS), rng)

    def mean_chance(x):
        return model.conditionals(x).mean(axis=(0, 1))

    def ours(draws):
        known = {"conditionals": model.conditionals, "log_p": model.log_p}
        return controls.estimate_discrete(*draws, **known, rng=0)

    methods = {
        "plain": lambda draws: draws[1].mean(axis=(0, 1)),
        "mean chance": lambda draws: padded(mean_chance(draws[0])),
        "ours": ours,
    }
    # The truth is unknown, so a run 40 times as long stands in. Its error counts against us.
    rng = np.random.default_rng(1)
    truth = np.mean([mean_chance(model.gibbs(1, 10 * CHAINS * SWEEPS, rng)) for _ in range(4)], 0)
    report(name, scoring.repeat(draw, methods, repeats), truth, repeats)


def padded(means):
    """For a method that has no answer for the noise."""
    return np.append(means, np.full(NOISE_PARTS, np.nan))


ROWS = {
    "Ising, β = 0.3": partial(lattice, 0.3, 4_000_000, 50),
    "Ising, β = 0.4": partial(lattice, 0.4, 200_000, 100),
    "alarm": partial(network, "alarm", 20),
    "hepar2": partial(network, "hepar2", 10),
    "200 predictors": partial(selection, 0.6, 12),
}

if __name__ == "__main__":
    print("| problem | repeats | gain | gain, same time | gain, noise | coverage | warned |")
    print("| --- |" + " ---: |" * 6)
    for name, row in ROWS.items():
        if any(word in name for word in sys.argv[1:] or [""]):
            row(name)
