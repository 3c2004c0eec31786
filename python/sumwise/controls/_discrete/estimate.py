"""The mean of f over discrete sites, less the noise that the sites' residuals explain."""

from collections.abc import Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from sumwise._inputs.numbers import Rng, as_generator
from sumwise._results.estimate import ImprovedEstimate
from sumwise._results.findings import Finding
from sumwise.controls._discrete.checks import wrong_conditionals
from sumwise.controls._discrete.crossfit import cross_fit
from sumwise.controls._discrete.first_look import TOO_SLOW, gains_nothing_at_first, is_stuck
from sumwise.controls._discrete.marginals import start_from_chances
from sumwise.controls._discrete.neighbours import conditionals_from, may_hide_higher_values
from sumwise.controls._discrete.pooled import as_weights, pooling_for
from sumwise.controls._discrete.reading import DiscreteDraws, read_conditionals
from sumwise.controls._fitting.folds import MIN_DRAWS
from sumwise.controls._fitting.result import NO_HELP, Averaging
from sumwise.controls._fitting.unseen import RULE_OF_THREE, Unseen

# The dependence among the draws is judged on this many of the slowest parts of f.
MOST_JUDGED = 8


def estimate_discrete(
    x: ArrayLike,
    f: Any,
    *,
    conditionals: Any = None,
    given: Literal["rest", "earlier"] = "rest",
    log_p: Any = None,
    order_parameters: ArrayLike | None = None,
    rng: Rng = None,
) -> ImprovedEstimate:
    """The mean of f over draws of many discrete sites, with control variates.

    No state needs to repeat. A site's outcome less its conditional chance has mean zero, so f is
    regressed on such differences, and what is left is averaged.

    Args:
        x: The draws, as (n, sites) or (chains, draws, sites), in the order they were made. The
            values are booleans, −1 and 1, or whole numbers from 0.
        f: A function of a batch of draws, or its values at ``x``. One value may be real or
            complex and of any shape. A dict or a dataframe names the components.
        conditionals: Each site's conditional chances at each draw, as values or as a function of
            an (n, sites) batch. For sites of two values they are shaped like ``x``, and are the
            chance of the higher value. For the values 0 to K − 1 they have a last axis of K.
        given: What the chances are conditional on: ``"rest"``, all the other sites, as in Gibbs
            sampling; or ``"earlier"``, the sites to the left, as in forward sampling.
        log_p: The log mass of each draw up to a constant, as values or as a function of a batch.
            Beside ``conditionals`` it adds features. Without them it must be a function, and is
            evaluated at every state that differs from a draw in one site.
        order_parameters: A weight for each site, or several rows of them, such that f depends
            mostly on the weighted sums of the sites. The plain sum is always used.
        rng: A seed or a NumPy ``Generator``. It picks the sites whose conditionals are checked
            most closely.

    Returns:
        The estimate, with the ``plain`` mean and the ``variance_reduction`` beside it. If the
        draws contradict the conditionals, it is the plain mean.

    Warns:
        ReliabilityWarning: If the conditionals do not fit the draws, if the chains mix too slowly
            or are not independent, or if a component of f never varies.

    Examples:
        Each of 30 coins repeats the one before it with a chance of 0.8. Half are heads on average.

        >>> import numpy as np
        >>> from sumwise import controls
        >>> rng = np.random.default_rng(0)
        >>> x = np.cumsum(rng.random((2000, 30)) < [0.5] + 29 * [0.2], axis=1) % 2
        >>> chances = np.column_stack([np.full(2000, 0.5), 0.2 + 0.6 * x[:, :-1]])
        >>> r = controls.estimate_discrete(x, x.sum(axis=1), conditionals=chances, given="earlier")
        >>> round(r.value, 2), round(r.plain.value, 2)
        (15.0, 15.08)

    References:
        Assaraf and Caffarel (1999), [Zero-variance principle for Monte Carlo
        algorithms](https://arxiv.org/abs/cond-mat/9911396).

        Dellaportas and Kontoyiannis (2012), [Control variates for estimation based on reversible
        Markov chain Monte Carlo samplers](https://arxiv.org/abs/1008.1355).
    """
    return estimate_on_sites(x, f, conditionals, given, log_p, order_parameters, rng)


def estimate_on_sites(
    x: ArrayLike,
    f: Any,
    conditionals: Any,
    given: str,
    log_p: Any,
    order_parameters: ArrayLike | None,
    rng: Rng,
    findings: Sequence[Finding] = (),
) -> ImprovedEstimate:
    """`estimate_discrete`, with an adapter's own findings."""
    _require_a_source(conditionals, given, log_p)
    generator, draws = as_generator(rng), DiscreteDraws(x)
    weights = as_weights(order_parameters, draws.x.shape[1])
    values, layout = draws.values("f", f)
    at_draws = None if log_p is None else draws.log_p(log_p)
    # Stored chances cost nothing to take in. A function is not called if the chains are stuck.
    is_stored = conditionals is not None and not callable(conditionals)
    chances = read_conditionals(draws, conditionals) if is_stored else None
    count = chances.values if chances else max(int(draws.codes.max()) + 1, 2)
    pooling, summaries = pooling_for(draws.codes, count, weights, at_draws)
    averaging = Averaging(values, layout, summaries, draws.chains, MOST_JUDGED)
    if is_stuck(averaging):
        return averaging.result(None, [*findings, TOO_SLOW()])

    source, earlier = "log_p" if conditionals is None else "conditionals", given == "earlier"
    if conditionals is None and at_draws is not None:
        chances = conditionals_from(draws, log_p, at_draws)
    chances = chances or read_conditionals(draws, conditionals)
    if chances.values != count:
        pooling, _ = pooling_for(draws.codes, chances.values, weights, at_draws)
    if gains_nothing_at_first(averaging, chances, pooling, at_draws, earlier):
        return averaging.result(None, [*findings, NO_HELP()])

    # Sums over the sites add little to the fit of a network's marginals, and would double its cost.
    is_wide = layout.width >= draws.x.shape[1]
    if are_marginals := earlier and is_wide and averaging.has_two_values().all():
        pooling = pooling.without_values()
    sites = chances.pooled(pooling, at_draws, earlier)
    misfit = wrong_conditionals(sites, at_draws, averaging, source, generator)
    if misfit or len(values) < MIN_DRAWS:
        return averaging.result(None, [*misfit, *findings])

    # Chances from log p stop at the highest values drawn, and say nothing of those past them.
    # Even draws of 0 and 1 may be counts whose 2 never came up, which matters beside an exact fit.
    may_be_cut = source == "log_p" and not draws.is_spin and draws.x.dtype.kind != "b"
    is_cut = may_be_cut and count > 2
    unseen = Unseen(1.0, 3 * RULE_OF_THREE * may_be_cut, is_cut and may_hide_higher_values(sites))
    start_from_chances(averaging, sites, not is_cut)
    corrections = cross_fit(averaging, sites, not (are_marginals and averaging.started.all()))
    return averaging.result(corrections, findings, unseen)


def _require_a_source(conditionals: Any, given: object, log_p: Any) -> None:
    if not isinstance(given, str) or given not in ("rest", "earlier"):
        raise ValueError(f"given is {given!r}: it must be 'rest' or 'earlier'")
    if conditionals is None and given == "earlier":
        raise TypeError(
            "given='earlier' needs conditionals: log_p tells only a site's chances given the rest"
        )
    if conditionals is None and not callable(log_p):
        raise TypeError(
            "there is nothing to build features from: pass conditionals, or log_p as a function, "
            "which can be evaluated at states that were not drawn"
        )
