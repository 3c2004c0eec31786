"""The input layer for streamed chains: a batch of some chains, one after another."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.batch import (
    CoreDraws,
    CoreQuantity,
    CoreValues,
    as_draws,
    as_quantity,
    flattened,
)
from sumwise._inputs.chains import (
    as_chains,
    in_one_batch,
    is_list,
    joined_rows,
    joined_states,
    joined_values,
)
from sumwise._inputs.numbers import Floats, Integers, as_array, as_counts, first_true
from sumwise._inputs.states import call_on, n_entries
from sumwise._inputs.values import Layout, as_values

# The square of a larger feature could overflow in the sums.
_MAX_FEATURE = 1e100


class StreamBatch(NamedTuple):
    """Entries of the chains from ``first_chain`` on, of which each has so many ``lengths``.

    Without ``draws`` it is a bare series, and f must be values. ``counts`` are those of ``draws``.
    """

    draws: CoreDraws | None
    f: CoreQuantity
    lengths: list[int]
    counts: Integers | None = None
    first_chain: int = 0
    is_scored: bool = False

    def pieces(self, size: int) -> Iterator[tuple[slice, "StreamBatch"]]:
        """The batch in pieces of this many entries, each with its place in the whole."""
        ends, len_ = np.cumsum(self.lengths), sum(self.lengths)
        for start in range(0, len_, size):
            rows = slice(start, min(start + size, len_))
            first, last = np.searchsorted(ends, [start, rows.stop - 1], "right").tolist()
            lengths = np.diff(np.minimum(ends[first : last + 1], rows.stop), prepend=start)
            yield (
                rows,
                StreamBatch(
                    self.draws and _some_draws(self.draws, rows),
                    _some_values(self.f, rows, len_),
                    lengths.tolist(),
                    None if self.counts is None else self.counts[rows],
                    self.first_chain + first,
                    self.is_scored,
                ),
            )


def _some_draws(draws: CoreDraws, rows: slice) -> CoreDraws:
    states = draws.states
    return CoreDraws(
        (states[0], states[1][rows]) if isinstance(states, tuple) else states[rows],
        draws.masses[rows],
        draws.are_logs,
        None if draws.counts is None else draws.counts[rows],
        None if draws.log_q is None else draws.log_q[rows],
    )


def _some_values(f: CoreQuantity, rows: slice, len_: int) -> CoreQuantity:
    if callable(f):
        return lambda positions: f(positions + rows.start)
    return f and (f[0].reshape(len_, -1)[rows], f[1])


def as_batch(
    n_chains: int, states: Any, f: Any, log_p: Any, p: Any, log_q: Any, counts: Any
) -> StreamBatch:
    """The arguments of `ChainAccumulator.update`."""
    if log_p is None and p is None and log_q is None:
        return _as_series(n_chains > 1, n_chains, states, f, counts)
    if states is None:
        raise ValueError(
            "states is None, but masses are given, which are of use only with the states: give "
            "both, or leave log_p, p and log_q out"
        )
    if n_chains == 1:
        draws = as_draws(states, log_p, p, counts, log_q)
        len_ = n_entries(draws.states)
        columns = {"log_p" if draws.are_logs else "p": draws.masses, "log_q": draws.log_q}
        _check_lengths(columns | {"counts": draws.counts}, len_, "states")
        return StreamBatch(draws, as_quantity(f, states, draws, False), [len_], draws.counts)
    chains = as_chains(states, f, log_p, p, log_q)
    _check_chains("log_p" if p is None else "p", len(chains.lengths), n_chains)
    counts = _counts(counts, chains.lengths, has_axis=True)
    return StreamBatch(
        chains.draws._replace(counts=counts), chains.f, chains.lengths.tolist(), counts
    )


def as_series(f: Any, log_p: Any, p: Any, log_q: Any) -> StreamBatch:
    """The arguments of `estimate_chains` without states. An f of one axis is one chain."""
    if not (log_p is None and p is None and log_q is None) or f is None or callable(f):
        return as_batch(1, None, f, log_p, p, log_q, None)
    column = _first_column(f)
    entry = column[0] if is_list(column) and len(column) else 0
    has_axis = np.ndim(entry) > 0 if is_list(column) else as_array("f", column).ndim > 1
    return _as_series(has_axis, len(column) if has_axis else 1, None, f, None)


def _as_series(has_axis: bool, n_chains: int, states: Any, f: Any, counts: Any) -> StreamBatch:
    if f is None or (callable(f) and states is None):
        raise ValueError(
            "there is nothing to average: give the values of f, or states with a function f or "
            "with log_p"
        )
    name, data = ("states", states) if callable(f) else ("f", _first_column(f))
    lengths = _lengths(name, data, has_axis)
    _check_chains(name, len(lengths), n_chains)
    len_ = int(lengths.sum())
    if not len_:
        return StreamBatch(None, None, lengths.tolist())
    if callable(f):
        found = call_on(f, flat_states(states, lengths, has_axis), np.arange(len_))
        values, layout = as_values("f(states)", found, (len_,))
    else:
        values, layout = joined_values("f", f, lengths) if has_axis else as_values("f", f, (len_,))
    quantity = flattened(values, layout, False)
    return StreamBatch(None, quantity, lengths.tolist(), _counts(counts, lengths, has_axis))


def _first_column(f: Any) -> Any:
    return next(iter(f.values()), ()) if isinstance(f, Mapping) else f


def _lengths(name: str, data: Any, has_axis: bool) -> NDArray[np.intp]:
    try:
        if has_axis and not is_list(data):
            return np.full(len(data), np.shape(data)[1], np.intp)
        return np.array([len(chain) for chain in (data if has_axis else [data])], np.intp)
    except (TypeError, IndexError):
        form = "leading axes (chains, draws)" if has_axis else "an entry for each draw"
        raise ValueError(f"{name} has too few axes: give it {form}, or use add") from None


def _check_chains(name: str, found: int, n_chains: int) -> None:
    if found != n_chains:
        raise ValueError(
            f"{name} has {found:,} chains but the accumulator has {n_chains:,}: give arrays with "
            "leading axes (chains, draws), or lists with an entry for each chain"
        )


def _check_lengths(columns: Mapping[str, Any], len_: int, other: str) -> None:
    for name, column in columns.items():
        if column is not None and column.shape != (len_,):
            size = f"{len(column)} entries" if column.ndim == 1 else f"shape {column.shape}"
            raise ValueError(f"{name} has {size} but {other} has {len_}: give one for each draw")


def _counts(counts: Any, lengths: NDArray[np.intp], has_axis: bool) -> Integers | None:
    if counts is None:
        return None
    found = as_counts("counts", joined_rows("counts", counts, lengths) if has_axis else counts)
    _check_lengths({"counts": found}, int(lengths.sum()), "f")
    return found


def flat_states(states: Any, lengths: NDArray[np.intp], has_axis: bool) -> Any:
    """The user's states as one batch."""
    if not has_axis:
        return states
    batch, separate = joined_states(states, lengths)
    return batch if separate is None else in_one_batch(separate)


def as_features(zero_mean: Any, lengths: NDArray[np.intp], has_axis: bool) -> Floats:
    """The user's features of zero mean, a row for each entry."""
    if has_axis:
        rows, _ = joined_values("zero_mean", zero_mean, lengths)
    else:
        rows, _ = as_values("zero_mean", zero_mean, (int(lengths[0]),))
    if not (is_sound := np.abs(rows) <= _MAX_FEATURE).all():
        row, part = first_true(~is_sound)
        chain = int(np.searchsorted(np.cumsum(lengths), row, "right"))
        place = f"chain {chain}, " * has_axis + f"draw {row - lengths[:chain].sum()}"
        raise ValueError(
            f"zero_mean is {rows[row, part]} at {place}: it must be finite, and below "
            f"{_MAX_FEATURE:g} in size"
        )
    return rows


def as_complex(f: CoreQuantity) -> CoreQuantity:
    """f with real values made complex, as earlier draws had them."""
    if callable(f):
        return lambda positions: _made_complex(f(positions))
    return f and _made_complex(f)


def _made_complex(values: CoreValues) -> CoreValues:
    return flattened(values[0], Layout.from_parts(values[1]), True)
