"""Conditionals from log p, evaluated wherever one site of a draw has another value."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats, as_reals
from sumwise._results.progress import ProgressBar
from sumwise.controls._discrete.pooled import MIN_CHANGES, PooledSites
from sumwise.controls._discrete.reading import (
    BATCH_ENTRIES,
    Chances,
    DiscreteDraws,
    room_for_chances,
)
from sumwise.controls._fitting.columns import Indices
from sumwise.controls._fitting.folds import rows_of, split


def conditionals_from(
    draws: DiscreteDraws, log_p: Callable[[Any], Any], at_draws: Floats
) -> Chances:
    """The chances given the rest. ``at_draws`` is log p at the draws."""
    from scipy.special import softmax

    n, count = draws.x.shape
    lowest, (fold, highest) = _lowest_code(draws), _highest_codes(draws)
    values = max(int(draws.codes.max()) + 1, 2)
    chances = room_for_chances((n, count) if values == 2 else (n, count, values))
    labels = np.array([-1, 1]) if draws.is_spin else np.arange(values)
    step = max(1, BATCH_ENTRIES // count)
    n_moves = sum(
        int(((draws.codes[rows] <= highest[fold[rows]]) * (highest[fold[rows]] - lowest)).sum())
        for rows in draws.batches()
    )
    with ProgressBar(n_moves, name="log_p", unit="state") as bar:
        for rows in draws.batches(values):
            is_drawn = draws.codes[rows, :, None] == np.arange(values)
            rises = np.where(is_drawn, 0.0, -np.inf)
            limits, codes = highest[fold[rows], :, None], np.arange(values)
            # A value past the limit counts as certain, and so has no residual.
            is_open = (draws.codes[rows, :, None] <= limits) & (codes <= limits) & (codes >= lowest)
            moves = np.argwhere(is_open & ~is_drawn)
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


def may_hide_higher_values(sites: PooledSites) -> bool:
    """Whether a few sites seldom reached their highest value, and so may go higher still.

    Among many such sites, enough pass their folds' limits for the error bar to show the effect.
    """
    highest = sites.codes.max(axis=0)
    counts = sites.seen.reshape(len(highest), -1)[np.arange(len(highest)), highest]
    return bool(0 < np.count_nonzero(counts < MIN_CHANGES) < MIN_CHANGES)


def _lowest_code(draws: DiscreteDraws) -> int:
    # If x is 1 everywhere, nothing tells whether the other value is 0 or −1.
    return int(draws.x.dtype.kind != "b" and draws.codes.min() == draws.codes.max() == 1)


def _highest_codes(draws: DiscreteDraws) -> tuple[Indices, NDArray[np.uint8]]:
    """Each draw's fold; and by (fold, site), the highest code that log p may be asked about.

    Sites may differ in their number of values, so that is the highest one drawn. Chances that stop
    there are given that the site goes no higher. Their residuals keep a mean of zero only if the
    limit owes nothing to the draw, so each fold takes it from the others.
    """
    n, count = draws.codes.shape
    fold = np.zeros(n, np.intp)
    if draws.codes.max() <= 1:
        return fold, np.ones((1, count), np.uint8)
    own = []
    for k, each in enumerate(split(np.full(draws.chains, n // draws.chains))):
        fold[rows := rows_of(each)] = k
        own.append(draws.codes[rows].max(axis=0, initial=0))
    return fold, np.array([np.delete(own, k, axis=0).max(axis=0) for k in range(len(own))])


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
