from typing import Any, Self, final

import numpy as np
from numpy.typing import NDArray
from sumwise._inputs.states import CoreStates
from sumwise._inputs.values import LayoutParts
from sumwise._stubs.accumulator import Accumulator
from sumwise._stubs.chains import Jackknifed

@final
class TemperedAgreement:
    # Over the ladder in increasing order, or over its gaps.
    betas: NDArray[np.float64]
    sizes: NDArray[np.float64]
    overlaps: NDArray[np.float64]
    energy_r_hat: NDArray[np.float64]
    energy_t: NDArray[np.float64]
    # For the whole ladder, then for each gap.
    order_ratio: NDArray[np.float64]
    order_t: NDArray[np.float64]
    order_degrees_of_freedom: NDArray[np.float64]
    # Over the β asked for; the last three also over the parts of f.
    effective_draws: NDArray[np.float64]
    independent_draws: NDArray[np.float64]
    effective_folds: NDArray[np.float64]
    r_hat: NDArray[np.float64]
    r_hat_left: NDArray[np.float64]
    t: NDArray[np.float64]
    shared_draws: float
    mismatch: float
    drift: float
    has_copies: bool
    has_converged: bool

@final
class TemperedReport:
    layout: LayoutParts | None
    at: NDArray[np.float64]
    average: Jackknifed
    plain: Jackknifed
    log_z: Jackknifed
    log_z_ratio: Jackknifed
    degrees_of_freedom: float
    missing_mass: NDArray[np.float64]
    is_constant: NDArray[np.bool_]
    energy_step: float
    # At each β: for each part of f, then for log Z.
    rounding: NDArray[np.float64]
    discrepancy: NDArray[np.float64]
    n_states: int
    n_runs: int
    n_folds: int
    is_cut: bool
    agreement: TemperedAgreement

@final
class TemperedRuns:
    def __new__(cls) -> Self: ...
    @property
    def n_runs(self) -> int: ...
    def add(
        self,
        states: CoreStates,
        energy: NDArray[Any],
        beta: NDArray[np.float64],
        run: NDArray[np.uint64],
    ) -> None: ...
    def report(
        self, pooled: Accumulator, at: list[float] | None, energy_step: float | None
    ) -> TemperedReport: ...
