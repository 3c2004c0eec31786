from typing import Any

import numpy as np
from numpy.typing import NDArray
from sumwise._stubs.accumulator import Report
from sumwise.controls._discrete.pooled import Pooling as _Pooling
from sumwise.controls._discrete.sites import Sites as _Sites
from sumwise.controls._fitting.windows import Windows as _Windows

def column_moments(series: NDArray[np.float64]) -> Report: ...
def window_sums(series: NDArray[Any], windows: _Windows, sums: NDArray[np.float64]) -> None: ...
def site_residuals(
    sites: _Sites, columns: NDArray[np.uintp], windows: _Windows, sums: NDArray[np.float64]
) -> None: ...
def order_parameters(
    codes: NDArray[np.uint8], values: int, weights: NDArray[np.float64], by_value: bool
) -> NDArray[np.float64]: ...
def pooled_features(
    sites: _Sites,
    pooling: _Pooling,
    log_p: NDArray[np.float64] | None,
    start: int,
    features: NDArray[np.float64],
) -> Report: ...
