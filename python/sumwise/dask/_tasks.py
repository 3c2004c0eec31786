"""What the workers run. Dask may run a task twice, so none changes its input."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from dask.sizeof import sizeof
from numpy.typing import NDArray

from sumwise import _core
from sumwise._averages.accumulator import Accumulator
from sumwise._averages.independent.options import Method, Options, Solver, as_options
from sumwise._inputs.batch import CoreBatch, CoreDraws, as_draws
from sumwise._inputs.faults import fault_of
from sumwise._inputs.numbers import Floats, Integers, contiguous
from sumwise._inputs.states import n_entries
from sumwise._inputs.values import Layout, as_values

NO_SCALE: Floats = np.empty(0)

# Covariances cost the square of this many real parts in every partition's totals.
COVARIANCE_WIDTH = 64


class FDiffers(ValueError):
    """A repeated state's f differs by more than the scale of f that one task saw allows."""


class Choices(NamedTuple):
    """The arguments that become `Options`, once it is known whether there is a proposal."""

    method: Method | None = None
    log_z: float | None = None
    solver: Solver = "newton"
    log_z_q: float | None = None
    is_bounded: bool = False

    def options(self, has_proposal: bool) -> Options:
        """These choices, checked."""
        checked = as_options(self.method, self.log_z, self.solver, self.log_z_q, has_proposal)
        return checked._replace(is_bounded=self.is_bounded)


class Partition(NamedTuple):
    """The states of some chunks that lie in one partition. Chunks with no draw give ``None``.

    ``origin`` adds up the checksums of those whole chunks. Every final partition descends from
    every chunk, so their origins differ only if a chunk ran again and drew something else.
    """

    accumulator: Accumulator
    layout: Layout | None
    origin: int
    has_proposal: bool


class Piece(NamedTuple):
    """A part of a table on its way to another worker."""

    hash: NDArray[np.uint64]
    counts: Integers
    log_p: Floats
    log_q: Floats | None
    f: Floats
    scatter: Floats
    layout: Layout | None
    origin: int
    settings: _core.Settings
    discrepancy: bytes | None

    def batch(self) -> CoreBatch:
        log_q = None if self.log_q is None else _aligned(self.log_q)
        hashes = "hashes", _aligned(self.hash)
        draws = CoreDraws(hashes, _aligned(self.log_p), True, _aligned(self.counts), log_q)
        values = (_aligned(self.f), self.layout.parts()) if self.layout else None
        return CoreBatch(draws, values, _aligned(self.scatter), self.discrepancy)


def _aligned(array: NDArray[Any]) -> NDArray[Any]:
    # Arrays that came over the network may not be.
    return contiguous(array, array.dtype)


class Summary(NamedTuple):
    """The profile or the totals of some partitions."""

    data: bytes
    layout: Layout | None
    origin: int
    options: Options


@sizeof.register(Accumulator)  # type: ignore[untyped-decorator]
def _sizeof_accumulator(accumulator: Accumulator) -> int:
    # By this the scheduler moves a task to its table, and not the table to the task.
    return accumulator.nbytes


