"""How much of its own error each selected unit hides by pulling a calibration's fit toward it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sumwise._inputs.numbers import Floats, Integers
from sumwise.sums._selected.structure import Structure

# A unit that the fit passes through has no residual to scale up.
_MOST = 0.99
_MAX_POWER = 3


@dataclass(frozen=True)
class Leverage:
    """What fitting costs. Pickles hold this class.

    Attributes:
        inflation: For each row, the factor that gives its residual the size of its error.
        n_fitted: The degrees of freedom that it takes, beyond those that the strata do.
        n_totals: The number of independent totals.
    """

    inflation: Floats
    n_fitted: int
    n_totals: int


def leverage_of(structure: Structure, root: Floats, basis: Floats, strata_basis: Any) -> Leverage:
    """That of a projection on an orthonormal basis, whose second part is sparse or absent."""
    from scipy.sparse import csr_array

    def explained(sets: Integers, count: int) -> Floats:
        """The share of an error common to each set of rows that the fit would take up."""
        rows = np.flatnonzero(sets >= 0)
        members: Any = csr_array((root[rows], (sets[rows], rows)), (count, len(root)))
        squares = ((members @ basis) ** 2).sum(axis=1)
        if strata_basis is not None:
            squares += (members @ strata_basis).power(2).sum(axis=1)
        masses = members @ root
        return np.asarray(np.divide(squares, masses, out=np.zeros(count), where=masses > 0))

    of_rows, every, n_fitted = np.zeros(len(root)), [np.zeros(0)], 0.0
    for stage in structure.stages:
        leading, count = stage.leading(), len(stage.group)
        units = np.where(np.append(leading, False)[stage.units()], stage.units(), -1)
        groups = np.append(np.where(leading, stage.group, -1), -1)
        # A group of fixed size has already paid for its own mean.
        sizes = np.bincount(groups + 1, minlength=count + 1)[groups[:-1] + 1]
        paid = np.where(groups[:-1] < 0, 0.0, 1 / sizes)
        own = explained(units, count) - paid * explained(groups[units], count)[groups[:-1]]
        n_fitted += own.sum()
        own = np.clip(own / np.maximum(1 - paid, 0.5), 0, _MOST)
        of_rows += np.append(own, 0)[units]
        every.append(own[leading])
    typical = np.concatenate(every).sum() / max(structure.n_leading[0], 1)
    # The far units are few, so theirs is more than what would undo the bias (Cribari-Neto 2004).
    power = np.clip(of_rows / (typical or 1.0), 1, _MAX_POWER)
    n_totals = basis.shape[1]
    if strata_basis is not None:
        n_totals += int(np.count_nonzero(strata_basis.sum(axis=0)))
    return Leverage((1 - of_rows) ** (-power / 2), max(round(n_fitted), 0), n_totals)
