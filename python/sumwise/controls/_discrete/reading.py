"""The user's draws, functions and conditionals, checked and read a batch at a time."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sumwise._inputs.numbers import (
    Floats,
    as_array,
    as_reals,
    contiguous,
    first_true,
    place,
    require_finite,
)
from sumwise._inputs.values import Layout, as_values
from sumwise._results.progress import ProgressBar
from sumwise.controls._discrete.pooled import PooledSites, Pooling, pool
from sumwise.controls._discrete.sites import Sites
from sumwise.controls._fitting.columns import Flags, pieces

MAX_VALUES = 256
# A function gets about this many entries of x in one call.
BATCH_ENTRIES = 2**18
# Past this many, chances from a function are kept in single precision.
MAX_DOUBLE_CHANCES = 2**26
# A site's chances may miss a sum of 1 by the first, and are rescaled if they miss by the second.
SUM_TOLERANCE, SUM_ROUNDING = 1e-4, 1e-6


class DiscreteDraws:
    """``x``, with a row for each draw, and its values coded from 0.

    Attributes:
        leading: The shape of ``x`` without its last axis.
        is_spin: Whether the values are −1 and 1.
    """

    def __init__(self, x: ArrayLike, name: str = "x") -> None:
        self.name, array = name, as_array(name, x)
        if array.dtype.kind not in "biuf":
            array = as_reals(name, array)
        if array.ndim not in (2, 3) or not array.size:
            raise ValueError(
                f"{name} has shape {array.shape}: give at least one draw, as (n, sites) or "
                "(chains, draws, sites). Flatten a lattice into one axis of sites"
            )
        self.leading: tuple[int, ...] = array.shape[:-1]
        self.chains = (1, *self.leading)[-2]
        self.x: NDArray[Any] = array.reshape(-1, array.shape[-1])
        least = np.fmin.reduce(self.x, axis=None) if array.dtype.kind == "f" else self.x.min()
        self.is_spin = bool(least == -1)
        self.codes = np.empty(self.x.shape, np.uint8)
        for rows in self.batches():
            self.codes[rows] = self._coded(rows)

    def batches(self, entries_per_site: int = 1) -> Iterator[slice]:
        """Consecutive rows, few enough that work on them takes little memory."""
        return pieces(len(self.x), self.x.shape[1] * entries_per_site, BATCH_ENTRIES)

    def require(self, name: str, rows: slice, items: NDArray[Any], good: Flags, cure: str) -> None:
        """Refuse a batch at its first entry that is not ``good``, named by its place in ``x``."""
        if not good.all():
            row, *rest = index = first_true(~good)
            draw = map(int, np.unravel_index(rows.start + row, self.leading))
            raise ValueError(f"{place(name, (*draw, *rest))} is {items[index]}: {cure}")

    def calls(self, name: str, function: Callable[[Any], Any]) -> Iterator[tuple[slice, Any]]:
        """Each batch with the function's answer. It gets a copy, which it is free to overwrite."""
        with ProgressBar(len(self.x), name=name, unit="draw") as bar:
            for rows in self.batches():
                yield rows, function(self.x[rows].copy())
                bar.advance(rows.stop - rows.start)

    def values(self, name: str, f: Any) -> tuple[Floats, Layout]:
        """The real parts of a function, or of its stored values, with a row for each draw."""
        if callable(f):
            label = f"{name}(x)"
            parts = [as_values(label, y, (r.stop - r.start,)) for r, y in self.calls(name, f)]
            if len({layout for _, layout in parts}) > 1:
                raise ValueError(
                    f"{label} changed its shape, type or names from one batch of draws to the "
                    "next: return the same kind of value for every draw"
                )
            values, layout = np.concatenate([part for part, _ in parts]), parts[0][1]
        else:
            label, (values, layout) = name, as_values(name, f, self.leading)
        require_finite(label, layout.assemble(values.reshape(*self.leading, -1)))
        return values.reshape(len(self.x), -1), layout

    def log_p(self, log_p: Any) -> Floats:
        """One real number for each draw."""
        values, layout = self.values("log_p", log_p)
        if layout.width != 1:
            raise ValueError(
                f"log_p has {layout.width} numbers for each draw: give one real number, the log "
                "mass of the whole state"
            )
        return values[:, 0]

    def _coded(self, rows: slice) -> NDArray[Any]:
        batch = self.x[rows]
        if batch.dtype.kind == "b":
            return batch
        cure = f"number the sites' values as −1 and 1, or from 0 to at most {MAX_VALUES - 1}"
        if self.is_spin:
            self.require(self.name, rows, batch, np.abs(batch) == 1, cure)
            return batch > 0
        good = (batch >= 0) & (batch <= MAX_VALUES - 1)
        if batch.dtype.kind == "f":
            good &= batch == np.floor(batch)
        self.require(self.name, rows, batch, good, cure)
        return batch


