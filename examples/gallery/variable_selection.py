"""Which of 64 predictors belong in a regression on the diabetes data. Needs numba, scikit-learn."""

from functools import partial

import numpy as np
import scoring
import sumwise as sw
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

    def rao_blackwell(x):
        return model.conditionals(x).mean(axis=(0, 1))

    methods = {
        "frequencies": lambda x: x.mean(axis=(0, 1)),
        "Rao–Blackwell": rao_blackwell,
        "`estimate_chains`": lambda x: sw.estimate_chains(x, x, log_p=model.log_p(x)),
        "the two together": lambda x: sw.estimate_chains(
            x, model.conditionals, log_p=model.log_p(x)
        ),
        "`estimate_discrete`": lambda x: sw.controls.estimate_discrete(
            x, x, conditionals=model.conditionals, log_p=model.log_p, rng=0
        ),
    }
    answers = scoring.repeat(partial(model.gibbs, N_CHAINS, N_SWEEPS), methods, repeats)
    rng = np.random.default_rng(1)
    long_run = np.mean(
        [rao_blackwell(model.gibbs(1, 100 * N_SWEEPS, rng)) for _ in range(N_CHAINS)], axis=0
    )
    scores = scoring.score("64 chances", answers, long_run)
    figure, panel = scoring.canvas()
    scoring.plot_gains(panel, scores)
    return scores, figure


if __name__ == "__main__":
    scoring.main(study, repeats=30)