@dataclass(frozen=True)
class Chunks:
    """Reads chunks of draws. A task gets one block of each of `names`, in that order.

    A name is an argument of `estimate`, or ``("f", label)`` for a column of a dict.
    """

    names: Sequence[str | tuple[str, Any]]
    function: Callable[[Any], Any] | None
    settings: _core.Settings
    starts: Sequence[int] | None

    def table(self, number: int, scale: Floats, *blocks: Any) -> Partition | None:
        arguments = self._arguments(blocks)
        accumulator = Accumulator._around(_core.Accumulator(self.settings))
        with _restated(lambda name, position: self._place(number, name, position), number):
            if scale.size == 0 or self.function:
                accumulator.update(**arguments)
            else:
                draws, values, layout = _parsed(**arguments)
                batch = CoreBatch(draws, (values.reshape(-1), layout.parts()))
                accumulator = _joined([batch], self.settings, scale)[0]
        return _whole(accumulator)

    def scale(self, number: int, *blocks: Any) -> Floats:
        if self.function:
            return _scale_of(self.table(number, NO_SCALE, *blocks))
        with _restated(lambda name, position: self._place(number, name, position), number):
            draws, values, _ = _parsed(**self._arguments(blocks))
        counts = draws.counts
        # Lengths that differ are refused when the table is made.
        return _sizes(
            values if counts is None or len(counts) != len(values) else values[counts > 0]
        )

    def _arguments(self, blocks: Sequence[Any]) -> dict[str, Any]:
        arguments: dict[str, Any] = {"f": self.function} if self.function else {}
        for name, block in zip(self.names, blocks, strict=True):
            if isinstance(name, str):
                arguments[name] = block
            else:
                arguments.setdefault("f", {})[name[1]] = block
        return arguments

    def _place(self, number: int, name: str, position: int) -> str:
        if self.starts is None:
            return f"in chunk {number}, {name}[{position}]"
        return f"{name}[{self.starts[number] + position}]"


class Shards:
    """Reads accumulators that are on the workers, as `Chunks` reads draws."""

    def table(self, number: int, scale: Floats, accumulator: object) -> Partition | None:
        if not isinstance(accumulator, Accumulator):
            raise TypeError(
                f"states[{number}] gave a {type(accumulator).__name__}: each future or delayed "
                "call must return an Accumulator"
            )
        return _whole(accumulator)

    def scale(self, number: int, accumulator: object) -> Floats:
        return _scale_of(self.table(number, NO_SCALE, accumulator))


def _parsed(
    states: Any, f: Any, log_p: Any = None, p: Any = None, counts: Any = None, log_q: Any = None
) -> tuple[CoreDraws, Floats, Layout]:
    draws = as_draws(states, log_p, p, counts, log_q)
    return draws, *as_values("f", f, (n_entries(draws.states),))


def _whole(accumulator: Accumulator) -> Partition | None:
    if accumulator.n_draws == 0:
        return None
    core = accumulator._core
    return Partition(
        accumulator, accumulator._layout(), _core.table_checksum(core), core.has_proposal()
    )


def _is_bounded(table: Partition) -> bool:
    settings = table.accumulator._core.settings()
    return settings.compress or settings.max_states is not None


def _sizes(values: Floats) -> Floats:
    return np.fmax.reduce(np.abs(values), axis=0) if len(values) else NO_SCALE


def _scale_of(table: Partition | None) -> Floats:
    if table is None or table.layout is None or _is_bounded(table):
        return NO_SCALE
    (columns,) = _core.split_table(table.accumulator._core, 1, 1)
    return _sizes(columns.f.reshape(-1, table.layout.width))


def merge_scales(*scales: Floats) -> Floats:
    """The size of each real part of f. An f of another width is left for `join` to refuse."""
    width = max(scale.size for scale in scales)
    return _sizes(np.array([scale for scale in scales if scale.size == width]))


def split(table: Partition | None, coarse: int, n_pieces: int) -> list[Piece | Partition | None]:
    """A table's pieces. A capped or compressed one goes whole to the first partition."""
    if table is None or _is_bounded(table):
        return [table, *[None] * (n_pieces - 1)]
    core = table.accumulator._core
    all_columns = _core.split_table(core, coarse, n_pieces)
    # An empty partition keeps nothing: neither that it has a proposal, nor any discrepancy.
    no_log_q = np.empty(0) if table.has_proposal else None
    fullest = max(all_columns, key=lambda columns: len(columns.count))
    return [
        Piece(
            columns.hash,
            columns.count,
            columns.log_p,
            no_log_q if columns.log_q is None else columns.log_q,
            columns.f,
            columns.scatter,
            table.layout,
            table.origin,
            core.settings(),
            _core.table_discrepancy(core) if columns is fullest else None,
        )
        for columns in all_columns
    ]


