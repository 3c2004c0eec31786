from typing import Any, Self, final

import numpy as np
from numpy.typing import NDArray
from sumwise._inputs.states import CoreStates
from sumwise._inputs.values import LayoutParts
from sumwise._stubs.accumulator import Accumulator

@final
class Jackknifed:
    value: NDArray[np.float64]
    variance: NDArray[np.float64]
    allowance: NDArray[np.float64]
    deviations: NDArray[np.float64]  # a row for each part, a column for each fold

@final
class ChainReport:
    layout: LayoutParts | None
    average: Jackknifed
    plain: Jackknifed
    log_z: Jackknifed
    degrees_of_freedom: float
    missing_mass: float
    n_draws: int
    n_states: int
    n_chains: int
    n_folds: int
    # These three are of log p, then of each part of f.
    r_hat: NDArray[np.float64]
    r_hat_left: NDArray[np.float64]
    t: NDArray[np.float64]
    shared_draws: float
    least_overlap: float
    has_copies: bool
    steepness: float
    steepness_error: float
    drift: float

@final
class Trace:
    def __new__(cls, pooled: Accumulator) -> Self: ...
    @staticmethod
    def of_accumulators(chains: list[Accumulator]) -> Trace: ...
    @property
    def n_chains(self) -> int: ...
    def forget_labels(self) -> None: ...
    def add(
        self,
        states: CoreStates,
        counts: NDArray[np.int64] | None,
        labels: NDArray[np.uint64] | None,
    ) -> None: ...
    def hash_once(self, states: CoreStates) -> NDArray[np.uint64]: ...
    def add_chains(self, states: CoreStates, lengths: NDArray[np.intp]) -> None: ...
    def add_unordered(self, chain: Accumulator) -> None: ...
    def report(self, skip: float, pieces: int) -> ChainReport: ...

def combine_chains(chains: list[Accumulator]) -> dict[str, Any]: ...
