"""The input layer for chains: however they are held, they become one batch, chain after chain."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._inputs.batch import CoreDraws, CoreQuantity, as_draws, as_quantity
from sumwise._inputs.faults import fault_of, moved
from sumwise._inputs.foreign import is_tensor
from sumwise._inputs.numbers import Floats, as_array, as_reals, one_mass_argument
from sumwise._inputs.states import Hashed, as_states, call_on, take
from sumwise._inputs.values import Layout, as_values

_FORMS = "give arrays with leading axes (chains, draws), or lists with an entry for each chain"


@dataclass(frozen=True)
class Chains:
    """All the draws as one batch, with their f and the length of each chain.

    Attributes:
        leading: The shape of the masses; or if they came as lists, the lengths.
        states_at: Gives the user's states at some rising positions in the batch.
    """

    draws: CoreDraws
    f: CoreQuantity
    lengths: NDArray[np.intp]
    leading: Any = None
    states_at: Callable[[NDArray[np.intp]], Any] | None = None


def as_chains(states: Any, f: Any, log_p: Any, p: Any, log_q: Any = None) -> Chains:
    """The arguments of `estimate_chains`. The masses say how many chains there are."""
    name, masses = one_mass_argument(log_p, p)
    is_one, are_lists = _is_one_chain(name, masses), is_list(masses)
    if is_one:
        states, masses = [states], [masses]
        f = f if f is None or callable(f) else [f]
        log_q = None if log_q is None else [log_q]
    masses, lengths = _joined_masses(name, masses)
    if log_q is not None:
        log_q, its_lengths = _joined_masses("log_q", log_q)
        if not np.array_equal(its_lengths, lengths):
            raise ValueError(
                f"log_q has {_shown(its_lengths)}, but {name} has {_shown(lengths)}: give each "
                "draw of each chain one number in both"
            )
    log_p, p = (masses, None) if p is None else (None, masses)
    with positions_by_chain(lengths):
        batch, separate = joined_states(states, lengths)
        draws = as_draws(batch, log_p, p, None, log_q)
    quantity: CoreQuantity
    if f is None or not masses.size:
        quantity = None
    elif not callable(f):
        values, layout = joined_values("f", f, lengths)
        quantity = values.reshape(-1), layout.parts()
    elif separate is None:
        quantity = as_quantity(f, batch, draws, False)
    else:
        quantity = _chain_by_chain(f, separate, lengths)

    def states_at(positions: NDArray[np.intp]) -> Any:
        if separate is None:
            return take(batch, positions)
        return in_one_batch([take(separate[k], at) for k, at in _by_chain(positions, lengths)])

    leading = (
        masses.shape if is_one else lengths if are_lists else (len(lengths), *lengths[:1].tolist())
    )
    return Chains(draws, quantity, lengths, leading, states_at)


@contextmanager
def positions_by_chain(lengths: NDArray[np.intp]) -> Iterator[None]:
    """Restates an error about a position in the batch by chain and draw.

    Its fault keeps the position in the whole batch.
    """
    try:
        yield
    except (TypeError, ValueError) as error:
        if (fault := fault_of(error)) and fault.position is not None:
            chain = int(np.searchsorted(np.cumsum(lengths), fault.position, side="right"))
            draw = fault.position - lengths[:chain].sum()
            moved(error, fault.position, f"{fault.argument} at chain {chain}, draw {draw}")
        raise


def is_list(data: Any) -> bool:
    """Whether this holds each chain as an object of its own."""
    if isinstance(data, np.ndarray):
        return data.dtype.kind == "O" and data.ndim == 1
    return isinstance(data, Sequence) and not isinstance(data, str | bytes)


def _is_one_chain(name: str, masses: Any) -> bool:
    if is_list(masses):
        return len(masses) > 0 and as_array(f"{name}[0]", masses[0]).ndim == 0
    array = as_array(name, masses)
    return array.ndim == 1 and not is_list(array)


def _joined_masses(name: str, masses: Any) -> tuple[Floats, NDArray[np.intp]]:
    masses = masses if is_list(masses) else as_array(name, masses)
    if not is_list(masses):
        if masses.ndim != 2:
            raise ValueError(f"{name} has shape {masses.shape}, not one number a draw: {_FORMS}")
        return as_reals(name, masses).reshape(-1), np.full(len(masses), masses.shape[1], np.intp)
    chains = [as_reals(f"{name}[{k}]", chain) for k, chain in enumerate(masses)]
    for k, chain in enumerate(chains):
        if chain.ndim != 1:
            raise ValueError(f"{name}[{k}] has shape {chain.shape}: give one number for each draw")
    return np.concatenate([np.empty(0), *chains]), np.array(
        [len(chain) for chain in chains], np.intp
    )


def _split(name: str, data: Any, lengths: NDArray[np.intp]) -> list[Any]:
    """A list of chains, if it has as many as the masses do."""
    if len(data) != len(lengths):
        raise ValueError(
            f"{name} has {len(data)} chains but the masses have {len(lengths)}: {_FORMS}"
        )
    return list(data)


def _shown(lengths: NDArray[np.intp]) -> str:
    sizes = sorted({min(lengths, default=0), max(lengths, default=0)})
    return f"{len(lengths)} chains of {' to '.join(map(str, sizes))} draws"


def _leading(name: str, shape: tuple[int, ...], lengths: NDArray[np.intp]) -> tuple[int, ...]:
    """An array's first two axes, if they are the chains and their draws."""
    if len(shape) < 2 or shape[0] != len(lengths) or np.count_nonzero(lengths != shape[1]):
        raise ValueError(
            f"{name} has shape {shape}, but the masses have {_shown(lengths)}: {_FORMS}"
        )
    return shape[:2]


