"""The delta method: carrying errors through a function of an estimate."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from sumwise._checks.constant import UNDERFLOW, underflows
from sumwise._inputs.numbers import Floats
from sumwise._results.covariance import Parts, Slopes, allowance_through
from sumwise._results.findings import Finding, Kind, about
from sumwise._results.intervals import Ends, IntervalRule, interval_ends
from sumwise._results.measured import Measured
from sumwise._results.smoothness import PROBE, Probes, roughness

# A step over which the slope changes by this share is too long, and is cut by the same factor.
_MAX_BEND = 1e-3

ERROR_UNKNOWN = Kind(
    "derive-error-unknown",
    "`derive` needs covariances that the result did not keep.",
    "The derived value has no error bar, since the covariances between its inputs were not kept.",
    "Estimate the combination that you need as an f of its own, or use fewer components.",
    is_warning=False,
)

Function = Callable[[Floats], Floats]


def derived(
    source: Measured, fn: Function, value: Floats, findings: Iterable[Finding]
) -> tuple[Measured, list[Finding], list[Finding]]:
    """The errors of ``value``, which is ``fn`` of the source's value.

    With them come those of the source's findings that apply to it, and any new ones.
    """

    def probe(parts: Floats) -> Floats:
        with contextlib.suppress(ArithmeticError, LookupError, ValueError):  # outside fn's domain
            return fn(parts).reshape(value.shape)
        return np.full_like(value, np.nan)

    spread = reach = np.sqrt(source.whole_variance())
    if source.rule:  # a part with no spread may still have an interval
        low, high = source.rule.ends(0.68, source.value, source.value)
        reach = np.where(spread == 0, high - low, spread)
    with np.errstate(all="ignore"):
        slopes, axes = _slopes_of(fn, probe, source.value, reach, value)
    measured = _carried(source, spread, slopes, value)
    with np.errstate(all="ignore"):
        error = np.sqrt(measured.whole_variance())
        found = roughness(probe, source.value, reach, value, slopes, error, axes)
        kept = [_applied(each, probe, source.value, slopes, value) for each in findings]
    if (is_tiny := underflows(measured)) is not None and slopes[is_tiny].nnz:
        found.append(UNDERFLOW(parts=is_tiny))
    is_lost = np.isnan(error) & np.isfinite(value) & np.isfinite(abs(slopes) @ spread)
    if is_lost.any():
        found.append(ERROR_UNKNOWN(parts=is_lost))
    return measured, [each for each in kept if each], found


def _carried(source: Measured, spread: Floats, slopes: Slopes, value: Floats) -> Measured:
    covariance = source.covariance.through(slopes)
    if (unknown := ~np.isfinite(value)).any():
        covariance = covariance.scaled(np.where(unknown, np.nan, 1.0))
    freedom, rule = source.degrees_of_freedom, None
    if source.rule:
        used = np.unique(slopes.indices).astype(np.intp)
        some = source.take(used)
        origin = Source(some.value, spread[used], some.degrees_of_freedom, source.rule.take(used))
        rule = CarriedEnds(value, slopes[:, used], origin, stretches=True)
    if isinstance(freedom, np.ndarray):  # each part has the fewest among those that it depends on
        fewest = np.full(value.size, np.inf)
        np.minimum.at(fewest, _rows_of(slopes), freedom[slopes.indices])
        freedom = fewest
    allowances = {
        name: allowance_through(each, slopes)
        for name, each in source.allowances.items()
        if each.variance.any()
    }
    return Measured(value, covariance, allowances, freedom, rule)


def _applied(
    finding: Finding, probe: Function, at: Floats, slopes: Slopes, centre: Floats
) -> Finding | None:
    """The finding about the parts of the result that depend on those that it is about, if any."""
    if finding._parts is None:
        return finding
    about_these = np.pad(finding._parts, (0, at.size - finding._parts.size))  # log Z may follow
    # A part with no error has no slope, so it is moved too. Uneven moves do not cancel.
    move = about_these * (np.abs(at) + 1) * (2 + np.sin(np.arange(at.size)))
    parts = (abs(slopes) @ about_these != 0) | (probe(at + move) != centre)
    parts |= probe(at - move) != centre
    return about(finding, parts) if parts.any() else None


def _slopes_of(
    fn: Function, probe: Function, at: Floats, spread: Floats, centre: Floats
) -> tuple[Slopes, Probes]:
    """The slopes of ``fn`` by central differences, and what it does further along each axis."""
    from scipy.sparse import csc_array

    # Well inside the error bar, where fn is straight, yet far above rounding.
    shortest, rounding = 64 * np.spacing(np.abs(at)), np.spacing(np.abs(centre))
    steps = np.fmin(np.fmax(1e-3 * spread, 1e-8 * np.abs(at)), 0.1 * spread)
    steps = np.fmax(steps, shortest)
    steps[~np.isfinite(spread) & (at == 0)] = 1e-8
    rows, entries, counts = [np.zeros(0, np.intp)], [np.zeros(0)], np.zeros(at.size + 1, np.intp)
    axes = Probes(centre)

    def around(call: Function, index: int, step: float) -> tuple[Floats, Floats, float]:
        low, high = at.copy(), at.copy()
        low[index] -= step
        high[index] += step
        return call(low), call(high), high[index] - low[index]

    for index in np.flatnonzero(spread != 0).tolist():
        (below, above, run), reach = around(fn, index, steps[index]), PROBE * spread[index]
        far = around(probe, index, reach)[:2] if steps[index] < reach < np.inf else ()
        # Only the parts that this one moves are worked on, so that a wide result stays cheap.
        own = np.logical_or.reduce([above != below, *(end != centre for end in far)]).nonzero()[0]
        rise = above[own] - below[own]
        slope = np.where(rise == 0, 0.0, rise / run)
        # Where large terms cancel, as in a variance from two moments, even that step is long.
        bend = np.abs(above[own] + below[own] - 2 * centre[own])
        is_bent = ~(bend <= _MAX_BEND * np.abs(rise) + 1e3 * rounding[own]) & (rise != 0)
        if is_bent.any():
            below, above, run = around(fn, index, max(_MAX_BEND * steps[index], shortest[index]))
            slope = np.where(is_bent, (above[own] - below[own]) / run, slope)
        if far:
            down, up = (end[own] for end in far)
            # A large result rounds the small rise away, but not the wide one.
            blurred = np.abs(up - centre[own]) + np.abs(down - centre[own]) < 1e6 * rounding[own]
            slope = np.where(blurred, (up - down) / (2 * reach), slope)
            axes.add(index, own, slope * reach, down, up)
        rows.append(own[slope != 0])
        entries.append(slope[slope != 0])
        counts[index + 1] = rows[-1].size
    columns = np.concatenate(entries), np.concatenate(rows), counts.cumsum()
    return csc_array(columns, shape=(centre.size, at.size)).tocsr(), axes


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

    A function of one part takes its ends from that part's. A function of several stretches each
    side of its usual interval as their own intervals do (Zou and Donner 2008), and is widened for
    the parts that have an interval but no variance.

    Attributes:
        stretches: False only in the pickles of 0.2.0.
    """

    parts: Floats
    slopes: Slopes
    source: Source
    stretches: bool = False

    def ends(self, level: float, low: Floats, high: Floats) -> Ends:
        (at, spread, freedom, rule), slopes = self.source, self.slopes
        alone, rows, columns = np.diff(slopes.indptr) == 1, _rows_of(slopes), slopes.indices
        carried = alone[rows] | (spread[columns] == 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = np.array(interval_ends(at, spread, freedom, rule, level))
            moves = slopes.data * (ends - at)[:, columns]
            below, above = np.where(alone, 0.0, [(high - low) / 2] * 2)
            if self.stretches:
                usual = interval_ends(at, spread, freedom, None, level)[1] - at
                each = [slopes.data * usual[columns], moves.min(axis=0), moves.max(axis=0)]
                norms = np.zeros((3, self.parts.size))
                np.hypot.at(norms.T, rows[~carried], np.transpose(each)[~carried])
                below, above = np.where(norms[0] > 0, norms[1:] / norms[0], 1.0) * [below, above]
            moves = moves[:, carried]
            np.hypot.at(below, rows[carried], moves.min(axis=0))
            np.hypot.at(above, rows[carried], moves.max(axis=0))
            return self.parts - below, self.parts + above

    def take(self, parts: Parts) -> Self:
        return replace(self, parts=self.parts[parts], slopes=self.slopes[parts])

    def __getstate__(self) -> dict[str, object]:
        # SciPy's own pickles name its private modules.
        slopes = self.slopes
        return vars(self) | {"slopes": (slopes.data, slopes.indices, slopes.indptr)}

    def __setstate__(self, state: dict[str, Slopes]) -> None:
        from scipy.sparse import csr_array

        shape = state["parts"].size, state["source"].parts.size
        vars(self).update(state, slopes=csr_array(state["slopes"], shape=shape))
