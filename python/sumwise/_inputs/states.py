"""The input layer for states: whatever holds them becomes a form that the core can hash."""

from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._inputs.foreign import (
    call_on_tensor,
    columns_of,
    has,
    is_frame,
    is_tensor,
    library,
    take_rows,
)
from sumwise._inputs.numbers import arrow_strings, as_array, contiguous

# A numeric array, or an array under the tag "text", "bytes" or "hashes".
CoreStates: TypeAlias = NDArray[Any] | tuple[str, NDArray[Any]]

# NumPy would round these, or has no type for them.
_POLARS_OBJECT_TYPES = ("List", "Struct", "Int128")
_ARROW_TEXT_TYPES = ("String", "str", "string", "large_string", "string_view")


@dataclass(frozen=True)
class Hashed:
    """States that are already hashed, as `hash_states` returns them."""

    hashes: NDArray[np.uint64]


def hash_states(states: object) -> NDArray[np.uint64]:
    """The 128-bit hash by which sumwise knows each state.

    A state's hash depends on its value alone, and is the same on every platform and in every
    release. Use it to find a state in `Accumulator.table`, or to route states to shards.

    Args:
        states: A state for each draw, in any form that `estimate` takes.

    Returns:
        An array of unsigned 64-bit integers, of shape ``(n, 2)``, with the high word first.

    Examples:
        A tuple of integers and a list of the same numbers as floats are one state.

        >>> import sumwise as sw
        >>> hashes = sw.hash_states([(0, 1), [0.0, 1.0], (1, 0)])
        >>> hashes.shape
        (3, 2)
        >>> (hashes == hashes[0]).all(axis=1).tolist()
        [True, True, False]
    """
    return _core.hash_states(as_states(states))


def as_states(states: Any) -> CoreStates:
    """One entry for each draw. A contiguous array of numbers or strings is not copied."""
    entries = _entries(states)
    return ("hashes", _core.hash_objects(entries)) if isinstance(entries, list) else entries


def _entries(states: Any) -> CoreStates | list[Any]:
    if isinstance(states, list):
        return states
    if type(states) is np.ndarray:
        return _array_entries(as_array("states", states))
    if isinstance(states, Hashed):
        return "hashes", contiguous(states.hashes, np.uint64)
    if is_frame(states):
        return _frame_rows(states)
    if (hashes := _hash_arrow_texts(states)) is not None:
        return "hashes", hashes
    return _unhashed_entries(states)


def _unhashed_entries(states: Any) -> CoreStates | list[Any]:
    kind = str(getattr(states, "dtype", "")) if library(states) == "polars" else ""
    if any(name in kind for name in _POLARS_OBJECT_TYPES):
        items: list[Any] = states.to_list()
        # Saved hashes took the structs in an Array by their values, without the fields' names.
        return list(map(_unnamed, items)) if kind.startswith("Array(Struct") else items
    if hasattr(states, "__array__"):
        return _array_entries(as_array("states", states))
    if isinstance(states, Mapping):
        raise TypeError(
            f"states is a {type(states).__name__}: for a dict of counts, give list(d) as the "
            "states and list(d.values()) as counts=; for a dict of columns, give a dataframe"
        )
    if isinstance(states, str | bytes | Set) or not isinstance(states, Iterable):
        raise TypeError(
            f"states is a {type(states).__name__}: give a sequence with one entry for each draw, "
            "or use Accumulator.add for one draw"
        )
    if not isinstance(states, Sequence):
        raise TypeError("states is an iterator, which a refused batch would use up: pass a list")
    return list(states)


def _unnamed(item: Any) -> Any:
    parts = list(item.values()) if isinstance(item, dict) else item
    return [_unnamed(part) for part in parts] if isinstance(parts, list) else item


def n_entries(states: CoreStates) -> int:
    """The number of draws."""
    return len(states[1] if isinstance(states, tuple) else states)


def call_on(f: Callable[[Any], Any], states: Any, positions: NDArray[np.intp]) -> Any:
    """The user's function of some of their states."""
    if is_tensor(states):
        return call_on_tensor(f, states, positions)
    return f(take(states, positions))


