"""Reasons to doubt a result."""

from collections.abc import Iterator

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise.controls._fitting.error_bars import Mixing

# Far below the usual levels, since skewed features have heavier tails than Student's.
MEANS_LEVEL = 1e-5
MIN_EFFECTIVE_SIZE = 25
MAX_NEIGHBOUR_SCORE = 4.5


def off_centre(probes: dict[str, Floats], mixing: Mixing, tried: int = 1) -> str | None:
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


def slow_mixing(mixing: Mixing, n: int) -> Iterator[str]:
    """A doubt if the chains are too short for their autocorrelation."""
    if mixing.effective_size < min(MIN_EFFECTIVE_SIZE, n / 8):
        yield (
            f"the draws are worth only about {mixing.effective_size:.0f} independent ones, so the "
            "error bar is rough and may be too small. Run more or longer chains. Shuffle the "
            "draws only if they are independent and were sorted: shuffling a chain hides its error"
        )


def neighbours_agree(standard: Floats, chains: int) -> bool:
    """Whether the means of successive chains are correlated, as those of successive steps are."""
    means = standard.reshape(chains, -1, standard.shape[1]).mean(axis=1)
    lagged, squares = (means[1:] * means[:-1]).sum(axis=0), (means**2).sum(axis=0)
    return bool((lagged * np.sqrt(chains) > MAX_NEIGHBOUR_SCORE * squares + 1e-12).any())
