"""Correct each fold of the draws with features and coefficients fitted on the other folds."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise.controls._continuous.draws import Draws, Rows
from sumwise.controls._continuous.features import Basis, Features, fit_together
from sumwise.controls._fitting.regression import Sums, regress, total

FOLDS = 5
MIN_WHOLE_CHAINS = 4
# Features adapt to at most this many draws. The coefficients use all of them.
MAX_FITTING_DRAWS = 8192
BLOCK_ROWS = 2048
MAX_PROBED_GRADE = 2


class CrossFit(NamedTuple):
    """What the features make of each draw. All of it has mean zero if the features do."""

    corrections: Floats  # to subtract from y
    probes: dict[str, Floats]  # by family, the column that looked least centred in other folds
    fold_covariance: Floats  # what the folds' use of each other adds to the mean's variance


def split(chains: int, length: int) -> list[Rows]:
    """The rows of each fold: whole chains if there are enough, or else a stretch of each."""
    rows = np.arange(chains * length).reshape(chains, length)
    if chains >= MIN_WHOLE_CHAINS:
        return [fold.ravel() for fold in np.array_split(rows, min(chains, FOLDS))]
    return [fold.ravel() for fold in np.array_split(rows, FOLDS, axis=1)]


def cross_fit(
    draws: Draws,
    y: Floats,
    families: Sequence[Features],
    folds: list[Rows],
    rng: np.random.Generator,
) -> CrossFit:
    """The correction to ``y`` at every draw."""
    corrections = np.empty_like(y)
    probes: dict[str, Floats] = {}
    # influence[k, l] is how far fold k's summed correction moves for having used fold l.
    influence = np.zeros((len(folds), len(folds), y.shape[1]))
    seeds = rng.integers(2**63, size=len(folds))
    for k, own in enumerate(folds):
        others, fold_rng = folds[:k] + folds[k + 1 :], np.random.default_rng(seeds[k])
        fitting = np.concatenate(others)
        if len(fitting) > MAX_FITTING_DRAWS:
            fitting = np.sort(fold_rng.choice(fitting, MAX_FITTING_DRAWS, replace=False))
        basis = fit_together(families, draws[fitting], fold_rng)
        sums = [_sums(basis, draws, y, rows) for rows in others]
        fit = regress(sums, _stages(basis))
        suspects = _suspects(basis, total(sums))
        feature_sums = np.zeros(len(basis.grades))
        for rows in _blocks(own):
            h = basis(draws[rows])
            corrections[rows] = h @ fit.coefficients
            feature_sums += h.sum(axis=0)
            for family, (column, weight) in suspects.items():
                if family not in probes:
                    probes[family] = np.zeros(len(y))
                probes[family][rows] = h[:, column] * weight
        influence[k, np.arange(len(folds)) != k] = feature_sums @ (fit.coefficients - fit.without)
    # Fitted without fold l, fold k's correction would be uncorrelated with l's. So the two
    # folds' covariance is that of their influences on each other.
    covariance = np.einsum("klw,lkw->w", influence, influence) / len(y) ** 2
    return CrossFit(corrections, probes, covariance)


def _blocks(rows: Rows) -> Iterator[Rows]:
    return iter(np.array_split(rows, -(-len(rows) // BLOCK_ROWS)))


def _sums(basis: Basis, draws: Draws, y: Floats, rows: Rows) -> Sums:
    parts = (Sums.of(basis(draws[block]), y[block]) for block in _blocks(rows))
    return sum(parts, next(parts))


def _stages(basis: Basis) -> Rows:
    """The order in which columns join the regression: by grade, then by family."""
    _, first, family = np.unique(basis.families, return_index=True, return_inverse=True)
    stages: Rows = basis.grades * len(family) + first[family]
    return stages


def _suspects(basis: Basis, sums: Sums) -> dict[str, tuple[int, float]]:
    """Each family's least centred column, and a weight that makes its mean small and positive."""
    sizes = np.sqrt(np.diagonal(sums.hh))
    usable = np.isfinite(sizes) & (sizes > 0)
    suspects = {}
    for family in np.unique(basis.families[usable]):
        columns = np.flatnonzero(usable & (basis.families == family))
        # High powers are so skewed that their means often look wrong when they are right.
        grades = basis.grades[columns]
        columns = columns[grades <= max(MAX_PROBED_GRADE, grades.min())]
        worst = int(columns[np.argmax(np.abs(sums.h[columns]) / sizes[columns])])
        suspects[str(family)] = worst, float(np.sign(sums.h[worst]) / sizes[worst])
    return suspects
