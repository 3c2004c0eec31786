"""Kept draws that came with counts."""

from dataclasses import replace

import numpy as np

from sumwise._inputs.numbers import Integers
from sumwise._results.draws import Kept


def with_undrawn(kept: Kept, counts: Integers | None, groups: Integers | None = None) -> Kept:
    """The same with each row's weight times its count, given those of one draw.

    A row whose count is 0 becomes a state of no mass, after all the others. ``groups`` are those
    of the rows.
    """
    if counts is None:
        return kept
    kept, rows = replace(kept, weights=kept.weights * counts), np.flatnonzero(counts == 0)
    if not rows.size:
        return kept
    numbers, sets = kept.numbers.copy(), kept.groups
    numbers[rows] = len(kept.firsts) + np.arange(rows.size)
    if sets and sets.labels is not None and groups is not None:
        labels = np.append(sets.labels, groups[rows])
        sets = replace(sets, n_members=labels.size, labels=labels)
    log_p = np.append(kept.log_p, np.full(rows.size, -np.inf))
    return replace(
        kept, numbers=numbers, firsts=np.append(kept.firsts, rows), log_p=log_p, groups=sets
    )
