"""SciPy's many kinds of distribution behind one interface."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise.sums._selected.selection import Points, public

CURE = (
    "pass a SciPy distribution with its parameters, such as scipy.stats.norm(0, 1), "
    "scipy.stats.Normal() or scipy.stats.multivariate_normal(mean, cov), or a list of them"
)
_ANGLES = ("vonmises", "vonmises_line", "wrapcauchy")


def is_distribution(candidate: object) -> bool:
    """Whether this has a density or masses, or is a list of such things."""
    if isinstance(candidate, list | tuple) and candidate:
        candidate = candidate[0]
    return hasattr(candidate, "logpdf") or hasattr(candidate, "logpmf")


def factors(name: str, distribution: Any) -> list[Any]:
    """The independent factors of a distribution or of a list of them."""
    found = list(distribution) if isinstance(distribution, list | tuple) else [distribution]
    for factor in found or [distribution]:
        can_draw = hasattr(factor, "rvs") or hasattr(factor, "sample")
        if isinstance(factor, type) or not (can_draw and is_distribution(factor)):
            raise TypeError(f"{name} is {factor!r}: {CURE}")
    return found


def width(name: str, factor: Any) -> int:
    """The number of coordinates, found by a trial draw that leaves the user's generator alone."""
    try:
        trial = draw(factor, 2, np.random.default_rng(0))
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} cannot draw points ({error}): {CURE}") from error
    if not np.isfinite(trial).all():
        raise ValueError(f"{name} draws {trial[0]}: check its parameters")
    return int(trial.shape[1])


def draw(factor: Any, n: int, generator: np.random.Generator) -> Points:
    """``n`` points, one a row: integers if the distribution is over those."""
    if hasattr(factor, "rvs"):
        batch = _batch_shape(factor)
        # Some multivariate distributions drop the leading axis of a single draw.
        size = (max(n, 2), *batch) if batch else max(n, 2)
        drawn = _sampler(factor)(size=size, random_state=generator)
        points = (np.stack(drawn, axis=-1) if isinstance(drawn, tuple) else np.asarray(drawn))[:n]
    else:
        points = np.asarray(factor.sample((n,), rng=generator))
    if points.ndim > 2:
        raise TypeError(f"its points have shape {points.shape[1:]}, not that of a number or vector")
    return as_points(factor, points.reshape(n, -1))


def _sampler(factor: Any) -> Any:
    """SciPy wraps angles onto a circle that ignores the shift and the scale of their density."""
    if _name(factor) not in _ANGLES or (_name(factor) == "vonmises" and _period(factor)[1] is None):
        return factor.rvs
    from scipy.stats import rv_continuous

    return partial(rv_continuous.rvs, factor.dist, *factor.args, **factor.kwds)


def _name(factor: Any) -> str:
    return str(getattr(getattr(factor, "dist", None), "name", type(factor).__name__))


def _period(factor: Any) -> tuple[Any, Any]:
    """The location of a von Mises distribution, and its scale unless that is 1."""
    given = dict(zip(("kappa", "loc", "scale"), factor.args, strict=False)) | factor.kwds
    scale = np.asarray(given.get("scale", 1))
    return np.asarray(given.get("loc", 0)), scale if (scale != 1).any() else None


def can_draw(parts: Sequence[Any], widths: Sequence[int], points: Floats, *, qmc: bool) -> Any:
    """False for points outside the one period that is drawn of a density that repeats."""
    inside: Any = True
    for factor, block in zip(parts, np.split(points, np.cumsum(widths), axis=1), strict=False):
        if _name(factor) == "vonmises":
            loc, scale = _period(factor)
            angles = block - loc * qmc if scale is None else (block - loc) / scale
            inside = inside & (np.abs(angles) <= np.pi + 1e-12).all(axis=1)
    return inside


def as_points(factor: Any, drawn: Points) -> Points:
    """A distribution's draws as integers if it is over those, or else as floats."""
    return drawn.astype(np.int64 if _is_discrete(factor) and (drawn % 1 == 0).all() else np.float64)


def log_density(parts: Sequence[Any], widths: Sequence[int], points: Floats) -> Floats:
    """The logarithm of the product of the parts' densities, each on its own columns."""
    total = np.zeros(len(points))
    if len(points):
        for factor, block in zip(parts, np.split(points, np.cumsum(widths), axis=1), strict=False):
            with np.errstate(all="ignore"):
                total += np.reshape(_logs_at(factor, block), (len(points), -1)).sum(axis=1)
    return total


def _logs_at(factor: Any, block: Floats) -> Any:
    name = _name(factor)
    if name == "multivariate_hypergeom_frozen":  # which takes only integers
        is_whole = ((block % 1 == 0) & (np.abs(block) < 2**53)).all(axis=1)
        logs = factor.logpmf(np.where(is_whole[:, None], block, 0).astype(np.int64))
        return np.where(is_whole & ~np.isnan(logs), logs, -np.inf)
    if name == "normal_inverse_gamma_frozen":
        return factor.logpdf(*block.T)
    at = block.T if name == "dirichlet_frozen" else public(block)
    return factor.logpmf(at) if _is_discrete(factor) else factor.logpdf(at)


def _is_discrete(factor: Any) -> bool:
    """New-style distributions have both ``logpdf`` and ``logpmf``, so their class must tell."""
    kinds = {base.__name__ for base in type(factor).__mro__}
    return "DiscreteDistribution" in kinds or not hasattr(factor, "logpdf")


def _batch_shape(factor: Any) -> tuple[int, ...]:
    """The shape of a univariate distribution's parameters, which make independent coordinates."""
    return np.shape(factor.support()[0]) if hasattr(factor, "support") else ()
