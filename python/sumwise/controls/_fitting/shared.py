"""Regress f on features that all its parts share, over windows of draws or of blocks."""

from collections.abc import Callable, Sequence

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise.controls._fitting.columns import Indices, pieces
from sumwise.controls._fitting.folds import Corrections, Fold, rows_of
from sumwise.controls._fitting.regression import Coefficients, ProductSums, regress, stacked, total
from sumwise.controls._fitting.windows import Windows, single, windows_for

# Windows are shortened until this many fit: for the features, and for the one factor that rescales
# their fit.
SHARED_ROWS, RESCALING_ROWS = 125, 30
RIDGES = (1e-10, 1e-4, 1e-2, 1e-1, 1.0)
# With this many rows for each feature, a ridge does not repay its time.
AMPLE_ROWS = 40
RESCALING_RANGE = (0.5, 5.0)


def fit_shared(
    y: Floats,
    features: Callable[[Windows], Sequence[Floats]],
    stages: Indices,
    folds: list[Fold],
    time: float,
) -> tuple[Corrections, list[Coefficients]]:
    """The correction to each row of ``y``, and each fold's coefficients.

    ``features`` gives their means over some windows, in groups of columns that lie side by side.
    ``time`` is the autocorrelation time, in rows.
    """
    width = len(stages) + y.shape[1]

    def sums(fold: Windows) -> ProductSums:
        # The pieces are large enough that adding up their sums is a small part of the work.
        parts = map(fold.some, pieces(len(fold.starts), min(width, 256)))
        return total(ProductSums.of(features(part), part.of(y)) for part in parts)

    windows = judged = windows_for(time, folds, SHARED_ROWS)
    overlap = windows[0].overlap
    is_ample = time < 2 and count_rows(windows) >= AMPLE_ROWS * len(stages)
    ridges = RIDGES[: 1 if is_ample else None]
    fits = regress([*map(sums, windows)], stages, ridges, overlap, in_turn=True)
    long = windows_for(2 * time, folds, RESCALING_ROWS)
    if len(long[0].taper) > 2 * len(windows[0].taper):
        fits, judged = _rescaled(fits, stacked([*map(sums, long)])), long
    every = judged[0]._replace(starts=np.concatenate([fold.starts for fold in judged]))
    corrections = Corrections(len(y), y.shape[1], every.of if len(every.taper) > 1 else np.asarray)
    for k, (fold, fit) in enumerate(zip(folds, fits, strict=True)):
        if fit.fitted.any():
            rows, feature_sums = rows_of(fold), np.zeros(len(stages))
            for some in pieces(len(rows), min(width, 256)):
                h = np.hstack(features(single(rows[some])))
                corrections.amounts[rows[some]] = h @ fit.fitted[0]
                feature_sums += np.ones(len(h)) @ h
            corrections.add_influence(k, fit.influence(feature_sums))
    return corrections, fits


def count_rows(windows: list[Windows]) -> float:
    """How many independent rows the windows of all folds are worth."""
    return sum(len(fold.starts) / fold.overlap for fold in windows)


def _rescaled(fits: list[Coefficients], folds: ProductSums) -> list[Coefficients]:
    """Each part's fit times the factor that suits longer windows.

    Windows shorter than the autocorrelation time leave fast noise in the features, which shrinks
    their coefficients. Long ones are too few to fit them all, but enough to fit one factor.
    """
    rescaled = []
    for k, fit in enumerate(fits):
        hh, hy, _ = folds.without([(k,), *((k, j) for j in range(len(fits)) if j != k)])
        b = np.concatenate([fit.fitted[None], fit.without])
        n, summed = hh[..., :1, :1], hh[..., :1, 1:] @ b
        square = (b * (hh[..., 1:, 1:] @ b)).sum(axis=2, keepdims=True) - summed**2 / n
        product = (b * hy[:, :, 1:]).sum(axis=2, keepdims=True) - summed * hy[:, :, :1] / n
        factor = np.divide(product, square, out=np.ones_like(square), where=square > 0)
        b *= factor.clip(*RESCALING_RANGE)
        rescaled.append(Coefficients(b[0], b[1:]))
    return rescaled
