"""An f that never varied. Nothing seen is not certainty."""

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats, place
from sumwise._inputs.values import Layout
from sumwise._results.intervals import NeverSeen

_MOST_NAMED = 3


def never_seen(
    layout: Layout | None, value: Floats, is_constant: NDArray[np.bool_], n_draws: float
) -> NeverSeen | None:
    """Intervals that reach about 3/n, for the parts that were 0 or 1 on all n independent draws."""
    shift = _shifts(layout, value, is_constant)
    return NeverSeen(np.full(shift.size, float(n_draws)), shift) if shift.any() else None


def constant_doubts(
    layout: Layout | None, value: Floats, is_constant: NDArray[np.bool_], n_draws: float
) -> list[str]:
    """A doubt if some component was 0 or 1 on every draw, as an outcome too rare to come up is."""
    stuck = np.flatnonzero(_shifts(layout, value, is_constant))
    if layout is None or not stuck.size:
        return []
    components = stuck // (1 + layout.is_complex)
    names = [
        repr(layout.labels[i])
        if layout.labels
        else place("f", tuple(map(int, np.unravel_index(i, layout.shape))))
        for i in components[:_MOST_NAMED]
    ]
    more = f" and {stuck.size - _MOST_NAMED:,} more" if stuck.size > _MOST_NAMED else ""
    values = " or ".join(map(str, sorted({round(x) for x in value[stuck]})))
    return [
        f"{', '.join(names)}{more} never varied from {values}, so a standard error of 0 shows only "
        f"that other values are rare: their chance could be about {min(3 / n_draws, 1):.1g}. The "
        "confidence interval allows for that if f is 0 or 1. Draw more, or from a proposal that "
        "makes them likelier."
    ]


def _shifts(layout: Layout | None, value: Floats, is_constant: NDArray[np.bool_]) -> Floats:
    """1 for each part that was always 0, −1 for one that was always 1, and otherwise 0."""
    if not is_constant.any():
        return np.zeros(value.size)
    shifts: Floats = np.where(is_constant, (value == 0) - 1.0 * (value == 1), 0.0)
    if layout and layout.is_complex:
        # A real value in a complex f is no outcome that failed to come up.
        shifts[::2] *= (shifts[::2] > 0) & (shifts[1::2] > 0)
        shifts[1::2] = 0
    return shifts
