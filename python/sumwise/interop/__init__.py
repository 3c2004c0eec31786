"""Estimates straight from the objects of other libraries. Importing this imports none of them."""

from sumwise.interop._arviz import estimate_arviz
from sumwise.interop._dimod import estimate_dimod
from sumwise.interop._dimod_controls import estimate_dimod_controls
from sumwise.interop._netket import estimate_netket
from sumwise.interop._posterior import estimate_posterior

__all__ = [
    "estimate_arviz",
    "estimate_dimod",
    "estimate_dimod_controls",
    "estimate_netket",
    "estimate_posterior",
]
