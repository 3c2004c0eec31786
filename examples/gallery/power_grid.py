"""The chance that the IEEE RTS-79 power system cannot meet its peak load.

Each draw says which of the 32 generating units are out. The exact answer is a convolution.
"""

import numpy as np
import rts79
import scoring
import sumwise as sw
from scipy import stats

N_DRAWS = 100_000
# The five largest kinds. Fewer explain less, and more leave groups empty, which is a bias.
LARGE = slice(-5, None)
SPARE_MW = rts79.INSTALLED_MW - rts79.PEAK_MW
FIRST_OF_KIND = np.cumsum(rts79.KIND_COUNT) - rts79.KIND_COUNT
# The log of the chance that k units of a kind are out, with a row for each k.
LOG_CHANCES = stats.binom.logpmf(np.arange(7)[:, None], rts79.KIND_COUNT, rts79.KIND_OUTAGE)


def draw(rng):
    return rng.random((N_DRAWS, len(rts79.UNIT_MW))) < rts79.UNIT_OUTAGE


def loses_load(out):
    return out @ rts79.UNIT_MW > SPARE_MW


def out_by_kind(out):
    return np.add.reduceat(out, FIRST_OF_KIND, axis=1, dtype=np.uint8)


def post_stratified(out):
    """Each group of draws gets its known chance. A group is the number out of each large kind."""
    n_out, chances = out_by_kind(out)[:, LARGE], np.ones(1)
    sizes = rts79.KIND_COUNT[LARGE] + 1
    for size, logs in zip(sizes, LOG_CHANCES.T[LARGE], strict=True):
        chances = np.outer(chances, np.exp(logs[:size])).ravel()
    groups = np.ravel_multi_index(n_out.T, sizes)
    counts, losses = np.bincount(groups), np.bincount(groups, loses_load(out))
    seen = np.flatnonzero(counts)
    return np.average(losses[seen] / counts[seen], weights=chances[seen])


def by_unit(out):
    """The state is the set of units that are out."""
    working, failing = np.log1p(-rts79.UNIT_OUTAGE), np.log(rts79.UNIT_OUTAGE)
    log_p = working.sum() + out @ (failing - working)
    return sw.estimate(out, loses_load, log_p=log_p, log_z=0)


def by_kind(out):
    """The state is the number of units of each kind that are out."""
    n_out = out_by_kind(out)
    log_p = np.take_along_axis(LOG_CHANCES, n_out, axis=0).sum(axis=1)
    return sw.estimate(n_out, lambda new: new @ rts79.KIND_MW > SPARE_MW, log_p=log_p, log_z=0)


def study(repeats):
    methods = {
        "post-stratified": post_stratified,
        "plain mean": lambda out: loses_load(out).mean(),
        "`estimate`, by unit": by_unit,
        "`estimate`, by kind": by_kind,
    }
    answers = scoring.repeat(draw, methods, repeats)
    exact = rts79.exact_loss_chance(rts79.PEAK_MW)
    figure, panel = scoring.canvas()
    scoring.plot_spread(panel, answers, exact)
    panel.set_xlabel("chance of losing load at the peak")
    return scoring.score("10⁵ draws", answers, exact), figure


if __name__ == "__main__":
    scoring.main(study, repeats=300)
