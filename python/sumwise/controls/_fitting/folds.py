"""Each fold of the draws is corrected by a fit to the other folds, so that fitting adds no bias."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise.controls._fitting.columns import Flags, Indices, moments

FOLDS = 5
MIN_WHOLE_CHAINS = 4
MIN_DRAWS = 3 * FOLDS

# A row for each stretch of a chain, with its first draw and the one after its last.
Fold: TypeAlias = Indices


def split(lengths: Indices) -> list[Fold]:
    """Folds of whole chains if there are enough of like length, or else of a stretch of each."""
    firsts = np.cumsum(lengths) - lengths
    if len(lengths) >= MIN_WHOLE_CHAINS and lengths.max() <= 2 * lengths.min():
        return np.array_split(np.column_stack([firsts, firsts + lengths]), min(len(lengths), FOLDS))
    (whole, rest), k = np.divmod(lengths[:, None], FOLDS), np.arange(FOLDS + 1)
    cuts = firsts[:, None] + whole * k + np.minimum(k, rest)
    return [cuts[:, fold : fold + 2] for fold in range(FOLDS)]


def rows_of(fold: Fold, length: int = 1, step: int = 1) -> Indices:
    """The fold's draws; or every ``step``-th of those that start a stretch of this length."""
    counts = np.maximum((fold[:, 1] - fold[:, 0] - length) // step + 1, 0)
    offsets = fold[:, 0] - step * (np.cumsum(counts) - counts)
    rows: Indices = offsets.repeat(counts) + step * np.arange(counts.sum())
    return rows


class Corrections:
    """What the features make of each draw, filled in fold by fold. It has mean zero if they do."""

    def __init__(self, n: int, width: int, judged: Callable[[Floats], Floats] = np.asarray) -> None:
        """``judged`` turns a series over the draws into rows whose variance is to be lowered."""
        self._judged = judged
        self.amounts: Floats = np.zeros((n, width))  # to subtract from f
        # [k, l] is how far fold k's summed correction moves for having used fold l.
        self._influence = np.zeros((FOLDS, FOLDS, width))

    def add_influence(self, fold: int, moves: Floats, parts: Indices | slice = slice(None)) -> None:
        """Note how far the other folds, one in each row of ``moves``, moved this fold's sum."""
        for other, move in enumerate(moves):
            self._influence[fold, other + (other >= fold), parts] += move

    def applied(self, series: Floats) -> tuple[Floats, Flags, Floats]:
        """``series`` less those corrections that lower its variance; which parts they are; and
        what the folds' use of each other adds to the variance of the mean. It uses up ``amounts``.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            corrected = np.subtract(series, self.amounts, out=self.amounts)
            after, before = (moments(self._judged(each)).spread for each in (corrected, series))
            helped = after < before
            corrected[:, ~helped] = series[:, ~helped]
            return corrected, helped, np.where(helped, self.fold_covariance(), 0.0)

    def fold_covariance(self) -> Floats:
        """For each part, as a variance of the mean."""
        # Fitted without fold l, fold k's correction would be uncorrelated with l's. So the two
        # folds' covariance is that of their influences on each other.
        products: Floats = np.einsum("klw,lkw->w", self._influence, self._influence)
        return products / len(self.amounts) ** 2
