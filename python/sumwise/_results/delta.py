"""The delta method: carrying errors through a function of an estimate."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats
from sumwise._results.intervals import Ends, IntervalRule, interval_ends

# The slopes are checked against what the function does this many standard errors away. They are
# in doubt if the two differ by more than the factor.
_PROBE, _MAX_FACTOR = 2, 3

NOT_SMOOTH = (
    "The derived error bar cannot be trusted, because fn has a step or a sharp bend, and only "
    "its slope at the estimate was used. Apply fn to the ends of confidence_interval() instead."
)


class Slopes(NamedTuple):
    """A function's slopes at an estimate.

    Attributes:
        used: The uncertain parts that it depends on.
        matrix: A row for each part of its result, and a column for each of those.
        is_smooth: Whether the slopes describe it over the width of the error bar.
    """

    used: NDArray[np.intp]
    matrix: Floats
    is_smooth: bool


def slopes_of(fn: Callable[[Floats], Floats], at: Floats, spread: Floats, centre: Floats) -> Slopes:
    """The slopes of ``fn``, whose value at ``at`` is ``centre``, by central differences."""
    # Well inside the error bar, where fn is straight, yet far above rounding.
    steps = np.fmin(np.fmax(1e-3 * spread, 1e-8 * np.abs(at)), 0.1 * spread)
    steps = np.fmax(steps, 64 * np.spacing(np.abs(at)))
    steps[~np.isfinite(spread) & (at == 0)] = 1e-8
    rounding = np.spacing(np.abs(centre))
    used, columns = [], []
    predicted, seen = np.zeros_like(centre), np.zeros_like(centre)

    def moved(index: int, step: float) -> Floats:
        parts = at.copy()
        parts[index] += step
        return parts

    def probe(parts: Floats) -> Floats:
        with contextlib.suppress(ArithmeticError, LookupError, ValueError):  # outside fn's domain
            return (fn(parts) - centre).reshape(centre.shape)
        return np.full_like(centre, np.nan)

    with np.errstate(all="ignore"):
        for index in np.flatnonzero(spread != 0).tolist():
            low, high = moved(index, -steps[index]), moved(index, steps[index])
            rise = fn(high) - fn(low)
            slope = np.where(rise == 0, 0.0, rise / (high[index] - low[index]))
            reach = _PROBE * spread[index]
            if steps[index] < reach < np.inf:
                down, up = probe(moved(index, -reach)), probe(moved(index, reach))
                # A large result rounds the small rise away, but not the wide one.
                blurred = np.abs(up) + np.abs(down) < 1e6 * rounding
                slope = np.where(blurred, (up - down) / (2 * reach), slope)
                predicted = np.hypot(predicted, slope * reach)
                seen = np.hypot(seen, np.fmax(np.abs(down), np.abs(up)))
            if slope.any():
                used.append(index)
                columns.append(slope)
        matrix = np.reshape(columns, (len(used), centre.size)).T
        rough = np.fmax(predicted, seen) > _MAX_FACTOR * np.fmin(predicted, seen) + 64 * rounding
        if (flat := ~matrix.any(axis=1)).any():
            # A result that is flat here is a step if the uncertain parts can move it at all.
            far = np.where(spread > 0, np.abs(at) + 100 * spread, 0.0)
            for parts in (at - far, at + far):
                rough |= flat & (np.abs(probe(parts)) > 1e-9 * (np.abs(centre) + far.max()))
    return Slopes(np.array(used, dtype=np.intp), matrix, not rough.any())


def sandwich(slopes: Floats, covariance: Floats) -> Floats:
    """J·Σ·Jᵀ, unknown only where an unknown entry of Σ takes part."""
    unknown = ~np.isfinite(covariance)
    with np.errstate(invalid="ignore"):
        product: Floats = slopes @ np.where(unknown, 0.0, covariance) @ slopes.T
    if unknown.any():
        involved = (slopes != 0).astype(np.float64)
        product[involved @ unknown @ involved.T > 0] = np.nan
    return product


class Source(NamedTuple):
    """The parts that a derived estimate depends on."""

    parts: Floats
    spread: Floats
    degrees_of_freedom: float | Floats
    rule: IntervalRule


@dataclass(frozen=True)
class CarriedEnds(IntervalRule):
    """Carries intervals that a rule has shaped through the slopes.

    A function of one part takes its ends from that part's. A function of several keeps its usual
    interval, widened for the parts that have an interval but no variance.
    """

    parts: Floats
    slopes: Floats
    source: Source

    def ends(self, level: float, low: Floats, high: Floats) -> Ends:
        at, spread, freedom, rule = self.source
        lower, upper = interval_ends(at, spread, freedom, rule, level)
        alone = np.count_nonzero(self.slopes, axis=1) == 1
        carried = (self.slopes != 0) & (alone[:, None] | (spread == 0))
        with np.errstate(invalid="ignore"):
            moves = np.where(carried, [self.slopes * (end - at) for end in (lower, upper)], 0.0)
            usual = np.where(alone, 0.0, (high - low) / 2)
            below, above = (
                np.hypot(usual, np.hypot.reduce(side, axis=1, initial=0.0))
                for side in (moves.min(axis=0), moves.max(axis=0))
            )
            return self.parts - below, self.parts + above
