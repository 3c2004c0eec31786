"""Lists of distinct states that pose as draws.

The masses alone cannot tell: true draws from a vast space never repeat either, and their masses
are as uneven. The size of the space can, since no p makes a repeat less likely than a flat one.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.batch import CoreDraws
from sumwise._results.findings import Finding, Kind

# Independent draws go without a repeat this seldom, as a logarithm, before it counts.
_LOG_CHANCE = -14.0


STATES_LISTED = Kind(
    "states-listed",
    "The rows are a list of distinct states, not draws.",
    "No state repeated, but {n_draws:,} independent draws from so small a space would have. So "
    "these are a list of states, or their duplicates were removed, and the result is their "
    "unweighted mean, not the average under p.",
    "Pass how often each was drawn as `counts`; or, if they are all the states, weight f by p "
    "yourself.",
)


def enumeration_findings(n_draws: int, n_states: int, log2_of_space_size: float) -> list[Finding]:
    """A warning if no state repeated in a space too small for that."""
    pairs = n_draws * (n_draws - 1) / 2
    if n_states < n_draws or -pairs * 2.0**-log2_of_space_size > _LOG_CHANCE:
        return []
    return [STATES_LISTED(n_draws=n_draws)]


def log2_space_size(draws: CoreDraws) -> float:
    """The size of the space that some distinct states evidently come from, or else infinity."""
    states = draws.states
    # Longer rows make a space too large to tell.
    if isinstance(states, tuple) or states.size > 2 * math.log2(len(states)) * len(states):
        return math.inf
    if states.size == len(states):
        return _log2_size_of_run(states.reshape(-1), draws)
    low, high = states.min(), states.max()
    if ((states == low) | (states == high)).all():
        return states.size / len(states)
    if states.dtype.kind == "f":
        return math.inf
    return states.size / len(states) * math.log2(int(high) - int(low) + 1)


def _log2_size_of_run(states: NDArray[Any], draws: CoreDraws) -> float:
    """The same for single numbers, which show their space only if they leave no gap."""
    # Any two numbers that lie far apart spare the passes over all of them.
    if states.dtype.kind == "f" or abs(int(states[0]) - int(states[-1])) >= len(states):
        return math.inf
    if int(states.max()) - int(states.min()) >= len(states):
        return math.inf
    # A run of numbers may be mere labels, and with even masses it does no harm.
    with np.errstate(all="ignore"):
        masses = np.exp(draws.masses - draws.masses.max()) if draws.are_logs else draws.masses
        is_uneven = masses.mean() ** 2 < np.mean(np.square(masses, dtype=np.float64)) / 2
    return math.log2(len(states)) if is_uneven else math.inf
