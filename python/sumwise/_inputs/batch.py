"""The input layer for a batch: its states, masses, counts and f, ready for the core."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats, Integers, as_counts, as_reals, one_mass_argument
from sumwise._inputs.states import CoreStates, as_states, call_on, n_entries
from sumwise._inputs.values import Layout, LayoutParts, as_values


class CoreDraws(NamedTuple):
    """A batch as the core reads it. ``masses`` are p, or log p if ``are_logs``.

    With ``log_q``, the draws follow that proposal and not p.
    """

    states: CoreStates
    masses: NDArray[Any]
    are_logs: bool
    counts: Integers | None = None
    log_q: NDArray[Any] | None = None


_Positions: TypeAlias = NDArray[np.intp]
CoreValues: TypeAlias = tuple[NDArray[Any], LayoutParts]
CoreQuantity: TypeAlias = CoreValues | Callable[[_Positions], CoreValues] | None


class CoreBatch(NamedTuple):
    """Draws with their f. States out of another table bring their scatter and its discrepancy."""

    draws: CoreDraws
    f: CoreValues | None
    scatter: Floats | None = None
    discrepancy: bytes | None = None


def as_draws(
    states: object, log_p: object, p: object, counts: object, log_q: object = None
) -> CoreDraws:
    """The draws. The core checks their lengths and the numbers in them."""
    name, masses = one_mass_argument(log_p, p)
    return CoreDraws(
        as_states(states),
        _masses(name, masses),
        name == "log_p",
        None if counts is None else _column("counts", as_counts("counts", counts)),
        None if log_q is None else _masses("log_q", log_q),
    )


def as_quantity(f: Any, states: Any, draws: CoreDraws, is_complex: bool) -> CoreQuantity:
    """f for these draws. With ``is_complex``, as earlier draws had, real values are made so."""
    if f is None:
        return None
    if not callable(f):
        leading = (n_entries(draws.states),)
        if not is_complex and _is_readable(f) and f.shape[:1] == leading:
            return f, Layout(f.shape[1:]).parts()
        return flattened(*as_values("f", f, leading), is_complex)

    def evaluate(positions: _Positions) -> CoreValues:
        nonlocal is_complex
        found = call_on(f, states, positions)
        if not is_complex and _is_readable(found) and found.shape == positions.shape:
            return found.astype(np.float64, copy=False), Layout().parts()
        values, layout = as_values("f(states)", found, positions.shape)
        is_complex |= layout.is_complex
        return flattened(values, layout, is_complex)

    return evaluate


def _is_readable(data: object) -> bool:
    """Whether the core can read this in place, whatever its precision."""
    return (
        type(data) is np.ndarray
        and data.dtype.char in "bhilqBHILQfd"
        and data.dtype.isnative
        and data.flags.c_contiguous
        and data.flags.aligned
    )


def _masses(name: str, masses: Any) -> NDArray[Any]:
    return _column(name, masses if _is_readable(masses) else as_reals(name, masses))


def _column(name: str, array: NDArray[Any]) -> NDArray[Any]:
    if array.ndim != 1 and array.shape[1:] != (1,):
        cure = "use estimate_chains for leading axes (chains, draws)" if array.ndim else "use add"
        raise ValueError(
            f"{name} has shape {array.shape}: give one number for each draw, or {cure}"
        )
    return array.reshape(-1)


def flattened(values: Floats, layout: Layout, is_complex: bool) -> CoreValues:
    """Real parts as the core takes them. With ``is_complex``, real values are made so."""
    if is_complex and not layout.is_complex:
        values = values.astype(np.complex128).view(np.float64)
        layout = Layout(layout.shape, True, layout.labels)
    return values.reshape(-1), layout.parts()
