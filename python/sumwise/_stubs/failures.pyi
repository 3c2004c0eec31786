from typing import Self, final

import numpy as np
from numpy.typing import NDArray

@final
class FaultSampler:
    def __new__(cls, chances: NDArray[np.float64]) -> Self: ...
    def count_chances(self) -> tuple[int, NDArray[np.float64]]: ...
    def draw(self, counts: NDArray[np.uint32], seed: bytes) -> NDArray[np.uint32]: ...
