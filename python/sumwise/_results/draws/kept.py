"""What an estimator keeps of its draws, and reading users' columns against it."""

import contextlib
import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.foreign import call_on_tensor, is_tensor
from sumwise._inputs.labels import as_labels, columns_in
from sumwise._inputs.numbers import Floats, Integers, as_array, first_true, place
from sumwise._inputs.states import take
from sumwise._inputs.subgroups import MISSING_GROUP, Subgroups, as_subgroups
from sumwise._inputs.values import Layout, as_values
from sumwise._pickles import Versioned
from sumwise._results.labels import component_name

if TYPE_CHECKING:
    from sumwise._results.estimate import ImprovedEstimate


@dataclass(frozen=True, eq=False)
class Kept(Versioned):
    """All that a family supplies for ``keep_draws``. Rows are the draws, flattened in C order.

    Nothing here may share memory with the user's arrays.

    Attributes:
        leading: The shape of log p; or for lists of unequal series, an array of their lengths.
        numbers: Each row's state, from 0.
        firsts: Each state's first row.
        states: The distinct states in the user's kind of container, or ``None`` if none was given.
        log_p: Each state's, on the scale of the result's log Z.
        weights: Each row's.
        again: The family's result, with no warning issued, for an f that has a row of real parts
            for each state. It is pickled.
        tolerance: How far a state's values may differ, relative to the largest.
        log_p_step: The step to which log p is taken as rounded.
        groups: Each state's group, if each group has a distribution of its own. log p is then
            normalised, and results have a first axis over the groups.
    """

    leading: tuple[int, ...] | Integers
    numbers: NDArray[np.integer[Any]]
    firsts: NDArray[np.integer[Any]]
    states: Any
    log_p: Floats
    weights: Floats
    again: "Callable[[Floats, Layout], ImprovedEstimate]"
    tolerance: float = 1e-4
    log_p_step: float = 0.0
    groups: Subgroups | None = None

    @property
    def state_weights(self) -> Floats:
        """The sum of each state's weights."""
        return np.asarray(np.bincount(self.numbers, self.weights, len(self.firsts)), np.float64)

    def some_states(self, chosen: Integers) -> Any:
        """A copy of some of the distinct states."""
        return own_copy(take(self.states, chosen))

    def shaped(self, rows: NDArray[Any]) -> Any:
        """An entry for each row, held as log p was."""
        if isinstance(self.leading, tuple):
            return rows.reshape(self.leading)
        series = np.split(rows, np.cumsum(self.leading)[:-1])
        if self.leading.ndim == 1:
            return series
        each = self.leading.shape[1]
        return [series[start : start + each] for start in range(0, len(series), each)]

    def subgroups(self, where: Any, by: Any) -> Subgroups:
        """The sets of states that ``where`` and ``by`` describe."""
        if by is not None:
            columns = self._columns("by", by) if not callable(by) else [self._called("by", by)]
            by = columns[0] if len(columns) == 1 else columns
        if callable(where):
            where = self._called("where", where)
        elif where is not None:
            rows = as_subgroups(self.numbers.size, self._flat("where", where), None).rows
            mask = np.full(self.numbers.size, rows is None)
            mask[rows] = True
            where = self._once("where", mask)
        return as_subgroups(len(self.firsts), where, by)

    def values(self, f: Any, needed: NDArray[np.bool_]) -> tuple[Floats, Layout]:
        """The real parts of f for each state. They are 0 where it is not needed."""
        if callable(f):
            at = np.flatnonzero(needed)
            found, layout = as_values("f(states)", self._called("f", f, at), at.shape)
            values = np.zeros((needed.size, layout.width))
            values[at] = found
            self._require_finite(values, self.firsts)
            return values, layout
        rows, layout = self._parts(f)
        if not needed.all():
            rows = np.where(needed[self.numbers, None], rows, 0.0)
        self._require_finite(rows, None)
        values = rows.take(self.firsts, axis=0)
        gaps = np.abs(values.take(self.numbers, axis=0) - rows)
        if gaps.any() and (differ := gaps > self.tolerance * np.abs(values).max(axis=0)).any():
            row, part = first_true(differ)
            name = component_name(layout, part // (1 + layout.is_complex))
            self._refuse_varying(repr(name) if layout.labels else name, row, rows[:, part])
        return values, layout

    def _called(self, name: str, fn: Callable[[Any], Any], at: Integers | None = None) -> Any:
        """A function of some states. It gets a copy, which it may change."""
        if self.states is None:
            raise TypeError(f"{name} is a function, but no states were given: pass its values")
        at = np.arange(len(self.firsts)) if at is None else at
        if is_tensor(self.states):
            return call_on_tensor(fn, self.states, at)
        return fn(self.some_states(at))

    def _parts(self, f: Any) -> tuple[Floats, Layout]:
        if isinstance(self.leading, tuple):
            parts, layout = as_values("f", f, self.leading)
            return parts.reshape(-1, layout.width), layout
        if isinstance(f, Mapping):
            f = {key: self._flat(f"f[{key!r}]", column) for key, column in f.items()}
        else:
            f = self._flat("f", f)
        return as_values("f", f, self.numbers.shape)

    def _flat(self, name: str, data: Any) -> NDArray[Any]:
        """An array with a row for each row, from one that is held as log p was."""
        if not isinstance(self.leading, tuple):
            return np.concatenate(_series(name, data, self.leading))
        array, axes = as_array(name, data), len(self.leading)
        if array.shape[:axes] != self.leading:
            raise ValueError(
                f"{name} has shape {array.shape}, but its shape must start with {self.leading}: "
                "give one entry for each draw, or a function of the states"
            )
        return array.reshape(-1, *array.shape[axes:])

    def _columns(self, name: str, data: Any) -> list[NDArray[Any]]:
        """Each state's entry in one column of labels, or in several."""
        if isinstance(self.leading, tuple) and len(self.leading) == 1:
            columns = columns_in(name, data)
        elif isinstance(data, list | tuple) and data and self._is_laid_out(data[0]):
            columns = [(f"{name}[{k}]", self._flat(name, each)) for k, each in enumerate(data)]
        else:
            columns = [(name, self._flat(name, data))]
        found = []
        for own, column in columns:
            labels = as_labels(own, column, MISSING_GROUP)
            found.append(labels.names[self._once(own, labels.numbers, labels.names)])
        return found

    def _is_laid_out(self, data: Any) -> bool:
        """Whether this has one entry for each draw."""
        with contextlib.suppress(ValueError, TypeError):
            return self._flat("", data).ndim == 1
        return False

    def _once(self, name: str, rows: NDArray[Any], shown: NDArray[Any] | None = None) -> Any:
        """Each state's entry in a column that must not vary within a state."""
        if len(rows) != self.numbers.size:
            raise ValueError(
                f"{name} has {len(rows):,} entries: give one for each of {self.numbers.size:,} "
                "draws, or a function of the states"
            )
        found = rows.take(self.firsts, axis=0)
        if (differ := found.take(self.numbers, axis=0) != rows).any():
            self._refuse_varying(
                name, first_true(differ)[0], rows if shown is None else shown[rows]
            )
        return found

    def _require_finite(self, parts: Floats, rows: Any) -> None:
        if not (good := np.isfinite(parts)).all():
            index = first_true(~good)
            row = index[0] if rows is None else rows[index[0]]
            raise ValueError(
                f"f is {parts[index]} at {self._place(row)}: it must be finite; correct it, or "
                "leave such states out with where"
            )

    def _refuse_varying(self, name: str, row: int, column: NDArray[Any]) -> None:
        first = int(self.firsts[self.numbers[row]])
        raise ValueError(
            f"{name} is {column[first]} at {self._place(first)} and {column[row]} at "
            f"{self._place(row)}, which have the same state. It must depend on the state alone: "
            "make what tells these draws apart a part of the state, with its mass"
        )

    def _place(self, row: int) -> str:
        if isinstance(self.leading, tuple):
            index = np.unravel_index(row, self.leading)
        else:
            series = int(np.searchsorted(np.cumsum(self.leading), row, "right"))
            start = self.leading.reshape(-1)[:series].sum()
            index = (*np.unravel_index(series, self.leading.shape), row - start)
        return place("draw ", tuple(map(int, index)))


def own_copy(states: Any) -> Any:
    """States that were taken from a container. The items of a list may be the user's buffers."""
    if isinstance(states, list) or (isinstance(states, np.ndarray) and states.dtype.kind == "O"):
        fixed = str | bytes | int | float
        return states if all(isinstance(each, fixed) for each in states) else copy.deepcopy(states)
    return states


def _series(name: str, data: Any, lengths: Any) -> list[NDArray[Any]]:
    """The series in nested lists, which must have these lengths."""
    expected = len(lengths) if lengths.ndim else int(lengths)
    if not hasattr(data, "__len__") or len(data) != expected:
        raise ValueError(
            f"{name} must have {expected:,} entries, as log p had: give one for each draw, or a "
            "function of the states"
        )
    if not lengths.ndim:
        return [as_array(name, data)] if expected else []
    return [
        array for k, own in enumerate(lengths) for array in _series(f"{name}[{k}]", data[k], own)
    ]
