"""The sets of faults that f is asked about, and their weights."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.labels import number_rows, rows_by_number
from sumwise._inputs.numbers import Floats, Integers
from sumwise.sums._failures.allocation import Allocation
from sumwise.sums._failures.components import Components, Faults, hashes_of, sizes_of

# Each takes five bytes, and some copies of them are made.
MAX_FAULTS = 2**28
LISTED = -1


class Drawn(NamedTuple):
    """Sets of faults, each with its stratum or `LISTED`, and its weight under each setting."""

    faults: Faults
    counts: Integers
    strata: Integers
    weights: Floats


def draw(components: Components, allocation: Allocation, rng: np.random.Generator) -> Drawn:
    """The listed sets, and then those of each setting."""
    n_settings, n_counts = components.count_chances.shape
    expected, listed = allocation.expected_draws(n_settings), np.flatnonzero(allocation.is_listed)
    n_faults = expected.sum(axis=0) @ np.arange(n_counts) + components.n_sets[listed] @ listed
    if n_faults > MAX_FAULTS:
        raise ValueError(
            f"the draws would hold {n_faults:.2g} faults, and the limit is {MAX_FAULTS:.2g}: lower "
            "n, and average several runs. Where faults are this common, ordinary draws do as well"
        )
    pieces = [components.every_set(count) for count in listed.tolist()]
    strata = [np.full(sum(piece.shape[0] for piece in pieces), LISTED)]
    if allocation.strata:
        cells = [
            rng.choice(cells, n, p=chances) if len(cells) > 1 else cells.repeat(n)
            for cells, chances, n in allocation.strata
        ]
        numbers = np.arange(len(cells)).repeat([len(each) for each in cells])
        settings, counts = np.divmod(np.concatenate(cells), n_counts)
        # The last setting's sampler is still there.
        for setting, rows in reversed(list(enumerate(rows_by_number(settings, n_settings)))):
            pieces.append(components.draw(setting, counts[rows], rng))
            strata.append(numbers[rows])
    faults = components.joined(pieces)
    counts = sizes_of(faults)
    weights = _weights(components, faults, counts, expected, allocation.is_listed)
    return Drawn(faults, counts, np.concatenate(strata), weights)


def _weights(
    components: Components,
    faults: Faults,
    counts: Integers,
    expected: Floats,
    is_listed: NDArray[np.bool_],
) -> Floats:
    """A set's chance, over how often all the settings together are expected to draw it."""
    log_masses = components.log_masses(faults).T
    masses = components.count_chances
    rates = np.divide(expected, masses, np.zeros_like(masses), where=masses > 0)
    is_drawn = ~is_listed[counts]
    log_masses -= np.where(is_drawn, log_masses.max(axis=0), 0)
    weights = np.exp(log_masses, out=log_masses)
    due = sum(own * rate[counts] for own, rate in zip(weights, rates, strict=True))
    weights /= np.where(is_drawn, due, 1)
    return weights.T


def with_one_removed(
    components: Components, drawn: Drawn, failed: Integers, at_least: int, limit: int
) -> Faults:
    """New sets of ``at_least`` − 1 faults, from those of ``at_least`` among the rows that failed.

    If fewer faults can fail, most of the smallest failures seen will hold such a set.
    """
    rows = failed[drawn.counts[failed] == at_least][: -(-limit // at_least)]
    members = drawn.faults[rows].indices.reshape(len(rows), at_least)
    row, removed = np.divmod(np.arange(min(members.size, limit)), at_least)
    kept = members[row][np.arange(at_least) != removed[:, None]]
    sets = components.as_faults(kept, np.full(len(row), at_least - 1))
    known = hashes_of(drawn.faults[np.flatnonzero(drawn.counts == at_least - 1)])
    firsts = number_rows(np.concatenate([known, hashes_of(sets)])).firsts - len(known)
    sets = sets[firsts[firsts >= 0]]
    return sets[np.flatnonzero(np.isfinite(components.log_masses(sets)).any(axis=1))]
