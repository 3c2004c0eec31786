"""Correct each fold of the draws with features and coefficients fitted on the other folds."""

from collections.abc import Iterator, Sequence

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise.controls._continuous.draws import Draws
from sumwise.controls._continuous.features import Basis, Features, fit_together
from sumwise.controls._fitting.columns import Indices
from sumwise.controls._fitting.folds import Corrections, rows_of, split
from sumwise.controls._fitting.regression import EXACT, RIDGES, ProductSums, regress, total

# Features adapt to at most this many draws. The coefficients use all of them.
MAX_FITTING_DRAWS = 8192
BLOCK_ROWS = 2048
MAX_PROBED_GRADE = 2
# Each ridge costs a factorisation, so past this many columns only a few are tried.
MANY_COLUMNS, FEW_RIDGES = 700, (1e-12, 1e-4, 1e-2)


def cross_fit(
    draws: Draws, y: Floats, families: Sequence[Features], chains: int, rng: np.random.Generator
) -> tuple[Corrections, dict[str, Floats]]:
    """The correction to ``y`` at every draw; and for each family a *probe*, which is at each draw
    the column that looked least centred in the other folds.
    """
    corrections = Corrections(*y.shape)
    probes: dict[str, Floats] = {}
    folds = [rows_of(fold) for fold in split(np.full(chains, len(y) // chains))]
    seeds = rng.integers(2**63, size=len(folds))
    for k, own in enumerate(folds):
        others, fold_rng = folds[:k] + folds[k + 1 :], np.random.default_rng(seeds[k])
        fitting = np.concatenate(others)
        if len(fitting) > MAX_FITTING_DRAWS:
            fitting = np.sort(fold_rng.choice(fitting, MAX_FITTING_DRAWS, replace=False))
        basis = fit_together(families, draws[fitting], fold_rng)
        sums = [_sums(basis, draws, y, rows) for rows in others]
        (coefficients,) = regress(sums, _stages(basis), _ridges(basis), exact=EXACT)
        suspects = _suspects(basis, total(sums))
        feature_sums = np.zeros(len(basis.grades))
        for rows in _blocks(own):
            h = basis(draws[rows])
            corrections.amounts[rows] = h @ coefficients.fitted[0]
            feature_sums += h.sum(axis=0)
            for family, (column, weight) in suspects.items():
                if family not in probes:
                    probes[family] = np.zeros(len(y))
                probes[family][rows] = h[:, column] * weight
        corrections.add_influence(k, coefficients.influence(feature_sums))
    return corrections, probes


def _blocks(rows: Indices) -> Iterator[Indices]:
    return iter(np.array_split(rows, -(-len(rows) // BLOCK_ROWS)))


def _sums(basis: Basis, draws: Draws, y: Floats, rows: Indices) -> ProductSums:
    return total(ProductSums.of([basis(draws[block])], y[block]) for block in _blocks(rows))


def _ridges(basis: Basis) -> Sequence[float]:
    return RIDGES if len(basis.grades) <= MANY_COLUMNS else FEW_RIDGES


def _stages(basis: Basis) -> Indices:
    """The order in which columns join the regression: by grade, then by family."""
    _, first, family = np.unique(basis.families, return_index=True, return_inverse=True)
    stages: Indices = basis.grades * len(family) + first[family]
    return stages


def _suspects(basis: Basis, sums: ProductSums) -> dict[str, tuple[int, float]]:
    """Each family's least centred column, and a weight that makes its mean small and positive."""
    sizes, totals = np.sqrt(np.diagonal(sums.hh[0])[1:]), sums.hh[0, 0, 1:]
    usable = np.isfinite(sizes) & (sizes > 0)
    suspects = {}
    for family in np.unique(basis.families[usable]):
        columns = np.flatnonzero(usable & (basis.families == family))
        # High powers are so skewed that their means often look wrong when they are right.
        grades = basis.grades[columns]
        columns = columns[grades <= max(MAX_PROBED_GRADE, grades.min())]
        worst = int(columns[np.argmax(np.abs(totals[columns]) / sizes[columns])])
        suspects[str(family)] = worst, float(np.sign(totals[worst]) / sizes[worst])
    return suspects
