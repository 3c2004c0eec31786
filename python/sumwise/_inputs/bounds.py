"""The input layer for what is known of f's range."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.foreign import columns_of, is_frame
from sumwise._inputs.numbers import Floats, as_array, as_reals
from sumwise._inputs.values import Layout

_FORMS = "give (low, high), each a number or shaped like one value of f, or a dict of such pairs"


class Bounds(NamedTuple):
    """The least and the largest value that each real part of f can take. They may be infinite."""

    low: Floats
    high: Floats


def as_bounds(bounds: Any, layout: Layout | None, booleans: Any = False) -> Bounds | None:
    """The argument ``bounds``, or else 0 and 1 for the components that are ``booleans``."""
    if bounds is None and not np.count_nonzero(booleans):
        return None
    if layout is None or layout.is_complex:
        if bounds is None:
            return None
        raise ValueError("bounds needs a real f: leave it out, or pass real and imaginary parts")
    flags = np.full(layout.width, booleans)
    low, high = np.where(flags, 0.0, -np.inf), np.where(flags, 1.0, np.inf)
    if isinstance(bounds, Mapping):
        for label, pair in bounds.items():
            if str(label) not in (labels := layout.labels or ()):
                raise ValueError(f"bounds names {label!r}, but the labels of f are {labels}")
            at = labels.index(str(label))
            low[at : at + 1], high[at : at + 1] = _as_ends(pair, ())
    elif bounds is not None:
        low, high = _as_ends(bounds, layout.shape)
    return Bounds(low, high)


def _as_ends(pair: Any, shape: tuple[int, ...]) -> Bounds:
    """A pair of ends for values of this shape. ``None`` leaves a side open."""
    if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
        raise TypeError(f"bounds is {pair!r}: {_FORMS}")
    ends = [
        as_reals("bounds", open_end if end is None else end)
        for end, open_end in zip(pair, (-np.inf, np.inf), strict=True)
    ]
    if any(end.shape not in ((), shape) for end in ends):
        raise ValueError(f"bounds does not fit a value of f, of shape {shape}: {_FORMS}")
    low, high = (np.broadcast_to(end, shape).ravel() for end in ends)
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise ValueError(f"bounds is {pair!r}: give the low end first, and no NaN")
    return Bounds(low, high)


def boolean_parts(f: Any) -> bool | NDArray[np.bool_]:
    """Whether values of f are boolean: one answer for all components, or one for each."""
    if isinstance(f, np.ndarray):
        return bool(f.dtype.kind == "b")
    if isinstance(f, Mapping) or is_frame(f):
        columns = f.values() if isinstance(f, Mapping) else columns_of(f)
        return np.array([boolean_parts(column) for column in columns], bool)
    if isinstance(f, list | tuple):
        return as_array("f", f).dtype.kind == "b"
    return "bool" in str(getattr(f, "dtype", None) or getattr(f, "type", "")).lower()


class Watched:
    """A function f that notes whether all that it has returned was boolean."""

    def __init__(self, f: Callable[..., Any]) -> None:
        self._f = f
        self.booleans: Any = True

    def __call__(self, *arguments: Any) -> Any:
        found = self._f(*arguments)
        self.booleans = self.booleans & boolean_parts(found)
        return found
