"""Control variates: a smaller error for continuous draws whose density or score is known."""

from sumwise.controls._automatic import Automatic
from sumwise.controls._draws import Draws
from sumwise.controls._estimate import estimate
from sumwise.controls._features import Features, KnownMean
from sumwise.controls._ratios import DensityRatios
from sumwise.controls._stein import Cosines, Kernels, Polynomials

__all__ = [
    "Automatic",
    "Cosines",
    "DensityRatios",
    "Draws",
    "Features",
    "Kernels",
    "KnownMean",
    "Polynomials",
    "estimate",
]
