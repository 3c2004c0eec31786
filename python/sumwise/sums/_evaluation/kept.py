"""The values of f that a sample has paid for."""

import contextlib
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
        values: Made when the first batch shows their shape.
        complete: Whether the call ran to its end.
        running: Batches that an executor could not call off, with their rows.
        name: The function's name, which outlasts pickling.
        is_boolean: Which real parts came as booleans.
        sources: For joined samples, a number for the one that each row came from.
    """

    function: Callable[[Any], Any] | None
    known: NDArray[np.bool_]
    values: NDArray[Any] | None = None
    labels: tuple[str, ...] | None = None
    complete: bool = False
    running: dict[Future[Any], Integers] = field(default_factory=dict)
    name: str = ""
    is_boolean: NDArray[np.bool_] | bool = False
    sources: Integers | None = None

    @staticmethod
    def blank(function: Callable[[Any], Any], n_rows: int) -> "KeptValues":
        """No values yet."""
        return KeptValues(function, np.zeros(n_rows, bool), name=_name_of(function))

    def store(self, rows: NDArray[Any], values: NDArray[Any], labels: Any) -> None:
        """Keep the values at some rows."""
        if self.values is None:
            self.values = np.zeros((len(self.known), *values.shape[1:]), values.dtype)
            self.labels = labels
        if (values.shape[1:], labels) != (self.values.shape[1:], self.labels):
            raise ValueError(
                f"f gave values of shape {self.values.shape[1:]} with labels {self.labels}, then "
                f"of shape {values.shape[1:]} with labels {labels}: give the same components for "
                "each point of a batch, along the first axis"
            )
        if values.dtype.kind == "c" != self.values.dtype.kind:
            self.values, self.is_boolean = self.values.astype(values.dtype), False
        self.values[rows] = values
        self.known[rows] = True

    def copy_from(self, other: "KeptValues", rows: Integers, offset: int = 0) -> None:
        """Keep some of another's values, ``offset`` rows further on."""
        if other.values is not None:
            self.store(rows + offset, other.values[rows], other.labels)

    def parts(self) -> tuple[Floats, Layout]:
        """The values as real parts, a row each."""
        if self.values is None:
            return np.zeros((len(self.known), 1)), Layout()
        layout = Layout(self.values.shape[1:], self.values.dtype.kind == "c", self.labels)
        return self.values.reshape(-1).view(np.float64).reshape(-1, layout.width), layout

    def is_from(self, function: Any) -> bool:
        """Whether this very function gave the values. It may since have changed what it reads."""
        is_method = isinstance(function, types.MethodType)
        return function is self.function or (is_method and function == self.function)

    def may_be_from(self, function: Any) -> bool:
        """Whether it did, or one made from the same code, as a lambda written out again."""
        plain = all(isinstance(f, types.FunctionType) for f in (function, self.function))
        same_code = plain and function.__code__ == getattr(self.function, "__code__", None)
        return same_code or self.is_from(function)


class ValueStore:
    """The values of the functions last used on a sample, the latest last."""

    def __init__(self, rows: int, records: Sequence[KeptValues] = ()) -> None:
        self.rows = rows
        self.records = list(records)

    def candidates(self, function: Callable[[Any], Any], resume: bool | None) -> list[KeptValues]:
        """The values that a call may take over if they pass a check, the latest first."""
        own = [old for old in reversed(self.records) if old.may_be_from(function)]
        if not resume:
            return [old for old in own if resume is None and not old.complete]
        name = _name_of(function)
        pickled = [old for old in self.records if old.function is None and old.name == name]
        # A new function may be the repair of one that failed.
        return own or pickled[::-1] or [old for old in reversed(self.records) if not old.complete]

    def add(self, kept: KeptValues, needed: NDArray[np.bool_]) -> None:
        """Make room for a call's values, in place of the function's own at the same rows."""
        self.records = [
            old
            for old in self.records
            if not old.is_from(kept.function) or old.known[~(needed | kept.known)].any()
        ]
        if len(self.records) >= MAX_FUNCTIONS:  # finished work has been handed over; drop it first
            self.records.remove(max(self.records, key=lambda old: old.complete))
        self.records.append(kept)

    def take(self, rows: Integers) -> "ValueStore":
        """The store of a sample with only these rows."""
        records = [
            replace(
                old,
                known=old.known[rows],
                values=old.values[rows],
                running={},
                sources=None if old.sources is None else old.sources[rows],
            )
            for old in self.records
            if old.values is not None
        ]
        return ValueStore(len(rows), records)

    @staticmethod
    def joined(parts: Sequence["ValueStore"]) -> "ValueStore":
        """The store of samples laid end to end."""
        whole, start = ValueStore(sum(part.rows for part in parts)), 0
        sources = np.zeros(whole.rows, np.int64)
        for part in parts:
            inner = next((old.sources for old in part.records if old.sources is not None), 0)
            sources[start : start + part.rows] = start + inner
            # Of one part's values from the same code, only the latest are taken.
            twins = {
                whole._twin_of(old, sources): old
                for old in part.records
                if old.function is not None
            }
            for twin, old in twins.items():
                with contextlib.suppress(ValueError):  # f changed shape: evaluate it again
                    twin.copy_from(old, np.flatnonzero(old.known), start)
            start += part.rows
        whole.records = whole.records[-MAX_FUNCTIONS:]
        return whole

    def _twin_of(self, old: KeptValues, sources: Integers) -> KeptValues:
        for record in self.records:
            if record.may_be_from(old.function):
                return record
        known = np.zeros(self.rows, bool)
        twin = KeptValues(old.function, known, complete=True, name=old.name, sources=sources)
        self.records.append(twin)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        # Functions and futures often cannot be pickled. resume=True finds the values by name.
        kept = [replace(old, function=None, running={}) for old in self.records]
        return {"rows": self.rows, "records": kept}


def _name_of(function: Any) -> str:
    if isinstance(function, functools.partial):
        return _name_of(function.func)
    return str(getattr(function, "__name__", type(function).__name__))
