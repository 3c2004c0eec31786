"""A smaller Monte Carlo error from the same draws, with an error bar that can be trusted."""

from sumwise._core import __version__
from sumwise._results import Estimate, ImprovedEstimate
from sumwise._warnings import ReliabilityWarning

__all__ = ["Estimate", "ImprovedEstimate", "ReliabilityWarning", "__version__"]
