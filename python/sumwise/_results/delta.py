"""The delta method: carrying errors through a function of an estimate."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise._results.covariance import Parts, Slopes, allowance_through
from sumwise._results.findings import Finding, Kind
from sumwise._results.intervals import Ends, IntervalRule, interval_ends
from sumwise._results.measured import Measured

# The slopes are checked against what the function does this many standard errors away. They fail
# if the two differ by more than the factor.
_PROBE, _MAX_FACTOR = 2, 3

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


def derived(
    source: Measured, fn: Callable[[Floats], Floats], value: Floats
) -> tuple[Measured, list[Finding]]:
    """The errors of ``value``, which is ``fn`` of the source's value."""
    spread = reach = np.sqrt(source.whole_variance())
    if source.rule:  # a part with no spread may still have an interval
        low, high = source.rule.ends(0.68, source.value, source.value)
        reach = np.where(spread == 0, high - low, spread)
    with np.errstate(all="ignore"):
        slopes, findings = _slopes_of(fn, source.value, reach, value)
    covariance = source.covariance.through(slopes)
    if (unknown := ~np.isfinite(value)).any():
        covariance = covariance.scaled(np.where(unknown, np.nan, 1.0))
    freedom, rule = source.degrees_of_freedom, None
    if source.rule:
        used = np.unique(slopes.indices).astype(np.intp)
        some = source.take(used)
        origin = Source(some.value, spread[used], some.degrees_of_freedom, source.rule.take(used))
        rule = CarriedEnds(value, slopes[:, used], origin)
    if isinstance(freedom, np.ndarray):  # each part has the fewest among those that it depends on
        fewest = np.full(value.size, np.inf)
        np.minimum.at(fewest, _rows_of(slopes), freedom[slopes.indices])
        freedom = fewest
    allowances = {
        name: allowance_through(each, slopes)
        for name, each in source.allowances.items()
        if each.variance.any()
    }
    return Measured(value, covariance, allowances, freedom, rule), findings


