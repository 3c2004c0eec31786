"""Which of 64 predictors belong in a regression on the diabetes data. Needs numba, scikit-learn."""

from functools import partial

import numpy as np
import scoring
import sumwise as sw
from scipy.special import softmax
from sklearn.datasets import load_diabetes
from systems.regression import Selection

N_CHAINS, N_SWEEPS = 8, 1000
PRIOR = 0.05  # each predictor's chance of being included


def diabetes():
    """The ten measurements with their products and squares, and the progress of the disease."""
    measured, progress = load_diabetes(return_X_y=True)
    # Column 1 has two values, so its square says nothing new.
    pairs = [(i, j) for i in range(10) for j in range(i, 10) if (i, j) != (1, 1)]
    products = [measured[:, i] * measured[:, j] for i, j in pairs]
    return np.column_stack([measured, *products]), progress


def study(repeats):
    model = Selection(*diabetes(), PRIOR)

    def renormalised(x):
        _, first = np.unique(np.packbits(x, axis=-1).view(np.uint64), return_index=True)
        distinct = x.reshape(-1, model.sites)[first]
        return softmax(model.log_p(distinct)) @ distinct

    of_states = {
        "frequencies": lambda x: x.mean(axis=(0, 1)),
        "renormalised": renormalised,
        "`estimate_chains`": lambda x: sw.estimate_chains(x, x, log_p=model.log_p(x)),
        "`estimate_chains` of the chances": lambda x: sw.estimate_chains(
            x, model.conditionals, log_p=model.log_p(x)
        ),
        "`estimate_discrete`": lambda x: sw.controls.estimate_discrete(
            x, x, conditionals=model.conditionals, log_p=model.log_p, rng=0
        ),
    }
    methods = {"Rao–Blackwell": lambda run: run[1]}
    methods |= {name: lambda run, of=of: of(run[0]) for name, of in of_states.items()}
    answers = scoring.repeat(
        partial(model.gibbs_with_chances, N_CHAINS, N_SWEEPS), methods, repeats
    )
    rng = np.random.default_rng(1)
    long_run = np.mean(
        [model.gibbs_with_chances(N_CHAINS, 30 * N_SWEEPS, rng)[1] for _ in range(10)], axis=0
    )
    scores = scoring.score("64 chances", answers, long_run)
    figure, panel = scoring.canvas()
    scoring.plot_gains(panel, scores)
    return scores, figure


if __name__ == "__main__":
    scoring.main(study, repeats=30)
