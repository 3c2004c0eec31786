import numpy as np
from numpy.typing import NDArray
from sumwise._stubs.accumulator import Report

def review_chains(series: NDArray[np.float64], lengths: NDArray[np.uint64]) -> Report: ...
def batch_means(
    means: NDArray[np.float64], sizes: NDArray[np.int64], batches: NDArray[np.int64]
) -> Report: ...
