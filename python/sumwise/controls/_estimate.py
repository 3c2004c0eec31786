"""The mean of f, less the part of its noise that zero-mean features explain."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sumwise._inputs import Floats, Rng, as_generator, require_finite
from sumwise._results import Estimate, ImprovedEstimate
from sumwise._values import Layout, as_values
from sumwise._warnings import warn
from sumwise.controls._automatic import Automatic
from sumwise.controls._checks import off_centre, slow_mixing, wrong_slope
from sumwise.controls._crossfit import FOLDS, CrossFit, cross_fit, split
from sumwise.controls._draws import AtDraws, Draws
from sumwise.controls._error_bars import Mixing, measure_mixing
from sumwise.controls._features import Features
from sumwise.controls._frames import centre_and_spread

MIN_DRAWS = 3 * FOLDS


def estimate(
    x: ArrayLike,
    f: Any,
    *,
    score: AtDraws | None = None,
    log_p: AtDraws | None = None,
    features: Features | Iterable[Features] | None = None,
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
            of ``log_p``, or if the chains mix too slowly.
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

    x_centre, x_spread = centre_and_spread(draws.x)
    mixing = measure_mixing([(draws.x - x_centre) / x_spread, y], chains)
    if chains == 1 and mixing.frequencies is not None:
        notes.append("the draws are autocorrelated, so the error bars treat them as one chain")
    doubts = [*wrong_slope(draws), *off_centre(fitted.probes, mixing), *slow_mixing(mixing)]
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


def _as_families(features: Features | Iterable[Features] | None) -> list[Features]:
    if features is None:
        return [Automatic()]
    families = list(features) if isinstance(features, list | tuple) else [features]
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


def _residuals(y: Floats, corrections: Floats) -> tuple[Floats, Any]:
    """``y`` less its corrections, in those parts where they lower its variance, and which those are."""
    with np.errstate(over="ignore", invalid="ignore"):
        residuals = y - corrections
        helped = residuals.var(axis=0) < y.var(axis=0)
    residuals[:, ~helped] = y[:, ~helped]
    return residuals, helped


def _widened(deviations: Floats, extra_variance: Floats) -> Floats:
    variance = (deviations**2).sum(axis=0)
    ratio = np.divide(extra_variance, variance, out=np.zeros_like(variance), where=variance > 0)
    return deviations * np.sqrt(1 + np.clip(ratio, 0, 1))


def _allowance(series: Floats) -> Floats:
    return 2*((series - series.mean(axis=0)) ** 2).max(axis=0) / len(series) ** 2
