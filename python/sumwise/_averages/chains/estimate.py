"""Averages over the draws of Markov chains: in one call, or from one accumulator a chain."""

from collections.abc import Iterable, Mapping
from typing import Any

from sumwise import _core
from sumwise._averages.accumulator import Accumulator
from sumwise._averages.chains.kept import with_draws
from sumwise._averages.chains.options import as_options
from sumwise._averages.chains.trace import Trace, estimated
from sumwise._averages.stream.accumulator import ChainAccumulator
from sumwise._inputs.chains import as_chains
from sumwise._inputs.stream import as_series
from sumwise._results.state_estimate import StateEstimate


def estimate_chains(
    states: Any,
    f: Any = None,
    *,
    log_p: Any = None,
    p: Any = None,
    tolerance: float = 1e-4,
    threads: int | None = None,
    log_q: Any = None,
    log_z_q: float | None = None,
    log_p_step: float | None = None,
    noisy: bool = False,
    keep_draws: bool = False,
) -> StateEstimate:
    """The average of f and log Z, from independent Markov chains whose target p is known.

    The average is unbiased for chains in equilibrium, whatever their autocorrelation. Drop the
    warm-up, and keep the repeats that rejected moves make. Chains are cut as finely as their
    autocorrelation allows. For independent draws use `estimate`, and to stream `ChainAccumulator`.

    Each argument is an array with leading axes ``(chains, draws)``, or a list with an entry for
    each chain, and those may differ in length. If the masses have one axis, there is one chain.

    Args:
        states: Each chain's states, in any form that `estimate` takes. With ``None`` and no
            masses, f is a bare series: one chain if it has one axis, and otherwise ``(chains,
            draws, ...)``. The result is then its plain mean, and has no log Z.
        f: A real or complex value of any shape for each draw, or a dict of named ones. Or a
            function of a batch of states, which is called once for each distinct state over all
            the chains. Without f the result has only log Z and the counts.
        log_p: The natural logarithm of each draw's mass, up to a constant that all chains share.
        p: The mass itself, in place of ``log_p``.
        tolerance: How far a repeated state's values may differ, as in `Accumulator`.
        threads: The most threads to use.
        log_q: If the chains sample another distribution q, the logarithm of each draw's mass
            under it. The average and log Z are still those of p, which may then be 0 on a draw.
        log_z_q: The logarithm of the sum of q over all states, if it is known. It sharpens the
            result's log Z, and leaves the average as it is.
        log_p_step: The step to which log p was rounded, or 0 if it is exact. By default it is
            found from the values.
        noisy: Must be false. On a chain, f has to depend on the state alone.
        keep_draws: Give the result `draws`, for weights, quantiles and the likeliest states.

    Returns:
        The average, with the plain mean, log Z and the checks on the chains beside it.

    Warns:
        ReliabilityWarning: If the chains disagree with each other or with p, or had not settled;
            if a few importance weights dominate; or if f never varied.

    Examples:
        Eight random walks on the integers, where p(k) falls as exp(−|k|). The exact mean of |k|
        is 0.851, and log Z is 0.772.

        >>> import numpy as np
        >>> import sumwise as sw
        >>> rng = np.random.default_rng(0)
        >>> k = np.zeros((8, 2100), dtype=int)
        >>> for t in range(1, 2100):
        ...     here, there = k[:, t - 1], k[:, t - 1] + rng.choice([-1, 1], 8)
        ...     k[:, t] = np.where(abs(there) - abs(here) < rng.exponential(size=8), there, here)
        >>> k = k[:, 100:]  # drop the warm-up
        >>> r = sw.estimate_chains(k, abs(k), log_p=-abs(k))
        >>> print(f"{r.value:.3f} ± {r.standard_error:.3f}, log Z {r.log_z.value:.3f}")
        0.857 ± 0.009, log Z 0.773

    References:
        Braams (2025), https://arxiv.org/abs/2507.19294, for the use of known masses. Gelman and
        Rubin (1992), https://doi.org/10.1214/ss/1177011136, for R̂.
    """
    # A mistake here should show before a costly f is paid for.
    options = as_options(log_z_q)
    if log_z_q is not None and log_q is None:
        raise ValueError("log_z_q is given, but the draws have no log_q: give both, or neither")
    pooled = Accumulator(tolerance=tolerance, threads=threads, noisy=noisy, log_p_step=log_p_step)
    trace = Trace(pooled)
    if states is None:
        if keep_draws:
            raise ValueError("keep_draws needs states: without them every draw weighs the same")
        batch = as_series(f, log_p, p, log_q)
        series = ChainAccumulator(n_chains=max(len(batch.lengths), 1))
        series._take(batch)
        result: StateEstimate = series._estimate(0.0, options, drift_cure=None)
        return result
    chains = as_chains(states, f, log_p, p, log_q)
    numbers = trace.add_chains(chains)
    result, report = estimated(trace._core, options._replace(wants_weights=keep_draws))
    return with_draws(result, report, chains, numbers, tolerance, options) if keep_draws else result


def combine_chains(chains: Iterable[Accumulator], *, log_z_q: float | None = None) -> StateEstimate:
    """`estimate_chains`, for chains that were streamed into one `Accumulator` each.

    It changes none of them, so it can be called while the chains run. For chains that follow a
    proposal, give ``log_q`` to each `Accumulator.update`.

    Args:
        chains: At least four accumulators with draws, made without ``max_states``, ``compress``
            or ``noisy``.
        log_z_q: The logarithm of the sum of the proposal's masses, if it is known.

    Returns:
        The average, with the plain mean, log Z and the checks on the chains beside it.

    Warns:
        ReliabilityWarning: As `estimate_chains` does, but for a drift in log p, which shows only
            in the order of the draws.

    Examples:
        Four chains on two states, of masses 3 and 1. The exact share of "B" is 0.25.

        >>> import sumwise as sw
        >>> chains = [sw.Accumulator() for _ in range(4)]
        >>> for chain, visits in zip(chains, [(70, 30), (78, 22), (69, 31), (76, 24)]):
        ...     chain.update(["A", "B"], [0, 1], p=[3, 1], counts=visits)
        >>> r = sw.combine_chains(chains)
        >>> round(r.value, 4), round(r.plain.value, 4)
        (0.25, 0.2675)
    """
    if isinstance(chains, Mapping) or not isinstance(chains, Iterable):
        raise TypeError(
            f"chains is of type {type(chains).__name__}: give a list of one Accumulator a chain"
        )
    chains = list(chains)
    first_place: dict[int, int] = {}
    for k, chain in enumerate(chains):
        if not isinstance(chain, Accumulator):
            raise TypeError(
                f"chains[{k}] is a {type(chain).__name__}: it must be an Accumulator; for arrays "
                "of draws, use estimate_chains"
            )
        if (first := first_place.setdefault(id(chain), k)) != k:
            raise ValueError(
                f"chains[{first}] and chains[{k}] are the same accumulator: make one for each "
                "chain, as in [Accumulator() for _ in range(n)]"
            )
    trace = _core.Trace.of_accumulators([chain._core for chain in chains])
    return estimated(trace, as_options(log_z_q))[0]
