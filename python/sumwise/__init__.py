"""A smaller Monte Carlo error from the same draws, with an error bar that can be trusted."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from sumwise import _moved
from sumwise._averages.accumulator import Accumulator
from sumwise._averages.chains.diagnostics import ChainDiagnostics, ChainProposalDiagnostics
from sumwise._averages.chains.estimate import combine_chains, estimate_chains
from sumwise._averages.groups.estimate import estimate_groups
from sumwise._averages.groups.masses import GroupDiagnostics
from sumwise._averages.groups.result import GroupEstimate
from sumwise._averages.independent.diagnostics import Diagnostics, ProposalDiagnostics
from sumwise._averages.independent.estimate import estimate
from sumwise._averages.stream.accumulator import ChainAccumulator
from sumwise._averages.table import StateTable
from sumwise._averages.tempering.diagnostics import TemperedDiagnostics
from sumwise._averages.tempering.estimate import estimate_tempered
from sumwise._averages.tempering.result import TemperedEstimate
from sumwise._core import __version__
from sumwise._inputs.states import hash_states
from sumwise._results.draws import KeptDraws
from sumwise._results.estimate import Estimate, ImprovedEstimate
from sumwise._results.findings import Finding
from sumwise._results.intervals import ConfidenceInterval
from sumwise._results.join import join
from sumwise._results.state_estimate import StateEstimate
from sumwise._results.warnings import ReliabilityWarning

__all__ = [
    "Accumulator",
    "ChainAccumulator",
    "ChainDiagnostics",
    "ChainProposalDiagnostics",
    "ConfidenceInterval",
    "Diagnostics",
    "Estimate",
    "Finding",
    "GroupDiagnostics",
    "GroupEstimate",
    "ImprovedEstimate",
    "KeptDraws",
    "ProposalDiagnostics",
    "ReliabilityWarning",
    "StateEstimate",
    "StateTable",
    "TemperedDiagnostics",
    "TemperedEstimate",
    "__version__",
    "combine_chains",
    "estimate",
    "estimate_chains",
    "estimate_groups",
    "estimate_tempered",
    "hash_states",
    "join",
]

_moved.install()

if not TYPE_CHECKING:

    def __getattr__(name: str) -> ModuleType:
        # Submodules load on first use, so that importing sumwise stays quick.
        if name in ("controls", "dask", "interop", "plot", "samplers", "sums", "theory"):
            return importlib.import_module(f"sumwise.{name}")
        raise AttributeError(f"module 'sumwise' has no attribute {name!r}")
