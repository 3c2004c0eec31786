"""How the draws are shared among the settings and the numbers of faults.

A *cell* is one setting with one number of faults. Arrays over cells have a row for each setting.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats, Integers
from sumwise.sums._failures.components import Components

# Of all the draws, for testing at_least: at random, and by removing a fault from sets that failed.
RANDOM_CHECKS, REMOVAL_CHECKS = 0.02, 0.01
# Failures may begin well past at_least, so this many further numbers each get at least this share.
_FURTHER_COUNTS, _LEAST_SHARE = 8, 0.002
# Cells with fewer draws are pooled. A stratum needs two for its variance.
_OWN_STRATUM, _LEAST_DRAWS = 8, 2


class Stratum(NamedTuple):
    """So many independent draws, each from one of some cells, which are given by flat index."""

    cells: Integers
    chances: Floats
    n_draws: int


class Allocation(NamedTuple):
    """The numbers of faults whose sets are all listed, the strata, and the draws held back."""

    is_listed: NDArray[np.bool_]
    strata: list[Stratum]
    n_spare: int

    def expected_draws(self, n_settings: int) -> Floats:
        """In each cell."""
        draws = np.zeros(n_settings * len(self.is_listed))
        for stratum in self.strata:
            draws[stratum.cells] = stratum.n_draws * stratum.chances
        return draws.reshape(n_settings, -1)


def allocate(components: Components, n: int, at_least: int) -> Allocation:
    """At most n sets in all. Each cell from ``at_least`` up is listed, or may be drawn."""
    masses, n_sets = components.count_chances, components.n_sets
    if n_sets.sum() <= n:
        return Allocation(n_sets > 0, [], 0)
    is_listed, checks, n_spare = _checks(components, n, at_least)
    left = n - int(n_sets[is_listed].sum()) - sum(each.n_draws for each in checks) - n_spare
    log_priority = _log_priorities(components, at_least)
    if n_sets[at_least:].sum() <= left:
        is_listed[at_least:] = n_sets[at_least:] > 0
        return Allocation(is_listed, checks, n_spare)
    while True:
        # The two pools may each be rounded up.
        draws = _shares(np.where(is_listed, -np.inf, log_priority)) * (left - 2 * _LEAST_DRAWS)
        is_cheaper = (n_sets > 0) & (n_sets <= draws.sum(axis=0))
        if not is_cheaper.any():
            return Allocation(
                is_listed, _strata(draws, masses, is_listed, at_least, left) + checks, n_spare
            )
        is_listed |= is_cheaper
        left -= int(n_sets[is_cheaper].sum())


def _checks(
    components: Components, n: int, at_least: int
) -> tuple[NDArray[np.bool_], list[Stratum], int]:
    """What is listed and drawn below ``at_least``, and how many draws are held back."""
    masses, n_sets = components.count_chances, components.n_sets
    below = np.flatnonzero(n_sets[:at_least])
    is_listed, budget = np.zeros(len(n_sets), bool), max(int(RANDOM_CHECKS * n), _LEAST_DRAWS + 1)
    if not below.size:
        return is_listed, [], 0
    # The few sets with hardly a fault show an f that is not 0 on a sound system.
    is_few = n_sets[below].sum() <= budget
    is_listed[below[np.cumsum(n_sets[below]) <= (budget if is_few else budget // 3)]] = True
    if is_listed[last := below[-1]]:
        return is_listed, [], 0
    cells = np.flatnonzero(masses[:, last]) * len(n_sets) + last
    budget -= int(n_sets[is_listed].sum())
    check = Stratum(cells, np.full(len(cells), 1 / len(cells)), budget)
    return is_listed, [check], int(REMOVAL_CHECKS * n)


def _log_priorities(components: Components, at_least: int) -> Floats:
    """Neyman's P(w)·√C(w, t), as a set of w faults has C(w, t) subsets that might fail."""
    from scipy.special import gammaln

    masses = components.count_chances
    counts = np.arange(masses.shape[1])
    n_certain = np.count_nonzero(components.chances == 1, axis=1, keepdims=True)
    needed = np.maximum(at_least, n_certain)
    log_subsets = gammaln(np.maximum(counts - n_certain, 0) + 1)
    log_subsets -= gammaln(np.maximum(counts - needed, 0) + 1)
    with np.errstate(divide="ignore"):
        return np.where(counts < at_least, -np.inf, np.log(masses) + log_subsets / 2)


def _shares(log_priority: Floats) -> Floats:
    """Each setting that has any cell left gets the same share of the draws."""
    is_open, counts = np.isfinite(log_priority), np.arange(log_priority.shape[1])
    top = np.max(log_priority, axis=1, keepdims=True, where=is_open, initial=-1e300)
    shares = _normalised(np.exp(log_priority - top))
    ahead = counts - np.argmax(shares, axis=1, keepdims=True)
    is_further = is_open & (ahead > 0) & (ahead <= _FURTHER_COUNTS)
    shares = _normalised(np.maximum(shares, _LEAST_SHARE * is_further))
    return np.asarray(shares / max(int(np.count_nonzero(is_open.any(axis=1))), 1))


def _normalised(rows: Floats) -> Floats:
    totals = rows.sum(axis=1, keepdims=True)
    return np.asarray(rows / np.where(totals > 0, totals, 1))


def _strata(
    draws: Floats, masses: Floats, is_listed: NDArray[np.bool_], at_least: int, n: int
) -> list[Stratum]:
    """A stratum for each large cell, one for the fewest faults and one for the most."""
    counts, is_own = np.arange(masses.shape[1]), draws >= _OWN_STRATUM
    strata = [
        Stratum(np.array([cell]), np.ones(1), int(draws.flat[cell]))
        for cell in np.flatnonzero(is_own)
    ]
    is_pooled = (masses > 0) & (counts >= at_least) & ~is_listed & ~is_own
    is_low = counts < np.argmax(draws, axis=1, keepdims=True)
    for pool in (is_pooled & is_low, is_pooled & ~is_low):
        # Within a setting the pool follows the masses, so that its draws weigh alike.
        totals = np.sum(draws, axis=1, keepdims=True, where=pool)
        expected = (_normalised(masses * pool) * np.maximum(totals, 1e-9))[pool]
        if pool.any():
            n_draws = max(int(expected.sum()), _LEAST_DRAWS)
            strata.append(Stratum(np.flatnonzero(pool), expected / expected.sum(), n_draws))
    largest = max(range(len(strata)), key=lambda k: strata[k].n_draws)
    rest = n - sum(each.n_draws for each in strata)
    strata[largest] = strata[largest]._replace(n_draws=strata[largest].n_draws + rest)
    return strata
