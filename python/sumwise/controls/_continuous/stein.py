"""Features of the score: div g + g·∇log p has mean zero if p·g vanishes far out (Stein)."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sumwise._inputs.numbers import Floats, as_real, as_whole_number
from sumwise._pickles import Versioned
from sumwise.controls._continuous.draws import Draws
from sumwise.controls._continuous.features import MAX_FEATURES, Features, graded, require_few
from sumwise.controls._continuous.frames import (
    Frame,
    distinct_rows,
    matrix_powers,
    whitening,
)
from sumwise.controls._fitting.columns import Indices, centre_and_spread

MAX_ORDER = 12
# Cosines and kernels join the regression after polynomials up to this degree.
FLEXIBLE_GRADE = 3


@dataclass(frozen=True)
class Polynomials(Versioned, Features):
    """Features Δφ + ∇φ·score for polynomials φ (zero-variance control variates).

    For a Gaussian p they make the mean of any polynomial f of this order exact.

    Args:
        order: The highest degree. In d dimensions there are C(d + order, d) − 1 features.
        interactions: If false, take only powers of single coordinates: d × order features.

    Examples:
        >>> import numpy as np
        >>> from sumwise import controls
        >>> x = np.random.default_rng(0).standard_normal(200)
        >>> r = controls.estimate(x, x**4, score=-x, features=controls.Polynomials(4))
        >>> round(r.value, 6)
        3.0

    References:
        Mira, Solgi and Imparato (2013), [Zero variance Markov chain Monte Carlo for Bayesian
        estimators](https://arxiv.org/abs/1012.2983).
    """

    __module__ = "sumwise.controls"

    order: int = 2
    interactions: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", as_whole_number("order", self.order, 1, MAX_ORDER))

    def fit(self, draws: Draws, rng: np.random.Generator) -> Callable[[Draws], Floats]:
        x, score = _points_and_score(self, draws)
        d = x.shape[1]
        if not self.interactions:
            require_few(repr(self), d * self.order)
            return graded(self, self._powers(x, score), np.repeat(np.arange(self.order) + 1, d))
        require_few(repr(self), math.comb(d + self.order, d) - 1)
        frame = whitening(x)
        terms = [_terms(d, degree) for degree in range(1, self.order + 1)]
        grades = np.repeat(np.arange(self.order) + 1, [len(t.parent) for t in terms])
        return graded(self, lambda at: _monomials(*_in_frame(self, at, frame), terms), grades)

    def _powers(self, x: Floats, score: Floats) -> Callable[[Draws], Floats]:
        """The fields g = u_j^(k−1)·C·e_j, with u standardised and C its covariance."""
        centre, spread = centre_and_spread(x)
        covariance = _gaussian_covariance((x - centre) / spread, score * spread)

        def evaluate(at: Draws) -> Floats:
            x, score = _points_and_score(self, at)
            u, drift = (x - centre) / spread, (score * spread) @ covariance
            higher = [
                u ** (k - 1) * (k * np.diagonal(covariance) + u * drift)
                for k in range(1, self.order)
            ]
            return np.hstack([drift, *higher])

        return evaluate


@dataclass(frozen=True)
class Cosines(Versioned, Features):
    """Features div g + g·score for the random fields g = v·cos(scale·w·z + b).

    z is the draw in coordinates of unit covariance, v a uniform direction, w standard normal and
    b a uniform phase.

    Args:
        count: The number of features.
        scale: The frequency. By default the features range from 0.5/√d to 3/√d.

    Examples:
        >>> import numpy as np
        >>> from sumwise import controls
        >>> x = np.random.default_rng(0).standard_normal(200)
        >>> r = controls.estimate(x, np.cos, score=-x, features=controls.Cosines(10), rng=0)
        >>> round(r.value, 2)  # the mean of cos x is 0.607
        0.6

    References:
        Yamashita and Suzuki (2026), [Designing zero-mean feature functions for multimodal
        distributions](https://arxiv.org/abs/2606.05898).
    """

    __module__ = "sumwise.controls"

    count: int = 50
    scale: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", as_whole_number("count", self.count, 1, MAX_FEATURES))
        object.__setattr__(self, "scale", _positive_or_none("scale", self.scale))

    def fit(self, draws: Draws, rng: np.random.Generator) -> Callable[[Draws], Floats]:
        frame = whitening(_points_and_score(self, draws)[0])
        d = len(frame.centre)
        scales = self.scale or np.geomspace(0.5, 3, self.count) / math.sqrt(d)
        frequencies = rng.standard_normal((d, self.count)) * scales
        directions = rng.standard_normal((d, self.count))
        directions /= np.linalg.norm(directions, axis=0)
        phases = rng.uniform(0, 2 * math.pi, self.count)
        slopes = (directions * frequencies).sum(axis=0)

        def evaluate(at: Draws) -> Floats:
            z, score = _in_frame(self, at, frame)
            # cos·pull − sin·slope, by the half angle: one tangent is far cheaper than both.
            t, pulls = np.tan(z @ (frequencies / 2) + phases / 2), score @ directions
            columns: Floats = 2 * (pulls - t * slopes) / (1 + t * t) - pulls
            return columns

        return graded(self, evaluate, np.full(self.count, FLEXIBLE_GRADE))


@dataclass(frozen=True)
class Kernels(Versioned, Features):
    """Features of the score, each a Gaussian bump about one draw (control functionals).

    Args:
        count: The most features. Each is centred on a distinct fitting draw.
        length_scale: The kernel's width, in standard deviations of the draws. By default √d.

    Examples:
        >>> import numpy as np
        >>> from sumwise import controls
        >>> x = np.random.default_rng(0).standard_normal(200)
        >>> r = controls.estimate(x, np.cos, score=-x, features=controls.Kernels(10), rng=0)
        >>> round(r.value, 2)  # the mean of cos x is 0.607
        0.61

    References:
        Oates, Girolami and Chopin (2017), [Control functionals for Monte Carlo
        integration](https://arxiv.org/abs/1410.2392).
    """

    __module__ = "sumwise.controls"

    count: int = 100
    length_scale: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", as_whole_number("count", self.count, 1, MAX_FEATURES))
        length_scale = _positive_or_none("length_scale", self.length_scale)
        object.__setattr__(self, "length_scale", length_scale)

    def fit(self, draws: Draws, rng: np.random.Generator) -> Callable[[Draws], Floats]:
        frame = whitening(_points_and_score(self, draws)[0])
        d = len(frame.centre)
        chosen = rng.permutation(distinct_rows(draws.x))[: self.count]
        centres, pulls = _in_frame(self, draws[chosen], frame)
        rate = 1 / (self.length_scale**2 if self.length_scale else d)

        def evaluate(at: Draws) -> Floats:
            z, score = _in_frame(self, at, frame)
            squares = _paired_differences(z, z, centres, centres)
            crossed = _paired_differences(z, score, centres, pulls)
            factor = rate * (d - rate * squares + crossed) + score @ pulls.T
            columns: Floats = np.exp(-0.5 * rate * squares) * factor
            return columns

        return graded(self, evaluate, np.full(len(chosen), FLEXIBLE_GRADE))


def _positive_or_none(name: str, number: float | None) -> float | None:
    if number is None:
        return None
    if not 1e-100 < as_real(name, number) < 1e100:
        raise ValueError(f"{name} is {number}: give a positive number, in standard deviations")
    return float(number)


def _points_and_score(family: object, draws: Draws) -> tuple[Floats, Floats]:
    opened = draws.unbounded()
    if opened.score is None:
        raise TypeError(f"{type(family).__name__} need the gradient of log p: pass score=")
    return opened.x, opened.score


def _in_frame(family: object, draws: Draws, frame: Frame) -> tuple[Floats, Floats]:
    x, score = _points_and_score(family, draws)
    return frame.points(x), frame.gradients(score)


def _paired_differences(a: Floats, b: Floats, a_other: Floats, b_other: Floats) -> Floats:
    """(a_i − a_other_j)·(b_i − b_other_j) for every i and j."""
    own = (a * b).sum(axis=1)[:, None] + (a_other * b_other).sum(axis=1)
    products: Floats = own - a @ b_other.T - b @ a_other.T
    return products


def _gaussian_covariance(u: Floats, score: Floats) -> Floats:
    """The C with Cov(u) = C·Cov(score)·C. For a Gaussian it has no sampling error."""
    n, d = u.shape
    if n <= d + 1:
        return np.eye(d)
    (root,) = matrix_powers(u.T @ u / n, 0.5)
    rounded = (score - score.mean(axis=0)) @ root
    return root @ matrix_powers(rounded.T @ rounded / n, -0.5)[0] @ root


class _Terms(NamedTuple):
    """The monomials of one degree, each a monomial of the degree below times one coordinate."""

    coordinate: Indices
    parent: Indices
    repeats: Indices  # the power of that coordinate in the parent
    grandparent: Indices  # the parent over that coordinate, where it divides


@functools.lru_cache(maxsize=2 * MAX_ORDER)
def _terms(d: int, degree: int) -> _Terms:
    def of_degree(k: int) -> dict[tuple[int, ...], int]:
        monomials = itertools.combinations_with_replacement(range(d), max(k, 0))
        return {monomial: position for position, monomial in enumerate(monomials)}

    parents, grandparents = of_degree(degree - 1), of_degree(degree - 2)
    table = [
        (m[-1], parents[m[:-1]], m.count(m[-1]) - 1, grandparents[m[:-2]])
        for m in of_degree(degree)
    ]
    return _Terms(*np.array(table, dtype=np.intp).T)


def _monomials(z: Floats, score: Floats, terms: list[_Terms]) -> Floats:
    """Lφ = Δφ + ∇φ·score for each monomial φ, by L(φ·z_j) = z_j·Lφ + φ·score_j + 2·∂φ/∂z_j."""
    z, score = z.T.copy(), score.T.copy()
    older = values = np.ones((1, z.shape[1]))
    features = [np.zeros_like(values)]
    for coordinate, parent, repeats, grandparent in terms:
        factor, inherited = z[coordinate], values[parent]
        feature = factor * features[-1][parent] + inherited * score[coordinate]
        divides = np.flatnonzero(repeats)
        feature[divides] += 2 * repeats[divides, None] * older[grandparent[divides]]
        features.append(feature)
        older, values = values, inherited * factor
    return np.vstack(features[1:]).T
