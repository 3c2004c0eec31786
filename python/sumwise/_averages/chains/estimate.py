"""Averages over the draws of Markov chains: in one call, or from one accumulator a chain."""

from collections.abc import Iterable, Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any

from sumwise import _core
from sumwise._averages.accumulator import Accumulator
from sumwise._averages.chains.result import from_reports
from sumwise._averages.independent.result import StateEstimate
from sumwise._inputs.chains import as_chains, positions_by_chain
from sumwise._inputs.states import CoreStates


def estimate_chains(
    states: Any,
    f: Any = None,
    *,
    log_p: Any = None,
    p: Any = None,
    tolerance: float = 1e-4,
    threads: int | None = None,
) -> StateEstimate:
    """The average of f and log Z, from independent Markov chains whose target p is known.

    The average is unbiased for chains in equilibrium, whatever their autocorrelation. Drop the
    warm-up, and keep the repeats that rejected moves make. Fewer than four chains are cut into
    blocks. For independent draws, use `estimate`.

    Each argument is an array with leading axes ``(chains, draws)``, or a list with an entry for
    each chain, and those may differ in length. If the masses have one axis, there is one chain.

    Args:
        states: Each chain's states, in any form that `estimate` takes.
        f: A real or complex value of any shape for each draw, or a dict of named ones. Or a
            function of a batch of states, which is called once for each distinct state over all
            the chains. Without f the result has only log Z and the counts.
        log_p: The natural logarithm of each draw's mass, up to a constant that all chains share.
        p: The mass itself, in place of ``log_p``.
        tolerance: How far a repeated state's values may differ, as in `Accumulator`.
        threads: The most threads to use.

    Warns:
        ReliabilityWarning: If the chains share no state, or disagree with each other or with p.
    """
    pooled = Accumulator(tolerance=tolerance, threads=threads)._core
    chains = as_chains(states, f, log_p, p)
    trace, draws = _core.Trace(pooled), chains.draws
    with positions_by_chain(chains.lengths):
        if _are_costly_to_hash(draws.states):
            draws = draws._replace(states=("hashes", trace.hash_once(draws.states)))
        pooled.update(draws, chains.f)
    trace.add_chains(draws.states, chains.lengths)
    return from_reports(partial(trace.report, 0))


def combine_chains(chains: Iterable[Accumulator]) -> StateEstimate:
    """`estimate_chains`, for chains that were streamed into one `Accumulator` each.

    It changes none of them, so it can be called while the chains run.

    Args:
        chains: At least four accumulators with draws, made without ``max_states`` or ``compress``.

    Warns:
        ReliabilityWarning: If the chains share no state, or disagree with each other or with p.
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
    return from_reports(partial(trace.report, 0))


def _are_costly_to_hash(states: CoreStates) -> bool:
    """Whether these are rows or strings. A number is hashed again sooner than stored."""
    return states[0] != "hashes" if isinstance(states, tuple) else states.ndim > 1


def _from_report(parts: dict[str, Any], drift: float) -> StateEstimate:
    """For the command, until it uses `Trace`."""
    report = parts["trace"].report(0, 1)
    fields = {name: getattr(report, name) for name in dir(report) if name[0] != "_"}
    stated: Any = SimpleNamespace(**fields | {"n_chains": parts["n_chains"], "drift": drift})
    return from_reports(lambda _: stated)


vars(_core)["combine_chains"] = lambda chains: {"trace": _core.Trace.of_accumulators(chains)}
