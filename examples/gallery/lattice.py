"""The squared magnetisation of the 32×32 Ising model, where no state ever repeats. Needs numba."""

from functools import partial

import numpy as np
import scoring
import sumwise as sw
from systems.ising import Lattice

SIDE, BETAS = 32, [0.25, 0.35, 0.44]
N_CHAINS, N_SWEEPS = 4, 1000


def squared_magnetisation(x):
    return x.mean(axis=-1) ** 2


def by_states(model, x):
    return sw.estimate_chains(x, squared_magnetisation(x), log_p=model.log_p(x))


def with_controls(model, x):
    return sw.controls.estimate_discrete(
        x, squared_magnetisation, conditionals=model.conditionals, log_p=model.log_p, rng=0
    )


def study(repeats):
    scores, (figure, panel) = [], scoring.canvas()
    rng = np.random.default_rng(1)
    for beta in BETAS:
        model = Lattice(SIDE, beta)
        methods = {
            "plain mean": lambda x: squared_magnetisation(x).mean(),
            "`estimate_chains`": partial(by_states, model),
            "`estimate_discrete`": partial(with_controls, model),
        }
        answers = scoring.repeat(partial(model.gibbs, N_CHAINS, N_SWEEPS), methods, repeats)
        # A cluster covers a share m² of the lattice, so this many touch as many spins as Gibbs.
        n_clusters = int(N_CHAINS * N_SWEEPS / model.squared_magnetisation(1000, rng))
        wolff = partial(model.squared_magnetisation, n_clusters)
        answers |= scoring.repeat(wolff, {"Wolff's clusters": float}, repeats)
        long_run = model.squared_magnetisation(repeats * n_clusters, rng)
        scores += scoring.score(f"β = {beta}", answers, long_run)
    scoring.plot_gains(panel, scores)
    return scores, figure


if __name__ == "__main__":
    scoring.main(study, repeats=30)
