"""Cluster draws into modes, by cutting where two Gaussians fit a projection better than one."""

import math
from typing import NamedTuple

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise.controls._continuous.frames import whitening
from sumwise.controls._fitting.columns import Indices, standardised

MAX_FOUND_MODES = 12
# Less than this is the mark of one skewed mode.
MIN_GAIN_PER_DRAW = 0.05
REASSIGNMENTS = 3


class _Cut(NamedTuple):
    gain: float  # in log likelihood
    sides: tuple[Indices, ...]


def find_modes(x: Floats, count: int | None) -> list[Indices]:
    """The rows of each mode, largest first. ``x`` has no repeats.

    There are fewer than ``count`` only if the draws are too few to fill so many.
    """
    n, d = x.shape
    smallest = d + 20
    modes = [np.arange(n)]
    while len(modes) < (count or MAX_FOUND_MODES):
        cuts = [_best_cut(x, rows, smallest) for rows in modes]
        room = (count or MAX_FOUND_MODES) - len(modes)
        ranked = sorted(range(len(cuts)), key=lambda i: -cuts[i].gain)[: 1 if count else room]
        needed = [2 * math.log(n) + MIN_GAIN_PER_DRAW * len(rows) for rows in modes]
        taken = [i for i in ranked if cuts[i].gain > (-math.inf if count else needed[i])]
        if not taken:
            break
        parts = [side for i in taken for side in cuts[i].sides]
        parts += [rows for i, rows in enumerate(modes) if i not in taken]
        modes = _reassign(x, parts, smallest)
    return sorted(modes, key=len, reverse=True)


def _best_cut(x: Floats, rows: Indices, smallest: int) -> _Cut:
    n = len(rows)
    if n < 2 * smallest:
        return _Cut(-math.inf, ())
    projections = _projections(x[rows])
    ordered = np.sort(projections, axis=1)
    sums, squares = np.cumsum(ordered, axis=1), np.cumsum(ordered**2, axis=1)
    sizes = np.arange(smallest, n - smallest + 1, 1 + n // 200)

    def cost(size: Indices, total: Floats, square: Floats) -> Floats:
        variance = np.maximum(square / size - (total / size) ** 2, 0) + 1e-6
        nats: Floats = size * (0.5 * np.log(variance) - np.log(size / n))
        return nats

    left, left_squares = sums[:, sizes - 1], squares[:, sizes - 1]
    gains = cost(np.array([n]), sums[:, -1:], squares[:, -1:]) - cost(sizes, left, left_squares)
    gains -= cost(n - sizes, sums[:, -1:] - left, squares[:, -1:] - left_squares)
    direction, position = np.unravel_index(np.argmax(gains), gains.shape)
    sides = np.split(rows[np.argsort(projections[direction])], [sizes[position]])
    return _Cut(float(gains[direction, position]), tuple(sides))


def _projections(x: Floats) -> Floats:
    """A row for each direction that may part modes: the coordinates, the principal axes, and
    the axes of kurtosis and of skew. Each has unit variance, unless the draws are flat in it.
    """
    standard, z = standardised(x), whitening(x).points(x)
    weighted = z * (z**2).sum(axis=1, keepdims=True)
    principal = standard @ np.linalg.eigh(standard.T @ standard)[1]
    shaped = z @ np.column_stack([np.linalg.eigh(weighted.T @ z)[1], weighted.mean(axis=0)])
    projections = np.vstack([standard.T, principal.T, shaped.T])
    scaled: Floats = projections / np.maximum(projections.std(axis=1, keepdims=True), 1e-6)
    return scaled


def _reassign(x: Floats, modes: list[Indices], smallest: int) -> list[Indices]:
    """Move each draw to the mode whose Gaussian suits it best, as long as none runs short."""
    for _ in range(REASSIGNMENTS):
        costs = []
        for rows in modes:
            frame = whitening(x[rows])
            z = frame.points(x)
            costs.append(np.einsum("ij,ij->i", z, z) / 2 + frame.log_volume() - math.log(len(rows)))
        labels = np.argmin(costs, axis=0)
        moved = [np.flatnonzero(labels == mode) for mode in range(len(modes))]
        if min(map(len, moved)) < smallest:
            break
        settled = list(map(len, moved)) == list(map(len, modes))
        modes = moved
        if settled:
            break
    return modes
