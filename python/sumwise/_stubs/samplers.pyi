from typing import Self, final

import numpy as np
from numpy.typing import NDArray
from sumwise.samplers._arguments import RunSettings as _RunSettings

@final
class Branches:
    @property
    def prefixes(self) -> NDArray[np.int64]: ...
    @property
    def symbols(self) -> NDArray[np.int64]: ...
    @property
    def counts(self) -> NDArray[np.int64]: ...
    @property
    def log_p(self) -> NDArray[np.float64]: ...

@final
class Categorical:
    def __new__(cls, values: NDArray[np.float64], is_log: bool) -> Self: ...
    def fill(self, draws: NDArray[np.int64], settings: _RunSettings) -> None: ...

@final
class PowerLaw:
    def __new__(cls, a: float, b: float) -> Self: ...
    def log_z(self) -> float: ...
    def log_p(self, words: NDArray[np.uint32]) -> NDArray[np.float64]: ...
    def fill(
        self,
        words: NDArray[np.uint32],
        log_p: NDArray[np.float64],
        settings: _RunSettings,
    ) -> None: ...

def multinomial_dense(
    n: int,
    values: NDArray[np.float64],
    is_log: bool,
    counts: NDArray[np.int64],
    settings: _RunSettings,
) -> None: ...
def multinomial_sparse(
    n: int, values: NDArray[np.float64], is_log: bool, settings: _RunSettings
) -> tuple[NDArray[np.int64], NDArray[np.int64]]: ...
def branch(
    log_p: NDArray[np.float64],
    counts: NDArray[np.int64],
    first: int,
    settings: _RunSettings,
) -> Branches: ...
