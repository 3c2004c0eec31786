"""Averages over the draws of Markov chains: in one call, or from one accumulator a chain."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._averages.accumulator import Accumulator
from sumwise._averages.chains import diagnostics as checks
from sumwise._averages.independent.result import StateEstimate, underflow_doubts
from sumwise._inputs.chains import as_chains, positions_by_chain
from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout
from sumwise._results.estimate import Estimate
from sumwise._results.warnings import warn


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
    with positions_by_chain(chains.lengths):
        pooled.update(chains.draws, chains.f)
    entries, masses, are_logs, _ = chains.draws

    def report(pieces: int) -> dict[str, Any]:
        lengths = np.diff(chains.lengths[:, None] * np.arange(pieces + 1) // pieces)
        return _core.estimate_chains(pooled, entries, lengths.ravel().astype(np.uintp))

    drift = checks.early_drift(masses if are_logs else np.log(masses), chains.lengths)
    return _from_report(report(1), drift, report)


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
    return _from_report(_core.combine_chains([chain._core for chain in chains]), math.nan)


def _from_report(
    report: dict[str, Any], drift: float, recut: checks.Recut | None = None
) -> StateEstimate:
    """The result, with its warnings issued."""
    layout = None if report["layout"] is None else Layout.from_parts(report["layout"])
    diagnostics = checks.diagnose(report, drift, recut)
    doubts = checks.doubts(report, diagnostics)
    doubts += underflow_doubts(*report["average"][:2])
    warn(doubts)

    def numbers(name: str) -> dict[str, Any]:
        value, variance, allowance, deviations = report[name]
        rows = deviations.reshape(value.size, report["n_folds"])

        def covariance(parts: NDArray[np.intp]) -> Floats:
            chosen: Floats = rows[parts]
            return chosen @ chosen.T

        return {
            "parts": value,
            "variance": variance,
            "covariance": covariance,
            "allowance": allowance,
            "degrees_of_freedom": report["degrees_of_freedom"],
            "warnings": () if name == "plain" else doubts,
        }

    return StateEstimate(
        layout,
        **numbers("average"),
        notes=checks.notes(report),
        plain=Estimate(layout, **numbers("plain")) if layout else None,
        log_z=Estimate(Layout(), **numbers("log_z")),
        missing_mass=report["missing_mass"],
        n_draws=report["n_draws"],
        n_states=report["n_states"],
        diagnostics=diagnostics,
    )
