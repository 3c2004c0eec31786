"""Whether a function is straight enough, over the errors of its argument, for the delta method."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats
from sumwise._results.covariance import Parts, Slopes
from sumwise._results.findings import Finding, Kind

# The slopes are checked against what the function does this many standard errors away. They fail
# if the two differ by more than the factor.
PROBE, _MAX_FACTOR = 2, 3
# A pole is sought this many standard errors out. One there gives about this factor at the probe.
_POLE_REACH, _POLE_FACTOR = 4, 1.8
# The most parts of a result that get a line of their own, and that are searched for a pole.
_MOST_LINES, _MOST_SCANS = 256, 8

NOT_SMOOTH = Kind(
    "derive-not-smooth",
    "The function given to `derive` has a step or a sharp bend near the estimate.",
    "The derived error bar cannot be trusted, because fn has a step or a sharp bend, and only its "
    "slope at the estimate was used.",
    "Apply fn to values across confidence_interval() instead.",
)
POLE = Kind(
    "derive-near-pole",
    "The function given to `derive` divides by something that may be 0.",
    "The derived error bar cannot be trusted, because fn has a pole within a few standard errors: "
    "a denominator may be 0, so the true value has no bound.",
    "Draw more, or estimate the inverse or a difference.",
)


class Probes:
    """For each part of a result, what its slopes predict along some lines, and what was seen."""

    def __init__(self, centre: Floats) -> None:
        self._centre, self._slack = centre, 64 * np.spacing(np.abs(centre))
        self._predicted, self._seen, self._against, self._strays = np.zeros((4, centre.size))
        self.worst_line = np.zeros(centre.size, np.intp)

    def add(self, line: int, own: Parts, rise: Floats, below: Floats, above: Floats) -> None:
        """The values of some parts at both ends of a line, along which they should ``rise``."""
        down, up = below - self._centre[own], above - self._centre[own]
        self._predicted[own] = np.hypot(self._predicted[own], rise)
        self._seen[own] = np.hypot(self._seen[own], np.fmax(np.abs(down), np.abs(up)))
        backwards = np.fmax(np.fmax(np.sign(rise) * down, -np.sign(rise) * up), 0)
        self._against[own] = np.hypot(self._against[own], backwards)
        stray = np.fmax(np.abs(down + rise), np.abs(up - rise))
        self.worst_line[own[stray > self._strays[own]]] = line
        self._strays[own] = np.fmax(self._strays[own], stray)

    def differ(self, factor: float) -> NDArray[np.bool_]:
        """Which parts moved the wrong way, or this many times more or less than predicted."""
        moves = self._predicted, self._seen
        is_off = np.fmax(*moves) > factor * np.fmin(*moves) + self._slack
        return np.asarray(is_off | (self._against > self._predicted / _MAX_FACTOR + self._slack))


def roughness(
    probe: Callable[[Floats], Floats],
    at: Floats,
    spread: Floats,
    centre: Floats,
    slopes: Slopes,
    error: Floats,
    axes: Probes,
) -> list[Finding]:
    """A warning if the slopes do not describe the function.

    Args:
        probe: The function, giving NaN outside its domain.
        at: Its argument, each of whose parts has a ``spread``.
        centre: Its value, each of whose parts has an ``error`` by the ``slopes``.
        axes: What it did when each part of the argument moved alone.
    """
    counts, alone = np.diff(slopes.indptr), np.sqrt(slopes.power(2) @ spread**2)

    def line(part: int) -> Floats:
        """A move of the whole argument that should raise this part by one standard error."""
        row, move = slice(*slopes.indptr[part : part + 2]), np.zeros(at.size)
        used = slopes.indices[row]
        pull = slopes.data[row] * spread[used] / alone[part]
        move[used] = pull * spread[used] * error[part] / alone[part]
        return move

    # Errors that cancel, as those of two moments do, never move one part alone. Errors that add
    # up, as in a long sum, move further than any does alone.
    is_mixed, together = (counts > 1) & (error > 0), Probes(centre)
    is_fair = ~(is_mixed & (error < alone / 2))
    for part in np.flatnonzero(is_mixed)[:_MOST_LINES].tolist():
        move, own = PROBE * line(part), np.array([part])
        together.add(0, own, PROBE * error[own], probe(at - move)[own], probe(at + move)[own])
    rough = (axes.differ(_MAX_FACTOR) & is_fair) | together.differ(_MAX_FACTOR)
    by_axis, by_line = axes.differ(_POLE_FACTOR) & is_fair, together.differ(_POLE_FACTOR)
    suspects, steps = np.flatnonzero(by_axis | by_line), np.linspace(-1, 1, 64) * _POLE_REACH
    for part in suspects[np.argsort(~rough[suspects], kind="stable")][:_MOST_SCANS].tolist():
        axis = np.where(np.arange(at.size) == axes.worst_line[part], spread, 0.0)
        for move in ([axis] if by_axis[part] else []) + ([line(part)] if by_line[part] else []):
            if _has_pole(np.array([probe(at + step * move)[part] for step in steps])):
                return [POLE(parts=by_axis | by_line)]
    if (flat := counts == 0).any():
        # A result that is flat here is a step if the uncertain parts can move it at all.
        wide = np.where(spread > 0, np.abs(at) + 100 * spread, 0.0)
        for parts in (at - wide, at + wide):
            rough |= flat & (np.abs(probe(parts) - centre) > 1e-9 * (np.abs(centre) + wide.max()))
    return [NOT_SMOOTH(parts=rough)] if rough.any() else []


def _has_pole(scan: Floats) -> bool:
    """Whether evenly spaced values run off ever faster one way, and come back from the other."""
    rises = np.diff(scan)
    k = int(np.argmax(np.nan_to_num(np.abs(rises))))
    around = np.delete(rises, k)[max(k - 2, 0) : k + 2]
    return bool((around * rises[k] < 0).all())
