"""The one review of chains, for every estimator that has a chain axis.

The core's ``blocks`` module has the statistics. Each is the same for f and for a·f + b.
"""

import functools
from collections.abc import Callable
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sumwise import _core
from sumwise._inputs.numbers import Floats, contiguous
from sumwise._results.findings import Finding, Kind, Phrase

# Past this, a chain is worth fewer than about five independent draws.
MAX_R_HAT = 1.1
# The share of sound runs that each test may warn about, over all columns.
FALSE_ALARM_RATE = 1e-3

CHAINS_DISAGREE = Kind(
    "chains-disagree",
    "Chains, or stretches of one, differ too much to have mixed.",
    "The {subject} disagree with each other ({sign}): they are stuck in different modes, or not "
    "yet in equilibrium.",
    "Run them for longer, drop the warm-up, or use moves that cross between modes.",
)
CHAINS_TOO_SHORT = Kind(
    "chains-too-short",
    "The error still grows at the longest blocks, so the error bar is too small.",
    "The chains are too short for their autocorrelation: the error of {quantity} still grows with "
    "the length of the blocks, so the error bar may be too small.",
    "Run for longer, or run at least four independent chains.",
)
SLOW_MIXING = Kind(
    "slow-mixing",
    "The chains mix slowly, which the masses repair in the estimate but not in `plain`.",
    "The chains mix slowly ({sign}). The masses make up for that in the estimate, but not in "
    "`plain`, and not for a mode that no chain found.",
    is_warning=False,
)
NO_CHAIN_MOVED = Kind(
    "no-chain-moved",
    "Every chain stayed where it began.",
    "No chain ever moved, so the result shows only where they began.",
    "Check that moves are accepted, and start the chains far apart.",
)
DRIFT = Kind(
    "drift",
    "The chains began out of equilibrium.",
    lambda skip, **_: (
        "The chains were not yet in equilibrium when they began: {quantity} is {size:.0f} standard "
        "errors {direction} in their first sixteenth than later on. "
        + ("It has settled after {skip:.0%} of each chain." if skip else "It has not settled yet.")
    ),
    "Drop the warm-up.",
)
COPIED_CHAINS = Kind(
    "copied-chains",
    "Two chains make the same moves.",
    "Some of the chains are copies of each other, so the error bars are too small.",
    "Give each chain its own random seed, and pass it once.",
)
DEPENDENT_CHAINS = Kind(
    "dependent-chains",
    "Each chain resembles the next, as when the axes are swapped.",
    "Each chain resembles the next in {quantity}, so the error bars may be too small.",
    "Put the axis of chains before that of draws, and give each chain its own random seed.",
)


def review_chains(series: ArrayLike, lengths: ArrayLike) -> _core.Report:
    """The core's ``Review`` of chains that lie one after another, with a row for each draw."""
    rows = contiguous(np.asarray(series), np.float64)
    return _core.review_chains(rows, contiguous(np.asarray(lengths), np.uint64))


def chain_findings(
    review: _core.Report,
    name: Callable[[int], str],
    *,
    repaired: NDArray[np.bool_] | bool | None = None,
    has_moved: bool | None = None,
    has_copies: bool = False,
    drift_cure: str | None = None,
) -> list[Finding]:
    """What a reader should know about the chains.

    Args:
        review: Of columns of which the first, such as log p, gets half of the false alarms.
        name: Gives our own word for a column, such as "f".
        repaired: The columns in which the estimate does not suffer from slow mixing.
        has_moved: Whether some chain changed its state. By default, whether a column did.
        has_copies: Whether the caller has found copies by other means.
        drift_cure: A template that may use ``{skip}``, if the call can drop a warm-up itself.
    """
    if not (review.has_moved if has_moved is None else has_moved):
        # Chains that sit at different values also disagree.
        return [NO_CHAIN_MOVED(), *_slow_mixing(review, name, repaired=None)]
    findings = _slow_mixing(review, name, repaired)
    # A warm-up also makes the error grow, but has a better cure.
    if (column := _worst(review.drift_score, sides=2)) is not None:
        findings = [each for each in findings if each.code != CHAINS_TOO_SHORT.code]
        findings.append(_drift(review, column, name(column), drift_cure))
    if has_copies or review.has_copies:
        findings.append(COPIED_CHAINS())
    elif (column := _worst(review.resemblance_score)) is not None:
        findings.append(DEPENDENT_CHAINS(quantity=name(column)))
    return findings


def _slow_mixing(
    review: _core.Report, name: Callable[[int], str], repaired: NDArray[np.bool_] | bool | None
) -> list[Finding]:
    r_hat = review.r_hat
    matters = np.logical_not(False if repaired is None else repaired)
    findings = []
    if r_hat.max() > MAX_R_HAT:
        # Short chains pass the usual limit by chance, even if their draws are independent.
        is_slow = (r_hat > MAX_R_HAT) & (review.r_hat_score > _limits(r_hat.size, 1))

        def sign(among: NDArray[np.bool_]) -> Phrase:
            column = _first_largest(np.where(among, r_hat, 0))
            return Phrase(f"R-hat is {r_hat[column]:.3g} for {name(column)}")

        if (is_slow & matters).any():
            subject = "blocks of the chains" if review.is_cut else "chains"
            return [CHAINS_DISAGREE(subject=subject, sign=sign(is_slow & matters))]
        if is_slow.any():
            findings.append(SLOW_MIXING(sign=sign(is_slow)))
    # Whole chains give a sound error bar however long their memory is.
    if review.is_cut and (column := _worst(review.rise_score * matters)) is not None:
        findings.append(CHAINS_TOO_SHORT(quantity=name(column)))
    return findings


def _drift(review: _core.Report, column: int, quantity: str, cure: str | None) -> Finding:
    size = float(review.drift[column])
    skips = review.skip[review.drift_score > _limits(review.skip.size, 2)]
    skip = None if np.isnan(skips).any() else float(skips.max())
    return DRIFT(
        quantity=quantity,
        size=abs(size),
        direction="higher" if size > 0 else "lower",
        skip=skip,
        cure=cure if skip else "Run them for longer, and drop the warm-up.",
    )


def _worst(scores: Floats, sides: int = 1) -> int | None:
    """The column with the largest score among those past their limit."""
    is_past = scores > _limits(scores.size, sides)
    return _first_largest(np.where(is_past, scores, 0)) if np.count_nonzero(is_past) else None


def _first_largest(values: Floats) -> int:
    # An f that is the energy ties with log p, but for rounding.
    return int(np.argmax(values >= values.max() * (1 - 1e-6)))


@functools.lru_cache(maxsize=16)
def _limits(n_columns: int, sides: int) -> Floats:
    """For each column's normal score. A wide f does not blunt the test of the first."""
    rate = FALSE_ALARM_RATE / sides / min(n_columns, 2)
    limits = np.full(n_columns, -NormalDist().inv_cdf(rate / max(n_columns - 1, 1)))
    limits[0] = -NormalDist().inv_cdf(rate)
    return limits
