"""Pictures of an average over states. They need matplotlib, from the ``plot`` extra.

Each function draws on ``ax``, or on a new figure, and returns the axes.
"""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError("sumwise.plot needs matplotlib: pip install matplotlib") from error

from sumwise.plot._binning import binning
from sumwise.plot._convergence import convergence
from sumwise.plot._failures import failure_rate
from sumwise.plot._states import counts, weights
from sumwise.plot._temperature import temperature

__all__ = ["binning", "convergence", "counts", "failure_rate", "temperature", "weights"]

# Pickles name a function by its module, so that must be the public one.
for _picture in (binning, convergence, counts, failure_rate, temperature, weights):
    _picture.__module__ = __name__
