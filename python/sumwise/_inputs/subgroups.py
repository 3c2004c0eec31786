"""The rows that each component of an estimate is about: all of them, some, or those of a label."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._inputs.labels import as_labels, columns_in, number_rows
from sumwise._inputs.numbers import Floats, Integers, as_array, as_reals, contiguous, require
from sumwise._inputs.values import Layout

# The most names that a message lists.
MAX_NAMES = 5
_BLOCK = 1024
MISSING_GROUP = "give missing entries a label of their own, such as 'unknown'"


@dataclass(frozen=True)
class Subgroups:
    """Separate sets of a sample's rows. An array "of the members" has a row for each of theirs.

    Attributes:
        rows: The members in ascending order, or ``None`` if they are the whole sample.
        labels: The number of each member's set, or ``None`` if there is one set.
        names: A name for each set, or ``None`` if there is one and it adds no axis to a result.
    """

    n_members: int
    rows: Integers | None = None
    labels: Integers | None = None
    names: tuple[str, ...] | None = None

    @property
    def count(self) -> int:
        """The number of sets."""
        return len(self.names) if self.names else 1

    @cached_property
    def sizes(self) -> Integers:
        """The number of rows in each set."""
        if self.labels is None:
            return np.array([self.n_members])
        return np.bincount(self.labels, minlength=self.count)

    def is_whole(self) -> bool:
        """Whether this is the whole sample as one set."""
        return self.rows is None and self.labels is None

    def keeping(self, wanted: NDArray[np.bool_]) -> "Subgroups":
        """The same sets with only the wanted rows of the sample."""
        if np.count_nonzero(wanted) == wanted.size:
            return self
        kept = np.flatnonzero(self.of_members(wanted))
        rows = kept if self.rows is None else self.rows[kept]
        return Subgroups(
            len(kept), rows, None if self.labels is None else self.labels[kept], self.names
        )

    def of_members(self, array: NDArray[Any]) -> NDArray[Any]:
        """The members' rows of an array that has a row for each of the sample's."""
        return array if self.rows is None else array.take(self.rows, axis=0)

    def padded(self, matrix: Floats, n_rows: int) -> Floats:
        """The reverse of `of_members`, with zeros in the other rows."""
        if self.rows is None:
            return matrix
        full = np.zeros((n_rows, matrix.shape[1]))
        full[self.rows] = matrix
        return full

    def members_of(self, subgroup: int) -> Integers | slice:
        """The places of one set's rows among the members."""
        return slice(None) if self.labels is None else np.flatnonzero(self.labels == subgroup)

    def for_members(self, each: NDArray[Any]) -> NDArray[Any]:
        """An entry for each set, made to broadcast against an array of the members."""
        return each if self.labels is None else each.take(self.labels, axis=0)

    def sums(self, array: NDArray[Any]) -> Floats:
        """The sum over each set of an array of the members."""
        if self.labels is not None:
            return self._reduced(np.add, array, 0.0)
        if len(array) <= _BLOCK:
            return np.asarray(np.add.reduce(array, axis=0, keepdims=True))
        # Blocks make rounding grow slowly, as NumPy's own sums do along only the last axis.
        blocks = np.add.reduceat(array, np.arange(0, len(array), _BLOCK), axis=0)
        return np.asarray(blocks.sum(axis=0, keepdims=True))

    def means(self, matrix: Floats, shares: Floats) -> tuple[Floats, Floats]:
        """Each set's Σ share·value, and each member's share·(value − that mean)."""
        members = self._members(matrix)
        means, terms = np.zeros(self.count * matrix.shape[1]), np.empty(matrix.shape)
        for _ in range(2):  # the second pass removes the first one's rounding
            with np.errstate(over="ignore", invalid="ignore"):
                means += _core.weighted_sums(members, shares, means)
        _core.weighted_terms(members, shares, means, terms.reshape(-1))
        return means.reshape(self.count, -1), terms

    def unevenness(self, matrix: Floats, *, from_least: bool) -> tuple[Floats, Integers]:
        """For each column of each set: its squares' carriers, and the rows near its largest."""
        return _core.unevenness(self._members(matrix), from_least)

    def relative_spreads(self, matrix: Floats) -> Floats:
        """Each column's standard deviation over its mean in each set, or 0 if it has both signs."""
        return _core.relative_spreads(self._members(matrix)).reshape(self.count, -1)

    def _members(self, matrix: Floats) -> tuple[Floats, Integers | None, int]:
        return contiguous(matrix, np.float64), self.labels, self.count

    def maxima(self, array: Floats) -> Floats:
        """The largest entry in each set; −∞ for an empty one."""
        if self.labels is not None:
            return self._reduced(np.maximum, array, -np.inf)
        return np.asarray(array.max(axis=0, keepdims=True, initial=-np.inf))

    def any_nonzero(self, matrix: Floats) -> NDArray[np.bool_]:
        """Which columns are not all zero, in each set."""
        return self.maxima(np.abs(matrix)) > 0

    def _reduced(self, operation: np.ufunc, array: NDArray[Any], start: float) -> Floats:
        width, cells = math.prod(array.shape[1:]), np.asarray(self.labels)
        if width > 1:
            cells = (cells[:, None] * width + np.arange(width)).reshape(-1)
        found = np.full(self.count * width, start)
        operation.at(found, cells, array.reshape(-1))
        return found.reshape(self.count, *array.shape[1:])

    def layout(self, of_f: Layout) -> Layout:
        """That of a result with a value of f for each set."""
        return of_f if self.names is None else stacked_layout(self.names, of_f)

    def named(self, chosen: NDArray[np.bool_]) -> str:
        """Some sets, for a message: `` for 'a' and 'b'``. Nothing if the sets have no names."""
        if self.names is None:
            return ""
        return " for " + listed([repr(self.names[i]) for i in np.flatnonzero(chosen).tolist()])


