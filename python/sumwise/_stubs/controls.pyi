from typing import final

import numpy as np
from numpy.typing import NDArray
from sumwise.controls._discrete.pooled import Pooling as _Pooling
from sumwise.controls._discrete.sites import Sites as _Sites

@final
class SiteTally:
    @property
    def seen(self) -> NDArray[np.float64]: ...
    @property
    def expected(self) -> NDArray[np.float64]: ...
    @property
    def changes(self) -> NDArray[np.float64]: ...

def tally_sites(sites: _Sites) -> SiteTally: ...
def site_residuals(
    sites: _Sites,
    columns: NDArray[np.uintp],
    starts: NDArray[np.uintp],
    length: int,
    means: NDArray[np.float64],
) -> None: ...
def order_parameters(sites: _Sites, weights: NDArray[np.float64]) -> NDArray[np.float64]: ...
def pooled_features(
    sites: _Sites, pooling: _Pooling, start: int, features: NDArray[np.float64]
) -> None: ...
