"""Ridge regression of f on features, with the ridge and the columns chosen by held-out error.

Every array has a first axis over *problems*, which are solved side by side. The parts of f that
share their features are one problem.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise.controls._fitting.columns import Flags, Indices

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
class ProductSums:
    """Sums over some rows of the features h, the values y, and their products."""

    n: int
    h: Floats
    y: Floats
    hh: Floats
    hy: Floats
    yy: Floats

    @classmethod
    def of(cls, h: Floats, y: Floats) -> "ProductSums":
        """From arrays by (problem, row, column), or by (row, column) for one problem."""
        if h.ndim == 2:
            h, y = h[None], y[None]
        return cls(h.shape[1], h.sum(axis=1), y.sum(axis=1), h.mT @ h, h.mT @ y, (y * y).sum(1))

    def __add__(self, other: "ProductSums") -> "ProductSums":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return ProductSums(*(a + b for a, b in pairs))

    def select(self, columns: Indices, scales: Floats) -> "ProductSums":
        """The sums for ``h[..., columns] / scales``."""
        hh = self.hh.take(columns, 1).take(columns, 2) / scales[:, None] / scales[..., None]
        hy = self.hy[:, columns] / scales[..., None]
        return ProductSums(self.n, self.h[:, columns] / scales, self.y, hh, hy, self.yy)

    def about(self, other: "ProductSums") -> tuple[Floats, Floats, Floats]:
        """hh, hy and yy with h and y measured from their means in ``other``."""
        h_mean, y_mean = other.h / other.n, other.y / other.n
        h_rest, y_rest = self.h - self.n * h_mean, self.y - self.n * y_mean
        h_down, rest_down = h_mean[..., None], h_rest[..., None]
        return (
            self.hh - h_down * self.h[:, None] - rest_down * h_mean[:, None],
            self.hy - h_down * self.y[:, None] - rest_down * y_mean[:, None],
            self.yy - y_mean * (self.y + y_rest),
        )


class Coefficients(NamedTuple):
    """By problem, feature and part of f."""

    fitted: Floats
    without: Floats  # the same fit with each fold left out in turn, along a first axis

    def influence(self, feature_sums: Floats) -> Floats:
        """How far each fold moves the correction of draws with these sums, by (fold, part)."""
        moves = (feature_sums[..., None] * (self.fitted - self.without)).sum(axis=2)
        by_fold: Floats = moves.reshape(len(moves), -1)
        return by_fold


def total(sums: list[ProductSums]) -> ProductSums:
    """The sums over all these rows."""
    return sum(sums[1:], sums[0])


def regress(
    folds: list[ProductSums],
    stages: Indices,
    ridges: Sequence[float],
    overlap: float = 1.0,
) -> Coefficients:
    """Fit each part of f on all these folds, with the model that predicts a left-out fold best.

    A model is a ridge, and the columns up to some stage. A part that no model helps gets zeros.
    ``overlap`` is the number of rows that are worth one independent row.
    """
    whole = total(folds)
    mean_square = np.diagonal(whole.hh, axis1=1, axis2=2) / whole.n
    varies = mean_square - (whole.h / whole.n) ** 2 > 1e-10 * mean_square
    columns = np.flatnonzero(varies.any(axis=0))
    columns = columns[np.argsort(stages[columns], kind="stable")]
    fits = np.zeros((len(folds) + 1, *whole.hy.shape))
    if columns.size:
        scales = np.where(varies, np.sqrt(mean_square), np.inf)[:, columns]
        ends = np.cumsum(np.unique(stages[columns], return_counts=True)[1])
        folds = [fold.select(columns, scales) for fold in folds]
        rests = [total(folds[:i] + folds[i + 1 :]) for i in range(len(folds))]
        needed = MIN_IMPROVEMENT + LUCKY_DRAWS * overlap / whole.n
        chosen, sizes = _choose(rests, folds, ends, ridges, needed)
        for fit, sums in zip(fits, [total(folds), *rests], strict=True):
            fit[:, columns] = _solve(sums, chosen, sizes) / scales[..., None]
    return Coefficients(fits[0], fits[1:])


def _choose(
    rests: list[ProductSums],
    folds: list[ProductSums],
    ends: Indices,
    ridges: Sequence[float],
    needed: float,
) -> tuple[Floats, Indices]:
    """For each problem and part of f, its ridge and its number of columns."""
    trials = [_try_models(*pair, ends, ridges) for pair in zip(rests, folds, strict=True)]
    errors, plain, imitations = (np.array(results) for results in zip(*trials, strict=True))
    summed = np.maximum(errors.sum(axis=0), ROUNDING * plain.sum(axis=0))
    helps = summed < (1 - needed) * plain.sum(axis=0)
    # A model must also help in most folds, or one lucky outlier could carry it.
    helps &= (errors < plain[:, None]).mean(axis=0) > 0.5
    exact = summed < EXACT * plain.sum(axis=0)
    helps &= exact | (imitations.mean(axis=0)[..., None] < MAX_IMITATION)
    stage, ridge = np.divmod(np.argmin(np.where(helps, summed, np.inf), axis=0), len(ridges))
    return np.take(ridges, ridge), np.where(helps.any(axis=0), ends[stage], 0)


def _try_models(
    fitting: ProductSums, held_out: ProductSums, ends: Indices, ridges: Sequence[float]
) -> tuple[Floats, Floats, Floats]:
    """Held-out results: the squared error by model, problem and part of f; that of the plain
    mean; and the mean of each model's fit to the constant 1. Models run over stages, then ridges.
    """
    hh, hy, _ = fitting.about(fitting)
    held_hh, held_hy, held_yy = held_out.about(fitting)
    problems, m, width = hy.shape
    # The constant is fitted too, as a last part of f.
    targets = np.concatenate([hy, fitting.h[..., None]], axis=2)
    held_hy = 2 * np.concatenate([held_hy, held_out.h[..., None]], axis=2)[:, :, None]
    errors = np.empty((len(ridges), problems, len(ends), width + 1))
    imitations = np.empty(errors.shape[:-1])
    admitted = (np.arange(m)[:, None] < ends)[:, :, None]
    # Small problems take all ridges at once, and large ones a few parts at a time.
    step = max(1, MAX_BLOCK_ENTRIES // (problems * m * len(ends)))
    together = max(1, step // max(m, width + 1) // 16)
    for first in range(0, len(ridges), together):
        some = slice(first, first + together)
        factors, failed = _cholesky(hh, np.multiply(ridges[some], fitting.n))
        for start in range(0, width + 1, step):
            parts = slice(start, start + step)
            fits = _nested_solve(factors, targets[..., parts], admitted)
            pulls = (held_hh @ fits.reshape(*fits.shape[:3], -1)).reshape(fits.shape)
            pulls -= held_hy[..., parts]
            errors[some, ..., parts] = np.einsum("rpmsw,rpmsw->rpsw", fits, pulls)
        # With no intercept, by the Sherman–Morrison formula.
        held, fitted = (s.h[:, None] @ fits[..., -1] / s.n for s in (held_out, fitting))
        imitations[some] = (held / (1 + fitted))[:, :, 0]
        errors[some][failed] = np.inf
    by_model = np.moveaxis(errors[..., :-1], 2, 0).reshape(-1, problems, width)
    return held_yy + by_model, held_yy, np.moveaxis(imitations, 2, 0).reshape(-1, problems)


def _solve(sums: ProductSums, ridges: Floats, sizes: Indices) -> Floats:
    hh, hy, _ = sums.about(sums)
    coefficients = np.zeros_like(hy)
    for ridge in np.unique(ridges[sizes > 0]):
        chosen = np.where(ridges == ridge, sizes, 0)
        problems, parts = np.flatnonzero(chosen.any(axis=1)), np.flatnonzero(chosen.any(axis=0))
        factors, failed = _cholesky(hh[problems], np.array([ridge * sums.n]))
        chosen = chosen[np.ix_(problems, parts)] * ~failed.T
        columns = np.arange(hh.shape[1])
        admitted = columns[:, None, None] < chosen[:, None, None]
        where = np.ix_(problems, columns, parts)
        coefficients[where] += _nested_solve(factors, hy[where], admitted)[0, :, :, 0]
    return coefficients


def _cholesky(grams: Floats, ridges: Floats) -> tuple[Floats, Flags]:
    """By ridge and problem: the lower factor, and whether rounding outweighed the ridge."""
    from scipy.linalg.lapack import dpotrf

    size = grams.shape[1]
    shifted = np.repeat(grams[None], len(ridges), axis=0)
    shifted.reshape(len(ridges), len(grams), -1)[..., :: size + 1] += ridges[:, None, None]
    factors = shifted.mT  # LAPACK's order, so that it works in place
    failed = np.array([[dpotrf(one, True, False, True)[1] != 0 for one in row] for row in factors])
    if failed.any():
        factors[failed] = np.eye(size)
    return factors, failed


def _nested_solve(factors: Floats, hy: Floats, admitted: Flags) -> Floats:
    """Coefficients by (ridge, problem, column, model, part), where a model admits only some
    leading columns. The factor of a leading block is the leading block of the factor, so one
    factor serves them all.
    """
    from scipy.linalg.lapack import dtrtrs

    def substitute(sides: Iterable[Floats], transposed: int) -> Floats:
        solved = [
            [dtrtrs(factor, side, True, transposed)[0] for factor, side in zip(*row, strict=True)]
            for row in zip(factors, sides, strict=True)
        ]
        return np.array(solved)

    halfway = substitute([hy] * len(factors), 0)[..., None, :] * admitted
    return substitute(halfway.reshape(*halfway.shape[:3], -1), 1).reshape(halfway.shape)
