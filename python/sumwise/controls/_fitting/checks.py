"""The test that features have the mean of zero that they should."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise._results.findings import Kind
from sumwise.controls._fitting.error_bars import Mixing, measure_mixing

# Far below the usual levels, since skewed features have heavier tails than Student's.
MEANS_LEVEL = 1e-5

MEANS_NOT_ZERO = Kind(
    "means-not-zero",
    "Features that should average zero do not, so they are not used.",
    "The features' means are not zero ({evidence}), so they are not used.",
    "Check that `score`, `log_p` and any known means belong to these draws, that the chains have "
    "converged, and that a bounded support is given in `bounds=`.",
)


class Probe(NamedTuple):
    """A series over the draws whose mean is zero if all is well."""

    name: str
    series: Floats
    slack: float = 0.0  # how far rare events that were never drawn could move its sum
    level: float = MEANS_LEVEL  # of the test on each side
    cause: str = ""

    def evidence(self, chains: int, slow: Floats) -> str | None:
        """How far the mean is from zero, in words, if that is too far to be chance.

        ``slow`` are other series, whose slow changes this one may share beneath its fast noise.
        """
        n, total = len(self.series), self.series.sum()
        # Most probes are plainly fine, without the work of measuring their autocorrelation.
        if abs(total) - self.slack <= 2 * np.sqrt(max(self.series @ self.series - total**2 / n, 0)):
            return None
        series = np.sign(total) * self.series - self.slack / n
        column = series[:, None]
        found = off_centre({self.name: series}, measure_mixing([column], chains), self.level)
        if not found or (mixing := measure_mixing([column, slow], chains)).frequencies is None:
            return found
        score = series.mean() / max(np.linalg.norm(mixing.deviations(column)), 1e-300)
        # A slow part like a squared normal variable has the less spread, the lower it has stayed.
        score /= 1 + min(1.5 * score / np.sqrt(mixing.effective_size), 1)
        return found if score > -NormalDist().inv_cdf(self.level) else None


def off_centre(probes: dict[str, Floats], mixing: Mixing, level: float = MEANS_LEVEL) -> str | None:
    """Which of these series have a mean too far above zero to be chance, in words."""
    from scipy.special import stdtrit

    if not probes:
        return None
    series = np.column_stack(list(probes.values()))
    errors = np.linalg.norm(mixing.deviations(series), axis=0)
    # Spread is measured about zero: a skewed sample that missed its tail looks too tight.
    means = series.mean(axis=0)
    scores = means / np.maximum(np.hypot(errors, means / np.sqrt(len(series))), 1e-300)
    failed = scores > -stdtrit(mixing.degrees_of_freedom, level / len(probes))
    if not failed.any():
        return None
    names = " and ".join(name for name, bad in zip(probes, failed, strict=True) if bad)
    return f"{names}: {scores[failed].max():.3g} standard errors away"
