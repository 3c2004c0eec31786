"""Whether f still gives the values that were kept, judged by computing a few of them again."""

import numpy as np

from sumwise._inputs.numbers import Integers
from sumwise.sums._evaluation.kept import KeptValues
from sumwise.sums._selected.selection import Points

# The most points to check. Where values repeat, as a boolean's do, each point says less.
MAX_CHECKS, MAX_CHECKS_OF_FEW_VALUES = 8, 32
# A change this small beside both the value and the values' spread is rounding, even in float32.
TOLERANCE = 1e-4


def telling_rows(old: KeptValues, rows: Integers, points: Points, *, is_same: bool) -> Integers:
    """A few of these rows, where a change in f is the most likely to show.

    There are none if the values are all equal and came from another function, since that two
    functions agree on a constant says little of where they would differ.
    """
    values = np.nan_to_num(old.parts()[0][rows], neginf=0.0)
    sizes = np.abs(values).max(axis=0)
    key = (values / np.where(sizes > 0, sizes, 1.0)) @ np.linspace(1, 2, values.shape[1])
    by_point = np.argsort(points[rows, 0], kind="stable")
    jumps = np.abs(np.diff(key[by_point]))
    if not jumps.any() and not is_same:
        return rows[:0]
    # A moved threshold shows on one side of the largest jump, and a new scale at the extremes.
    jump = int(np.argmax(jumps)) if jumps.any() else 0
    chosen = [*by_point[jump : jump + 2], np.argmax(key), np.argmin(key), *by_point[[-1, 0]]]
    most = MAX_CHECKS if len(np.unique(key)) > len(rows) / 2 else MAX_CHECKS_OF_FEW_VALUES
    count = min(max(len(rows) // 4, 4), most)
    chosen += np.linspace(0, len(rows) - 1, max(count - 4, 2)).astype(int).tolist()
    telling = rows[list(dict.fromkeys(map(int, chosen)))[:count]]
    if old.sources is not None:  # joined samples may have been evaluated at different times
        telling = np.union1d(telling, rows[np.unique(old.sources[rows], return_index=True)[1]])
    return telling


def agree(old: KeptValues, new: KeptValues, checked: Integers, rows: Integers) -> bool:
    """Whether the values at the ``checked`` rows match, on the scale of those at ``rows``."""
    if old.values is None or new.values is None:
        return False
    if (old.values.shape, old.labels) != (new.values.shape, new.labels):
        return False
    before, now = old.values[checked], new.values[checked]
    with np.errstate(all="ignore"):
        spread = np.nan_to_num(np.nan_to_num(old.values[rows], neginf=0.0).std(axis=0))
        size = np.abs(np.nan_to_num(before, neginf=0.0))
        allowed = TOLERANCE * np.minimum(size, spread) + 1e-14 * (size + spread)
        same = (now == before) | (np.abs(now - before) <= allowed)
    return bool((same | (np.isnan(before) & np.isnan(now))).all())
