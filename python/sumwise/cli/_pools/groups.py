"""Many small groups of independent draws, each with a distribution of its own."""

from typing import Any

import numpy as np

from sumwise._averages.groups.estimate import estimate_groups
from sumwise._inputs.batch import CoreDraws, CoreValues
from sumwise._inputs.states import Hashed
from sumwise._results.estimate import Estimate
from sumwise.cli._options import GatherOptions
from sumwise.cli._pools.independent import IndependentPool
from sumwise.cli._pools.pool import KeptRows, Numbering, Pool
from sumwise.cli._readers.batch import RowBatch

_MIXERS = np.array([0x9E3779B97F4A7C15, 0xD1B54A32D192ED03], np.uint64)


class GroupPool(IndependentPool):
    """The accumulator only checks each row as it comes, while its place in the file is known."""

    add_saved = Pool.add_saved

    def __init__(self, options: GatherOptions) -> None:
        super().__init__(options)
        self._numbering, self._rows, self._labels = Numbering(), KeptRows(), list[str]()

    def add(self, draws: CoreDraws | None, f: CoreValues | None, batch: RowBatch) -> None:
        assert draws is not None
        assert batch.chains is not None
        # The same state in two groups is two states.
        pairs = batch.hashes + np.outer(batch.chains, _MIXERS)
        super().add(draws._replace(states=("hashes", pairs)), f, batch)
        (numbers, firsts), column = self._numbering.of(batch), [batch.header.roles.chain or 0]
        self._labels += [batch.cells(row, column)[0] for row in batch.rows[firsts].tolist()]
        self._rows.add(draws, f, numbers)

    def estimate(self, **how: Any) -> Estimate:
        columns, layout = self._rows.columns(), self.total._layout()
        are_whole = all(x.isdecimal() and len(x) < 19 and x == str(int(x)) for x in self._labels)
        labels = np.array(self._labels, np.int64 if are_whole else object)[columns.pop("labels")]
        f = columns.pop("f").view(np.complex128 if layout.is_complex else np.float64)
        return estimate_groups(
            Hashed(columns.pop("states")),
            dict(zip(layout.labels, f.T, strict=True)),
            groups=labels,
            log_p_step=self.total._core.settings().log_p_step,
            **columns | self.given("tolerance", "threads") | how,
        )