def _slopes_of(
    fn: Callable[[Floats], Floats], at: Floats, spread: Floats, centre: Floats
) -> tuple[Slopes, list[Finding]]:
    """The slopes of ``fn`` by central differences, and a warning if they do not describe it."""
    from scipy.sparse import csc_array

    # Well inside the error bar, where fn is straight, yet far above rounding.
    steps = np.fmin(np.fmax(1e-3 * spread, 1e-8 * np.abs(at)), 0.1 * spread)
    steps = np.fmax(steps, 64 * np.spacing(np.abs(at)))
    steps[~np.isfinite(spread) & (at == 0)] = 1e-8
    rounding = np.spacing(np.abs(centre))
    rows, entries, counts = [np.zeros(0, np.intp)], [np.zeros(0)], np.zeros(at.size + 1, np.intp)
    # For each part of the result: the move that the slopes predict, the move seen, the move
    # against the slopes, and the part of the source along which it strays most.
    predicted, seen, against, strays = np.zeros((4, centre.size))
    suspects = np.zeros(centre.size, np.intp)

    def moved(index: int, step: float) -> Floats:
        parts = at.copy()
        parts[index] += step
        return parts

    def probe(parts: Floats) -> Floats:
        with contextlib.suppress(ArithmeticError, LookupError, ValueError):  # outside fn's domain
            return fn(parts).reshape(centre.shape)
        return np.full_like(centre, np.nan)

    for index in np.flatnonzero(spread != 0).tolist():
        low, high = moved(index, -steps[index]), moved(index, steps[index])
        below, above, reach = fn(low), fn(high), _PROBE * spread[index]
        far = []
        if steps[index] < reach < np.inf:
            far = [probe(moved(index, -reach)), probe(moved(index, reach))]
        # Only the parts that this one moves are worked on, so that a wide result stays cheap.
        own = np.logical_or.reduce([above != below, *(end != centre for end in far)]).nonzero()[0]
        rise = above[own] - below[own]
        slope = np.where(rise == 0, 0.0, rise / (high[index] - low[index]))
        if far:
            down, up = (end[own] - centre[own] for end in far)
            # A large result rounds the small rise away, but not the wide one.
            blurred = np.abs(up) + np.abs(down) < 1e6 * rounding[own]
            slope = np.where(blurred, (up - down) / (2 * reach), slope)
            predicted[own] = np.hypot(predicted[own], slope * reach)
            seen[own] = np.hypot(seen[own], np.fmax(np.abs(down), np.abs(up)))
            backwards = np.fmax(np.fmax(np.sign(slope) * down, -np.sign(slope) * up), 0)
            against[own] = np.hypot(against[own], backwards)
            stray = np.fmax(np.abs(down + slope * reach), np.abs(up - slope * reach))
            suspects[own[stray > strays[own]]] = index
            strays[own] = np.fmax(strays[own], stray)
        rows.append(own[slope != 0])
        entries.append(slope[slope != 0])
        counts[index + 1] = rows[-1].size
    columns = np.concatenate(entries), np.concatenate(rows), counts.cumsum()
    slopes = csc_array(columns, shape=(centre.size, at.size)).tocsr()

    rough = np.fmax(predicted, seen) > _MAX_FACTOR * np.fmin(predicted, seen) + 64 * rounding
    rough |= against > predicted / _MAX_FACTOR + 64 * rounding
    for part in np.flatnonzero(rough)[:8].tolist():
        index = int(suspects[part])
        scan = [probe(moved(index, z * spread[index]))[part] for z in np.linspace(-4, 4, 64)]
        if _has_pole(np.array(scan)):
            return slopes, [POLE(parts=rough)]
    if (flat := np.diff(slopes.indptr) == 0).any():
        # A result that is flat here is a step if the uncertain parts can move it at all.
        wide = np.where(spread > 0, np.abs(at) + 100 * spread, 0.0)
        for parts in (at - wide, at + wide):
            rough |= flat & (np.abs(probe(parts) - centre) > 1e-9 * (np.abs(centre) + wide.max()))
    return slopes, [NOT_SMOOTH(parts=rough)] if rough.any() else []


def _has_pole(scan: Floats) -> bool:
    """Whether evenly spaced values run off ever faster one way, and come back from the other."""
    rises = np.diff(scan)
    k = int(np.argmax(np.nan_to_num(np.abs(rises))))
    around = np.delete(rises, k)[max(k - 2, 0) : k + 2]
    return bool((around * rises[k] < 0).all())


def _rows_of(slopes: Slopes) -> Parts:
    """The row of each stored entry."""
    return np.arange(slopes.shape[0]).repeat(np.diff(slopes.indptr))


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
    slopes: Slopes
    source: Source

    def ends(self, level: float, low: Floats, high: Floats) -> Ends:
        (at, spread, freedom, rule), slopes = self.source, self.slopes
        alone, rows, columns = np.diff(slopes.indptr) == 1, _rows_of(slopes), slopes.indices
        carried = alone[rows] | (spread[columns] == 0)
        with np.errstate(invalid="ignore"):
            ends = np.array(interval_ends(at, spread, freedom, rule, level))
            moves = (slopes.data * (ends - at)[:, columns])[:, carried]
            below, above = np.where(alone, 0.0, [(high - low) / 2] * 2)
            np.hypot.at(below, rows[carried], moves.min(axis=0))
            np.hypot.at(above, rows[carried], moves.max(axis=0))
            return self.parts - below, self.parts + above

    def take(self, parts: Parts) -> Self:
        return type(self)(self.parts[parts], self.slopes[parts], self.source)

    def __getstate__(self) -> dict[str, object]:
        # SciPy's own pickles name its private modules.
        slopes = self.slopes
        return vars(self) | {"slopes": (slopes.data, slopes.indices, slopes.indptr)}

    def __setstate__(self, state: dict[str, Slopes]) -> None:
        from scipy.sparse import csr_array

        shape = state["parts"].size, state["source"].parts.size
        vars(self).update(state, slopes=csr_array(state["slopes"], shape=shape))
