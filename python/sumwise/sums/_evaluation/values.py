"""The values of f at a sample's points, whether they were given or must be paid for."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Literal, TypedDict

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats, Integers, as_whole_number, require
from sumwise._inputs.values import Layout
from sumwise._results.findings import Finding, Kind
from sumwise.sums._evaluation.calling import Evaluation
from sumwise.sums._evaluation.kept import ValueStore
from sumwise.sums._evaluation.kinds import NAN_CURE, boolean_parts, is_usable, read_values
from sumwise.sums._selected.selection import Points

OMITTED = Kind(
    "values-omitted",
    "The result is only about the part of the population that has values.",
    "{count:,} of {n_points:,} points lack a value and are left out.",
    is_warning=False,
)


class EvaluationOptions(TypedDict, total=False):
    """The keywords that say how to get the values of f. `Sample.evaluate` describes them."""

    nan_policy: Literal["raise", "omit"]
    executor: Executor | None
    batch_size: int | None
    progress: bool
    resume: bool | None


@dataclass(frozen=True)
class SampledValues:
    """f at a sample's rows.

    Attributes:
        parts: A row of real parts for each. Rows that were not needed may hold anything.
        is_share: Which parts are booleans: by their type, or as both 0 and 1 and nothing else.
        present: Which rows have no missing part, or ``None`` if all that were needed do.
        is_count: Whether there was no f, so that each row counts as 1.
    """

    parts: Floats
    layout: Layout
    is_share: NDArray[np.bool_]
    present: NDArray[np.bool_] | None = None
    notes: tuple[Finding, ...] = ()
    is_count: bool = False


def values_of(
    f: Any,
    points: Points,
    batch_at: Callable[[Integers], Any],
    store: ValueStore,
    needed: NDArray[np.bool_],
    options: EvaluationOptions,
    is_log: bool = False,
) -> SampledValues:
    """The checked values of f at the needed rows. ``batch_at`` gives its argument for some rows."""
    omit, executor, batch_size, resume = _checked(options)
    if callable(f):
        progress = options.get("progress", True)
        work = Evaluation(f, points, batch_at, needed, omit, executor, batch_size, progress, is_log)
        kept, notes = work.run(store, resume)
        parts, layout = kept.parts()
        is_boolean = np.zeros(layout.width, bool) | kept.is_boolean
    else:
        name = "log_f" if is_log else "f"
        parts, layout = read_values(name, f, len(points))
        values, notes = layout.assemble(parts), []
        if np.count_nonzero(good := is_usable(values, omit, is_log)) < good.size:
            good[~needed] = True
            require(name, values, good, NAN_CURE)
        is_boolean = boolean_parts(f, layout)
    present = None
    if omit and (absent := np.isnan(parts).any(axis=1) & needed).any():
        notes.append(OMITTED(count=int(absent.sum()), n_points=int(needed.sum())))
        present, needed = ~absent, needed & ~absent
    is_share = is_boolean
    if not layout.is_complex and np.count_nonzero(is_boolean) < layout.width:
        is_share = is_boolean | _look_boolean(parts, needed)
    return SampledValues(parts, layout, is_share, present, tuple(notes))


def _look_boolean(parts: Floats, rows: NDArray[np.bool_]) -> NDArray[np.bool_]:
    first = parts[rows.argmax()] if rows.size else np.full(parts.shape[1], np.nan)
    found = np.asarray((first == 0) | (first == 1))
    if np.count_nonzero(found):
        rest = parts[:, found][rows]
        zero, one = rest == 0, rest == 1
        found[found] = (zero | one).all(axis=0) & zero.any(axis=0) & one.any(axis=0)
    return found


def _checked(options: EvaluationOptions) -> tuple[bool, Executor | None, int | None, bool | None]:
    """Whether to omit missing values, the executor, the batch size, and whether to resume."""
    known = EvaluationOptions.__annotations__
    for keyword in options.keys() - known.keys():
        raise TypeError(f"there is no keyword {keyword!r}: use {', '.join(known)}")
    nan_policy, resume = options.get("nan_policy", "raise"), options.get("resume")
    if nan_policy not in ("raise", "omit"):
        raise ValueError(f"nan_policy is {nan_policy!r}: it must be 'raise' or 'omit'")
    if resume not in (None, True, False):
        raise TypeError(f"resume is {resume!r}: it must be True, False or None")
    executor: Any = options.get("executor")
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask client, not {executor!r}"
        )
    size = options.get("batch_size")
    size = None if size is None else as_whole_number("batch_size", size, 1)
    return nan_policy == "omit", executor, size, resume
