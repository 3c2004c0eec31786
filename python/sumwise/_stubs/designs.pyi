import numpy as np
from numpy.typing import NDArray

def select_with_replacement(
    size: int, n: int, p: NDArray[np.float64] | None, seed: bytes
) -> NDArray[np.int64]: ...
def select_without_replacement(
    size: int, n: int, chances: NDArray[np.float64] | None, seed: bytes
) -> NDArray[np.int64]: ...
def select_independently(
    size: int, q: NDArray[np.float64] | float, repeats: bool, seed: bytes
) -> NDArray[np.int64]: ...
def inclusion_probabilities(
    p: NDArray[np.float64], n: int, chances: NDArray[np.float64]
) -> None: ...
def number_rows(words: NDArray[np.uint64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]: ...
def stage_residuals(
    terms: NDArray[np.float64],
    unit_of_row: NDArray[np.int64],
    group: NDArray[np.int64],
    chance: NDArray[np.float64],
    reach: NDArray[np.float64],
) -> NDArray[np.float64]: ...
