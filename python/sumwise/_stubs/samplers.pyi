from typing import Self, final

import numpy as np
from numpy.typing import NDArray

@final
class Categorical:
    def __new__(cls, values: NDArray[np.float64], is_log: bool) -> Self: ...
    def fill(self, draws: NDArray[np.int64], settings: tuple[bytes, int | None]) -> None: ...

@final
class PowerLaw:
    def __new__(cls, a: float, b: float) -> Self: ...
    def log_z(self) -> float: ...
    def log_p(self, words: NDArray[np.uint32]) -> NDArray[np.float64]: ...
    def fill(
        self,
        words: NDArray[np.uint32],
        log_p: NDArray[np.float64],
        settings: tuple[bytes, int | None],
    ) -> None: ...

def multinomial_dense(
    n: int,
    values: NDArray[np.float64],
    is_log: bool,
    counts: NDArray[np.int64],
    settings: tuple[bytes, int | None],
) -> None: ...
def multinomial_sparse(
    n: int, values: NDArray[np.float64], is_log: bool, settings: tuple[bytes, int | None]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]: ...
def branch(
    log_p: NDArray[np.float64],
    counts: NDArray[np.int64],
    first: int,
    settings: tuple[bytes, int | None],
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]: ...
