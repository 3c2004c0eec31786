"""Conditionals from log p, evaluated wherever one site of a draw has another value."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats, as_reals
from sumwise._results.progress import ProgressBar
from sumwise.controls._discrete.reading import (
    BATCH_ENTRIES,
    Chances,
    DiscreteDraws,
    room_for_chances,
)
from sumwise.controls._fitting.folds import rows_of, split


def conditionals_from(
    draws: DiscreteDraws, log_p: Callable[[Any], Any], at_draws: Floats
) -> Chances:
    """The chances given the rest. ``at_draws`` is log p at the draws."""
    from scipy.special import softmax

    n, count = draws.x.shape
    has_value = _possible_values(draws)
    values = has_value.shape[1]
    chances = room_for_chances((n, count) if values == 2 else (n, count, values))
    is_new = _above_other_folds(draws) & (values > 2)
    labels = np.array([-1, 1]) if draws.is_spin else np.arange(values)
    step = max(1, BATCH_ENTRIES // count)
    n_moves = int((n - is_new.sum(axis=0)) @ (has_value.sum(axis=1) - 1))
    with ProgressBar(n_moves, name="log_p", unit="state") as bar:
        for rows in draws.batches(values):
            is_drawn = draws.codes[rows, :, None] == np.arange(values)
            rises = np.where(is_drawn, 0.0, -np.inf)
            moves = np.argwhere(has_value & ~is_drawn & ~is_new[rows, :, None])
            for start in range(0, len(moves), step):
                row, site, code = moves[start : start + step].T
                states = draws.x[rows][row]
                states[np.arange(len(row)), site] = labels[code]
                there = _log_p_at(log_p, states, rows.start + row, site, labels[code])
                rises[row, site, code] = there - at_draws[rows][row]
                bar.advance(len(row))
            found = softmax(rises, axis=2)
            chances[rows] = found[..., 1] if values == 2 else found
    return Chances("log_p", draws, chances)


def _possible_values(draws: DiscreteDraws) -> NDArray[np.bool_]:
    """By (site, code), whether log p may be asked about it."""
    highest = draws.codes.max(axis=0)
    if highest.max() > 1:  # sites may differ in their number of values
        up_to_highest: NDArray[np.bool_] = np.arange(int(highest.max()) + 1) <= highest[:, None]
        return up_to_highest
    possible = np.ones((len(highest), 2), bool)
    # If x is 1 everywhere, nothing tells whether the other value is 0 or −1.
    possible[:, 0] = draws.x.dtype.kind == "b" or not draws.codes.all()
    return possible


def _above_other_folds(draws: DiscreteDraws) -> NDArray[np.bool_]:
    """By (draw, site), whether the value is above all that the site has in the other folds.

    Chances that stop at a site's highest value drawn are given that it goes no higher. Their
    residuals keep a mean of zero only if that limit is set without the draw, so a value past the
    other folds' limit counts as certain, and has no residual.
    """
    n = len(draws.codes)
    folds = [rows_of(fold) for fold in split(np.full(draws.chains, n // draws.chains))]
    highest = np.array([draws.codes[rows].max(axis=0, initial=0) for rows in folds])
    # Only the fold that holds the highest value can be past the others', which is the second.
    is_new: NDArray[np.bool_] = draws.codes > np.sort(highest, axis=0)[-2]
    return is_new


def _log_p_at(
    log_p: Callable[[Any], Any],
    states: NDArray[Any],
    draw: NDArray[Any],
    site: NDArray[Any],
    value: NDArray[Any],
) -> Floats:
    with np.errstate(divide="ignore"):  # the logarithm of a mass of 0
        found = as_reals("log_p(x)", log_p(states))
    if found.shape not in ((len(draw),), (len(draw), 1)):
        raise ValueError(
            f"log_p(x) has shape {found.shape} for {len(draw)} states: give one number for each"
        )
    found = found.reshape(-1)
    if not found.max() < np.inf:
        bad = np.argmin(found < np.inf)
        raise ValueError(
            f"log_p is {found[bad]} at draw {draw[bad]} with site {site[bad]} set to "
            f"{value[bad]}: it must be finite, or -inf for a state that cannot occur"
        )
    return found
