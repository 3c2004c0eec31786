"""Calling a costly f: once for each distinct point, in batches, and never twice for a failure."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, as_completed
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.labels import Numbering, number_rows
from sumwise._inputs.numbers import Floats, Integers
from sumwise._results.findings import Finding, Kind
from sumwise._results.progress import ProgressBar
from sumwise.sums._evaluation import staleness
from sumwise.sums._evaluation.kept import KeptValues, ValueStore
from sumwise.sums._evaluation.kinds import NAN_CURE, boolean_parts, is_usable, read_values
from sumwise.sums._selected.selection import Points, as_argument

SECONDS_A_BATCH = 1.0
MAX_BATCH = 2**16
TASKS = 256

REUSED = Kind(
    "values-reused",
    "Values of f that a sample had kept passed a spot check, and were used.",
    "f's values at {count:,} points are from an earlier call. A few were computed again and had "
    "not changed.",
    "`resume=False` renews them all.",
    is_warning=False,
)
RENEWED = Kind(
    "values-renewed",
    "Values of f that a sample had kept failed a spot check.",
    "f no longer gives the values that were kept, so all are new.",
    is_warning=False,
)


@dataclass
class Evaluation:
    """One call's work of finding the values of f.

    Attributes:
        batch_at: Gives f's argument for some rows.
        needed: The rows whose values are wanted.
        allow_nan: If not, a NaN is an error, and its point is tried again by the next call.
        is_log: Whether f gives logarithms, which may be −∞.
    """

    f: Callable[[Any], Any]
    points: Points
    batch_at: Callable[[Integers], Any]
    needed: NDArray[np.bool_]
    allow_nan: bool
    executor: Executor | None
    batch_size: int | None
    progress: bool
    is_log: bool = False

    def run(self, store: ValueStore, resume: bool | None) -> tuple[KeptValues, list[Finding]]:
        """The values at the needed rows, and notes on any that an earlier call had found."""
        kept = KeptValues.blank(self.f, len(self.points))
        wanted = self._one_a_point(self.needed)
        try:
            notes = self._inherit(kept, store, resume, wanted)
        except BaseException as error:
            self._collect(kept, wait=False)
            error.add_note("This came while checking f against the values that the sample keeps.")
            raise
        store.add(kept, self.needed)
        try:
            missing = wanted[~kept.known[wanted]]
            with ProgressBar(len(wanted), len(wanted) - len(missing), self.progress) as bar:
                self._evaluate(kept, missing, self.batch_size, bar)
            kept.complete = True
        except BaseException as error:
            self._collect(kept, wait=False)
            error.add_note(
                f"The sample keeps f's values at {np.count_nonzero(kept.known[wanted]):,} of "
                f"{len(wanted):,} points. Call again to go on, with resume=True if f is new."
            )
            raise
        if kept.values is None:
            self._learn_shape(kept)
        return kept, notes

    @cached_property
    def _distinct(self) -> Numbering:
        return number_rows(self.points)

    def _one_a_point(self, rows: NDArray[np.bool_]) -> Integers:
        """A row for each distinct point among these."""
        numbers, firsts = self._distinct
        return firsts if rows.all() else firsts[np.unique(numbers[rows])]

    def _inherit(
        self, kept: KeptValues, store: ValueStore, resume: bool | None, wanted: Integers
    ) -> list[Finding]:
        """Take over the earlier values that f still gives, as far as a few of them show."""
        reused, is_stale = 0, False
        for old in store.candidates(self.f, resume):
            self._collect(old, wait=True)
            self._share(old)
            rows = wanted[old.known[wanted]]
            if kept.known[rows].all():
                continue
            probes = staleness.telling_rows(old, rows, self.points, is_same=old.is_from(self.f))
            if not len(probes):
                continue
            size = self.batch_size or (2 if self.executor else None)
            self._evaluate(kept, probes[~kept.known[probes]], size, ProgressBar(0, wanted=False))
            if not staleness.agree(old, kept, probes, rows):
                is_stale = True
                continue
            rows = rows[~kept.known[rows]]
            kept.copy_from(old, rows)
            self._share(kept)
            reused += len(rows)
            if kept.known[old.known].all() and (old.function is None or not old.complete):
                store.records.remove(old)
        return [REUSED(count=reused)] if reused else [RENEWED()] * is_stale

    def _share(self, kept: KeptValues) -> None:
        """Forget unusable values, and copy the others to each row with the same point."""
        if kept.values is None:
            return
        numbers, firsts = self._distinct
        kept.known &= self._usable(kept.parts()[0])
        if len(firsts) < len(numbers):
            source = np.full(len(firsts), -1)
            source[numbers[kept.known]] = np.flatnonzero(kept.known)
            rows = np.flatnonzero(~kept.known & (source[numbers] >= 0))
            kept.store(rows, kept.values[source[numbers[rows]]], kept.labels)

    def _usable(self, parts: Floats) -> Any:
        return is_usable(parts, self.allow_nan, self.is_log).all(axis=1)

    def _evaluate(
        self, kept: KeptValues, rows: Integers, size: int | None, bar: ProgressBar
    ) -> None:
        if self.executor is None:
            self._run_here(kept, rows, size, bar)
        else:
            size = size or min(math.ceil(len(rows) / TASKS), MAX_BATCH)
            for batch in _batches(rows, size):
                kept.running[self.executor.submit(self.f, self.batch_at(batch))] = batch
            for future in as_completed(list(kept.running)):
                self._keep(kept, kept.running[future], future.result())
                bar.advance(len(kept.running.pop(future)))
        self._share(kept)

    def _run_here(
        self, kept: KeptValues, wanted: Integers, batch_size: int | None, bar: ProgressBar
    ) -> None:
        # Batches start small and grow to about a second's work, the most that a failure loses.
        size, done = batch_size or 2, 0
        while done < len(wanted):
            rows = wanted[done : done + size]
            if batch_size is None and len(wanted) - done == size + 1:
                rows = wanted[done:]  # much code squeezes the axis of a batch of one
            start = time.perf_counter()
            self._keep(kept, rows, self.f(self.batch_at(rows)))
            growth = min(SECONDS_A_BATCH / max(time.perf_counter() - start, 1e-9), 8)
            size = batch_size or min(max(int(len(rows) * growth), 2), MAX_BATCH)
            done += len(rows)
            bar.advance(len(rows))

    def _collect(self, kept: KeptValues, *, wait: bool) -> None:
        """Call off the batches not yet begun, and keep what the others give."""
        running = kept.running
        begun: list[Future[Any]] = [future for future in list(running) if not future.cancel()]
        for future in running.keys() - begun:
            del running[future]
        for future in begun:
            if wait or future.done():
                # The points of a bad batch stay wanted, and its error comes up when they are tried.
                with contextlib.suppress(TypeError, ValueError, CancelledError):
                    if future.exception() is None:
                        self._keep(kept, running[future], future.result())
                del running[future]

    def _keep(self, kept: KeptValues, rows: Integers, result: Any) -> None:
        if len(rows) == 1 and np.isscalar(result):
            result = [result]
        parts, layout = read_values("f(points)", result, len(rows))
        is_first = kept.values is None
        kept.store(rows, layout.assemble(parts), layout.labels)
        if is_first or np.any(kept.is_boolean):
            kept.is_boolean = boolean_parts(result, layout) & (is_first or kept.is_boolean)
        bad = np.flatnonzero(~self._usable(parts))
        if bad.size:
            row = rows[bad[0]]
            raise ValueError(
                f"f is {layout.assemble(parts[bad[0]])} at the point "
                f"{as_argument(self.points[row])} (row {row} of the sample): {NAN_CURE}"
            )

    def _learn_shape(self, kept: KeptValues) -> None:
        """Give a result with no points the components of f, if f takes an empty batch."""
        nothing = np.zeros(0, np.int64)
        with contextlib.suppress(Exception):
            self._keep(kept, nothing, self.f(self.batch_at(nothing)))


def _batches(rows: Integers, size: int) -> Iterator[Integers]:
    return (rows[start : start + size] for start in range(0, len(rows), max(size, 1)))
