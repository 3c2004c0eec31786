"""Ridge regression of f on features, with the ridge and the columns chosen by held-out error."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats
from sumwise.controls._continuous.draws import Rows

# Relative to each column's mean square. Its variance would not do: a column that is nearly
# constant on these draws owes its zero mean to others, not yet seen, where it is huge.
RIDGES = (1e-12, 1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0)
# Features are used only if they remove this share of the held-out squared error.
MIN_IMPROVEMENT = 0.03
# And this many draws' worth more, which the best of many models can owe to luck.
LUCKY_DRAWS = 8
# Functions of mean zero cannot add up to a constant. If they seem to, even on held-out draws, the
# rest of their mass lies where no draw has been, and a fit would be biased by what it left out.
MAX_IMITATION = 0.15
# A fit with a relative squared error below this is an identity, which holds at unseen draws too.
EXACT = 1e-10
# Relative errors below this are rounding, and count as equal.
ROUNDING = 1e-13
MAX_BLOCK_ENTRIES = 2**22


@dataclass
class Sums:
    """Sums over some draws of the features h, the values y, and their products."""

    n: int
    h: Floats
    y: Floats
    hh: Floats
    hy: Floats
    yy: Floats

    @classmethod
    def of(cls, h: Floats, y: Floats) -> "Sums":
        return cls(len(h), h.sum(axis=0), y.sum(axis=0), h.T @ h, h.T @ y, (y * y).sum(axis=0))

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def select(self, columns: Rows, scales: Floats) -> "Sums":
        """The sums for ``h[:, columns] / scales``."""
        hh = self.hh[np.ix_(columns, columns)] / scales / scales[:, None]
        hy = self.hy[columns] / scales[:, None]
        return Sums(self.n, self.h[columns] / scales, self.y, hh, hy, self.yy)

    def about(self, other: "Sums") -> tuple[Floats, Floats, Floats]:
        """hh, hy and yy with h and y measured from their means in ``other``."""
        h_mean, y_mean = other.h / other.n, other.y / other.n
        h_rest, y_rest = self.h - self.n * h_mean, self.y - self.n * y_mean
        return (
            self.hh - np.outer(h_mean, self.h) - np.outer(h_rest, h_mean),
            self.hy - np.outer(h_mean, self.y) - np.outer(h_rest, y_mean),
            self.yy - y_mean * (self.y + y_rest),
        )


class Fit(NamedTuple):
    """Coefficients with a row for each feature and a column for each part of f."""

    coefficients: Floats
    without: Floats  # the same fit with each fold left out in turn, along a first axis


def total(sums: list[Sums]) -> Sums:
    """The sums over all these draws."""
    return sum(sums[1:], sums[0])


def regress(folds: list[Sums], stages: Rows) -> Fit:
    """Fit each part of f on all these folds, with the model that predicts a left-out fold best.

    A model is a ridge, and the columns up to some stage. A part that no model helps gets zeros.
    """
    whole = total(folds)
    mean_square = np.diagonal(whole.hh) / whole.n
    varies = mean_square - (whole.h / whole.n) ** 2 > 1e-10 * mean_square
    columns = np.flatnonzero(varies)[np.argsort(stages[varies], kind="stable")]
    fits = np.zeros((len(folds) + 1, *whole.hy.shape))
    if columns.size:
        scales = np.sqrt(mean_square[columns])
        ends = np.cumsum(np.unique(stages[columns], return_counts=True)[1])
        folds = [fold.select(columns, scales) for fold in folds]
        rests = [total(folds[:i] + folds[i + 1 :]) for i in range(len(folds))]
        ridges, sizes = _choose(rests, folds, ends)
        for fit, sums in zip(fits, [total(folds), *rests], strict=True):
            fit[columns] = _solve(sums, ridges, sizes) / scales[:, None]
    return Fit(fits[0], fits[1:])


def _choose(rests: list[Sums], folds: list[Sums], ends: Rows) -> tuple[Rows, Rows]:
    """For each part of f, the index of its ridge and its number of columns."""
    trials = [_try_models(rest, fold, ends) for rest, fold in zip(rests, folds, strict=True)]
    errors, plain, imitations = (np.array(results) for results in zip(*trials, strict=True))
    summed = np.maximum(errors.sum(axis=0), ROUNDING * plain.sum(axis=0))
    needed = MIN_IMPROVEMENT + LUCKY_DRAWS / (rests[0].n + folds[0].n)
    helps = summed < (1 - needed) * plain.sum(axis=0)
    # A model must also help in most folds, or one lucky outlier could carry it.
    helps &= (errors < plain[:, None]).mean(axis=0) > 0.5
    exact = summed < EXACT * plain.sum(axis=0)
    helps &= exact | (imitations.mean(axis=0)[:, None] < MAX_IMITATION)
    stage, ridge = np.divmod(np.argmin(np.where(helps, summed, np.inf), axis=0), len(RIDGES))
    return ridge, np.where(helps.any(axis=0), ends[stage], 0)


def _try_models(fitting: Sums, held_out: Sums, ends: Rows) -> tuple[Floats, Floats, Floats]:
    """Held-out results: the squared error by model and part of f, that of the plain mean, and
    the mean of each model's fit to the constant 1. Models run over stages, then ridges.
    """
    hh, hy, _ = fitting.about(fitting)
    held_hh, held_hy, held_yy = held_out.about(fitting)
    m, width = hy.shape
    errors = np.full((len(ends), len(RIDGES), width), np.inf)
    imitations = np.zeros((len(ends), len(RIDGES)))
    admitted = (np.arange(m)[:, None] < ends)[:, :, None]
    step = max(1, MAX_BLOCK_ENTRIES // (m * len(ends)))
    for index, ridge in enumerate(RIDGES):
        if (factor := _cholesky(hh, ridge * fitting.n)) is None:
            continue
        # With no intercept, by the Sherman–Morrison formula.
        ones = _nested_solve(factor, fitting.h[:, None], admitted)[:, :, 0]
        imitations[:, index] = held_out.h @ ones / held_out.n / (1 + fitting.h @ ones / fitting.n)
        for start in range(0, width, step):
            parts = slice(start, start + step)
            fits = _nested_solve(factor, hy[:, parts], admitted)
            pulls = (held_hh @ fits.reshape(m, -1)).reshape(fits.shape)
            pulls -= 2 * held_hy[:, None, parts]
            errors[:, index, parts] = held_yy[parts] + (fits * pulls).sum(axis=0)
    return errors.reshape(-1, width), held_yy, imitations.ravel()


def _solve(sums: Sums, ridges: Rows, sizes: Rows) -> Floats:
    hh, hy, _ = sums.about(sums)
    coefficients = np.zeros_like(hy)
    for index in np.unique(ridges[sizes > 0]):
        parts = np.flatnonzero((ridges == index) & (sizes > 0))
        if (factor := _cholesky(hh, RIDGES[index] * sums.n)) is not None:
            admitted = np.arange(len(hh))[:, None, None] < sizes[parts]
            coefficients[:, parts] = _nested_solve(factor, hy[:, parts], admitted)[:, 0]
    return coefficients


def _cholesky(gram: Floats, ridge: float) -> Floats | None:
    """The lower factor, or ``None`` where rounding outweighs the ridge."""
    from scipy.linalg.lapack import dpotrf

    shifted = gram.copy()
    shifted.flat[:: len(gram) + 1] += ridge
    factor, failed = dpotrf(shifted.T, lower=True, overwrite_a=True, clean=False)
    return None if failed else factor


def _nested_solve(factor: Floats, hy: Floats, admitted: NDArray[np.bool_]) -> Floats:
    """Coefficients by (column, model, part), for models that admit only some leading columns.

    The factor of a leading block is the leading block of the factor, so one serves them all.
    """
    from scipy.linalg.lapack import dtrtrs

    halfway = dtrtrs(factor, hy, lower=True)[0][:, None] * admitted
    solved: Floats = dtrtrs(factor, halfway.reshape(len(hy), -1), lower=True, trans=1)[0]
    return solved.reshape(halfway.shape)
