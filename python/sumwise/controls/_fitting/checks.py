"""The test that features have the mean of zero that they should."""

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise.controls._fitting.error_bars import Mixing

# Far below the usual levels, since skewed features have heavier tails than Student's.
MEANS_LEVEL = 1e-5


def off_centre(probes: dict[str, Floats], mixing: Mixing, tried: float = 1) -> str | None:
    """Which of these series have a mean too far above zero to be chance, in words.

    ``tried`` is the number of series that each was picked from, on these same draws.
    """
    from scipy.special import stdtrit

    if not probes:
        return None
    series = np.column_stack(list(probes.values()))
    errors = np.linalg.norm(mixing.deviations(series), axis=0)
    # Spread is measured about zero: a skewed sample that missed its tail looks too tight.
    means = series.mean(axis=0)
    scores = means / np.maximum(np.hypot(errors, means / np.sqrt(len(series))), 1e-300)
    failed = scores > -stdtrit(mixing.degrees_of_freedom, MEANS_LEVEL / len(probes) / tried)
    if not failed.any():
        return None
    names = " and ".join(name for name, bad in zip(probes, failed, strict=True) if bad)
    return f"{names}: {scores[failed].max():.3g} standard errors away"
