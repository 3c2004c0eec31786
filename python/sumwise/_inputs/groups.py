"""The input layer for groups: however they are held, they become one batch with a label a draw."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.chains import is_list
from sumwise._inputs.faults import fault_of, moved
from sumwise._inputs.foreign import has, is_tensor, library
from sumwise._inputs.labels import as_labels
from sumwise._inputs.numbers import Floats, Integers, as_array, as_reals, require_finite
from sumwise._inputs.states import Hashed

_FORMS = (
    "give arrays with leading axes (groups, draws), lists with an entry for each group, or one "
    "entry for each draw and their labels as groups"
)


@dataclass(frozen=True)
class Grouping:
    """Which group each draw of the batch belongs to.

    Attributes:
        labels: The groups' labels in sorted order.
        numbers: Each draw's place among those.
        leading: The shape of log p, or if groups came as lists of unequal length, those lengths.
        is_nested: Whether the arguments have an entry for each group, and not for each draw.
    """

    labels: NDArray[Any]
    numbers: Integers
    leading: tuple[int, ...] | Integers
    is_nested: bool

    def flat(self, name: str, data: Any) -> Any:
        """An argument with one entry for each draw. Tensors and lists stay what they are."""
        if data is None or not self.is_nested:
            return data
        if isinstance(data, Mapping) and name == "f":
            return {key: self.flat(f"f[{key!r}]", column) for key, column in data.items()}
        if isinstance(data, Hashed):
            return Hashed(self.flat(name, data.hashes))
        data = _unwrapped(name, data)
        leading, lengths = self.leading, self._lengths()
        if is_list(data):
            found = [len(group) if _is_group(group) else -1 for group in data]
            if found == lengths.tolist():
                return _joined(data)
        elif isinstance(leading, tuple) and tuple(data.shape[:2]) == leading:
            return data.reshape(self.numbers.size, *data.shape[2:])
        raise ValueError(
            f"{name} does not have the masses' {len(lengths):,} groups, with as many draws in "
            f"each: {_FORMS}"
        )

    def for_each(self, name: str, numbers: Any) -> Floats:
        """One finite number, or one for each group: by label, or else in sorted order of label."""
        if isinstance(numbers, Mapping) or (has(numbers, "iloc") and not self.is_nested):
            labels = self.labels.tolist()
            if absent := [label for label in labels if label not in numbers]:
                raise ValueError(
                    f"{name} has no entry for group {absent[0]!r}: give one under each label, or "
                    "an array in sorted order of label"
                )
            numbers = [numbers[label] for label in labels]
        array = as_reals(name, numbers)
        if array.shape not in ((), self.labels.shape):
            raise ValueError(
                f"{name} has shape {array.shape}: give one number, or one for each of the "
                f"{len(self.labels):,} groups"
            )
        require_finite(name, array)
        return np.broadcast_to(array, self.labels.shape)

    def name(self, group: int) -> str:
        """One group, for a message."""
        return f"group {self.labels[group : group + 1].tolist()[0]!r}"

    def place(self, argument: str, position: int) -> str:
        """An entry of the batch as the user would write it."""
        if not self.is_nested:
            return f"{argument}[{position}]"
        group = int(self.numbers[position])
        return f"{argument}[{group}][{position - self._lengths()[:group].sum()}]"

    @contextmanager
    def positions(self) -> Iterator[None]:
        """Restates an error about a position in the batch by group and draw."""
        try:
            yield
        except (TypeError, ValueError) as error:
            if (fault := fault_of(error)) and fault.position is not None:
                moved(error, fault.position, self.place(fault.argument, fault.position))
            raise

    def _lengths(self) -> Integers:
        leading = self.leading
        return np.full(leading[0], leading[1]) if isinstance(leading, tuple) else leading


def as_grouping(name: str, masses: Any, groups: Any) -> Grouping:
    """The groups, from their labels or else from how the masses are held."""
    if groups is not None:
        if isinstance(groups, str):
            raise TypeError(f"groups is the text {groups!r}: pass the column, as df[{groups!r}]")
        numbers, _, labels = as_labels("groups", groups, "every draw needs the label of its group")
        try:
            order = np.argsort(labels, kind="stable")
        except TypeError:  # numbers beside strings, say
            order = np.argsort(labels.astype(str), kind="stable")
        return Grouping(labels[order], np.argsort(order).take(numbers), numbers.shape, False)
    masses = _unwrapped(name, masses)
    if is_list(masses) and all(map(_is_group, masses)):
        lengths = np.array([len(group) for group in masses], np.int64)
    elif not is_list(masses) and masses.ndim == 2:
        lengths = np.full(*masses.shape)
    else:
        raise ValueError(f"{name} does not show the groups: {_FORMS}. For one group, use estimate")
    labels, is_even = np.arange(len(lengths)), lengths.size and (lengths == lengths[0]).all()
    leading = (len(lengths), int(lengths[0])) if is_even else lengths
    return Grouping(labels, labels.repeat(lengths), leading, True)


def _unwrapped(name: str, data: Any) -> Any:
    """A list, a tensor or an array."""
    if library(data) == "polars" and has(data, "to_list"):
        return data.to_list()
    return data if is_list(data) or is_tensor(data) else as_array(name, data)


def _is_group(item: Any) -> bool:
    is_sized = hasattr(item, "__len__") and getattr(item, "ndim", 1) > 0
    return is_sized and not isinstance(item, str | bytes | Mapping)


def _joined(groups: Any) -> Any:
    """The entries of all groups, as an array if each group is one of the same kind."""
    if all(hasattr(group, "shape") for group in groups):
        groups = [as_array("a group", group) for group in groups]
        if len({(group.dtype, group.shape[1:]) for group in groups}) == 1:
            return np.concatenate(groups)
    return list(itertools.chain.from_iterable(groups))
