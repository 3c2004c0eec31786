"""The mean of f, less the part of its noise that zero-mean features explain."""

import contextlib
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sumwise._checks.chains import COPIED_CHAINS, DEPENDENT_CHAINS
from sumwise._inputs.numbers import Floats, Rng, as_generator, require_finite
from sumwise._inputs.values import Layout, as_values
from sumwise._results.estimate import ImprovedEstimate
from sumwise._results.findings import Finding
from sumwise.controls._continuous.automatic import Automatic
from sumwise.controls._continuous.checks import scattered_repeats, wrong_means, wrong_slope
from sumwise.controls._continuous.crossfit import cross_fit
from sumwise.controls._continuous.draws import AtDraws, Draws
from sumwise.controls._continuous.features import Features, KnownMean
from sumwise.controls._continuous.ratios import DensityRatios
from sumwise.controls._continuous.smoothness import (
    has_heavy_tail,
    search_for_breaks,
    unexplained_steps,
)
from sumwise.controls._continuous.stein import Cosines, Kernels, Polynomials
from sumwise.controls._fitting.columns import standardised
from sumwise.controls._fitting.folds import MIN_DRAWS
from sumwise.controls._fitting.result import Averaging
from sumwise.controls._fitting.unseen import RULE_OF_THREE, Unseen

_OF_THE_DENSITY = Automatic, Cosines, DensityRatios, Kernels, Polynomials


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
        ReliabilityWarning: If the features' means are not zero, ``score`` does not fit ``log_p``
            or the density jumps, and then the estimate is the plain mean. Also if the chains have
            not mixed or are not independent, or if a component of f never varies.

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
    return estimate_on(Draws(x, score=score, log_p=log_p, bounds=bounds), f, features, rng)


class Adapter(NamedTuple):
    """What an adapter knows besides the draws."""

    findings: Sequence[Finding] = ()
    refutations: Sequence[Finding] = ()  # those that rule out the features
    cure: str | None = None  # its own, for features that the draws rule out
    log_p_at: Callable[[Floats], Floats] | None = None  # to search for breaks with


def estimate_on(
    draws: Draws,
    f: Any,
    features: Features | Sequence[Features] | None,
    rng: Rng,
    adapter: Adapter | None = None,
) -> ImprovedEstimate:
    """`estimate`, once the draws are read."""
    adapter = adapter or Adapter()
    families, generator = _as_families(features), as_generator(rng)
    values, layout = _read_f(f, draws)
    chains, standard = (1, *draws._leading)[-2], standardised(draws.x)
    summaries = {} if draws.log_p is None else {"log p": standardised(draws.log_p[:, None])}
    averaging = Averaging(values, layout, summaries | {"a coordinate": standard}, chains)
    corrections, (refuted, has_far_edge) = None, _wrong_density(draws, families, adapter)
    if len(draws) >= MIN_DRAWS:
        with np.errstate(over="ignore", invalid="ignore"):  # a correction that overflows is dropped
            corrections, probes = cross_fit(draws, averaging.y, families, chains, generator)
        # Wrong features shift each fold's residuals, which passes for slow mixing and would hide
        # them. So they are judged by the mixing of the draws alone.
        refuted = refuted or [*wrong_means(probes, averaging.mixing, adapter.cure)]
    found = [*refuted, *adapter.findings]
    # With no density given, the draws may be discrete, and then they repeat by right.
    has_density = draws.score is not None or draws.log_p is not None
    codes = {each.code for each in averaging.of_chains}
    if has_density and codes.isdisjoint([COPIED_CHAINS.code, DEPENDENT_CHAINS.code]):
        found += scattered_repeats(standard, chains)
    # A user's feature may agree with f on every draw, as a good judge does, but not on all.
    jumps = 0.0 if all(isinstance(each, _OF_THE_DENSITY) for each in families) else RULE_OF_THREE
    corrections = None if refuted else corrections
    is_heavy = corrections is not None and has_heavy_tail(draws)
    return averaging.result(corrections, found, Unseen(has_far_edge, jumps, heavy_tails=is_heavy))


def _wrong_density(
    draws: Draws, families: list[Features], adapter: Adapter
) -> tuple[list[Finding], bool]:
    """What rules out features of the score; and whether the density ends not far past the draws."""
    if refuted := [*adapter.refutations] or [*wrong_slope(draws)]:
        return refuted, False
    is_used = not all(isinstance(each, DensityRatios | KnownMean) for each in families)
    if draws.score is None or len(draws) < MIN_DRAWS or not is_used:
        return [], False
    has_far_edge = False
    with np.errstate(all="ignore"):
        if adapter.log_p_at:
            refuted, has_far_edge = search_for_breaks(draws.x, adapter.log_p_at, adapter.cure)
        elif draws._log_p_function:
            opened = draws.unbounded()
            # The user's function was only ever promised points among the draws.
            with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
                refuted, has_far_edge = search_for_breaks(opened.x, opened._log_p_at, None)
        return refuted or [*unexplained_steps(draws, adapter.cure)], has_far_edge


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
