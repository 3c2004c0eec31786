"""The values of f that a sample has paid for."""

import contextlib
import dis
import functools
import types
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats, Integers
from sumwise._inputs.values import Layout

MAX_FUNCTIONS = 8


@dataclass(eq=False)
class KeptValues:
    """One function's values at a sample's rows, so far.

    Attributes:
        function: ``None`` once the sample has been pickled.
        inputs: What the function's outside names were bound to when it last ran.
        values: Made when the first batch shows their shape.
        complete: Whether the last call ran to its end.
        running: Batches that an executor could not call off, with their rows.
        name: The function's name, which outlasts pickling.
    """

    function: Callable[[Any], Any] | None
    known: NDArray[np.bool_]
    inputs: tuple[object, ...] = ()
    values: NDArray[Any] | None = None
    labels: tuple[str, ...] | None = None
    complete: bool = False
    running: dict[Future[Any], Integers] = field(default_factory=dict)
    name: str = ""

    def store(self, rows: NDArray[Any], values: NDArray[Any], labels: Any) -> None:
        """Keep the values at some rows."""
        if self.values is None:
            self.values = np.zeros((len(self.known), *values.shape[1:]), values.dtype)
            self.labels = labels
        if (values.shape[1:], labels) != (self.values.shape[1:], self.labels):
            raise ValueError(
                f"f gave values of shape {self.values.shape[1:]} with labels {self.labels}, then "
                f"of shape {values.shape[1:]} with labels {labels}: give the same components for "
                "each point of a batch, along the first axis; resume=False starts afresh"
            )
        self.values = self.values.astype(np.result_type(self.values, values), copy=False)
        self.values[rows] = values
        self.known[rows] = True

    def parts(self) -> tuple[Floats, Layout]:
        """The values as real parts, a row each."""
        if self.values is None:
            return np.zeros((len(self.known), 1)), Layout()
        layout = Layout(self.values.shape[1:], self.values.dtype.kind == "c", self.labels)
        return self.values.reshape(-1).view(np.float64).reshape(-1, layout.width), layout

    def is_for(self, function: Any, inputs: tuple[object, ...]) -> bool:
        """Whether these are values of ``function``, as far as can be seen from outside."""
        same_inputs = len(inputs) == len(self.inputs) and all(map(_same, inputs, self.inputs))
        if _same(function, self.function):
            # After a failure, a changed setting is most likely the repair.
            return same_inputs or not self.complete
        plain = all(isinstance(f, types.FunctionType) for f in (function, self.function))
        return plain and same_inputs  # a lambda that was written out again


class ValueStore:
    """The records of the functions last used on a sample, the latest last."""

    def __init__(self, rows: int, records: Sequence[KeptValues] = ()) -> None:
        self.rows = rows
        self.records = list(records)

    def record_for(self, function: Callable[[Any], Any], resume: bool | None) -> KeptValues:
        """The record to carry on with, or a new one."""
        inputs = inputs_of(function)
        own = [record for record in self.records if record.is_for(function, inputs)]
        if resume:
            found = own or self._inherited_by(function)
        else:
            # Finished values may be stale, since f can read arrays and files that have changed.
            found = [record for record in own if resume is None and not record.complete]
        record = found[-1] if found else KeptValues(function, np.zeros(self.rows, bool))
        self.records = [old for old in self.records if old not in (*own, record)]
        record.function, record.name = function, _name_of(function)
        if len(self.records) >= MAX_FUNCTIONS:  # finished work has been handed over; drop it first
            self.records.remove(max(self.records, key=lambda old: old.complete))
        self.records.append(record)
        return record

    def _inherited_by(self, function: Callable[[Any], Any]) -> list[KeptValues]:
        """The records that a function not seen before may take over."""
        name = _name_of(function)
        pickled = [old for old in self.records if old.function is None and old.name == name]
        if pickled:
            return pickled if len(pickled) == 1 else []  # a guess could swap two functions' values
        return [old for old in self.records if not old.complete]  # it may be their repair

    def take(self, rows: Integers) -> "ValueStore":
        """The memory of a sample with only these rows."""
        records = [
            replace(old, known=old.known[rows], values=old.values[rows], running={})
            for old in self.records
            if old.values is not None
        ]
        return ValueStore(len(rows), records)

    @staticmethod
    def joined(parts: Sequence["ValueStore"]) -> "ValueStore":
        """The memory of samples laid end to end."""
        whole, start = ValueStore(sum(part.rows for part in parts)), 0
        for part in parts:
            for old in part.records:
                if old.values is not None and old.function is not None:
                    with contextlib.suppress(ValueError):  # f changed shape: evaluate it again
                        rows = np.flatnonzero(old.known)
                        whole._twin_of(old).store(rows + start, old.values[rows], old.labels)
            start += part.rows
        return whole

    def _twin_of(self, old: KeptValues) -> KeptValues:
        for record in self.records:
            if record.is_for(old.function, old.inputs):
                return record
        twin = KeptValues(old.function, np.zeros(self.rows, bool), old.inputs, complete=True)
        twin.name = old.name
        self.records.append(twin)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        # Functions and futures often cannot be pickled. resume=True finds the values by name.
        kept = [replace(old, function=None, inputs=(), running={}) for old in self.records]
        return {"rows": self.rows, "records": kept}


def _name_of(function: Any) -> str:
    if isinstance(function, functools.partial):
        return _name_of(function.func)
    return str(getattr(function, "__name__", type(function).__name__))


def inputs_of(function: Any) -> tuple[object, ...]:
    """A function's code and what its defaults, closure, globals and attributes are bound to.

    This tells apart the lambdas that a loop makes from one line. It cannot see an array that
    changes in place, so results say when they reuse values.
    """
    found: list[object] = []
    queue, visited = [function], set()
    while queue:
        item = queue.pop()
        if id(item) in visited:
            continue
        visited.add(id(item))
        direct = _bound_in(item)
        found += direct
        # The user's own helpers and objects are followed; libraries are taken to stay as they are.
        home = getattr(function, "__module__", None)
        queue += [x for x in direct if item is function or getattr(x, "__module__", "") == home]
    return tuple(found)


def _bound_in(item: Any) -> list[Any]:
    if isinstance(item, functools.partial):
        return [item.func, *item.args, *item.keywords.values()]
    if isinstance(item, types.MethodType):
        return [item.__func__, item.__self__]
    if isinstance(item, types.ModuleType | type):
        return []
    if not isinstance(item, types.FunctionType):
        return list(getattr(item, "__dict__", {}).values())
    bound = [item.__code__, *(item.__defaults__ or ()), *(item.__kwdefaults__ or {}).values()]
    for cell in item.__closure__ or ():
        with contextlib.suppress(ValueError):  # not assigned yet
            bound.append(cell.cell_contents)
    return bound + [item.__globals__.get(name) for name in _global_names(item.__code__)]


def _global_names(code: types.CodeType) -> list[str]:
    inner = [const for const in code.co_consts if isinstance(const, types.CodeType)]
    own = [step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"]
    return own + [name for const in inner for name in _global_names(const)]


def _same(a: object, b: object) -> bool:
    comparable = (types.CodeType, types.MethodType, int, float, str)
    return a is b or (type(a) is type(b) and isinstance(a, comparable) and a == b)
