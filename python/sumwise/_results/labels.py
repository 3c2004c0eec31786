"""Finding components by name."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import place
from sumwise._inputs.values import Layout
from sumwise._results.covariance import Parts

_MOST_LISTED = 12


class Names:
    """The shape of a value and the names of its components.

    Attributes:
        labels: One for each component, if any.
        sets: Names of several components at once, such as the energy at every temperature. Each
            has their flat positions, in the shape that they take, and their own names.
    """

    def __init__(self, layout: Layout, sets: Mapping[str, tuple[Parts, "Names"]] | None = None):
        self.layout, self.sets = layout, sets or {}

    @cached_property
    def _positions(self) -> Parts:
        return np.arange(self.layout.width // (1 + self.layout.is_complex)).reshape(
            self.layout.shape
        )

    @cached_property
    def _by_label(self) -> dict[str, int]:
        return {label: k for k, label in reversed(list(enumerate(self.layout.labels or ())))}

    def __contains__(self, label: object) -> bool:
        return isinstance(label, str) and (label in self.sets or label in self._by_label)

    def select(self, key: Any) -> tuple[Parts, "Names"]:
        """The flat positions and the names of the components with this label or NumPy index."""
        labels = self.layout.labels
        if not isinstance(key, str):
            chosen = np.asarray(self._positions[key])
        elif key in self.sets:
            return self.sets[key]
        elif key in self._by_label:
            chosen = np.asarray(self._by_label[key])
        else:
            known = tuple(self.sets) or labels
            more = " and more" if known and len(known) > _MOST_LISTED else ""
            raise KeyError(
                f"no component is labelled {key!r}; the labels are "
                f"{known and known[:_MOST_LISTED]}{more}"
            )
        kept = tuple(labels[k] for k in chosen.flat) if labels else None
        return chosen, Names(Layout(chosen.shape, self.layout.is_complex, kept))

    def __reduce__(self) -> tuple[Any, ...]:
        return Names, (self.layout, self.sets)


def component_name(layout: Layout, component: int, stem: str = "f") -> str:
    """The label of a component, or else its place, as in ``f[2, 0]``."""
    if layout.labels:
        return layout.labels[component]
    return place(stem, tuple(map(int, np.unravel_index(component, layout.shape))))


class Labelled(np.ndarray[Any, Any]):
    """A value that can be indexed by label too. What is computed from it is a plain array."""

    names: Names | None = None

    def __getitem__(self, key: Any) -> Any:
        plain = self.view(np.ndarray)
        if not isinstance(key, str) or self.names is None:
            return plain[key]
        chosen, names = self.names.select(key)
        found = plain.reshape(-1)[chosen]
        return labelled(found, names) if chosen.ndim else found

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = array.view(np.ndarray)
        return plain[()] if return_scalar else plain


def labelled(value: NDArray[Any], names: Names) -> Labelled:
    """The same numbers under these names."""
    view = value.view(Labelled)
    view.names = names
    return view


def along(one: Layout, whole: Layout) -> Names:
    """The names of values like ``one`` along a first axis. A label of one selects it in all."""
    names = Names(whole)
    places = zip(one.labels or (), np.ndindex(one.shape), strict=False)
    sets = {label: names.select((slice(None), *index)) for label, index in reversed([*places])}
    return Names(whole, dict(reversed(sets.items())))
