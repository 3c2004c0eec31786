"""Regress f on features that all its parts share, and then each part on its own few sites."""

from functools import partial

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise.controls._discrete.pooled import PooledFeatures
from sumwise.controls._discrete.screening import MAX_ENTRIES, ChosenSites, screen
from sumwise.controls._discrete.sites import Sites
from sumwise.controls._discrete.windows import Windows, windows_for
from sumwise.controls._fitting.columns import Indices
from sumwise.controls._fitting.folds import Corrections, split
from sumwise.controls._fitting.regression import Coefficients, ProductSums, regress, total
from sumwise.controls._fitting.result import Averaging

# Windows are shortened until this many fit: for the shared features, for the one factor that
# rescales their fit, and for the search among the sites.
SHARED_ROWS, RESCALING_ROWS, LOCAL_ROWS = 125, 30, 1000
# If the sites are this few, with this many rows for each, then they are shared too.
MAX_SHARED_SITES, ROWS_PER_SHARED_SITE = 400, 20
SHARED_RIDGES = (1e-10, 1e-4, 1e-2, 1e-1, 1.0)
LOCAL_RIDGES = (1e-10, 1e-1)
RESCALING_RANGE = (0.5, 5.0)


def cross_fit(averaging: Averaging, sites: Sites, pooled: PooledFeatures) -> Corrections:
    """The correction to f at every draw."""
    y, n = averaging.start, len(averaging.y)
    folds = split(averaging.chains, n // averaging.chains)
    time = n / averaging.mixing.effective_size
    windows, local = (windows_for(time, folds, rows) for rows in (SHARED_ROWS, LOCAL_ROWS))
    long = windows_for(2 * time, folds, RESCALING_ROWS)
    rows = sum(map(windows.count, folds)) / windows.overlap
    are_few = len(sites.lively) <= min(MAX_SHARED_SITES, rows / ROWS_PER_SHARED_SITE)
    shared = _SharedFeatures(sites, pooled, sites.lively[: None if are_few else 0])
    sums = [shared.sums(y, fold, windows) for fold in folds]
    rescales = long.block > 2 * windows.block
    long_sums = [shared.sums(y, fold, long) for fold in folds] if rescales else []
    choices = [] if are_few else screen(sites, y, folds, local)
    longest = long if rescales else windows
    corrections = Corrections(n, y.shape[1], partial(longest.of_all, folds=folds))
    for k, fold in enumerate(folds):
        others = sums[:k] + sums[k + 1 :]
        coefficients = regress(others, shared.stages, SHARED_RIDGES, windows.overlap)
        if rescales:
            coefficients = _rescaled(coefficients, long_sums[:k] + long_sums[k + 1 :])
        feature_sums = shared.apply(coefficients.fitted[0], fold, corrections)
        corrections.add_influence(k, coefficients.influence(feature_sums))
        if choices and choices[k].stand_out.any():
            left = y - pooled.columns @ coefficients.fitted[0]
            _correct_locally(sites, left, choices[k], folds, k, local, corrections)
    return corrections


class _SharedFeatures:
    """The pooled features, and the residuals of some columns, made a piece at a time."""

    def __init__(self, sites: Sites, pooled: PooledFeatures, columns: Indices) -> None:
        self.stages = np.append(pooled.stages, np.full(len(columns), -1))
        self._sites, self._pooled, self._columns = sites, pooled.columns, columns
        self._most_draws = MAX_ENTRIES // len(self.stages)

    def sums(self, y: Floats, fold: Indices, windows: Windows) -> ProductSums:
        """Over the windows of one fold."""
        parts = (
            ProductSums.of(windows.of_series(self._at(p), p), windows.of_series(y[p.ravel()], p))
            for p in windows.pieces(fold, self._most_draws)
        )
        return sum(parts, next(parts))

    def apply(self, coefficients: Floats, fold: Indices, corrections: Corrections) -> Floats:
        """Correct one fold, and return the sums of the features over it."""
        feature_sums = np.zeros(len(self.stages))
        for piece in Windows(1, 1).pieces(fold, self._most_draws):
            h = self._at(piece)
            corrections.amounts[piece.ravel()] = h @ coefficients
            feature_sums += h.sum(axis=0)
        return feature_sums

    def _at(self, piece: Indices) -> Floats:
        rows = piece.ravel()
        return np.hstack([self._pooled[rows], self._sites.residuals(self._columns, rows)])


def _rescaled(coefficients: Coefficients, folds: list[ProductSums]) -> Coefficients:
    """Each part's fit times the factor that suits longer windows.

    Windows shorter than the autocorrelation time leave fast noise in the features, which shrinks
    their coefficients. Long ones are too few to fit them all, but enough to fit one factor.
    """

    def rescale(fitted: Floats, some: list[ProductSums]) -> Floats:
        sums = total(some)
        hh, hy, _ = sums.about(sums)
        square, product = ((fitted * side).sum(axis=1) for side in (hh @ fitted, hy))
        factor = np.divide(product, square, out=np.ones_like(square), where=square > 0)
        scaled: Floats = fitted * factor.clip(*RESCALING_RANGE)[:, None]
        return scaled

    without = [rescale(b, folds[:i] + folds[i + 1 :]) for i, b in enumerate(coefficients.without)]
    return Coefficients(rescale(coefficients.fitted, folds), np.array(without))


def _correct_locally(
    sites: Sites,
    left: Floats,
    chosen: ChosenSites,
    folds: list[Indices],
    k: int,
    windows: Windows,
    corrections: Corrections,
) -> None:
    """Correct fold ``k``, by regressing what is ``left`` of each part on that part's own sites."""
    own, others = folds[k].ravel(), folds[:k] + folds[k + 1 :]
    targets = [windows.of_series(left[fold.ravel()], fold) for fold in others]
    counts = chosen.stand_out.sum(axis=1)
    # Parts with about as many sites go together.
    waiting = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    while waiting.size:
        most = counts[waiting[0]]
        parts, waiting = np.split(waiting, [max(1, MAX_ENTRIES // (len(own) * most))])
        columns, used = chosen.columns[parts, :most], chosen.stand_out[parts, :most]
        sums = []
        for fold, target in zip(others, targets, strict=True):
            h = windows.of_residuals(sites, columns, fold) * used
            sums.append(ProductSums.of(h.swapaxes(0, 1), target[:, parts].T[..., None]))
        # The models have the best 1, 2, 4, … sites.
        coefficients = regress(sums, np.frexp(np.arange(most))[1], LOCAL_RIDGES, windows.overlap)
        h = sites.residuals(columns, own)
        amounts = np.einsum("npq,pq->np", h, coefficients.fitted[..., 0])
        corrections.amounts[np.ix_(own, parts)] += amounts
        corrections.add_influence(k, coefficients.influence(h.sum(axis=0)), parts)
