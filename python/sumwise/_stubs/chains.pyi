from typing import Final, Self, final

import numpy as np
from numpy.typing import NDArray
from sumwise._inputs.values import LayoutParts
from sumwise._stubs.accumulator import Accumulator, Importance

@final
class Jackknifed:
    value: Final[NDArray[np.float64]]
    variance: Final[NDArray[np.float64]]
    allowance: Final[NDArray[np.float64]]
    deviations: Final[NDArray[np.float64]]  # a row for each part, a column for each fold

@final
class ChainReport:
    layout: Final[LayoutParts | None]
    average: Final[Jackknifed]
    plain: Final[Jackknifed]
    log_z: Final[Jackknifed]
    degrees_of_freedom: Final[float]
    missing_mass: Final[float]
    n_draws: Final[int]
    n_states: Final[int]
    n_chains: Final[int]
    n_folds: Final[int]
    # These three are of log p, then of each part of f.
    r_hat: Final[NDArray[np.float64]]
    r_hat_left: Final[NDArray[np.float64]]
    t: Final[NDArray[np.float64]]
    shared_draws: Final[float]
    least_overlap: Final[float]
    has_copies: Final[bool]
    steepness: Final[float]
    steepness_error: Final[float]
    drift: Final[float]
    log_p_step: Final[float]
    # These two are of each part of f, then of log Z.
    rounding: Final[NDArray[np.float64]]
    discrepancy: Final[NDArray[np.float64]]
    is_constant: Final[NDArray[np.bool_]]
    effective_draws: Final[float]
    importance: Final[Importance | None]
    t_log_z_q: Final[float]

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
        states: NDArray[np.uint32],
        counts: NDArray[np.int64] | None,
        labels: NDArray[np.uint64] | None,
    ) -> None: ...
    def add_chains(self, states: NDArray[np.uint32], lengths: NDArray[np.intp]) -> None: ...
    def add_unordered(self, chain: Accumulator) -> None: ...
    def report(self, log_z_q: float | None, pieces: int) -> ChainReport: ...
