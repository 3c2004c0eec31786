"""Control variates: a smaller error from a known density, gradient or set of conditionals."""

from sumwise.controls._continuous.automatic import Automatic
from sumwise.controls._continuous.draws import Draws
from sumwise.controls._continuous.estimate import estimate
from sumwise.controls._continuous.features import Features, KnownMean
from sumwise.controls._continuous.ratios import DensityRatios
from sumwise.controls._continuous.stein import Cosines, Kernels, Polynomials
from sumwise.controls._discrete.estimate import estimate_discrete
from sumwise.controls._fitting.result import ControlDiagnostics

__all__ = [
    "Automatic",
    "ControlDiagnostics",
    "Cosines",
    "DensityRatios",
    "Draws",
    "Features",
    "Kernels",
    "KnownMean",
    "Polynomials",
    "estimate",
    "estimate_discrete",
]
