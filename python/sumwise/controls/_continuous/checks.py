"""Whether continuous draws, their score and their log density belong together."""

from collections.abc import Iterator

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise._results.findings import Finding, Kind
from sumwise.controls._continuous.draws import Draws
from sumwise.controls._fitting.checks import MEANS_NOT_ZERO, off_centre
from sumwise.controls._fitting.error_bars import Mixing

# Of the distinct points, the share that may turn up again far away.
MAX_SCATTERED_REPEATS = 0.1
STRETCHES = 5
SLOPE_POINTS = 16
SLOPE_TOLERANCE = 0.01

WRONG_SCORE = Kind(
    "score-not-gradient",
    "`score` is not the gradient of `log_p`, so the estimate is the plain mean.",
    "`score` differs from the numerical gradient of `log_p` by about {mismatch:.0%}, so this is "
    "the plain mean.",
    "Correct whichever is wrong.",
)
SCATTERED_REPEATS = Kind(
    "scattered-repeats",
    "Continuous draws repeat far apart, as after shuffling or resampling.",
    "The same points turn up in different chains, or far apart in one, so the error bar may be too "
    "small.",
    "Pass the draws as (chains, draws, d), in the order they were made: not shuffled or resampled. "
    "Give each chain its own random seed.",
)


def wrong_means(probes: dict[str, Floats], mixing: Mixing, cure: str | None) -> Iterator[Finding]:
    """A warning if a family's held-out mean is too far from zero to be chance."""
    if evidence := off_centre(probes, mixing):
        yield MEANS_NOT_ZERO(evidence=evidence, cure=cure)


def scattered_repeats(standard: Floats, chains: int) -> Iterator[Finding]:
    """Continuous draws repeat only when a move is rejected, and then one after another."""
    n, d = standard.shape
    keys = (standard * np.sqrt(np.arange(2, d + 2))).sum(axis=1)
    order = np.argsort(keys, kind="stable")
    repeats = np.diff(keys[order]) == 0
    # Interleaved walkers repeat at a short distance, which the error bar allows for.
    far = (np.diff(order) > 1) & (np.diff(order * STRETCHES * chains // n) > 0)
    if (repeats & far).sum() > MAX_SCATTERED_REPEATS * (n - repeats.sum()):
        yield SCATTERED_REPEATS()


def wrong_slope(draws: Draws) -> Iterator[Finding]:
    """A warning if the score is not the gradient of ``log_p``, where that is a function.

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
            short = ahead.astype(np.float32)
            last_digit = np.spacing(np.abs(short if (short == ahead).all() else ahead))
            gap = np.abs(ahead - behind - expected) - 4 * last_digit
            mismatch = gap.clip(0) / np.abs(ahead - behind)
        mismatches.append(np.median(np.nan_to_num(mismatch, nan=0.0, posinf=1.0)))
        if mismatches[-1] <= SLOPE_TOLERANCE:
            return
    yield WRONG_SCORE(mismatch=float(min(mismatches)))
