"""Calling a costly f: once for each distinct point, in batches, and never twice for a failure."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError, Executor, Future, as_completed
from dataclasses import dataclass
from typing import Any

import numpy as np

from sumwise._inputs.foreign import column_names, is_frame
from sumwise._inputs.numbers import Floats, Integers, as_array, as_whole_number
from sumwise._inputs.values import as_values
from sumwise._results.progress import ProgressBar
from sumwise.sums._evaluation.kept import KeptValues, inputs_of
from sumwise.sums._selected.labels import is_missing, number_rows
from sumwise.sums._selected.selection import Points, as_argument

SECONDS_A_BATCH = 1.0
MAX_BATCH = 2**16
TASKS = 256
NAN_CURE = "it must be finite; correct it, or leave such points out with nan_policy='omit'"


@dataclass
class Evaluation:
    """One call's work of filling in a record.

    Attributes:
        batch_at: Gives f's argument for some rows.
        allow_nan: If not, a NaN is an error, and its point is tried again by the next call.
    """

    f: Callable[[Any], Any]
    record: KeptValues
    points: Points
    batch_at: Callable[[Integers], Any]
    allow_nan: bool
    progress: bool

    def run(self, executor: Any, batch_size: int | None) -> int:
        """Fill in the record, and return the number of distinct points that it had already."""
        record = self.record
        numbers, firsts = number_rows(self.points)
        record.complete = False
        try:
            self._collect(wait=True)
            self._share(numbers, len(firsts))
            wanted = firsts[~record.known[firsts]]
            with ProgressBar(len(firsts), len(firsts) - len(wanted), self.progress) as bar:
                if executor is None:
                    self._run_here(wanted, batch_size, bar)
                else:
                    self._run_on(executor, wanted, batch_size, bar)
            if len(firsts) < len(numbers):
                self._share(numbers, len(firsts))
            record.complete = True
        except BaseException as error:
            self._collect(wait=False)
            error.add_note(
                f"The sample keeps f's values at {np.count_nonzero(record.known[firsts]):,} of "
                f"{len(firsts):,} points. Call again to go on, with resume=True if f is new."
            )
            raise
        finally:
            record.inputs = inputs_of(self.f)
        if not len(firsts) and record.values is None:
            self._learn_shape()
        return len(firsts) - len(wanted)

    def _share(self, numbers: Integers, count: int) -> None:
        """Forget unusable values, and copy the others to each row with the same point."""
        record = self.record
        if record.values is None:
            return
        record.known &= self._usable(record.parts()[0])
        source = np.full(count, -1)
        source[numbers[record.known]] = np.flatnonzero(record.known)
        rows = np.flatnonzero(~record.known & (source[numbers] >= 0))
        record.store(rows, record.values[source[numbers[rows]]], record.labels)

    def _usable(self, parts: Floats) -> Any:
        return (~np.isinf(parts) if self.allow_nan else np.isfinite(parts)).all(axis=1)

    def _run_here(self, wanted: Integers, batch_size: int | None, bar: ProgressBar) -> None:
        # Batches start small and grow to about a second's work, the most that a failure loses.
        size, done = batch_size or 2, 0
        while done < len(wanted):
            rows = wanted[done : done + size]
            if batch_size is None and len(wanted) - done == size + 1:
                rows = wanted[done:]  # much code squeezes the axis of a batch of one
            start = time.perf_counter()
            self._keep(rows, self.f(self.batch_at(rows)))
            growth = min(SECONDS_A_BATCH / max(time.perf_counter() - start, 1e-9), 8)
            size = batch_size or min(max(int(len(rows) * growth), 2), MAX_BATCH)
            done += len(rows)
            bar.advance(len(rows))

    def _run_on(
        self, executor: Executor, wanted: Integers, size: int | None, bar: ProgressBar
    ) -> None:
        running = self.record.running
        for rows in _batches(wanted, size or min(math.ceil(len(wanted) / TASKS), MAX_BATCH)):
            running[executor.submit(self.f, self.batch_at(rows))] = rows
        for future in as_completed(list(running)):
            rows = running[future]
            self._keep(rows, future.result())
            del running[future]
            bar.advance(len(rows))

    def _collect(self, *, wait: bool) -> None:
        """Call off the batches not yet begun, and keep what the others give."""
        running = self.record.running
        begun: list[Future[Any]] = [future for future in list(running) if not future.cancel()]
        for future in running.keys() - begun:
            del running[future]
        for future in begun:
            if wait or future.done():
                # The points of a bad batch stay wanted, and its error comes up when they are tried.
                with contextlib.suppress(TypeError, ValueError, CancelledError):
                    if future.exception() is None:
                        self._keep(running[future], future.result())
                del running[future]

    def _keep(self, rows: Integers, result: Any) -> None:
        if len(rows) == 1 and np.isscalar(result):
            result = [result]
        result = missing_as_nan(result) if self.allow_nan else result
        parts, layout = as_values("f(points)", result, (len(rows),))
        self.record.store(rows, layout.assemble(parts), layout.labels)
        bad = np.flatnonzero(~self._usable(parts))
        if bad.size:
            row = rows[bad[0]]
            raise ValueError(
                f"f is {layout.assemble(parts[bad[0]])} at the point "
                f"{as_argument(self.points[row])} (row {row} of the sample): {NAN_CURE}"
            )

    def _learn_shape(self) -> None:
        """Give an empty sample's result the components of f, if f takes an empty batch."""
        nothing = np.zeros(0, np.int64)
        with contextlib.suppress(Exception):
            self._keep(nothing, self.f(self.batch_at(nothing)))


def _batches(rows: Integers, size: int) -> Iterator[Integers]:
    return (rows[start : start + size] for start in range(0, len(rows), max(size, 1)))


def checked_options(executor: Any, batch_size: Any, resume: Any) -> tuple[Any, int | None]:
    """The executor and the batch size. A Dask client stands for its own executor."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}"
        )
    if resume not in (None, True, False):
        raise TypeError(f"resume is {resume!r}: it must be True, False or None")
    return executor, None if batch_size is None else as_whole_number("batch_size", batch_size, 1)


def missing_as_nan(values: Any) -> Any:
    """``values`` with NaN for None, pandas' NA and masked entries."""
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data)
    if isinstance(values, Mapping):
        return {key: missing_as_nan(column) for key, column in values.items()}
    if (array := as_array("f", values)).dtype.kind != "O":
        return values
    if array.size and isinstance(array.flat[0], list | tuple | np.ndarray):
        return missing_as_nan(array.tolist()) if array.ndim == 1 else values
    filled = np.where(np.vectorize(is_missing, [bool])(array), np.nan, array)
    if array.ndim == 2 and is_frame(values):
        return dict(zip(column_names(values), filled.T, strict=True))
    return filled
