"""Telling cheaply that control variates would gain nothing, before the pass over all chances."""

import numpy as np

from sumwise._checks.chains import CHAINS_DISAGREE
from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout
from sumwise._results.findings import Kind
from sumwise.controls._discrete.checks import wrong_conditionals
from sumwise.controls._discrete.crossfit import cross_fit
from sumwise.controls._discrete.pooled import Pooling, pool
from sumwise.controls._discrete.reading import SUM_ROUNDING, Chances, as_columns
from sumwise.controls._discrete.sites import Sites
from sumwise.controls._fitting.result import Averaging

# Chains count as stuck past this R̂, if f is also worth fewer than so many independent draws, or
# than two for each chain.
STUCK_R_HAT, STUCK_DRAWS = 1.5, 100
# One draw in so many is tried first, if that leaves so many independent ones, and saves a pass
# over so many chances.
TRIED_SHARE, TRIED_DRAWS, MANY_CHANCES = 16, 1000, 2**25
# A part of f with values this many standard deviations out needs all the draws to be fitted.
FAR_OUT = 10

TOO_SLOW = Kind(
    "too-slow-to-fit",
    "The chains mix too slowly for control variates, so the estimate is the plain mean.",
    "The chains mix too slowly for features to help, so this is the plain mean.",
    is_warning=False,
)


def is_stuck(averaging: Averaging) -> bool:
    """Whether all of f changes too slowly to be fitted, in chains that are warned about anyway."""
    is_warned = any(each.code == CHAINS_DISAGREE.code for each in averaging.of_chains)
    length = len(averaging.y) / max(STUCK_DRAWS, 2 * averaging.chains)
    is_slow = averaging.times > length
    return is_warned and averaging.r_hat > STUCK_R_HAT and bool(is_slow.all())


def gains_nothing_at_first(
    averaging: Averaging, chances: Chances, pooling: Pooling, log_p: Floats | None, earlier: bool
) -> bool:
    """Whether a fit to the start of each chain helps no part of f, where that start is long."""
    y, chains = averaging.y, averaging.chains
    if (
        chances.array.size < MANY_CHANCES
        or averaging.mixing.effective_size < TRIED_SHARE * TRIED_DRAWS
        or len(y) < TRIED_SHARE * chains
        or averaging.has_two_values().any()
        or max(y.max(), -y.min()) > FAR_OUT
    ):
        return False
    rows = np.arange(len(y)).reshape(chains, -1)[:, : len(y) // chains // TRIED_SHARE].ravel()
    some = Sites(chances.draws.codes[rows], as_columns(chances.array[rows]), earlier)
    sites = pool(some, pooling, None if log_p is None else log_p[rows])
    if sites.flaw > SUM_ROUNDING:
        return False
    first = Averaging(y[rows], Layout(y.shape[1:]), {"": averaging.summaries[rows]}, chains)
    # Wrong chances gain nothing either, but they must be reported.
    if wrong_conditionals(sites, None, first, chances.name, np.random.default_rng(0)):
        return False
    return not cross_fit(first, sites, True).applied(first.y)[1].any()