def join(scale: Floats, *arrivals: Piece | Partition | None) -> Partition | None:
    """One table of the pieces that several tables sent to a partition."""
    pieces = [piece for piece in arrivals if isinstance(piece, Piece)]
    tables = [table for table in arrivals if isinstance(table, Partition)]
    origin = sum(each.origin for each in arrivals if each is not None)
    if pieces and tables:
        raise ValueError(
            "the accumulators differ in max_states or compress: make every shard with "
            "the same settings"
        )
    if tables:
        merged = Accumulator(threads=1)
        for table in tables:
            merged += table.accumulator
        return Partition(merged, merged._layout(), origin, tables[0].has_proposal)
    if not pieces:
        return None

    def place(name: str, position: int) -> str:
        high, low = np.concatenate([piece.hash for piece in pieces])[position]
        return f"across chunks, {name} of the state with hash {high:016x}{low:016x}"

    settings = reduce(_core.Settings.joined, [piece.settings for piece in pieces])
    with _restated(place):
        accumulator, layout = _joined([piece.batch() for piece in pieces], settings, scale)
    return Partition(accumulator, layout, origin, pieces[0].log_q is not None)


def _joined(
    batches: list[CoreBatch], settings: _core.Settings, scale: Floats
) -> tuple[Accumulator, Layout | None]:
    core, layout = _core.join_batches(batches, settings, contiguous(scale, np.float64))
    return Accumulator._around(core), None if layout is None else Layout.from_parts(layout)


def profile(table: Partition | None, choices: Choices, covariance: bool | None) -> Summary | None:
    """The first pass over a partition."""
    if table is None:
        return None
    options = choices.options(table.has_proposal)
    if table.layout and not table.accumulator._is_compressed():
        is_narrow = table.layout.width <= COVARIANCE_WIDTH
        options = options._replace(covariance=is_narrow if covariance is None else covariance)
    return Summary(
        _core.table_profile(table.accumulator._core), table.layout, table.origin, options
    )


def merge_profiles(*profiles: Summary | None) -> Summary | None:
    """The profile of all these partitions."""
    return _merged(profiles, _core.merge_profiles)


def totals(table: Partition | None, whole: Summary | None) -> Summary | None:
    """The second pass over a partition, which solves for Z again from the whole profile."""
    if table is None and whole is not None:
        return None
    require_one_origin(table, whole)
    if table is None or whole is None:
        return None
    return whole._replace(
        data=_core.table_totals(table.accumulator._core, whole.data, whole.options)
    )


def merge_totals(*parts: Summary | None) -> Summary | None:
    """The totals of all these partitions."""
    return _merged(parts, lambda data: _core.merge_totals(data[0], data[1:]))


def _merged(
    summaries: Sequence[Summary | None], merge: Callable[[list[bytes]], bytes]
) -> Summary | None:
    present = [summary for summary in summaries if summary is not None]
    require_one_origin(*present)
    return present[0]._replace(data=merge([each.data for each in present])) if present else None


def require_one_origin(*parts: Partition | Summary | None) -> None:
    """Refuse partitions that descend from different draws."""
    if len({part and part.origin for part in parts}) > 1:
        raise RuntimeError(
            "a chunk was computed again, as after the loss of a worker, and gave other draws than "
            "before: give each task that draws a fixed seed of its own"
        )


@contextmanager
def _restated(place: Callable[[str, int], str], chunk: int | None = None) -> Iterator[None]:
    """Puts a position within one task as the user can find it."""
    try:
        yield
    except (TypeError, ValueError) as error:
        fault = fault_of(error)
        if fault is None or fault.position is None:
            if chunk is not None:
                error.add_note(f"This is about chunk {chunk}; positions count from its start.")
            raise
        kind = FDiffers if (fault.argument, fault.kind) == ("f", "disagrees") else ValueError
        raise kind(f"{place(fault.argument, fault.position)} {fault.problem}") from None
