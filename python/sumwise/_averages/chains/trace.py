"""Chains that arrive as a stream of batches."""

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._averages.accumulator import Accumulator
from sumwise._averages.chains.result import from_trace
from sumwise._averages.independent.result import StateEstimate
from sumwise._inputs.numbers import Integers, contiguous
from sumwise._inputs.states import CoreStates


class Trace:
    """Which chain made each draw of the accumulator ``pooled``, and in what order.

    Give every batch to the accumulator first, which checks it, and then to the trace.
    """

    def __init__(self, pooled: Accumulator) -> None:
        self._core = _core.Trace(pooled._core)

    @property
    def n_chains(self) -> int:
        """The number of chains so far."""
        return self._core.n_chains

    def add(
        self,
        states: CoreStates,
        counts: Integers | None = None,
        labels: NDArray[np.uint64] | None = None,
    ) -> None:
        """Adds each row to the chain with its label. A count is that many draws in a row."""
        self._core.add(states, counts, None if labels is None else contiguous(labels, np.uint64))

    def add_saved(self, chain: Accumulator) -> None:
        """Adds a whole chain whose order is unknown."""
        self._core.add_unordered(chain._core)

    def forget_labels(self) -> None:
        """Takes later rows as new chains, whatever their labels."""
        self._core.forget_labels()

    def estimate(self, *, log_z_q: float | None = None) -> StateEstimate:
        """What `estimate_chains` gives on the same draws."""
        return from_trace(self._core, log_z_q)
