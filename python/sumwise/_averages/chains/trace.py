"""Chains as they arrive: whole, or as a stream of batches."""

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._averages.accumulator import Accumulator
from sumwise._averages.chains.options import Options
from sumwise._averages.chains.result import from_report
from sumwise._inputs.batch import CoreDraws, CoreQuantity
from sumwise._inputs.chains import Chains, positions_by_chain
from sumwise._inputs.numbers import contiguous
from sumwise._inputs.states import n_entries
from sumwise._results.state_estimate import StateEstimate


class Trace:
    """Adds draws to the accumulator ``pooled``, and notes which chain made each, in what order."""

    def __init__(self, pooled: Accumulator) -> None:
        self._pooled, self._core = pooled._core, _core.Trace(pooled._core)

    @property
    def n_chains(self) -> int:
        """The number of chains so far."""
        return self._core.n_chains

    def add(
        self, draws: CoreDraws, f: CoreQuantity, labels: NDArray[np.uint64] | None = None
    ) -> None:
        """Adds each row to the chain with its label. A count is that many draws in a row."""
        labels = None if labels is None else contiguous(labels, np.uint64)
        self._core.add(self._pool(draws, f), draws.counts, labels)

    def add_chains(self, chains: Chains) -> NDArray[np.uint32]:
        """Adds whole chains, and returns the accumulator's number for each draw's state."""
        with positions_by_chain(chains.lengths):
            states = self._pool(chains.draws, chains.f)
        self._core.add_chains(states, chains.lengths)
        return states

    def add_saved(self, chain: Accumulator) -> None:
        """Adds a whole chain whose order is unknown, and which ``pooled`` has merged."""
        self._core.add_unordered(chain._core)

    def forget_labels(self) -> None:
        """Takes later rows as new chains, whatever their labels."""
        self._core.forget_labels()

    def estimate(self, *, log_z_q: float | None = None) -> StateEstimate:
        """What `estimate_chains` gives on the same draws."""
        return estimated(self._core, Options(log_z_q))[0]

    def _pool(self, draws: CoreDraws, f: CoreQuantity) -> NDArray[np.uint32]:
        """Gives the accumulator a batch, and returns its number for each row's state."""
        states = np.zeros(n_entries(draws.states), np.uint32)
        self._pooled.update(draws, f, states)
        return states


def estimated(
    trace: _core.Trace, options: Options, *, quiet: bool = False
) -> tuple[StateEstimate, _core.Report]:
    """The result, and the core's report that it was made from."""
    report = trace.report(options)
    finely = options._replace(is_cut_finely=True, wants_weights=False)
    return from_report(report, lambda: trace.report(finely), quiet=quiet), report
