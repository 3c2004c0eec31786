"""A smaller Monte Carlo error from the same draws, with an error bar that can be trusted."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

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

if not TYPE_CHECKING:

    def __getattr__(name: str) -> ModuleType:
        # Submodules load on first use, so that importing sumwise stays quick.
        if name in ("controls", "dask", "interop", "plot", "samplers", "sums", "theory"):
            return importlib.import_module(f"sumwise.{name}")
        raise AttributeError(f"module 'sumwise' has no attribute {name!r}")