def listed(names: Sequence[str]) -> str:
    """The first few names."""
    return ", ".join(names[:MAX_NAMES]) + (" and others" if len(names) > MAX_NAMES else "")


def stacked_layout(names: Sequence[str], inner: Layout) -> Layout:
    """A layout with a named first axis before those of ``inner``."""
    if inner.shape:
        within = inner.labels or [str(list(index)) for index in np.ndindex(inner.shape)]
        labels = tuple(f"{name}, {label}" for name in names for label in within)
    else:
        labels = tuple(names)
    return Layout((len(names), *inner.shape), inner.is_complex, labels)


def component_name(layout: Layout, component: int) -> str:
    """A component as the user would ask for it."""
    if layout.labels:
        return repr(layout.labels[component])
    index = tuple(map(int, np.unravel_index(component, layout.shape)))
    return str(index[0] if len(index) == 1 else index)


def n_components(layout: Layout) -> int:
    """The number of components, counting a complex one once."""
    return math.prod(layout.shape)


def as_subgroups(n_rows: int, where: Any, by: Any) -> Subgroups:
    """The sets that the arguments ``where`` and ``by`` describe."""
    subgroups = Subgroups(n_rows) if by is None else _by_label(n_rows, by)
    if where is not None:
        subgroups = subgroups.keeping(_as_mask(n_rows, where))
    if subgroups.names is None:
        return subgroups
    if not subgroups.n_members:
        raise ValueError("by has no groups, because the sample, or what where picks, is empty")
    if (filled := subgroups.sizes > 0).all():
        return subgroups
    names = tuple(itertools.compress(subgroups.names, filled))
    return replace(subgroups, labels=np.cumsum(filled)[subgroups.labels] - 1, names=names)


def _as_mask(n_rows: int, where: Any) -> NDArray[np.bool_]:
    mask = as_array("where", where)
    if mask.shape != (n_rows,):
        raise ValueError(
            f"where has shape {mask.shape}: give True or False for each of {n_rows} points"
        )
    if mask.dtype.kind != "b":
        mask = as_reals("where", mask)
        require("where", mask, (mask == 0) | (mask == 1), "it must be True or False")
    return mask.astype(bool, copy=False)


def _by_label(n_rows: int, by: Any) -> Subgroups:
    """A set for each label, or each combination of several columns' labels, in sorted order."""
    columns = [as_labels(name, column, MISSING_GROUP) for name, column in columns_in("by", by)]
    if not columns or any(len(column.numbers) != n_rows for column in columns):
        lengths = ", ".join(str(len(column.numbers)) for column in columns) or 0
        raise ValueError(f"by has {lengths} labels: give one for each of {n_rows} points")
    numbers, firsts = columns[0].numbers, columns[0].firsts
    if len(columns) > 1:
        numbers, firsts = number_rows(np.stack([column.numbers for column in columns], axis=1))
    labels = [column.names[column.numbers[firsts]] for column in columns]
    order = np.lexsort([_ranks(column) for column in reversed(labels)])
    names = zip(*(map(str, column[order]) for column in labels), strict=True)
    return Subgroups(n_rows, None, np.argsort(order).take(numbers), tuple(map(", ".join, names)))


def _ranks(labels: NDArray[Any]) -> Integers:
    try:
        return np.unique(labels, return_inverse=True)[1]
    except TypeError:  # numbers beside strings, say
        return np.unique([str(label) for label in labels], return_inverse=True)[1]
