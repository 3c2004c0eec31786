"""A normalised density q that resembles p over one mode."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise.controls._continuous.frames import Frame, matrix_powers, whitening

MAX_QUADRATIC_TERMS = 300
MAX_PROGRAMME_POINTS = 1000
# The shares of its Gaussian that a bounded reference may keep, tried from the largest down.
KEPT_SHARES = (0.999, 0.997, 0.99, 0.97, 0.9, 0.8, 0.65, 0.5)
# Among a mode's own draws, q/p may be at most this many times its mean.
MAX_RATIO = 4.0
# Few draws vouch for less: so many are needed for each unit that it rises above 1.
DRAWS_PER_RATIO = 50
# The least number of draws in an ellipsoid, over the number that its share predicts.
MIN_FILLING = 0.6
MIN_DRAWS_OUTSIDE = 10
MAX_MOMENT_SCORE = 4.0
REFITS = 3
FLATTENING_STEPS = 60


@dataclass(frozen=True)
class Reference:
    """The standard Gaussian of a frame, cut to the ball |z|² ≤ ``limit``."""

    frame: Frame
    limit: float = math.inf

    def log_density(self, squares: Floats) -> Floats:
        """log q where |z|² is ``squares``, less a constant that depends on d alone."""
        return np.where(squares <= self.limit, -0.5 * squares - self._log_mass, -np.inf)

    @cached_property
    def variance(self) -> float:
        """The mean of each z_j² under q."""
        d = len(self.frame.centre)
        return _share(d + 2, self.limit) / _share(d, self.limit)

    @cached_property
    def _log_mass(self) -> float:
        return self.frame.log_volume() + math.log(_share(len(self.frame.centre), self.limit))


def bounded_reference(x: Floats, log_p: Floats, score: Floats | None) -> Reference | None:
    """The mode's Gaussian, cut to the widest ellipsoid that the draws vouch for, if any.

    Where q has mass and p has almost none, no draw will land, and q/p would fall short of its
    mean in nearly every sample. So the ellipsoid must be well filled, with no large q/p in it.
    """
    from scipy.special import chdtri

    frame = _gaussian(x, log_p, score)
    z, squares, ratios = _ratios(frame, x, log_p)
    # Some draws must fall outside, or the error bar would not know what the cut costs.
    widest = max(1 - MIN_DRAWS_OUTSIDE / len(x), 0.8)
    for share in [widest, *(share for share in KEPT_SHARES if share < widest)]:
        reference = Reference(frame, float(chdtri(x.shape[1], 1 - share)))
        inside = squares <= reference.limit
        allowed = min(MAX_RATIO, 1 + inside.sum() / DRAWS_PER_RATIO)
        if (
            MIN_FILLING * share * len(x) <= inside.sum()
            and ratios[inside].max() < allowed * ratios[inside].mean()
            and _has_moments(z[inside], ratios[inside], reference.variance)
        ):
            return reference
    return None


def minimax_reference(
    x: Floats, log_p: Floats, wide_x: Floats, wide_log_p: Floats
) -> Reference | None:
    """The Gaussian with the least ε such that |log q − log p| ≤ ε on the mode's draws, and
    log q − log p ≤ ε on the wide ones. ``None`` if the best quadratic is not concave.
    """
    from scipy.optimize import linprog

    frame, top = whitening(x), log_p.max()
    own, wide = (slice(None, None, -(-len(a) // MAX_PROGRAMME_POINTS)) for a in (x, wide_x))
    near, far = _quadratics(frame.points(x[own])), _quadratics(frame.points(wide_x[wide]))
    if len(near) < 2 * near.shape[1]:
        return None
    sides = np.vstack([near, -near, far])
    solution = linprog(
        np.append(np.zeros(sides.shape[1]), 1.0),
        A_ub=np.column_stack([sides, -np.ones(len(sides))]),
        b_ub=np.concatenate([log_p[own] - top, top - log_p[own], wide_log_p[wide] - top]),
        bounds=(None, None),
        method="highs",
    )
    if not solution.success:
        return None
    slope, precision = _slope_and_precision(np.asarray(solution.x)[:-1], x.shape[1])
    if np.linalg.eigvalsh(precision)[0] < 1e-3:
        return None
    return Reference(frame.refined(slope, precision))


def draw_flattened(
    x: Floats,
    log_p: Floats,
    log_p_at: Callable[[Floats], Floats],
    power: float,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Points from about p^power, and log p at each: Metropolis walkers set off from ``x``."""
    starts = rng.integers(len(x), size=MAX_PROGRAMME_POINTS)
    axes = whitening(x).axes / math.sqrt(x.shape[1] * power)
    x, log_p = x[starts], log_p[starts]
    for _ in range(FLATTENING_STEPS):
        # Steps of many sizes, since a mode may be far narrower than the whole cloud.
        sizes = np.exp(rng.uniform(-3, 1, (len(x), 1)))
        proposal = x + sizes * rng.standard_normal(x.shape) @ axes
        proposed = log_p_at(proposal)
        moves = np.isfinite(proposed) & (power * (log_p - proposed) < rng.exponential(size=len(x)))
        x[moves], log_p[moves] = proposal[moves], proposed[moves]
    return x, log_p