def joined_states(states: Any, lengths: NDArray[np.intp]) -> tuple[Any, list[Any] | None]:
    """All the states as one batch; and the chains, if they could only be joined as hashes."""
    if not is_list(states) and not hasattr(states, "__array__"):
        raise TypeError(f"states is a {type(states).__name__}: {_FORMS}")
    states = states if is_list(states) or is_tensor(states) else as_array("states", states)
    if not is_list(states):
        n_chains, n_draws = _leading("states", tuple(states.shape), lengths)
        return states.reshape(n_chains * n_draws, *states.shape[2:]), None

    chains = _split("states", states, lengths)
    for k, (chain, length) in enumerate(zip(chains, lengths.tolist(), strict=True)):
        entries = chain.hashes if isinstance(chain, Hashed) else chain
        if isinstance(entries, str | bytes) or not hasattr(entries, "__len__"):
            raise TypeError(f"states[{k}] is a {type(chain).__name__}, not a chain: {_FORMS}")
        if len(entries) != length:
            raise ValueError(
                f"states[{k}] has {len(entries)} draws but that chain has {length} masses: "
                "give one for each draw"
            )
        if isinstance(chain, np.ma.MaskedArray):
            as_array(f"states[{k}]", chain)  # refuses a masked entry under the chain's own name
    drawn = list(itertools.compress(chains, lengths))
    if all(isinstance(chain, list | tuple) for chain in drawn):
        return list(itertools.chain.from_iterable(drawn)), None
    # Joining arrays of differing types could round them.
    are_arrays = all(type(chain) is np.ndarray for chain in drawn)
    if are_arrays and len({(chain.dtype, chain.shape[1:]) for chain in drawn}) == 1:
        return np.concatenate(drawn), None
    hashes, first = [], 0
    for chain in drawn:
        try:
            hashes.append(_core.hash_states(as_states(chain)))
        except (TypeError, ValueError) as error:
            if (fault := fault_of(error)) and fault.position is not None:
                moved(error, first + fault.position)
            raise
        first += len(hashes[-1])
    return Hashed(np.concatenate(hashes)), chains


