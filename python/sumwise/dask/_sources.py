"""The input layer: Dask arrays, columns and futures become chunks."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import dask.array as da
import numpy as np
from dask.base import compute, is_dask_collection
from dask.delayed import Delayed, delayed
from dask.task_spec import TaskRef

from sumwise import _core
from sumwise._inputs.values import as_values
from sumwise.dask._graph import Source
from sumwise.dask._tasks import Chunks, Shards

_Name = str | tuple[str, Any]


def of_accumulators(shards: Sequence[Any]) -> Source:
    """Futures or delayed calls that each give an accumulator."""
    if not shards:
        raise ValueError("states is empty: give at least one future of an Accumulator")
    first_places: dict[Any, int] = {}
    for number, shard in enumerate(shards):
        if not isinstance(shard, Delayed | TaskRef):
            raise TypeError(
                f"states[{number}] is a {type(shard).__name__}: a list must hold Dask futures or "
                "delayed calls. For what is in this process, use sumwise.estimate or "
                "sum(accumulators).estimate()"
            )
        if (first := first_places.setdefault(shard.key, number)) != number:
            raise ValueError(
                f"states[{first}] and states[{number}] are one task, whose draws would count "
                "twice: pass each call a seed of its own"
            )
    futures = [shard for shard in shards if not isinstance(shard, Delayed)]
    return Source(
        Shards(),
        [[TaskRef(shard.key) if isinstance(shard, Delayed) else shard] for shard in shards],
        [shard for shard in shards if isinstance(shard, Delayed)],
        futures[0].client if futures else None,
    )


def of_draws(arguments: Mapping[str, Any], settings: _core.Settings) -> Source:
    """The arguments of `estimate`, cut into the chunks of ``states``."""
    columns: dict[_Name, Any] = {name: a for name, a in arguments.items() if a is not None}
    f = columns.get("f")
    function = columns.pop("f") if callable(f) and not is_dask_collection(f) else None
    if isinstance(f, Mapping) and f:
        del columns["f"]
        columns |= {("f", label): column for label, column in f.items()}
    columns = {name: each.data if _is_xarray(each) else each for name, each in columns.items()}
    states = columns.get("states")
    if not _is_chunked(states):
        raise TypeError(
            f"states is a {type(states).__name__}: give a Dask array, column or dataframe, or a "
            "list of futures of accumulators. For draws in this process, use sumwise.estimate"
        )
    lengths = _known_lengths(states)
    blocks = [_blocks(_shown(name), column, lengths) for name, column in columns.items()]
    # Dask may join a dataframe's partitions as it makes an array of them.
    is_mixed = lengths is None and len({isinstance(c, da.Array) for c in columns.values()}) > 1
    is_cut = is_mixed or len(set(map(len, blocks))) > 1
    if is_cut:
        blocks, lengths = _cut_alike(list(columns), blocks)
    starts = None if lengths is None else (0, *itertools.accumulate(lengths))
    return Source(
        Chunks(tuple(columns), function, settings, starts),
        [[TaskRef(block.key) for block in chunk] for chunk in zip(*blocks, strict=True)],
        [block for column in blocks for block in (column if is_cut else column[:1])],
    )


def _cut_alike(
    names: Sequence[_Name], blocks: list[list[Delayed]]
) -> tuple[list[list[Delayed]], tuple[int, ...]]:
    """Every column cut wherever any has a boundary, and the lengths, which cost a pass."""
    sizes = compute(*([delayed(len)(block) for block in column] for column in blocks))
    all_starts = [np.cumsum([0, *column]) for column in sizes]
    for name, starts in zip(names, all_starts, strict=True):
        _require_length(_shown(name), starts[-1], all_starts[0][-1])
    bounds = np.unique(np.concatenate(all_starts))
    if bounds.size == 1:
        return [column[:1] for column in blocks], (0,)
    cut = []
    for column, starts in zip(blocks, all_starts, strict=True):
        owners = np.searchsorted(starts, bounds[:-1], side="right") - 1
        spans = zip(owners, bounds[:-1] - starts[owners], bounds[1:] - starts[owners], strict=True)
        cut.append([delayed(_rows)(column[k], start, stop) for k, start, stop in spans])
    return cut, tuple(np.diff(bounds).tolist())


def _rows(block: Any, start: int, stop: int) -> Any:
    return getattr(block, "iloc", block)[start:stop]


def _require_length(name: str, length: int, of_states: int) -> None:
    if length != of_states:
        raise ValueError(
            f"{name} has {length} entries but states has {of_states}: give one for each draw"
        )


def xarray_labels(f: Any) -> tuple[str, ...] | None:
    """The labels of an f that is a ``DataArray``, whose blocks have none."""
    if not _is_xarray(f):
        return None
    no_draws = f[:0]
    return as_values("f", no_draws.copy(data=np.empty(no_draws.shape)), (0,))[1].labels


def _is_xarray(column: object) -> bool:
    # By its type, since a dataframe's columns are attributes too.
    return hasattr(type(column), "coords") and hasattr(type(column), "data")


def _shown(name: _Name) -> str:
    return name if isinstance(name, str) else f"f[{name[1]!r}]"


def _is_chunked(column: object) -> bool:
    if isinstance(column, da.Array):
        return bool(column.ndim)
    return hasattr(column, "to_delayed") and hasattr(column, "divisions")


def _known_lengths(column: Any) -> tuple[int, ...] | None:
    if isinstance(column, da.Array) and not math.isnan(column.shape[0]):
        return tuple(map(int, column.chunks[0]))
    return None


def _blocks(name: str, column: Any, lengths: tuple[int, ...] | None) -> list[Delayed]:
    """A column's blocks of whole rows, of these lengths where both are known."""
    if lengths is not None and isinstance(column, np.ndarray):
        column = da.from_array(column, chunks=-1, name=False, asarray=False)
    if not _is_chunked(column):
        raise TypeError(
            f"{name} is a {type(column).__name__}: give a Dask array or column with one entry for "
            "each draw"
        )
    if isinstance(column, da.Array):
        chunks: dict[int, Any] = dict.fromkeys(range(1, column.ndim), -1)
        if lengths is not None and (own := _known_lengths(column)) is not None:
            _require_length(name, sum(own), sum(lengths))
            chunks[0] = lengths
        column = column.rechunk(chunks)
    # Optimised one by one, the columns would each get a copy of the tasks that they share.
    blocks = column.to_delayed(optimize_graph=False)
    return list(blocks.flat if isinstance(blocks, np.ndarray) else blocks)
