"""Scrambled Sobol points under a distribution, in independent replicates."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise.sums._designs.distributions import as_points
from sumwise.sums._selected.selection import Points

# Fewer replicates would give a smaller error, but an error bar that rests on too little.
MIN_REPLICATES = 16
_BITS = 52
_ELLIPTICAL = ("multivariate_normal_frozen", "multivariate_t_frozen")


def replicates_for(n: int) -> tuple[int, int]:
    """The number of replicates in at most ``n`` points, and their size, a power of 2."""
    size = 1 << max(n // MIN_REPLICATES, 1).bit_length() - 1
    return n // size, size


def require_mappable(factor: Any) -> None:
    """Refuse a distribution that has no map from the unit cube."""
    if not (_inverse_cdf(factor) or type(factor).__name__ in _ELLIPTICAL):
        raise TypeError(
            f"qmc=True cannot draw from a {type(factor).__name__}: pass univariate distributions, "
            "a multivariate normal or t, or a list of those; or leave qmc out"
        )


def draw(
    factors: Sequence[Any], widths: Sequence[int], n: int, generator: np.random.Generator
) -> Points:
    """``n`` points, replicate by replicate."""
    from scipy.stats.qmc import Sobol

    needs = [width + _has_radius(factor) for factor, width in zip(factors, widths, strict=True)]
    count, size = replicates_for(n)
    keyword = "rng" if "rng" in inspect.signature(Sobol).parameters else "seed"
    seeds: list[dict[str, Any]] = [{keyword: s} for s in generator.integers(2**63, size=count)]
    cube = np.concatenate([Sobol(sum(needs), bits=_BITS, **seed).random(size) for seed in seeds])
    cube += 2.0 ** -(_BITS + 1)  # the middle of each cell of the grid, so never 0 or 1
    blocks = np.split(cube, np.cumsum(needs)[:-1], axis=1)
    return np.concatenate(list(map(_mapped, factors, blocks)), axis=1)


def _mapped(factor: Any, cube: Floats) -> Points:
    from scipy.special import gammaincinv, ndtri

    if inverse_cdf := _inverse_cdf(factor):
        return as_points(factor, inverse_cdf(cube))
    is_t = hasattr(factor, "df")
    centre, shape = (factor.loc, factor.shape) if is_t else (factor.mean, factor.cov)
    variances, axes = np.linalg.eigh(shape)
    # The first coordinates are the most even, so they go to the longest axes.
    root = (axes * np.sqrt(np.maximum(variances, 0.0)))[:, ::-1]
    points = ndtri(cube[:, -len(root) :]) @ root.T
    if _has_radius(factor):
        points /= np.sqrt(2 * gammaincinv(factor.df / 2, cube[:, :1]) / factor.df)
    return np.asarray(centre + points)


def _inverse_cdf(factor: Any) -> Any:
    return getattr(factor, "ppf", None) or getattr(factor, "icdf", None)


def _has_radius(factor: Any) -> bool:
    """Whether this is a multivariate t, whose scale takes one more coordinate."""
    return type(factor).__name__ == "multivariate_t_frozen"
