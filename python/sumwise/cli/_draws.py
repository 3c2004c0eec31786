"""A batch as the core takes it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._averages.accumulator import Accumulator
from sumwise._inputs.numbers import Floats, Integers
from sumwise._inputs.values import Layout


@dataclass(frozen=True)
class Draws:
    """Hashed draws. ``f`` has a row of real parts for each."""

    hashes: NDArray[np.uint64]
    masses: Floats
    are_logs: bool
    counts: Integers | None
    f: Floats | None = None
    layout: Layout | None = None

    def __len__(self) -> int:
        return len(self.masses)

    def __getitem__(self, rows: Any) -> "Draws":
        counts = None if self.counts is None else self.counts[rows]
        f = None if self.f is None else self.f[rows]
        return Draws(self.hashes[rows], self.masses[rows], self.are_logs, counts, f, self.layout)

    def add_to(self, accumulator: Accumulator) -> None:
        """`Accumulator.update`, with f laid out and labelled as ``layout`` says."""
        f = None
        if self.f is not None and self.layout is not None:
            f = self.f.reshape(-1), self.layout.parts()
        accumulator._core.update(
            (("hashes", self.hashes), self.masses, self.are_logs, self.counts), f
        )
