"""Ridge regression of f on features, with the ridge and the columns chosen by held-out error.

Every array has a first axis over *problems*, which are solved side by side. The parts of f that
share their features are one problem.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise.controls._fitting.cholesky import Factors
from sumwise.controls._fitting.columns import Indices, pieces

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
# Not so on a discrete space, where enough features fit any values at the few states drawn.
EXACT = 1e-10
# Relative errors below this are rounding, and count as equal.
ROUNDING = 1e-13
MAX_ENTRIES = 2**22


class ProductSums(NamedTuple):
    """Sums over some rows of the products of y and of the columns h, whose first is all ones."""

    hh: Floats
    hy: Floats
    yy: Floats

    @classmethod
    def of(cls, features: Sequence[Floats], y: Floats) -> "ProductSums":
        """From arrays by (problem, row, column), or by (row, column) for one problem."""
        h = np.concatenate([np.ones((*y.shape[:-1], 1)), *features], axis=-1)
        if h.ndim == 2:
            h, y = h[None], y[None]
        return cls(h.mT @ h, h.mT @ y, np.einsum("prw,prw->pw", y, y))

    def without(self, left_out: Sequence[Sequence[int]]) -> "ProductSums":
        """From sums with a first axis over the folds, their total without each set of folds."""
        kept = np.array([[k not in some for k in range(len(self.hh))] for some in left_out], float)
        return ProductSums(
            *((kept @ x.reshape(len(x), -1)).reshape(-1, *x.shape[1:]) for x in self)
        )


class Coefficients(NamedTuple):
    """By problem, feature and part of f."""

    fitted: Floats
    without: Floats  # the same fit with each fold left out in turn, along a first axis

    def influence(self, feature_sums: Floats) -> Floats:
        """How far each fold moves the correction of draws with these sums, by (fold, part)."""
        moves = feature_sums[..., None, :] @ (self.fitted - self.without)
        by_fold: Floats = moves.reshape(len(moves), -1)
        return by_fold


def total(sums: Iterable[ProductSums]) -> ProductSums:
    """The sums over all these rows."""
    return functools.reduce(lambda a, b: ProductSums(*map(np.add, a, b)), sums)


def stacked(folds: Sequence[ProductSums]) -> ProductSums:
    """The sums with a first axis over the folds."""
    return ProductSums(*map(np.stack, zip(*folds, strict=True)))


def regress(
    folds: Sequence[ProductSums],
    stages: Indices,
    ridges: Sequence[float],
    overlap: float = 1.0,
    *,
    in_turn: bool = False,
    exact: float = 0.0,
) -> list[Coefficients]:
    """Fit each part of f, with the model that predicts a left-out fold best.

    A model is a ridge, and the columns up to some stage. A part that no model helps gets zeros.
    ``overlap`` is the number of rows that are worth one independent row. There is one fit, on all
    the folds; or ``in_turn`` one without each, which is less work than so many calls.
    A fit with less relative error than ``exact`` may imitate a constant.
    """
    count, sums = len(folds), stacked(folds)
    outers: list[tuple[int, ...]] = [(k,) for k in range(count)] if in_turn else [()]
    inners = [[(*outer, k) for k in range(count) if k not in outer] for outer in outers]
    fits = np.zeros((len(outers), 1 + len(inners[0]), *sums.hy.shape[1:]))
    rows = sums.hh[:, 0, 0, 0]
    sums, columns, scales = _varying(sums, stages)
    if len(columns) > 1:
        ends = 1 + np.cumsum(np.unique(stages[columns[1:] - 1], return_counts=True)[1])
        # Leaving out k and then l gives the same fit as l and then k.
        tried = list(itertools.combinations(range(count), 1 + in_turn))
        which = [[tried.index(tuple(sorted(each))) for each in row] for row in inners]
        side = [[sorted(each).index(each[-1]) for each in row] for row in inners]
        trials = _try_models(sums, tried, ends, np.array(ridges))
        errors, plain, imitations = (each[which, side] for each in trials)
        needed = MIN_IMPROVEMENT + LUCKY_DRAWS * overlap / (rows.sum() - in_turn * rows.mean())
        choice = _choose(errors, plain, imitations, ends, needed, exact)
        chosen, sizes = (np.repeat(each, fits.shape[1], 0) for each in choice)
        left_out = [
            each for outer, row in zip(outers, inners, strict=True) for each in (outer, *row)
        ]
        solved = _solve(sums, left_out, np.take(ridges, chosen), sizes) / scales[..., None]
        fits[..., columns, :] = solved.reshape(*fits.shape[:2], *solved.shape[1:])
    return [Coefficients(fit[0, :, 1:], fit[1:, :, 1:]) for fit in fits]


def _varying(sums: ProductSums, stages: Indices) -> tuple[ProductSums, Indices, Floats]:
    """The ones, and by stage the columns that vary, scaled: their sums, places and scales."""
    n = sums.hh[:, 0, 0, 0].sum()
    mean_square = np.diagonal(sums.hh, axis1=2, axis2=3).sum(axis=0) / n
    varies = mean_square - (sums.hh[:, :, 0].sum(axis=0) / n) ** 2 > 1e-10 * mean_square
    features = np.flatnonzero(varies[:, 1:].any(axis=0))
    columns = np.append(0, 1 + features[np.argsort(stages[features], kind="stable")])
    scales = np.where(varies, np.sqrt(mean_square), np.inf)[:, columns]
    scales[:, 0] = 1
    hh = sums.hh.take(columns, 2).take(columns, 3)
    hh /= scales[:, None] * scales[..., None]
    return ProductSums(hh, sums.hy.take(columns, 2) / scales[..., None], sums.yy), columns, scales


def _try_models(
    sums: ProductSums, left_out: list[tuple[int, ...]], ends: Indices, ridges: Floats
) -> tuple[Floats, Floats, Floats]:
    """Fit without each set of folds, and predict each fold of the set.

    By (set, fold, ridge, problem, stage, part of f): the squared errors; those of the plain mean;
    and the mean of the model's fit to the constant 1.
    """
    _, problems, m, width = sums.hy.shape
    errors = np.empty((*np.shape(left_out), len(ridges), problems, len(ends), width))
    plain, imitations = np.empty_like(errors[:, :, :1, :, :1]), np.empty_like(errors[..., :1])
    admitted = (np.arange(m)[:, None] < ends)[..., None]
    # Small problems take all sets and ridges at once, and large ones a few parts at a time.
    cost = problems * m * max(m, len(ends) * width)
    for sets in pieces(len(left_out), cost * len(ridges)):
        fitting = sums.without(left_out[sets])
        hh, hy, yy = (x[np.array(left_out[sets])][:, :, None] for x in sums)
        n, mean = hh[..., :1, :1], (fitting.hy[:, :, :1] / fitting.hh[..., :1, :1])[:, None, None]
        plain[sets] = yy[..., None, :] + mean * (n * mean - 2 * hy[..., :1, :])
        for some in pieces(len(ridges), cost):
            factors = _factors(fitting.hh[:, None], ridges[some, None, None])
            for parts in pieces(width, problems * m * len(ends), MAX_ENTRIES):
                fits = factors.solve(fitting.hy[:, None, ..., parts], admitted)[:, None]
                pulls = hh @ fits.reshape(*fits.shape[:-2], -1)
                pulls = pulls.reshape(*pulls.shape[:-1], len(ends), -1)
                pulls -= 2 * hy[..., None, parts]
                errors[sets, :, some, ..., parts] = np.einsum("...msw,...msw->...sw", fits, pulls)
            errors[sets, :, some] += np.where(factors.failed, np.inf, 0)[:, None, ..., None, None]
            # The first column of the inverse holds the fit of the ones by the other columns.
            inverse = factors.solve(np.eye(m, 1), admitted)[:, None, ..., 0]
            imitations[sets, :, some] = (1 - hh[..., :1, :] @ inverse / inverse[..., :1, :] / n).mT
        errors[sets] += yy[..., None, :]
    return errors, plain, imitations


def _choose(
    errors: Floats, plain: Floats, imitations: Floats, ends: Indices, needed: float, exact: float
) -> tuple[Indices, Indices]:
    """By fit, problem and part of f: the place of its ridge, and its number of columns."""
    whole = plain.sum(axis=1)
    summed = np.maximum(errors.sum(axis=1), ROUNDING * whole)
    helps = summed < (1 - needed) * whole
    # A model must also help in most folds, or one lucky outlier could carry it.
    helps &= (errors < plain).mean(axis=1) > 0.5
    helps &= (summed < exact * whole) | (imitations.mean(axis=1) < MAX_IMITATION)
    fits, n_ridges, problems, _, width = summed.shape
    scores = np.moveaxis(np.where(helps, summed, np.inf), 3, 1).reshape(fits, -1, problems, width)
    stage, ridge = np.divmod(scores.argmin(axis=1), n_ridges)
    return ridge, np.where(helps.any(axis=(1, 3)), ends[stage], 0)


def _solve(
    sums: ProductSums, left_out: list[tuple[int, ...]], ridges: Floats, sizes: Indices
) -> Floats:
    """The coefficients without each set of folds, for a ridge and size by (set, problem, part)."""
    _, problems, m, width = sums.hy.shape
    coefficients = np.zeros((len(left_out), problems, m, width))
    for sets in pieces(len(left_out), problems * m * max(m, width)):
        if not (most := sizes[sets].max()):
            continue
        hh, hy, _ = sums.without(left_out[sets])
        for ridge in np.unique(ridges[sets][sizes[sets] > 0]):
            factors = _factors(hh[..., :most, :most], ridge)
            chosen = sizes[sets] * ((ridges[sets] == ridge) & ~factors.failed[..., None])
            parts = np.flatnonzero(chosen.any(axis=(0, 1)))
            some = slice(None) if 2 * len(parts) > width else parts
            admitted = np.arange(most)[:, None, None] < chosen[:, :, None, None, some]
            solved = factors.solve(hy[:, :, :most, some], admitted)
            coefficients[sets, :, :most, some] += solved[..., 0, :]
    return coefficients


def _factors(hh: Floats, ridges: Floats) -> Factors:
    """Of the matrices with a ridge on every column but the ones."""
    size = hh.shape[-1]
    penalties = ridges * hh[..., 0, :1]
    shifted = np.broadcast_to(hh, (*penalties.shape[:-1], size, size)).copy()
    shifted.reshape(*penalties.shape[:-1], -1)[..., size + 1 :: size + 1] += penalties
    return Factors(shifted)
