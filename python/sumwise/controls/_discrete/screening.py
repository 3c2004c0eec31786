"""For each part of f, the few single sites whose residuals go with it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats
from sumwise.controls._discrete.pooled import PooledSites
from sumwise.controls._fitting.columns import Flags, Indices
from sumwise.controls._fitting.windows import Windows

MAX_CHOSEN = 16
MAX_ENTRIES = 2**21
# The largest of S squared normal numbers exceeds 2·log S by this in about one case in a hundred.
LUCK = 6.0


class ChosenSites(NamedTuple):
    """Columns by (part of f, rank), the best first."""

    columns: Indices
    stand_out: Flags  # whether each one's correlation is more than chance


def screen(sites: PooledSites, y: Floats, windows: list[Windows]) -> list[ChosenSites]:
    """For each fold, the choice that the other folds make."""
    # Every other window is nearly as good as all that overlap.
    folds = [fold.some(slice(None, None, 1 + (fold.overlap > 1))) for fold in windows]
    targets, overlap = [fold.of(y) for fold in folds], max(windows[0].overlap / 2, 1)
    # Single precision is enough to rank the sites.
    targets = [(target - target.mean(axis=0)).astype(np.float32) for target in targets]
    squares = [target**2 for target in targets]
    scores: Floats = np.empty((len(folds), y.shape[1], 0))
    best: Indices = np.empty(scores.shape, np.intp)
    step = max(MAX_CHOSEN, MAX_ENTRIES // max(len(targets[0]), len(folds) * y.shape[1]))
    for start in range(0, len(sites.lively), step):
        columns = sites.lively[start : start + step]
        products, noise = np.empty((2, len(folds), y.shape[1], len(columns)))
        for k, fold in enumerate(folds):
            clues = _clues(sites, columns, fold)
            products[k] = targets[k].T @ clues
            noise[k] = squares[k].T @ np.square(clues, out=clues)
        # The noise is that of the products themselves, so one coincidence cannot stand out.
        noise = np.maximum(noise.sum(axis=0) - noise, 1e-300) * overlap
        new = (products.sum(axis=0) - products) ** 2 / noise
        scores = np.concatenate([scores, new], axis=2)
        best = np.concatenate([best, np.broadcast_to(columns, new.shape)], axis=2)
        kept = np.argpartition(-scores, min(MAX_CHOSEN, scores.shape[2]) - 1)[..., :MAX_CHOSEN]
        scores, best = np.take_along_axis(scores, kept, 2), np.take_along_axis(best, kept, 2)
    order = np.argsort(-scores)
    scores, best = np.take_along_axis(scores, order, 2), np.take_along_axis(best, order, 2)
    # Once a part's best site is beyond luck, weaker ones are worth a trial too.
    level = math.log(len(sites.lively))
    stand_out = (scores > level) & (scores[..., :1] > 2 * level + LUCK)
    return [ChosenSites(*pair) for pair in zip(best, stand_out, strict=True)]


def _clues(sites: PooledSites, columns: Indices, fold: Windows) -> NDArray[Any]:
    """Series whose covariance with f says how large a coefficient each residual should get.

    Residuals given the earlier sites are uncorrelated, so they are their own clues. A residual
    given the rest is uncorrelated with every other site's outcome, so the outcomes are the clues.
    """
    if sites.given_earlier:
        return sites.residuals(columns, fold).astype(np.float32)
    first, end = int(fold.starts[0]), int(fold.starts[-1]) + len(fold.taper)
    within = fold._replace(starts=fold.starts - fold.starts[0])
    outcomes = within.of(sites.outcomes(columns, slice(first, end)).view(np.uint8))
    clues = outcomes.astype(np.float32)
    clues -= np.full(len(clues), 1 / len(clues), np.float32) @ clues
    return clues
