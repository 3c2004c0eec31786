"""Giving a stream a batch, wholly or not at all."""

import contextlib

import numpy as np

from sumwise import _core
from sumwise._averages.stream.features import Features
from sumwise._inputs.chains import positions_by_chain
from sumwise._inputs.faults import fault_of, moved
from sumwise._inputs.stream import StreamBatch, as_complex

# The entries that the core takes at once. Its table runs past the cap by up to this many, and
# Ctrl-C waits for it.
_PIECE = 1 << 17


def feed(stream: _core.Stream, batch: StreamBatch, features: Features | None) -> None:
    """Adds a batch. One that takes long, or calls the user's code, goes into a copy first."""
    len_ = sum(batch.lengths)
    if not len_:
        return
    if (layout := stream.layout()) and layout[1]:
        batch = batch._replace(f=as_complex(batch.f))
    size = len_ if batch.is_scored else min(_PIECE, features.most_rows() if features else _PIECE)
    by_chain = len(batch.lengths) > 1
    with positions_by_chain(np.array(batch.lengths)) if by_chain else contextlib.nullcontext():
        if len_ <= size and not callable(batch.f):
            _update(stream, batch, features, slice(len_))
            return
        # If another thread gets in first, its draws stay and these follow them.
        while True:
            before = stream.copy()
            after = before.copy()
            for rows, piece in batch.pieces(size):
                _update(after, piece, features, rows)
            if stream.replace(before, after):
                return


def _update(
    stream: _core.Stream, piece: StreamBatch, features: Features | None, rows: slice
) -> None:
    try:
        stream.update(piece, *(features.at(rows, stream.scales()) if features else (None, None)))
    except (TypeError, ValueError) as error:
        if rows.start and (fault := fault_of(error)) and fault.position is not None:
            moved(error, rows.start + fault.position)
        raise
