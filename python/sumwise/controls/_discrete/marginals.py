"""Where a part of f only tells whether one site has one value, start from that value's chance.

This is the Rao–Blackwell estimate. It needs no fit, and works for a value that was never drawn.
"""

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise.controls._discrete.reading import BATCH_ENTRIES, DiscreteDraws
from sumwise.controls._discrete.sites import Sites
from sumwise.controls._fitting.columns import Flags, Indices
from sumwise.controls._fitting.result import Averaging


def start_from_chances(
    averaging: Averaging, values: Floats, draws: DiscreteDraws, sites: Sites
) -> None:
    """Replace the outcome by its chance in each part of f that is one site's outcome."""
    parts, columns, steps = _in_order(values, draws, sites)
    if (rest := np.setdiff1d(np.arange(values.shape[1]), parts)).size:
        found, their_columns, their_steps = _searched(values[:, rest], sites)
        parts, columns = np.append(parts, rest[found]), np.append(columns, their_columns)
        steps = np.append(steps, their_steps)
    if parts.size:
        residuals = sites.residuals(columns, np.arange(len(values)))
        averaging.start = averaging.y.copy()
        averaging.start[:, parts] -= residuals * (steps / averaging.spread[parts])
        averaging.started[parts] = True


def _in_order(
    values: Floats, draws: DiscreteDraws, sites: Sites
) -> tuple[Indices, Indices, Floats]:
    """Some parts of f, their columns, and how far f rises when the outcome occurs.

    They are those at the start or the end of f that are x, or a 0 or 1 for each value of each
    site. Only this order can tell which site a constant part belongs to.
    """
    width, count = values.shape[1], sites.chances.shape[1]
    columns = np.arange(count)
    if width >= count:
        outcomes = sites.outcomes(columns)
        forms = [(outcomes, columns, np.ones(count))]
        if draws.is_spin:
            forms.append((draws.x, columns, np.full(count, 2.0)))
        if sites.columns_per_site == 1 and width >= 2 * count:
            pairs = np.stack([~outcomes, outcomes], axis=2).reshape(len(values), -1)
            forms.append((pairs, columns.repeat(2), np.tile([-1.0, 1.0], count)))
        for form, owners, steps in forms:
            for first in (0, width - len(owners)):
                if np.array_equal(values[:, first : first + len(owners)], form):
                    return first + np.arange(len(owners)), owners, steps
    return columns[:0], columns[:0], np.empty(0)


def _searched(values: Floats, sites: Sites) -> tuple[Indices, Indices, Floats]:
    """The same for any f, whose two-valued parts are compared with the sites' outcomes."""
    n = len(values)
    low, high = values.min(axis=0), values.max(axis=0)
    is_high = values == high
    parts = np.flatnonzero((is_high | (values == low)).all(axis=0) & (low < high))
    highs = is_high[:, parts].sum(axis=0)
    candidates = np.flatnonzero(np.isin(sites.tally.seen, [highs, n - highs]))
    by_pattern: dict[bytes, tuple[int, bool]] = {}
    step = max(1, 16 * BATCH_ENTRIES // n)
    for start in range(0, len(candidates), step):
        columns = candidates[start : start + step]
        outcomes = sites.outcomes(columns)
        for column, first, pattern in zip(columns, outcomes[0], _patterns(outcomes), strict=True):
            by_pattern.setdefault(pattern, (column, first))
    matches = [by_pattern.get(pattern, (-1, False)) for pattern in _patterns(is_high[:, parts])]
    columns, firsts = np.array(matches, np.intp).reshape(-1, 2).T
    steps = np.where(firsts == is_high[0, parts], 1, -1) * (high - low)[parts]
    return parts[columns >= 0], columns[columns >= 0], steps[columns >= 0]


def _patterns(flags: Flags) -> list[bytes]:
    """For each column, the draws at which it differs from the first draw."""
    return [row.tobytes() for row in np.packbits((flags != flags[0]).T, axis=1)]
