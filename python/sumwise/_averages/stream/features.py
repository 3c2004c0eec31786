"""The features of zero mean that come with a batch."""

from typing import Any, NamedTuple

import numpy as np

from sumwise._inputs.chains import joined_rows
from sumwise._inputs.numbers import Floats, as_array
from sumwise._inputs.stream import StreamBatch, as_features, flat_states

_MOST_NUMBERS = 1 << 22


class Features(NamedTuple):
    """Each has an entry for each draw, but for a function that gives the conditionals."""

    states: Any
    conditionals: Any
    log_p: Floats | None
    own: Floats | None

    def most_rows(self) -> int:
        """The draws to take at once, so that their chances need little memory."""
        return max(_MOST_NUMBERS // (1 if self.states is None else self.states[0].size), 1)

    def at(self, rows: slice, scales: list[float]) -> tuple[Floats, list[float]]:
        """The features of some draws end to end, and the scales for later ones."""
        columns = [] if self.own is None else [self.own[rows]]
        if self.conditionals is not None:
            from sumwise.controls._discrete.streamed import pooled_rows

            conditionals = (
                self.conditionals if callable(self.conditionals) else self.conditionals[rows]
            )
            log_p = None if self.log_p is None else self.log_p[rows]
            known = np.array(scales) if scales else None
            pooled, found = pooled_rows(self.states[rows], conditionals, log_p, known)
            columns, scales = [pooled, *columns], found.tolist()
        return np.concatenate(columns, axis=1).reshape(-1), scales


def as_stream_features(
    batch: StreamBatch, states: Any, conditionals: Any, zero_mean: Any, has_axis: bool
) -> Features | None:
    """From the arguments of `ChainAccumulator.update`, or ``None`` if there are none."""
    if (conditionals is None and zero_mean is None) or not any(batch.lengths):
        return None
    if batch.f is None:
        raise ValueError("conditionals and zero_mean help only the average of f: give f as well")
    lengths, draws = np.array(batch.lengths), batch.draws
    own = None if zero_mean is None else as_features(zero_mean, lengths, has_axis)
    if conditionals is None:
        return Features(None, None, None, own)
    if states is None:
        raise ValueError("conditionals need the states that they belong to: give those as well")
    columns = {"states": as_array("states", flat_states(states, lengths, has_axis))}
    if not callable(conditionals):
        read = joined_rows("conditionals", conditionals, lengths) if has_axis else conditionals
        conditionals = columns["conditionals"] = as_array("conditionals", read)
    for name, column in columns.items():
        if column.shape[:1] != (lengths.sum(),):
            raise ValueError(
                f"{name} has shape {column.shape} for {lengths.sum()} draws: give a row for each"
            )
    log_p = None
    if draws:
        log_p = draws.masses if draws.log_q is None else draws.log_q
        with np.errstate(divide="ignore", invalid="ignore"):
            log_p = (
                log_p.astype(float) if draws.are_logs or draws.log_q is not None else np.log(log_p)
            )
    return Features(columns["states"], conditionals, log_p, own)
