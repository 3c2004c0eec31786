"""Each fold of the draws is corrected by a fit to the other folds, so that fitting adds no bias."""

from collections.abc import Callable

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise.controls._fitting.columns import Flags, Indices

FOLDS = 5
MIN_WHOLE_CHAINS = 4
MIN_DRAWS = 3 * FOLDS


def split(chains: int, length: int) -> list[Indices]:
    """The rows of each fold: whole chains if there are enough, or else a stretch of each.

    A fold has a first axis over its chains, and a second along them.
    """
    rows = np.arange(chains * length).reshape(chains, length)
    if chains >= MIN_WHOLE_CHAINS:
        return np.array_split(rows, min(chains, FOLDS))
    return np.array_split(rows, FOLDS, axis=1)


class Corrections:
    """What the features make of each draw, filled in fold by fold. It has mean zero if they do."""

    def __init__(
        self, n: int, width: int, rows_of: Callable[[Floats], Floats] = np.asarray
    ) -> None:
        """``rows_of`` turns a series over the draws into the rows that were regressed."""
        self._rows_of = rows_of
        self.amounts: Floats = np.zeros((n, width))  # to subtract from f
        # [k, l] is how far fold k's summed correction moves for having used fold l.
        self._influence = np.zeros((FOLDS, FOLDS, width))

    def add_influence(self, fold: int, moves: Floats, parts: Indices | slice = slice(None)) -> None:
        """Note how far the other folds, one in each row of ``moves``, moved this fold's sum."""
        others = np.delete(np.arange(len(moves) + 1), fold)
        for other, move in zip(others, moves, strict=True):
            self._influence[fold, other, parts] += move

    def applied(self, series: Floats) -> tuple[Floats, Flags]:
        """``series`` less those corrections that lower its variance, and which parts they are."""
        corrected = series - self.amounts
        helped = self._rows_of(corrected).var(axis=0) < self._rows_of(series).var(axis=0)
        corrected[:, ~helped] = series[:, ~helped]
        return corrected, helped

    def fold_covariance(self) -> Floats:
        """What the folds' use of each other adds to the variance of the mean."""
        # Fitted without fold l, fold k's correction would be uncorrelated with l's. So the two
        # folds' covariance is that of their influences on each other.
        products: Floats = np.einsum("klw,lkw->w", self._influence, self._influence)
        return products / len(self.amounts) ** 2
