"""A smaller Monte Carlo error from the same draws, with an error bar that can be trusted."""

from sumwise._accumulator import Accumulator, StateTable, estimate
from sumwise._averages import StateEstimate
from sumwise._chains import combine_chains, estimate_chains
from sumwise._core import __version__
from sumwise._results import Estimate, ImprovedEstimate
from sumwise._states import hash_states
from sumwise._warnings import ReliabilityWarning

__all__ = [
    "Accumulator",
    "Estimate",
    "ImprovedEstimate",
    "ReliabilityWarning",
    "StateEstimate",
    "StateTable",
    "__version__",
    "combine_chains",
    "estimate",
    "estimate_chains",
    "hash_states",
]
