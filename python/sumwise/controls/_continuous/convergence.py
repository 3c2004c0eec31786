"""The standard checks of chains: rank-normalised split R̂, and bulk and tail effective sizes.

They are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Arrays here run over
(coordinate, chain, draw).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sumwise._inputs.numbers import Floats

MAX_R_HAT = 1.01
MIN_EFFECTIVE_SIZE = 400
# The chance that R̂ is above its limit for some coordinate by luck alone.
R_HAT_LEVEL = 1e-3
# Shorter chains make both statistics too noisy.
MIN_LENGTH = 100
MAX_BLOCK_ENTRIES = 2**20


class Convergence(NamedTuple):
    """For each coordinate."""

    r_hat: Floats
    bulk_size: Floats
    tail_size: Floats


def not_converged(x: Floats, chains: int) -> Iterator[str]:
    """A doubt if chains, given with a row for each draw, fail the standard checks."""
    n, x = len(x), x[:, np.ptp(x, axis=0) > 0]
    if n // chains < MIN_LENGTH or not x.size:
        return
    from scipy.special import chdtri

    blocks = np.array_split(x.T, min(x.shape[1], -(-x.size // MAX_BLOCK_ENTRIES)))
    measured = [measure_convergence(block.reshape(len(block), chains, -1)) for block in blocks]
    r_hat, *sizes = np.hstack(measured)
    size = np.min(sizes)
    # Among many coordinates, or with short chains, the largest R̂ passes 1.01 by chance.
    by_luck = 1 + chdtri(2 * chains, R_HAT_LEVEL / len(r_hat)) / (2 * size)
    if size < min(MIN_EFFECTIVE_SIZE, n / 4) or r_hat.max() > max(MAX_R_HAT, by_luck):
        yield (
            f"the chains fail the standard checks of convergence: the largest R-hat is "
            f"{r_hat.max():.3f} (at most {MAX_R_HAT} is wanted), and the smallest effective size "
            f"is {size:.0f} (at least {MIN_EFFECTIVE_SIZE}). They may have missed part of the "
            "distribution, which no error bar shows. Run them longer, or reparametrise the model"
        )


def measure_convergence(x: Floats) -> Convergence:
    """The three statistics of each coordinate."""
    half = x.shape[2] // 2
    halves = np.concatenate([x[..., :half], x[..., -half:]], axis=1)
    low, middle, high = np.quantile(x, [0.05, 0.5, 0.95], axis=(1, 2), keepdims=True)
    scores = _normal_scores(halves)
    r_hat = np.maximum(_r_hat(scores), _r_hat(_normal_scores(np.abs(halves - middle))))
    tails = [_effective_size((halves <= end) * 1.0) for end in (low, high)]
    return Convergence(r_hat, _effective_size(scores), np.minimum(*tails))


def _normal_scores(x: Floats) -> Floats:
    """Each draw's rank among all those of its coordinate, as a quantile of the normal."""
    from scipy.special import ndtri

    rows = x.reshape(len(x), -1)
    count = rows.shape[1]
    order = np.argsort(rows, axis=1)
    is_first = np.diff(np.take_along_axis(rows, order, 1), prepend=-np.inf).ravel() > 0
    # Equal draws, such as rejected moves leave, share their mean rank.
    firsts = np.flatnonzero(is_first)
    ties = np.diff(firsts, append=rows.size)
    ranks = firsts % count + (ties + 1) / 2
    ordered, scores = np.repeat(ndtri((ranks - 0.375) / (count + 0.25)), ties), np.empty_like(rows)
    np.put_along_axis(scores, order, ordered.reshape(rows.shape), 1)
    return scores.reshape(x.shape)


def _variances(x: Floats) -> tuple[Floats, Floats]:
    """The variance within chains, and that with the variance between them added."""
    length = x.shape[2]
    within = np.maximum(x.var(axis=2, ddof=1).mean(axis=1), 1e-300)
    return within, within * (length - 1) / length + x.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(x: Floats) -> Floats:
    within, overall = _variances(x)
    r_hat: Floats = np.sqrt(np.minimum(overall / within, 1e6))
    return r_hat


def _effective_size(x: Floats) -> Floats:
    """By Geyer's rule: sums of two successive autocorrelations are positive, and they fall."""
    from scipy import fft

    _, chains, length = x.shape
    padded = fft.next_fast_len(2 * length, real=True)
    power = (np.abs(fft.rfft(x - x.mean(axis=2, keepdims=True), padded)) ** 2).mean(axis=1)
    covariances = fft.irfft(power, padded)[:, : length // 2 * 2] / length
    within, overall = _variances(x)
    correlations = 1 - (within[:, None] - covariances) / overall[:, None]
    correlations[:, 0] = 1
    pairs = np.minimum.accumulate(correlations[:, ::2] + correlations[:, 1::2], axis=1)
    times = 2 * pairs.clip(0).sum(axis=1) - 1
    sizes: Floats = chains * length / np.maximum(times, 1 / math.log10(chains * length))
    return sizes