class Chances(NamedTuple):
    """By (draw, site) or (draw, site, value), in single or double precision, not yet checked."""

    name: str
    draws: DiscreteDraws
    array: NDArray[Any]

    @property
    def values(self) -> int:
        return self.array.shape[2] if self.array.ndim == 3 else 2

    def pooled(self, pooling: Pooling, log_p: Floats | None, given_earlier: bool) -> PooledSites:
        """The sites with their features. That pass also shows whether anything is amiss."""
        array, codes = self.array, self.draws.codes
        if self.values == 2 and array.ndim == 3:
            array = self._checked()
        sites = pool(Sites(codes, as_columns(array), given_earlier), pooling, log_p)
        if sites.flaw > SUM_ROUNDING:
            sites = pool(Sites(codes, as_columns(self._checked()), given_earlier), pooling, log_p)
        return sites

    def _checked(self) -> NDArray[Any]:
        if _check_chances(self.name, self.draws, self.array) <= SUM_ROUNDING:
            return self.array
        rescaled: NDArray[Any] = self.array / self.array.sum(axis=2, keepdims=True)
        return rescaled


def read_conditionals(draws: DiscreteDraws, conditionals: Any) -> Chances:
    """The chances from values or a function."""
    n, sites = draws.x.shape
    if not callable(conditionals):
        name, chances = "conditionals", _as_chances("conditionals", conditionals)
        _require_shape(name, chances, (*draws.leading, sites))
        chances = chances.reshape(n, *chances.shape[len(draws.leading) :])
    else:
        name = "conditionals(x)"
        for rows, answer in draws.calls("conditionals", conditionals):
            batch = _as_chances(name, answer)
            _require_shape(name, batch, (rows.stop - rows.start, sites))
            if not rows.start:
                chances = room_for_chances((n, *batch.shape[1:]))
            if batch.shape[1:] != chances.shape[1:]:
                raise ValueError(
                    f"{name} gave shape {chances.shape[1:]} for a draw, and later "
                    f"{batch.shape[1:]}: give every draw the same values, with a chance of 0 "
                    "for those that it cannot have"
                )
            chances[rows] = batch
    found = Chances(name, draws, chances)
    if draws.is_spin and found.values > 2:
        raise ValueError(
            f"{draws.name} has the values −1 and 1, but {name} has chances for {found.values}: "
            "number the values from 0, in the order of that last axis"
        )
    return found


def room_for_chances(shape: tuple[int, ...]) -> NDArray[Any]:
    """An empty array, as precise as memory allows."""
    return np.empty(shape, np.float64 if math.prod(shape) <= MAX_DOUBLE_CHANCES else np.float32)


def as_columns(chances: NDArray[Any]) -> NDArray[Any]:
    """Chances by (draw, site) or (draw, site, value), as `Sites` holds them."""
    if chances.shape[2:] == (2,):
        chances = chances[..., 1]
    return contiguous(chances, chances.dtype).reshape(len(chances), -1)


def _as_chances(name: str, data: object) -> NDArray[Any]:
    array = as_array(name, data)
    return contiguous(array, np.float32) if array.dtype == np.float32 else as_reals(name, array)


def _require_shape(name: str, chances: NDArray[Any], shape: tuple[int, ...]) -> None:
    if chances.shape[: len(shape)] != shape or chances.ndim > len(shape) + 1:
        raise ValueError(
            f"{name} has shape {chances.shape}: give the chance of each site's higher value, with "
            f"shape {shape}, or add a last axis with the chance of each of its values"
        )
    if chances.ndim > len(shape) and not 2 <= chances.shape[-1] <= MAX_VALUES:
        raise ValueError(
            f"{name} has shape {chances.shape}, but a site must have from 2 to {MAX_VALUES} "
            "values. For more, pass each residual that matters to controls.estimate as a KnownMean"
        )


def _check_chances(name: str, draws: DiscreteDraws, chances: NDArray[Any]) -> float:
    """Refuse what cannot be chances of these draws. Return the most that a sum misses 1 by."""
    values = chances.shape[2] if chances.ndim == 3 else 2
    too_high = (
        f"{name} has chances for the values 0 to {values - 1} alone; number the values from 0, "
        "and give a last axis with the chance of each"
    )
    outside = "a chance lies from 0 to 1; convert logarithms with np.exp, and log odds with expit"
    uneven = "the chances of a site's values must sum to 1; divide them by their sum"
    worst = 0.0
    for rows in draws.batches(values):
        batch = chances[rows]
        if draws.codes[rows].max() >= values:
            draws.require(draws.name, rows, draws.x[rows], draws.codes[rows] < values, too_high)
        if not 0 <= batch.min() <= batch.max() <= 1:
            draws.require(name, rows, batch, (batch >= 0) & (batch <= 1), outside)
        if batch.ndim == 3:
            sums = (batch.reshape(-1, values) @ np.ones(values)).reshape(batch.shape[:2])
            if (worst := max(worst, sums.max() - 1, 1 - sums.min())) > SUM_TOLERANCE:
                is_even = np.abs(sums - 1) <= SUM_TOLERANCE
                draws.require(f"the sum of {name}", rows, sums, is_even, uneven)
    return worst
