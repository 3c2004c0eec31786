"""The multiple of the chances' log odds that fits the draws best. It is 1 if they are right."""

import numpy as np

from sumwise.controls._discrete.sites import Sites

MOST_CHANCES = 2**20
MAX_MULTIPLE = 20


def best_multiple(sites: Sites, slope_at_one: float) -> tuple[float, float]:
    """By maximum likelihood; and how far from 1 it is, in errors, were all residuals independent.

    ``slope_at_one`` is that of the log likelihood of all draws. The rest is taken from some.
    """
    from scipy.optimize import brentq
    from scipy.special import softmax

    step = -(-sites.chances.size // MOST_CHANCES)
    size = sites.codes[::step].size
    chances = sites.chances[::step].reshape(size, -1).T.astype(np.float64, order="C")
    if len(chances) == 1:
        chances = np.vstack([1 - chances, chances])
    logs, scale = np.log(chances + 1e-16), sites.codes.size / size
    usual = (chances * logs).sum(axis=0)
    # A value that a site lacks stays impossible at any multiple.
    barred = np.where((chances == 0) & (len(chances) > 2), -np.inf, 0.0)

    def slope(multiple: float) -> float:
        tilted = (softmax(multiple * logs + barred, axis=0) * logs).sum()
        return float(slope_at_one + scale * (usual.sum() - tilted))

    if not slope(-MAX_MULTIPLE) > 0 > slope(MAX_MULTIPLE):
        return np.nan, 0.0
    information = scale * (chances * (logs - usual) ** 2).sum()
    multiple = brentq(slope, -MAX_MULTIPLE, MAX_MULTIPLE, xtol=1e-5)
    return multiple, abs(slope_at_one) / float(np.sqrt(information + 1e-10))


def steepness_cause(sites: Sites, source: str, multiple: float) -> str:
    """What mistake would give this multiple."""
    if multiple < -0.5 and source == "log_p":
        return "It seems to have the wrong sign: pass −β·energy, not the energy"
    if multiple < -0.5 and sites.columns_per_site == 1:
        return "They seem to be the chances of the lower value: pass 1 − conditionals"
    if multiple < 0.2:
        return "They say almost nothing of these draws: check the order of draws, sites and values"
    return (
        f"The draws fit log odds that are {multiple:.{3 + (abs(multiple - 1) < 0.02)}g} times as "
        "large: check the temperature, and for a factor of 2"
    )