def take(states: Any, positions: NDArray[np.intp]) -> Any:
    """Some of the user's states, in the kind of container that they came in."""
    if type(states) is np.ndarray and states.flags.c_contiguous:
        return states.take(positions, 0)  # copies whole rows, several times as fast as indexing
    if has(states, "iloc") or library(states) in ("polars", "pyarrow") or is_tensor(states):
        return take_rows(states, positions)
    if hasattr(states, "__array__"):
        return np.asarray(states)[positions]
    chosen = [states[i] for i in positions.tolist()]
    # Arithmetic on a batch of plain numbers should act on each, so those become an array.
    if all(isinstance(state, int | float | np.number) for state in chosen):
        array = np.array(chosen)
        if array.dtype.kind != "O" and array.tolist() == chosen:
            return array
    return chosen


def _hash_arrow_texts(column: Any) -> NDArray[np.uint64] | None:
    """The hashes of a polars, pandas or Arrow column of strings, without a Python object for each.

    ``None`` for any other column, for one with missing values, and where pyarrow is absent.
    """
    if isinstance(column, np.ndarray):
        return None
    kind = str(getattr(column, "dtype", None) or getattr(column, "type", None))
    if kind.removesuffix("[pyarrow]") not in _ARROW_TEXT_TYPES or not find_spec("pyarrow"):
        return None
    if getattr(getattr(column, "dtype", None), "storage", "pyarrow") != "pyarrow":
        return None
    import pyarrow as pa

    is_arrow = isinstance(column, pa.Array | pa.ChunkedArray)
    texts = column if is_arrow else getattr(column, "to_arrow", partial(pa.array, column))()
    try:
        texts = texts.cast(pa.large_string())
    except NotImplementedError:  # for views of strings, before pyarrow 18
        return None
    if texts.null_count or not len(texts):
        return None
    if isinstance(texts, pa.ChunkedArray):
        texts = texts.combine_chunks()
    offsets, utf8 = arrow_strings(texts)
    return _core.hash_texts(contiguous(offsets.view(np.uint64), np.uint64), utf8)


def _array_entries(array: NDArray[Any]) -> CoreStates | list[Any]:
    if array.ndim == 0:
        raise TypeError("states is one value: give one for each draw, or use Accumulator.add")
    kind = array.dtype.kind
    if kind in "mM":
        raise TypeError(f"states has dtype {array.dtype}: convert it to integers in one unit")
    array = _in_double_precision(array)
    if kind == "b":
        return contiguous(array, np.bool_).view(np.uint8)
    if kind in "iuf":
        is_half = array.dtype.char == "e"
        return contiguous(array, np.float32 if is_half else array.dtype.newbyteorder("="))
    if kind in "US" and array.ndim == 1 and array.size and array.itemsize:
        padded = contiguous(array, array.dtype.newbyteorder("=")).reshape(-1, 1)
        return ("text", padded.view(np.uint32)) if kind == "U" else ("bytes", padded.view(np.uint8))
    return list(array.tolist())


def _in_double_precision(array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.char not in "gG":
        return array
    with np.errstate(over="ignore"):
        double = array.astype(np.float64 if array.dtype.char == "g" else np.complex128)
    if not np.array_equal(double, array, equal_nan=True):
        raise ValueError("states holds long doubles that float64 would round: pass them as text")
    return double


def _frame_rows(frame: Any) -> CoreStates | list[Any]:
    """A dataframe's rows. Converting it whole would round large integers beside floats."""
    columns = columns_of(frame)
    if not columns:
        raise ValueError("states has no columns: select the columns that make up a state")
    if len(columns) == 1:
        return _entries(columns[0])
    parts = [_unhashed_entries(column) for column in columns]
    arrays = [part for part in parts if isinstance(part, np.ndarray) and part.ndim == 1]
    if len(arrays) == len(parts) and _stack_exactly(arrays):
        return np.stack(arrays, axis=1)
    cells = [
        part if isinstance(part, list) else as_array("states", column).tolist()
        for part, column in zip(parts, columns, strict=True)
    ]
    return list(zip(*cells, strict=True))


def _stack_exactly(arrays: list[NDArray[Any]]) -> bool:
    if np.result_type(*{array.dtype for array in arrays}).kind != "f":
        return True
    integers = [array for array in arrays if array.dtype.kind != "f" and array.size]
    return all(int(array.min()) >= -(2**53) and int(array.max()) <= 2**53 for array in integers)
