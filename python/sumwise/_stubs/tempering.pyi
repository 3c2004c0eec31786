from typing import Any, Self, final

import numpy as np
from numpy.typing import NDArray
from sumwise._inputs.states import CoreStates
from sumwise._stubs.accumulator import Accumulator, Report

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
        self,
        pooled: Accumulator,
        at: list[float] | None,
        energy_step: float | None,
        has_states: bool,
        wants_weights: bool,
    ) -> Report: ...
