"""The mean of f, less the part of its noise that zero-mean features explain."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sumwise._inputs.numbers import Floats, Rng, as_generator, require_finite
from sumwise._inputs.values import Layout, as_values
from sumwise._results.estimate import ImprovedEstimate
from sumwise.controls._continuous.automatic import Automatic
from sumwise.controls._continuous.checks import hidden_dependence, wrong_means, wrong_slope
from sumwise.controls._continuous.convergence import not_converged
from sumwise.controls._continuous.crossfit import cross_fit
from sumwise.controls._continuous.draws import AtDraws, Draws
from sumwise.controls._continuous.features import Features
from sumwise.controls._fitting.checks import slow_mixing
from sumwise.controls._fitting.columns import standardised
from sumwise.controls._fitting.folds import MIN_DRAWS
from sumwise.controls._fitting.result import Averaging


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
            of ``log_p``, if the chains fail the standard checks of convergence or are not
            independent, or if a component of f never varies.

    Examples:
        >>> import numpy as np
        >>> from sumwise import controls
        >>> x = np.random.default_rng(0).standard_normal(200)
        >>> r = controls.estimate(x, x**2, score=-x, rng=0)
        >>> round(r.value, 6), round(r.plain.value, 2)
        (1.0, 0.92)

    References:
        Yamashita and Suzuki (2026), [Designing zero-mean feature functions for multimodal
        distributions](https://arxiv.org/abs/2606.05898).
    """
    families, generator = _as_families(features), as_generator(rng)
    draws = Draws(x, score=score, log_p=log_p, bounds=bounds)
    values, layout = _read_f(f, draws)
    n, chains = len(draws), (1, *draws._leading)[-2]
    known = draws.x if draws.log_p is None else np.column_stack([draws.x, draws.log_p])
    standard = standardised(known)
    averaging = Averaging(values, layout, standard, chains)
    corrections, doubts = None, [*wrong_slope(draws)]
    if n >= MIN_DRAWS:
        with np.errstate(over="ignore", invalid="ignore"):  # a correction that overflows is dropped
            corrections, probes = cross_fit(draws, averaging.y, families, chains, generator)
        # Wrong features shift each fold's residuals, which passes for slow mixing and would hide
        # them. So they are judged by the mixing of the draws alone.
        doubts += wrong_means(probes, averaging.mixing)
    mixes_badly = [*slow_mixing(averaging.mixing, n)]
    if not mixes_badly and averaging.mixing.frequencies is not None:
        mixes_badly += not_converged(standard, chains)
    doubts += [*mixes_badly, *hidden_dependence(draws, standard, chains)]
    return averaging.result(corrections, doubts)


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
