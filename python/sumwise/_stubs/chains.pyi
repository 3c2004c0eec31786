from typing import Any

import numpy as np
from numpy.typing import NDArray
from sumwise._inputs.states import CoreStates
from sumwise._stubs.accumulator import Accumulator

def combine_chains(chains: list[Accumulator]) -> dict[str, Any]: ...
def estimate_chains(
    pooled: Accumulator, states: CoreStates, lengths: NDArray[np.uintp]
) -> dict[str, Any]: ...