def in_one_batch(chains: list[Any]) -> Any:
    """Chains' states that have no common container, as a list or else an array."""
    if any(isinstance(chain, list | tuple) for chain in chains):
        return [state for chain in chains for state in chain]
    return np.concatenate([as_array("states", chain) for chain in chains if len(chain)])


def joined_values(name: str, f: Any, lengths: NDArray[np.intp]) -> tuple[Floats, Layout]:
    """The real parts of f, a row for each draw."""
    if isinstance(f, Mapping):
        columns = {}
        for key, column in f.items():
            parts, layout = joined_values(f"{name}[{key!r}]", column, lengths)
            columns[key] = layout.assemble(parts)
        return as_values(name, columns, (int(lengths.sum()),))
    if not is_list(f) and not is_list(array := as_array(name, f)):
        values, layout = as_values(name, f, _leading(name, array.shape, lengths))
        return values.reshape(-1, layout.width), layout
    chains = enumerate(zip(_split(name, f, lengths), lengths.tolist(), strict=True))
    return _stacked({f"{name}[{k}]": (chain, n) for k, (chain, n) in chains if n})


def joined_rows(name: str, data: Any, lengths: NDArray[np.intp]) -> NDArray[Any]:
    """An array with a row for each draw, of the type that it came in."""
    if not is_list(data) and not is_list(array := as_array(name, data)):
        return array.reshape(math.prod(_leading(name, array.shape, lengths)), *array.shape[2:])
    chains = [
        as_array(f"{name}[{k}]", chain) for k, chain in enumerate(_split(name, data, lengths))
    ]
    for k, (chain, length) in enumerate(zip(chains, lengths.tolist(), strict=True)):
        if chain.shape[:1] != (length,):
            raise ValueError(
                f"{name}[{k}] has shape {chain.shape} but that chain has {length} draws: give one "
                "entry for each"
            )
    return np.concatenate([chain for chain in chains if len(chain)] or chains)


def _stacked(pieces: Mapping[str, tuple[Any, int]]) -> tuple[Floats, Layout]:
    """Named values of f, each for so many draws, one after another."""
    read = {name: as_values(name, f, (length,)) for name, (f, length) in pieces.items()}
    first = next(iter(read.values()))[1]
    labels = next((layout.labels for _, layout in read.values() if layout.labels), None)
    for name, (_, layout) in read.items():
        is_renamed = layout.labels not in (None, labels)
        # A lone column may be named for its chain, and cannot be mistaken for another.
        if layout.shape != first.shape or (is_renamed and first.shape):
            raise ValueError(
                f"{name} has {layout.labels or layout.shape} a draw, but an earlier chain has "
                f"{labels or first.shape}: give every chain an f of the same shape and columns"
            )
    if len({layout.labels for _, layout in read.values()} - {None}) > 1:
        labels = None
    joined = np.concatenate([layout.assemble(parts) for parts, layout in read.values()])
    values, layout = as_values("f", joined, joined.shape[:1])
    return values, Layout(layout.shape, layout.is_complex, labels)


def _chain_by_chain(
    f: Callable[[Any], Any], chains: list[Any], lengths: NDArray[np.intp]
) -> CoreQuantity:
    """A function f, for chains that have no common container: each gives it a batch of its own."""

    def evaluate(positions: NDArray[np.intp]) -> Any:
        each = _by_chain(positions, lengths)
        values, layout = _stacked(
            {f"f(states[{k}])": (call_on(f, chains[k], at), at.size) for k, at in each}
        )
        return values.reshape(-1), layout.parts()

    return evaluate


def _by_chain(
    positions: NDArray[np.intp], lengths: NDArray[np.intp]
) -> list[tuple[int, NDArray[np.intp]]]:
    """Each chain that has some of these rising positions in the batch, and its own for them."""
    starts = np.cumsum(lengths) - lengths
    wanted = np.split(positions, np.searchsorted(positions, starts[1:]))
    return [(k, at - starts[k]) for k, at in enumerate(wanted) if at.size]
