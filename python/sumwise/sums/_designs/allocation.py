"""How many selections each stratum should get."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sumwise._inputs.numbers import (
    Floats,
    Integers,
    as_counts,
    as_reals,
    as_whole_number,
    require_non_negative,
)
from sumwise.sums._selected.selection import MAX_SELECTIONS


def allocate(sizes: Any, n: int, *, standard_deviations: Any = None, minimum: int = 2) -> Any:
    """Share ``n`` selections among strata, in the whole numbers that give the least variance.

    No stratum gets more than its size, or fewer than ``minimum`` unless it is smaller.

    Args:
        sizes: The number of units in each stratum: a sequence, a mapping or a pandas series.
        n: The number of selections in all.
        standard_deviations: That of f in each stratum, up to a common factor, for Neyman's
            allocation. By default they are equal, which gives the proportional one.
        minimum: A stratum needs 2 selections for a standard error.

    Returns:
        A dict if ``sizes`` has keys, or else an array.

    Examples:
        >>> from sumwise import sums
        >>> sums.allocate({"grass": 900, "forest": 100}, 40, standard_deviations=[1, 9])
        {'grass': 20, 'forest': 20}

    References:
        Neyman (1934), On the two different aspects of the representative method,
        https://doi.org/10.2307/2342192.
    """
    keys = list(sizes.keys()) if hasattr(sizes, "keys") else None
    most = as_counts("sizes", by_stratum("sizes", sizes, keys))
    if most.ndim != 1 or not most.size:
        raise ValueError(f"sizes has shape {most.shape}: give one number for each stratum")
    n = as_whole_number("n", n, 1, MAX_SELECTIONS)
    least = np.minimum(most, as_whole_number("minimum", minimum, 1, MAX_SELECTIONS))
    low, high = sum(least.tolist()), sum(most.tolist())
    if not low <= n <= high:
        raise ValueError(
            f"n is {n}: these strata hold {high} units and need {low} selections to have "
            f"{minimum} each, so n must lie between those"
        )
    claims = most.astype(np.float64)
    if standard_deviations is not None:
        claims *= _relative_spreads(standard_deviations, keys, len(most))
    counts = _apportion(n, np.maximum(claims, 1e-100), least, np.minimum(most, n))
    return counts if keys is None else dict(zip(keys, counts.tolist(), strict=True))


def by_stratum(name: str, data: Any, keys: list[Any] | None) -> Any:
    """``data`` in the order of ``keys`` if it has keys of its own, or else as it is."""
    if not hasattr(data, "keys"):
        return data
    if keys is None:
        raise TypeError(f"{name} has keys, but the strata have none: pass a list in their order")
    table = data if isinstance(data, Mapping) else dict(data.items())
    for key in keys:
        if key not in table:
            raise ValueError(f"{name} has no entry for stratum {key!r}: give one for each")
    return [table[key] for key in keys]


def _relative_spreads(data: Any, keys: list[Any] | None, count: int) -> Floats:
    name = "standard_deviations"
    spreads = as_reals(name, by_stratum(name, data, keys))
    if spreads.shape != (count,):
        raise ValueError(f"{name} has shape {spreads.shape}: give one for each of {count} strata")
    require_non_negative(name, spreads)
    return spreads / spreads.max() if spreads.any() else np.ones(count)


def _apportion(n: int, claims: Floats, least: Integers, most: Integers) -> Integers:
    """The counts that minimise Σ claim²/count.

    A stratum's (k + 1)th selection gains claim²/(k(k + 1)), so the best counts take every gain
    above some threshold, which bisection finds.
    """

    def counts_at(log_scale: float) -> Integers:
        ideal = np.floor(np.hypot(claims * np.exp(log_scale), 0.5) + 0.5)
        counts: Integers = np.clip(ideal, least, most).astype(np.int64)
        return counts

    low, high = -50.0, 260.0
    for _ in range(64):
        middle = (low + high) / 2
        low, high = (middle, high) if counts_at(middle).sum() <= n else (low, middle)
    counts = counts_at(low)
    tied = np.flatnonzero(counts_at(high) > counts)
    counts[tied[: n - counts.sum()]] += 1
    return counts
