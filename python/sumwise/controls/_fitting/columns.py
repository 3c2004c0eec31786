"""Arrays with a row for each draw."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._inputs.numbers import Floats, contiguous

Indices: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]

# Work goes in pieces of about this many numbers, which stay in the processor's cache.
PIECE_ENTRIES = 2**18


def pieces(count: int, entries_each: int, entries: int = PIECE_ENTRIES) -> Iterator[slice]:
    """Consecutive items, as many at a time as hold about ``entries`` numbers, and at least one."""
    step = max(1, entries // max(entries_each, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def moments(x: Floats) -> _core.Report:
    """The core's ``Moments`` of each column."""
    return _core.column_moments(contiguous(x, np.float64))


def reach(found: _core.Report) -> Floats:
    """How far columns with these moments ever get from their means."""
    largest: Floats = np.maximum(found.high - found.mean, found.mean - found.low)
    return largest


def centre_and_spread(x: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation. A constant column has a spread of 1."""
    found = moments(x)
    return found.mean, np.where(found.spread > 0, found.spread, 1.0)


def standardised(x: Floats) -> Floats:
    """Each column less its mean, over its standard deviation."""
    centre, spread = centre_and_spread(x)
    return (x - centre) / spread
