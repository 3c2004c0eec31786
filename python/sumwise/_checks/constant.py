"""An f that never varied, or whose variance a float cannot hold. Nothing seen is not certainty."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout
from sumwise._results.findings import Finding, Kind, as_note
from sumwise._results.intervals import NeverSeen
from sumwise._results.labels import component_name
from sumwise._results.measured import Measured

_MOST_NAMED = 3
# Beside this many components that vary, as in a histogram, a few that do not are to be expected.
_MANY_VARIED = 8
# Below this, squares of f underflow.
TINY = 1e-140

NEVER_VARIED = Kind(
    "never-varied",
    "f had one value on every draw, so rarer values may have been missed.",
    "{names} never varied from {values}, so a standard error of 0 shows only that other values "
    "are rare: their chance could be about {chance:.1g}. The confidence interval allows for that "
    "only if f is an indicator.",
    "If f can vary, draw more, or more where it does; if not, leave it out.",
)
UNDERFLOW = Kind(
    "variance-underflows",
    "The value is below 1e-140, where its variance cannot be computed.",
    "The value is so small that its variance underflows.",
    "Multiply f by a constant, or work with a logarithm.",
)


class Constant(NamedTuple):
    """Which real parts of f had one value on all the draws.

    Attributes:
        parts: A flag for each. Leave it false where that is certain, as in a census.
        n_draws: How many independent draws those are worth: one number, or one for each part.
        values: Each part's value of f, where the estimate is a total and so not that value.
        scale: What a total comes to where f is 1.
    """

    parts: NDArray[np.bool_]
    n_draws: float | Floats
    values: Floats | None = None
    scale: float | Floats = 1.0


def never_varied(
    layout: Layout, value: Floats, constant: Constant
) -> tuple[NeverSeen | None, list[Finding]]:
    """A warning about the constant components, and intervals that reach about 3/n for them."""
    each = 1 + layout.is_complex
    components = constant.parts.reshape(-1, each).all(axis=1)
    if not components.any():
        return None, []
    stuck, parts = np.flatnonzero(components), components.repeat(each)
    names = [component_name(layout, k) for k in stuck[:_MOST_NAMED].tolist()]
    more = f" and {stuck.size - _MOST_NAMED:,} more" if stuck.size > _MOST_NAMED else ""
    values = layout.assemble(value if constant.values is None else constant.values).reshape(-1)
    n_draws = np.broadcast_to(np.maximum(constant.n_draws, 1.0), value.shape).copy()
    finding = NEVER_VARIED(
        parts=parts,
        names=", ".join(map(repr, names) if layout.labels else names) + more,
        values=" or ".join(sorted({f"{x:g}" for x in values[stuck[:_MOST_NAMED]]})),
        chance=min(3 / float(n_draws[parts].min()), 1.0),
    )
    if components.size - stuck.size >= _MANY_VARIED:
        finding = as_note(finding, warns_alone=True)
    # Only for an indicator, of 0 and 1 or of −1 and 1, is it known where the other value lies.
    shift = np.zeros(value.size)
    shift[::each] = components * ((values == 0) - 1.0 * (values == 1) + 2.0 * (values == -1))
    shift = np.where(shift == 0, 0.0, shift * constant.scale)
    return NeverSeen(n_draws, shift) if shift.any() else None, [finding]


def underflows(measured: Measured) -> NDArray[np.bool_] | None:
    """Which parts are too small to have an error bar, if any."""
    parts = measured.covariance.variance < TINY**2
    if np.count_nonzero(parts):
        parts &= (measured.value != 0) & (np.abs(measured.value) < TINY)
    return parts if np.count_nonzero(parts) else None
