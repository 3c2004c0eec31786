"""The input layer for tempering: the draws of each run at each temperature become one batch."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.batch import CoreDraws, CoreQuantity
from sumwise._inputs.chains import as_chains, is_list
from sumwise._inputs.faults import fault_of, moved
from sumwise._inputs.foreign import is_tensor
from sumwise._inputs.numbers import Floats, as_array, as_reals, place, require
from sumwise._inputs.states import Hashed
from sumwise._inputs.values import as_values

_FORMS = (
    "give arrays with leading axes (runs, temperatures, draws), or lists with an entry for each "
    "run that has one for each temperature"
)


@dataclass(frozen=True)
class Tempered:
    """All the draws as one batch, with the energy in the place of log p.

    Attributes:
        lengths: With axes (runs, temperatures), or only the second if one run came without its.
        leading: The shape of the energies; or if they came as lists, the lengths.
        states_at: Gives the user's states at some rising positions in the batch, if there are any.
    """

    draws: CoreDraws
    f: CoreQuantity
    lengths: NDArray[np.intp]
    leading: Any
    states_at: Callable[[NDArray[np.intp]], Any] | None


def as_betas(name: str, data: object) -> Floats:
    """One inverse temperature, or a list of them."""
    betas = as_reals(name, data)
    if betas.ndim > 1 or not betas.size:
        raise ValueError(f"{name} has shape {betas.shape}: give a list of inverse temperatures")
    cure = "it must be finite; for a temperature of 0 give a large inverse temperature"
    require(name, betas, np.isfinite(betas), cure)
    return betas


def as_ladder(data: object) -> Floats:
    """The inverse temperatures that were sampled."""
    if (shape := as_reals("betas", data).shape)[1:]:
        raise ValueError(
            f"betas has shape {shape}: give one inverse temperature for each rung of the ladder. "
            "If the ladder adapted during the run, drop the draws from before it settled"
        )
    betas = as_betas("betas", data).reshape(-1)
    is_first = np.isin(np.arange(betas.size), np.unique(betas, return_index=True)[1])
    cure = "so is an earlier one; keep one of the two, or pass the other's draws as another run"
    require("betas", betas, is_first, cure)
    return betas


def as_tempered(states: Any, f: Any, energy: Any, n_betas: int) -> Tempered:
    """The arguments of `estimate_tempered`. The energy says how many runs and draws there are."""
    energy = energy if is_list(energy) else as_array("energy", energy)
    depth = _depth(energy)
    if depth not in (2, 3):
        raise ValueError(f"energy has {depth} axes, not one number a draw: {_FORMS}")
    axes = (len(energy), n_betas) if depth == 3 else (n_betas,)
    energy = _series("energy", energy, axes, None)
    if is_list(energy):
        names = [place("energy", index) for index in np.ndindex(axes)]
        energy = [as_reals(*each) for each in zip(names, energy, strict=True)]
        for name, each in zip(names, energy, strict=True):
            if each.ndim != 1:
                raise ValueError(f"{name} has shape {each.shape}: give one number for each draw")
    else:
        energy = as_reals("energy", energy)
    lengths = np.array([len(each) for each in energy], np.intp).reshape(axes)
    if not lengths.any():
        raise ValueError("energy is empty: give some draws at each temperature")

    has_states = states is not None
    if not has_states and callable(f):
        raise TypeError("f is a function, but states is None: give f's value for each draw")
    if has_states:
        states = _series("states", states, axes, lengths)
    else:
        states = [np.zeros(length, np.uint8) for length in lengths.flat]
    values = None
    if not (f is None or callable(f) or is_list(f) or isinstance(f, Mapping)):
        # Read whole, since the names of its components would not survive a reshape.
        _series("f", f, axes, lengths)
        parts, layout = as_values("f", f, (*axes, int(lengths.flat[0])))
        f, values = None, (parts.reshape(-1), layout.parts())
    elif f is not None and not callable(f):
        f = _series("f", f, axes, lengths)
    with positions_by_series(lengths):
        chains = as_chains(states, f, energy, None)
    leading = lengths if is_list(energy) else (*axes, int(lengths.flat[0]))
    states_at = chains.states_at if has_states else None
    return Tempered(chains.draws, values or chains.f, lengths, leading, states_at)


def places_of(lengths: NDArray[np.intp], betas: Floats) -> tuple[Floats, NDArray[np.uint64]]:
    """Each draw's β and run."""
    lengths = lengths.reshape(-1, betas.size)
    beta = np.repeat(np.tile(betas, len(lengths)), lengths.ravel())
    return beta, np.repeat(np.arange(len(lengths), dtype=np.uint64), lengths.sum(axis=1))


