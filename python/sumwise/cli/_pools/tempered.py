"""Runs at several temperatures."""

import numpy as np

from sumwise._averages.tempering.draws import TemperedDraws
from sumwise._inputs.batch import CoreDraws, CoreValues
from sumwise.cli._options import GatherOptions
from sumwise.cli._pools.pool import Pool
from sumwise.cli._readers.batch import RowBatch


class TemperedPool(Pool):
    """Its draws have energies in the place of masses."""

    def __init__(self, options: GatherOptions) -> None:
        super().__init__(options)
        self.total = TemperedDraws(**self.given("energy_step", "tolerance", "threads"))
        self._run = 0

    def begin_file(self, number: int) -> None:
        # With a file for each temperature, a run is one file at each.
        by_file = self.options.ladder.by_file
        if self.options.chain_per_file:
            self._run = by_file[:number].count(by_file[number]) if by_file else number + 1

    def add(self, draws: CoreDraws | None, f: CoreValues | None, batch: RowBatch) -> None:
        runs = np.zeros(len(batch), np.uint64) if batch.chains is None else batch.chains
        # Labels are hashes, so those of different files stay apart.
        places = batch.reals["--betas"], runs + np.uint64(self._run)
        if draws is None:
            self.total.add_without_states(batch.reals["--energy"], f, *places)
        else:
            self.total.add(draws, f, *places)
        self.n_chains = self.total.n_runs
