"""Boltzmann averages from dimod's sample sets."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._averages.accumulator import Accumulator
from sumwise._averages.independent.enumeration import enumeration_findings
from sumwise._averages.independent.estimate import estimate
from sumwise._averages.independent.options import Method, as_options
from sumwise._inputs.numbers import as_real, as_reals
from sumwise._results.finish import add_findings
from sumwise._results.state_estimate import StateEstimate
from sumwise._results.warnings import warn
from sumwise.interop._sample_sets import (
    TWO_VALUED,
    columns_of,
    component_names,
    named_sets,
    read_findings,
    states_of,
)


def estimate_dimod(
    samples: Any,
    f: Callable[[NDArray[Any]], Any] | None = None,
    *,
    beta: float,
    variables: Sequence[Hashable] | None = None,
    method: Method | None = None,
    log_z: float | None = None,
    tolerance: float = 1e-4,
    at: float | None = None,
    log_z_q: float | None = None,
    log_p_step: float | None = None,
    keep_draws: bool = False,
) -> StateEstimate:
    """Boltzmann averages and log Z, from reads that are independent draws from exp(−β·energy).

    Args:
        samples: A ``dimod.SampleSet``, or a list of them from one model. They may order their
            variables differently, and are all read in the first one's vartype.
        f: A function of an array with a row for each distinct state and a column for each of
            ``variables``. By default the energy and each variable are averaged, by name.
        beta: The inverse temperature at which the reads were drawn.
        variables: All the variables, in the order that f wants. By default the first set's order.
        method: The weights, as in `sumwise.estimate`.
        log_z: The logarithm of the sum of exp(−β·energy) over all states, if it is known.
        tolerance: How far a repeated state's values may differ, as in `sumwise.Accumulator`.
        at: Another inverse temperature, near ``beta``, at which to average. ``log_z`` and the
            result's log Z are then those of ``at``.
        log_z_q: With ``at``, log Z at ``beta``, if it is known.
        log_p_step: The step to which β·energy was rounded, or 0 if it is exact. By default it is
            found from the values.
        keep_draws: Whether the result has ``draws``, laid out as the rows of ``samples.record``,
            or as a list of those. A state there is a row such as f gets.

    Returns:
        The averages, with the plain means, log Z and the checks on the counts beside them.

    Warns:
        ReliabilityWarning: If the counts are not Boltzmann at this β, or the reads bear the marks
            of an annealer, an optimiser or a list of states.

    Examples:
        A chain of 6 spins, whose mean energy is −5·tanh(0.5) = −2.31.

        >>> import dimod
        >>> from dwave.samplers import TreeDecompositionSampler
        >>> from sumwise.interop import estimate_dimod
        >>> model = dimod.BQM.from_ising({}, {(i, i + 1): -1 for i in range(5)})
        >>> reads = TreeDecompositionSampler().sample(model, beta=0.5, num_reads=2000, seed=0)
        >>> round(estimate_dimod(reads, beta=0.5)["energy"].value, 1)
        -2.3
    """
    beta = as_real("beta", beta)
    target = beta if at is None else as_real("at", at)
    if at is None and log_z_q is not None:
        raise ValueError("log_z_q needs at: without it, give log Z at beta as log_z")
    options = as_options(method, log_z, log_z_q=log_z_q, has_proposal=at is not None)
    if f is not None and not callable(f):
        raise TypeError(f"f is a {type(f).__name__}: give a function of an array of states")
    shards = named_sets(samples)
    first_name, first = next(iter(shards.items()))
    listed_by = first_name if variables is None else "variables"
    variables = list(first.variables if variables is None else variables)
    vartype, names = first.vartype.name, component_names(variables)
    found = read_findings(shards, beta, has_log_z=options.log_z is not None)
    settings: dict[str, Any] = {"tolerance": tolerance, "log_p_step": log_p_step}

    def batch(named: dict[str, Any]) -> dict[str, Any]:
        """Some sets end to end, as the arguments of `estimate`."""
        rows = [
            states_of(name, shard, columns_of(name, shard, variables, listed_by), vartype)
            for name, shard in named.items()
        ]
        states, records = np.concatenate(rows), [shard.record for shard in named.values()]
        energy = as_reals("energy", np.concatenate([record.energy for record in records]))
        return {
            "states": states,
            "f": f or dict(zip(names, [energy, *states.T], strict=True)),
            "log_p": -target * energy,
            "log_q": None if at is None else -beta * energy,
            "counts": np.concatenate([record.num_occurrences for record in records]),
        }

    if keep_draws:
        draws = batch(shards)
        settings |= {"method": method, "log_z": log_z, "log_z_q": log_z_q}
        with _positions_in("the records, end to end"):
            result = estimate(**draws, **settings, keep_draws=keep_draws)
        if isinstance(samples, list | tuple):
            result.draws._lay_out(np.array([len(shard) for shard in samples]))
        add_findings(result, found)
        warn([each for each in found if each._is_warning])
        return result

    accumulator, ranges = Accumulator(**settings), []
    for name, shard in shards.items():
        draws = batch({name: shard})
        ranges += [draws["states"].min(axis=0), draws["states"].max(axis=0)]
        with _positions_in(f"{name}.record"):
            accumulator.update(**draws)
    if not any(each._is_warning for each in found):
        is_binary = vartype in TWO_VALUED
        bits = len(variables) if is_binary else np.log2(np.ptp(ranges, axis=0) + 1.0).sum()
        found += enumeration_findings(accumulator.n_draws, accumulator.n_states, bits)
    return accumulator._estimate(options, found)


@contextmanager
def _positions_in(rows: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        error.add_note(f"Positions count the rows of {rows}, and log_p is −β·energy.")
        raise
