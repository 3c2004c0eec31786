"""Markov chains: with every state, or streamed in bounded memory."""

from typing import Any

import numpy as np

from sumwise._averages.chains.estimate import estimate_chains
from sumwise._averages.chains.trace import Trace
from sumwise._averages.stream.accumulator import ChainAccumulator
from sumwise._inputs.batch import CoreDraws, CoreValues
from sumwise._inputs.faults import fault_of, moved
from sumwise._inputs.stream import StreamBatch
from sumwise._results.draws import KeptDraws
from sumwise._results.estimate import Estimate
from sumwise.cli._options import GatherOptions
from sumwise.cli._pools.independent import IndependentPool, check_settings
from sumwise.cli._pools.pool import KeptRows, Numbering, Pool
from sumwise.cli._readers.batch import RowBatch


class ChainPool(IndependentPool):
    """One accumulator, and the order in which each chain visited its states."""

    def __init__(self, options: GatherOptions) -> None:
        super().__init__(options)
        self._trace, self._numbering, self._rows = Trace(self.total), Numbering(), KeptRows()

    def begin_file(self, number: int) -> None:
        if self.options.chain_per_file:
            self._trace.forget_labels()
            self._numbering.forget()

    def add(self, draws: CoreDraws | None, f: CoreValues | None, batch: RowBatch) -> None:
        assert draws is not None
        self.check_proposal(draws.log_q is not None)
        self._trace.add(draws, f, batch.chains)
        self.n_chains = self._trace.n_chains
        if self.options.keeps_draws:
            self._rows.add(draws, f, self._numbering.of(batch)[0])

    def add_saved(self, saved: Any) -> None:
        settings = saved._core.settings()
        if not self.options.chain_per_file:
            raise ValueError("it has no column of chains: if it is one, pass --chain-per-file")
        if self.options.keeps_draws:
            raise ValueError("--quantile needs a chain's draws in order: give the file of draws")
        super().add_saved(saved)
        if settings.max_states or settings.compress or settings.noisy:
            raise ValueError(
                "it is capped, compressed or noisy, but a chain needs every state and its one f: "
                "save it again with --chain-per-file"
            )
        if self.total is saved:
            self._trace = Trace(self.total)
        self._trace.add_saved(saved)
        self.n_chains = self._trace.n_chains

    def estimate(self, **how: Any) -> Estimate:
        return self._trace.estimate(**how)

    def kept_draws(self, **how: Any) -> tuple[KeptDraws, Any]:
        columns, settings = self._rows.columns(), self.total._core.settings()
        labels, counts = columns.pop("labels"), columns.pop("counts", None)
        rows = np.argsort(labels, kind="stable")
        rows = rows if counts is None else rows.repeat(counts[rows])
        ends = np.flatnonzero(np.diff(labels[rows])) + 1
        chains = {name: np.split(column[rows], ends) for name, column in columns.items()}
        f = chains.pop("f", None)
        how |= chains | {"tolerance": settings.tolerance, "log_p_step": settings.log_p_step}
        result = estimate_chains(keep_draws=True, **how)
        return result.draws, f


class StreamPool(Pool):
    """A `ChainAccumulator`, which gains a chain for each new label."""

    def __init__(self, options: GatherOptions) -> None:
        super().__init__(options)
        self.total = ChainAccumulator(**self.given("max_states", "tolerance", "threads"))
        self._numbering = Numbering()

    def begin_file(self, number: int) -> None:
        if self.options.chain_per_file:
            self._numbering.forget()

    def add(self, draws: CoreDraws | None, f: CoreValues | None, batch: RowBatch) -> None:
        numbers, _ = self._numbering.of(batch)
        self.n_chains = self._numbering.count
        if n_new := self.n_chains - self.total.n_chains:
            self.total._grow(n_new)
        rows, first = np.argsort(numbers, kind="stable"), int(numbers.min())
        lengths = np.bincount(numbers - first).tolist()
        counts = None if batch.counts is None else batch.counts[rows]
        if draws is not None:
            log_q = None if draws.log_q is None else draws.log_q[rows]
            states = "hashes", batch.hashes[rows]
            draws = CoreDraws(states, draws.masses[rows], draws.are_logs, counts, log_q)
        f = f and (f[0].reshape(len(rows), -1)[rows].reshape(-1), f[1])
        try:
            self.total._take(StreamBatch(draws, f, lengths, counts, first))
        except ValueError as error:
            if (fault := fault_of(error)) and fault.position is not None:
                moved(error, int(rows[fault.position]))
            raise

    def add_saved(self, saved: Any) -> None:
        if not isinstance(saved, ChainAccumulator):
            raise ValueError(
                "it was saved as independent draws, and keeps no order: save it again with "
                "--chain or --chain-per-file"
            )
        check_settings(self, saved)
        self.total += saved
        self.n_chains = self._numbering.count = self.total.n_chains
        self._numbering.forget()
