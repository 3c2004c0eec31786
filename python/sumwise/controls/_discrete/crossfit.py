"""Regress f on features that all its parts share, and then each part on its own few sites."""

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise.controls._discrete.pooled import PooledSites
from sumwise.controls._discrete.screening import MAX_ENTRIES, ChosenSites, screen
from sumwise.controls._fitting.columns import Indices
from sumwise.controls._fitting.folds import Corrections, rows_of, split
from sumwise.controls._fitting.regression import ProductSums, regress
from sumwise.controls._fitting.result import Averaging
from sumwise.controls._fitting.shared import SHARED_ROWS, count_rows, fit_shared
from sumwise.controls._fitting.windows import Windows, single, windows_for

# For the search among the sites, windows are shortened until this many fit.
LOCAL_ROWS = 1000
# If the sites are this few, with this many rows for each, then they are shared too.
MAX_SHARED_SITES, ROWS_PER_SHARED_SITE = 400, 20
LOCAL_RIDGES = (1e-10, 1e-1)


def cross_fit(averaging: Averaging, sites: PooledSites, with_pooled: bool) -> Corrections:
    """The correction to f at every draw."""
    y, n = averaging.start, len(averaging.y)
    if not sites.lively.size:
        return Corrections(*y.shape)
    folds = split(np.full(averaging.chains, n // averaging.chains))
    time = n / averaging.mixing.effective_size
    rows = count_rows(windows_for(time, folds, SHARED_ROWS))
    are_few = len(sites.lively) <= min(MAX_SHARED_SITES, rows / ROWS_PER_SHARED_SITE)
    with_pooled |= not are_few

    def features(windows: Windows) -> list[Floats]:
        pooled = [windows.of(sites.features)] if with_pooled else []
        return [*pooled, sites.residuals(sites.lively, windows)] if are_few else pooled

    stages = np.append(
        sites.stages[: None if with_pooled else 0], [-1] * len(sites.lively) * are_few
    )
    corrections, fits = fit_shared(y, features, stages, folds, time)
    if not are_few:
        local = windows_for(time, folds, LOCAL_ROWS)
        for k, chosen in enumerate(screen(sites, y, local)):
            if chosen.stand_out.any():
                left = y - sites.features @ fits[k].fitted[0]
                _correct_locally(sites, left, chosen, local, k, rows_of(folds[k]), corrections)
    return corrections


def _correct_locally(
    sites: PooledSites,
    left: Floats,
    chosen: ChosenSites,
    windows: list[Windows],
    k: int,
    own: Indices,
    corrections: Corrections,
) -> None:
    """Correct fold ``k``, by regressing what is ``left`` of each part on that part's own sites."""
    others = windows[:k] + windows[k + 1 :]
    targets = [fold.of(left) for fold in others]
    counts = chosen.stand_out.sum(axis=1)
    # Parts with about as many sites go together.
    waiting = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    while waiting.size:
        most = counts[waiting[0]]
        parts, waiting = np.split(waiting, [max(1, MAX_ENTRIES // (len(own) * most))])
        columns, used = chosen.columns[parts, :most], chosen.stand_out[parts, :most]
        sums = []
        for fold, target in zip(others, targets, strict=True):
            h = sites.residuals(columns, fold) * used
            sums.append(ProductSums.of([h.swapaxes(0, 1)], target[:, parts].T[..., None]))
        # The models have the best 1, 2, 4, … sites.
        (fit,) = regress(sums, np.frexp(np.arange(most))[1], LOCAL_RIDGES, others[0].overlap)
        h = sites.residuals(columns, single(own))
        corrections.amounts[np.ix_(own, parts)] += np.einsum("npq,pq->np", h, fit.fitted[..., 0])
        corrections.add_influence(k, fit.influence(h.sum(axis=0)), parts)
