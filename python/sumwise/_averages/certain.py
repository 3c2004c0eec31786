"""What is certain of a bounded f: the states seen sum exactly, and the rest lie in bounds."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.bounds import Bounds
from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout
from sumwise._results.intervals import Ends, IntervalRule
from sumwise._results.labels import component_name

# Less mass than this is unseen only through the rounding of the arithmetic.
NO_MASS = 1e-12


@dataclass(frozen=True)
class Within(IntervalRule):
    """Cuts intervals to a range that holds the truth for certain.

    Attributes:
        low: Its lower end, for each part.
        high: Its upper end.
        is_whole: Where the draws say no more than that range, which is then the interval.
    """

    low: Floats
    high: Floats
    is_whole: NDArray[np.bool_]

    def ends(self, level: float, low: Floats, high: Floats) -> Ends:
        # An interval that is unknown, or lies outside the range, tells nothing about it.
        is_whole = self.is_whole | ~((low <= self.high) & (high >= self.low))
        return (
            np.where(is_whole, self.low, np.maximum(low, self.low)),
            np.where(is_whole, self.high, np.minimum(high, self.high)),
        )


def certain_range(bounds: Bounds, mean: Floats, mass: Floats, slack: Floats) -> Bounds:
    """Where the average lies, given f's ``mean`` on states of this ``mass`` ± ``slack``."""
    span, missing = bounds.high - bounds.low, np.maximum(1 - mass, 0)
    slack = slack + np.maximum(mass - 1, 0) + NO_MASS
    reach = []
    for room in (mean - bounds.low, bounds.high - mean):
        reach.append(
            np.multiply(missing + NO_MASS, room) + slack * np.where(span < np.inf, span, room)
        )
    return Bounds(np.maximum(mean - reach[0], bounds.low), np.minimum(mean + reach[1], bounds.high))


def is_settled(certain: Bounds, bounds: Bounds, n_draws: float) -> NDArray[np.bool_]:
    """Whether a certain range is narrower than what an outcome never drawn could account for."""
    return (certain.high - certain.low) * n_draws < 3 * (bounds.high - bounds.low)


def require_within(bounds: Bounds, least: Floats, most: Floats, layout: Layout) -> None:
    """Refuse bounds that f has left."""
    span = bounds.high - bounds.low
    slack = np.where(span < np.inf, 1e-6 * span, 0.0)
    is_low = least < bounds.low - slack
    if (is_out := is_low | (most > bounds.high + slack)).any():
        k = int(np.argmax(is_out))
        name = component_name(layout, k)
        raise ValueError(
            f"{repr(name) if layout.labels else name} is {(least if is_low[k] else most)[k]:g} on "
            f"a draw, outside the bounds ({bounds.low[k]:g}, {bounds.high[k]:g}): give bounds that "
            "hold for every state, or leave them out"
        )
