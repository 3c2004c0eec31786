"""Reasons to doubt a result on continuous draws."""

from collections.abc import Iterator

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise.controls._continuous.draws import Draws
from sumwise.controls._fitting.checks import neighbours_agree, off_centre
from sumwise.controls._fitting.error_bars import Mixing

# Of the distinct points, the share that may turn up again far away.
MAX_SCATTERED_REPEATS = 0.1
STRETCHES = 5
SLOPE_POINTS = 16
SLOPE_TOLERANCE = 0.01


def wrong_means(probes: dict[str, Floats], mixing: Mixing) -> Iterator[str]:
    """A doubt if a family's held-out mean is too far from zero to be chance."""
    if evidence := off_centre(probes, mixing):
        yield (
            f"the features' means are not zero ({evidence}), so the estimate may be biased. "
            "Check that score, log_p and any known means belong to these draws, that the chains "
            "have converged, and that a bounded support is given in bounds="
        )


def hidden_dependence(draws: Draws, standard: Floats, chains: int) -> Iterator[str]:
    """A doubt if the standardised draws depend on each other in a way that their order hides."""
    # With no density given, the draws may be discrete, and then they repeat by right.
    has_density = draws.score is not None or draws.log_p is not None
    if has_density and _has_scattered_repeats(standard, chains):
        sign = "the same points turn up in different chains, or far apart in one"
    elif neighbours_agree(standard, chains):
        sign = "each chain resembles the next"
    else:
        return
    yield (
        f"{sign}, so the error bar may be too small. Pass x as (chains, draws, d), in the order "
        "the draws were made: not shuffled, resampled or as (draws, chains, d). Give each chain "
        "its own random seed"
    )


def _has_scattered_repeats(standard: Floats, chains: int) -> bool:
    """Continuous draws repeat only when a move is rejected, and then one after another."""
    n, d = standard.shape
    keys = (standard * np.sqrt(np.arange(2, d + 2))).sum(axis=1)
    order = np.argsort(keys, kind="stable")
    repeats = np.diff(keys[order]) == 0
    # Interleaved walkers repeat at a short distance, which the error bar allows for.
    far = (np.diff(order) > 1) & (np.diff(order * STRETCHES * chains // n) > 0)
    return bool((repeats & far).sum() > MAX_SCATTERED_REPEATS * (n - repeats.sum()))


def wrong_slope(draws: Draws) -> Iterator[str]:
    """A doubt if the score is not the gradient of ``log_p``, where that is a function.

    This catches errors too small for `off_centre`, which can still outweigh the error bar.
    """
    if draws.score is None or draws._log_p_function is None or len(draws) < 2 * SLOPE_POINTS:
        return
    some = draws[np.linspace(0, len(draws) - 1, 2 * SLOPE_POINTS).astype(np.intp)].unbounded()
    assert some.score is not None
    x, towards = np.split(some.x, 2)
    mismatches = []
    # Short steps suffer from rounding and long ones from curvature. Either may vouch for it.
    for size in (1e-5, 3e-3):
        steps = size * (towards - x)
        ahead, behind = np.split(some._log_p_at(np.vstack([x + steps, x - steps])), 2)
        expected = 2 * (some.score[:SLOPE_POINTS] * steps).sum(axis=1)
        with np.errstate(all="ignore"):
            # A large constant in log p leaves fewer digits for its differences.
            gap = np.abs(ahead - behind - expected) - 4 * np.spacing(np.abs(ahead))
            mismatch = gap.clip(0) / np.abs(ahead - behind)
        mismatches.append(np.median(np.nan_to_num(mismatch, nan=0.0, posinf=1.0)))
        if mismatches[-1] <= SLOPE_TOLERANCE:
            return
    yield (
        f"score differs from the numerical gradient of log_p by about {min(mismatches):.0%}, so "
        "the estimate may be biased. Correct whichever is wrong"
    )
