"""Where a part of f only tells whether one site has one value, start from that value's chance.

This is the Rao–Blackwell estimate. It needs no fit, and works for a value that was never drawn.
Columns are compared by *prints*: their sums under random whole weights, which are exact. A false
match is all but impossible, and would only add a term of mean zero.
"""

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise.controls._discrete.pooled import PooledSites
from sumwise.controls._fitting.columns import Flags, Indices, pieces
from sumwise.controls._fitting.result import Averaging
from sumwise.controls._fitting.windows import Windows


def start_from_chances(averaging: Averaging, sites: PooledSites, unseen_too: bool) -> None:
    """Replace the outcome by its chance in each part of f that is one site's outcome.

    Without ``unseen_too``, the chances say nothing of values that were never drawn.
    """
    if not (is_two_valued := averaging.has_two_values()).any():
        return
    (n, width), found = averaging.y.shape, averaging.moments
    weights = np.random.default_rng(0).integers(2**53 // n, size=n).astype(np.float64)
    whole = weights.sum()

    def prints_of(flags: Flags) -> Floats:
        prints: Floats = Windows(np.zeros(1, np.uintp), weights).of(flags.view(np.uint8))[0]
        return prints

    of_columns, drawn = np.zeros(len(sites.seen)), np.flatnonzero(sites.seen)
    for some in pieces(len(drawn), n, 2**24):
        of_columns[drawn[some]] = prints_of(sites.outcomes(drawn[some]))
    # Where a part is at its higher value. A constant of 1 counts as always there.
    of_parts = prints_of(averaging.y > 0)
    is_constant = found.low == found.high
    of_parts[is_constant & (found.high == 1)] = whole

    columns, steps = np.zeros(width, np.intp), np.zeros(width)
    by_print: dict[float, tuple[int, int]] = {}
    for column, key in enumerate(of_columns.tolist()):
        by_print.setdefault(key, (column, 1))
        by_print.setdefault(whole - key, (column, -1))
    for part in np.flatnonzero(is_two_valued & ~is_constant):
        columns[part], sign = by_print.get(of_parts[part], (0, 0))
        steps[part] = sign * (found.high[part] - found.low[part])
    for low, owners, signs in _orders(sites):
        prints = np.where(signs > 0, of_columns[owners], whole - of_columns[owners])
        fits = is_two_valued & np.isin(found.low, (low, 1)) & np.isin(found.high, (low, 1))
        for first in (0, width - len(owners)) * (len(owners) <= width):
            parts = slice(first, first + len(owners))
            if fits[parts].all() and np.array_equal(of_parts[parts], prints):
                columns[parts], steps[parts] = owners, signs * (1 - low)
    steps[is_constant] *= unseen_too
    if steps.any():
        averaging.start = sites.residuals(columns)
        averaging.start *= -steps / averaging.spread
        averaging.start += averaging.y
        averaging.started = steps != 0


def _orders(sites: PooledSites) -> list[tuple[int, Indices, Floats]]:
    """The forms of f that are x, or a 0 or 1 for each value of each site: f's lower value, and each
    part's column and sign. Only such an order can tell which site a constant part belongs to.
    """
    columns = np.arange(len(sites.seen))
    ones = np.ones(len(columns))
    if sites.columns_per_site > 1:
        return [(0, columns, ones)]
    pairs = 0, columns.repeat(2), np.tile([-1.0, 1.0], len(columns))
    return [(-1, columns, ones), (0, columns, ones), pairs]