@contextmanager
def positions_by_series(lengths: NDArray[np.intp]) -> Iterator[None]:
    """Restates an error about a position in the batch by run, temperature and draw."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if (fault := fault_of(error)) and fault.position is not None:
            series = int(np.searchsorted(np.cumsum(lengths), fault.position, side="right"))
            *run, rung = np.unravel_index(series, lengths.shape)
            draw = fault.position - lengths.reshape(-1)[:series].sum()
            where = "".join(f"run {k}, " for k in run) + f"temperature {rung}, draw {draw}"
            moved(error, fault.position, f"{fault.argument} at {where}")
        raise


def _depth(energy: Any) -> int:
    """The number of axes, going by the first entries."""
    depth = 0
    while is_list(energy) and len(energy) and depth <= 3:
        energy, depth = energy[0], depth + 1
    return depth + as_array("energy", energy).ndim


def _series(name: str, data: Any, axes: tuple[int, ...], lengths: NDArray[np.intp] | None) -> Any:
    """``data`` with its leading ``axes`` as one, if each series has the length that it should."""
    if isinstance(data, Mapping) and name.startswith("f"):
        return {key: _series(f"{name}[{key!r}]", data[key], axes, lengths) for key in data}
    if not is_list(data) and not hasattr(data, "__array__"):
        raise TypeError(f"{name} is a {type(data).__name__}: {_FORMS}")
    data = data if is_list(data) or is_tensor(data) else as_array(name, data)
    wanted = f"energy has {axes[0]} runs and " * (len(axes) - 1) + f"betas has {axes[-1]} entries"
    if not is_list(data):
        shape = tuple(data.shape)
        if len(shape) <= len(axes) or shape[: len(axes)] != axes:
            raise ValueError(f"{name} has shape {shape}, but {wanted}: {_FORMS}")
        if lengths is not None and (lengths != shape[len(axes)]).any():
            raise ValueError(f"{name} has shape {shape}, unlike energy: give one for each draw")
        return data.reshape(math.prod(axes), *shape[len(axes) :])
    if len(data) != axes[0]:
        raise ValueError(f"{name} has {len(data)} entries, but {wanted}: {_FORMS}")

    series: list[Any] = []
    for k, entry in enumerate(data):
        if len(axes) == 1:
            _check_length(f"{name}[{k}]", entry, None if lengths is None else lengths[k])
            series.append(entry)
            continue
        run = _series(f"{name}[{k}]", entry, axes[1:], None if lengths is None else lengths[k])
        is_named = isinstance(run, Mapping)
        series += (
            [{key: run[key][j] for key in run} for j in range(axes[1])] if is_named else [*run]
        )
    return series


def _check_length(name: str, series: Any, length: int | None) -> None:
    entries = series.hashes if isinstance(series, Hashed) else series
    if isinstance(entries, Mapping) and name.startswith("f"):
        for key, column in entries.items():
            _check_length(f"{name}[{key!r}]", column, length)
    elif isinstance(entries, str | bytes | Mapping) or not hasattr(entries, "__len__"):
        raise TypeError(f"{name} is a {type(series).__name__}, not a list of draws: {_FORMS}")
    elif length is not None and len(entries) != length:
        raise ValueError(
            f"{name} has {len(entries)} draws but its energy has {length}: give one for each draw"
        )
