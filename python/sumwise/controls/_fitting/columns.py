"""Arrays with a row for each draw."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats

Indices: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]


def centre_and_spread(x: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation. A constant column has a spread of 1."""
    offsets = np.subtract(x, x[0], order="F")  # NumPy reduces along memory far faster
    reach = np.abs(offsets).max(axis=0)
    offsets /= np.where(reach > 0, reach, 1.0)  # so that no square can overflow
    mean = offsets.sum(axis=0) / len(x)
    offsets -= mean
    spread = np.sqrt(np.einsum("ij,ij->j", offsets, offsets) / len(x)) * reach
    return x[0] + mean * reach, np.where(spread > 0, spread, 1.0)


def standardised(x: Floats) -> Floats:
    """Each column less its mean, over its standard deviation."""
    centre, spread = centre_and_spread(x)
    return (x - centre) / spread