def _share(d: int, limit: float) -> float:
    from scipy.special import chdtr

    return float(chdtr(d, limit))


def _ratios(frame: Frame, x: Floats, log_p: Floats) -> tuple[Floats, Floats, Floats]:
    """z and |z|² at each draw, and q/p over its largest value."""
    z = frame.points(x)
    squares = np.einsum("ij,ij->i", z, z)
    log_ratios = -0.5 * squares - log_p
    return z, squares, np.exp(log_ratios - log_ratios.max())


def _has_moments(z: Floats, ratios: Floats, variance: float) -> bool:
    """Whether the draws, weighted by q/p, show the mean and the spread that q has."""
    z = z @ np.linalg.eigh((z.T * ratios) @ z)[1]
    excess = z**2 - variance
    terms = np.column_stack([z, excess, excess.sum(axis=1)]) * ratios[:, None]
    # Fitted axes exaggerate the extremes, by up to 2√d in the units of these scores.
    allowed = np.full(terms.shape[1], MAX_MOMENT_SCORE)
    allowed[z.shape[1] : -1] += 2 * math.sqrt(z.shape[1])
    return bool((np.abs(terms.sum(axis=0)) <= allowed * np.linalg.norm(terms, axis=0)).all())


def _gaussian(x: Floats, log_p: Floats, score: Floats | None) -> Frame:
    """The frame of the mode's Gaussian.

    Sample moments are noisy, so they are only the start. Least squares on the score or on log p
    has no noise where the mode is Gaussian. Where it is not, weighting the draws by q/p pulls q
    back from the places where p falls off faster.
    """
    n, d = x.shape
    frame = whitening(x)
    if score is None and math.comb(d + 2, 2) > min(n // 2, MAX_QUADRATIC_TERMS):
        return frame
    weights = np.full(n, 1 / n)
    for _ in range(REFITS):
        z = frame.points(x)
        if score is None:
            roots = np.sqrt(weights)
            fit = np.linalg.lstsq(_quadratics(z) * roots[:, None], (log_p - log_p.max()) * roots)
            slope, precision = _slope_and_precision(fit[0], d)
        else:
            slope, precision = fit_score(z, frame.gradients(score), weights)
        curvatures = np.linalg.eigvalsh(precision)
        if curvatures[0] < 0.2 or curvatures[-1] > 20:
            break
        frame = frame.refined(slope, precision)
        weights = _ratios(frame, x, log_p)[2]
        weights /= weights.sum()
        if not 1.001 < n * (weights @ weights) < n / (d + 2):  # settled, or too few draws count
            break
    return frame


def fit_score(z: Floats, score: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The slope and precision of the weighted least-squares fit score ≈ slope − precision·z."""
    mean = weights @ z
    weighted = (z - mean).T * weights
    jacobian = matrix_powers(weighted @ z, -1)[0] @ weighted @ score
    precision = -(jacobian + jacobian.T) / 2
    return weights @ score + precision @ mean, precision


def _quadratics(z: Floats) -> Floats:
    first, second = np.triu_indices(z.shape[1])
    return np.column_stack([np.ones(len(z)), z, z[:, first] * z[:, second]])


def _slope_and_precision(coefficients: Floats, d: int) -> tuple[Floats, Floats]:
    upper = np.zeros((d, d))
    upper[np.triu_indices(d)] = coefficients[d + 1 :]
    return coefficients[1 : d + 1], -(upper + upper.T)
