"""How often the answers from kept draws cover. `benches/study_answers.py` makes many more runs."""

import warnings
from functools import partial

import numpy as np
import sumwise as sw
from contract import estimators
from contract.estimators import CHANCES, ENERGY, LOG_Z, SPINS, Source
from scipy import special


def tilted_chains(source, f, **options):
    k = source.chains(0.8)
    return sw.estimate_chains(k, f(k), log_p=-ENERGY[k], log_q=-0.8 * ENERGY[k], **options)


FAMILIES = {
    "independent": estimators.independent,
    "Z known": partial(estimators.independent, log_z=LOG_Z),
    "proposal": estimators.proposal,
    "chains": estimators.chains,
    "chains, proposal": tilted_chains,
    "tempering": estimators.tempered,
}
MAGNETISATION, IS_UP = SPINS.sum(axis=1), SPINS[:, -1] > 0
# The energy hardly ties, the magnetisation has 13 values, and the last is skewed.
TABLE = np.c_[ENERGY, MAGNETISATION, np.exp(SPINS @ np.linspace(0, 0.4, 12))]
LEVELS = [0.05, 0.5, 0.9, 0.99]


def exact_quantile(f, q, chances=CHANCES):
    return np.quantile(f, q, axis=0, weights=chances, method="inverted_cdf")


def exact_tail_mean(f, q, chances=CHANCES):
    """Goes down the states until their chances add up to 1 − q."""
    order = np.argsort(-f)
    taken = np.diff(np.minimum(np.cumsum(chances[order]) / chances.sum(), 1 - q), prepend=0)
    return taken @ f[order] / (1 - q)


def _questions():
    f, bands = TABLE.__getitem__, np.abs(MAGNETISATION).clip(max=8) // 4
    tails = [[exact_tail_mean(column, q) for column in TABLE.T] for q in LEVELS[1:]]
    means = [np.average(TABLE, 0, CHANCES * (bands == band)) for band in np.unique(bands)]
    medians = [exact_quantile(TABLE, 0.5, CHANCES * (side == IS_UP)) for side in (False, True)]
    return {
        "quantiles": (lambda d: d.quantile(f, LEVELS), exact_quantile(TABLE, LEVELS)),
        "tail means": (lambda d: d.tail_mean(f, LEVELS[1:]), np.array(tails)),
        "means by label": (lambda d: d.mean(f, by=bands.__getitem__), np.array(means)),
        "medians by label": (lambda d: d.quantile(f, 0.5, by=IS_UP.__getitem__), np.array(medians)),
    }


QUESTIONS = _questions()


def kept(family, rng, f=ENERGY.__getitem__):
    return FAMILIES[family](Source(rng), f, keep_draws=True)


def covered(answer, truth):
    low, high = answer.confidence_interval()
    slack = 1e-12 * np.abs(truth)
    return (low <= truth + slack) & (truth - slack <= high)


def rates(family, n_runs, rng):
    """For each question, each component's coverage, and the share of runs with a warning."""
    runs = []
    with warnings.catch_warnings(action="ignore", category=sw.ReliabilityWarning):
        for _ in range(n_runs):
            draws = kept(family, rng).draws
            states, chances = draws.top(10)
            pairs = {name: (ask(draws), truth) for name, (ask, truth) in QUESTIONS.items()}
            runs.append(pairs | {"top ten": (chances, CHANCES[states])})
    return {
        name: (
            np.mean([covered(*run[name]) for run in runs], axis=0),
            np.mean([bool(run[name][0].warnings) for run in runs]),
        )
        for name in runs[0]
    }


def value_at_risk(n_runs, rng, q=0.999, n_loans=40, n_draws=4000):
    """Under a tilt: our squared error, that of the textbook's estimator, and our coverage."""
    sizes, chance = 1 + np.arange(n_loans) * 37 % 101, 0.02
    tilted = special.expit(special.logit(chance) + 0.026 * sizes)  # centres the loss on the answer
    exact = np.ones(1)
    for size in sizes:
        exact = np.convolve(exact, np.r_[1 - chance, np.zeros(size - 1), chance])
    truth, rows = exact_quantile(np.arange(exact.size), q, exact), []
    for _ in range(n_runs):
        defaults = rng.random((n_draws, n_loans)) < tilted
        loss = defaults @ sizes
        log_p, log_q = (np.log(np.where(defaults, c, 1 - c)).sum(axis=1) for c in (chance, tilted))
        with warnings.catch_warnings(action="ignore", category=sw.ReliabilityWarning):
            masses = {"log_p": log_p, "log_q": log_q, "log_z": 0, "log_z_q": 0}
            ours = sw.estimate(defaults, **masses, keep_draws=True).draws.quantile(loss, q)
        # The least loss whose upper tail, summed with p/q and not normalised, is at most 1 − q.
        order = np.argsort(-loss)
        theirs = loss[order][
            np.searchsorted(np.exp(log_p - log_q)[order].cumsum() / n_draws, 1 - q)
        ]
        rows.append(
            [
                (ours.value - truth) ** 2,
                (theirs - truth) ** 2,
                covered(ours, truth),
                bool(ours.warnings),
            ]
        )
    return np.mean(rows, axis=0)
