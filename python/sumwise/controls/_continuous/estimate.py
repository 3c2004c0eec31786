"""The mean of f, less the part of its noise that zero-mean features explain."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sumwise._inputs.numbers import Floats, Rng, as_generator, require_finite
from sumwise._inputs.values import Layout, as_values
from sumwise._results.estimate import Estimate, ImprovedEstimate
from sumwise._results.warnings import warn
from sumwise.controls._continuous.automatic import Automatic
from sumwise.controls._continuous.draws import AtDraws, Draws
from sumwise.controls._continuous.features import Features
from sumwise.controls._continuous.frames import centre_and_spread
from sumwise.controls._fitting.checks import hidden_dependence, off_centre, slow_mixing, wrong_slope
from sumwise.controls._fitting.crossfit import FOLDS, CrossFit, cross_fit, split
from sumwise.controls._fitting.error_bars import measure_mixing

MIN_DRAWS = 3 * FOLDS
TAIL_ALLOWANCE = 6


def estimate(
    x: ArrayLike,
    f: Any,
    *,
    score: AtDraws | None = None,
    log_p: AtDraws | None = None,
    features: Features | Sequence[Features] | None = None,
    bounds: tuple[Any, Any] | None = None,
    rng: Rng = None,
) -> ImprovedEstimate:
    """The mean of f under p, from draws of p, with control variates.

    f is regressed on features whose mean is known to be zero, and the residual is averaged.
    Each fold of the draws is corrected by a fit to the other folds, so fitting adds no bias.

    Args:
        x: The draws, as (n,), (n, d) or (chains, draws, d), in the order they were made.
            Independent draws and one chain look alike; autocorrelation is detected.
        f: A function of a batch of draws, or its values at ``x``. One value may be real or
            complex and of any shape. A dict or a dataframe names the components.
        score: The gradient of log p, as a function of an (n, d) batch or as values at ``x``.
        log_p: The log density, likewise. It need not be normalised.
        features: One family of `Features` or a list of them. By default `Automatic`.
        bounds: ``(low, high)`` if the support is a box; each is one number or d of them, with
            ±inf where there is no bound.
        rng: A seed or a NumPy ``Generator``, for the random features.

    Returns:
        The estimate, with the ``plain`` mean and the ``variance_reduction`` beside it. A
        component that the features do not help is its plain mean.

    Warns:
        ReliabilityWarning: If the features' means are not zero, if ``score`` is not the gradient
            of ``log_p``, or if the chains mix too slowly or are not independent.
    """
    families, generator = _as_families(features), as_generator(rng)
    draws = Draws(x, score=score, log_p=log_p, bounds=bounds)
    values, layout = _read_f(f, draws)
    n, chains = len(draws), (1, *draws._leading)[-2]
    centre, spread = centre_and_spread(values)
    y = (values - centre) / spread
    notes = []
    if n >= MIN_DRAWS:
        with np.errstate(over="ignore", invalid="ignore"):  # `_residuals` drops what overflows
            fitted = cross_fit(draws, y, families, split(chains, n // chains), generator)
    else:
        fitted = CrossFit(np.zeros_like(y), {}, np.zeros(layout.width))
        notes.append(f"features need at least {MIN_DRAWS} draws, so this is the plain mean")
    residuals, helped = _residuals(y, fitted.corrections)
    if n >= MIN_DRAWS and not helped.any():
        notes.append("the features did not help, so this is the plain mean")

    standard = _standardised(draws)
    sampler = measure_mixing([standard, y], chains)
    if chains == 1 and sampler.frequencies is not None:
        notes.append("the draws are autocorrelated, so the error bars treat them as one chain")
    # A residual can be slower still. But an exact fit leaves only rounding, which is no guide.
    mixing = measure_mixing([standard, y, residuals[:, residuals.var(axis=0) > 1e-8]], chains)
    # Wrong features shift each fold's residuals, which passes for slow mixing and would hide them.
    doubts = [*wrong_slope(draws), *off_centre(fitted.probes, sampler)]
    doubts += [*slow_mixing(sampler, n), *hidden_dependence(standard, chains)]
    warn(doubts)

    def summary(series: Floats, extra_variance: Floats) -> dict[str, Any]:
        deviations = _widened(mixing.deviations(series), extra_variance) * spread
        with np.errstate(over="ignore"):
            return {
                "parts": centre + series.mean(axis=0) * spread,
                "variance": (deviations**2).sum(axis=0),
                "covariance": lambda some: deviations[:, some].T @ deviations[:, some],
                "allowance": _allowance(series) * spread**2,
                "degrees_of_freedom": max(mixing.degrees_of_freedom, 1),
            }

    return ImprovedEstimate(
        layout,
        **summary(residuals, np.where(helped, fitted.fold_covariance, 0.0)),
        plain=Estimate(layout, **summary(y, np.zeros(layout.width))),
        notes=notes,
        warnings=doubts,
    )


def _as_families(features: Features | Sequence[Features] | None) -> list[Features]:
    if features is None:
        return [Automatic()]
    families: list[Any] = list(features) if isinstance(features, list | tuple) else [features]
    if not families:
        raise ValueError("features is empty: give at least one family, or None for the default")
    for position, family in enumerate(families):
        name = f"features[{position}]" if isinstance(features, list | tuple) else "features"
        if isinstance(family, type):
            raise TypeError(f"{name} is a class: call it, as in {family.__name__}()")
        if not isinstance(family, Features):
            raise TypeError(
                f"{name} is a {type(family).__name__}, with no fit method: give a family such as "
                "Polynomials(2), or wrap your own function or array in KnownMean(g, mean)"
            )
    return families


def _read_f(f: Any, draws: Draws) -> tuple[Floats, Layout]:
    name = "f(x)" if callable(f) else "f"
    if callable(f):
        values, layout = as_values(name, draws._call(f, draws.x), (len(draws),))
    else:
        values, layout = as_values(name, f, draws._leading)
    require_finite(name, layout.assemble(values))
    return values.reshape(len(draws), layout.width), layout


def _residuals(y: Floats, corrections: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """``y`` less those corrections that lower its variance, and which parts they are."""
    with np.errstate(over="ignore", invalid="ignore"):
        residuals = y - corrections
        helped = residuals.var(axis=0) < y.var(axis=0)
    residuals[:, ~helped] = y[:, ~helped]
    return residuals, helped


def _widened(deviations: Floats, extra_variance: Floats) -> Floats:
    """Stretch each column to hold more variance, at most as much again, keeping correlations."""
    variance = (deviations**2).sum(axis=0)
    ratio = np.divide(extra_variance, variance, out=np.zeros_like(variance), where=variance > 0)
    stretch: Floats = np.sqrt(1 + np.clip(ratio, 0, 1))
    return deviations * stretch


def _standardised(draws: Draws) -> Floats:
    known = draws.x if draws.log_p is None else np.column_stack([draws.x, draws.log_p])
    centre, spread = centre_and_spread(known)
    return (known - centre) / spread


def _allowance(series: Floats) -> Floats:
    """Variance for the draws not yet seen, judged by how far the largest exceeds a normal's.

    A good fit leaves its error in the tails, and a sample that missed them looks too precise.
    """
    n = len(series)
    squares = (series - series.mean(axis=0)) ** 2
    excess: Floats = squares.max(axis=0) - 2 * math.log(2 * n) * squares.mean(axis=0)
    allowance: Floats = TAIL_ALLOWANCE * excess.clip(0) / n**2
    return allowance
