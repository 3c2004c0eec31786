"""dimod's sample sets."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._averages.accumulator import Accumulator
from sumwise._averages.independent.enumeration import enumeration_doubts
from sumwise._averages.independent.options import Method, as_options
from sumwise._averages.independent.result import StateEstimate
from sumwise._inputs.numbers import as_real, as_reals, require

_TWO_VALUED = {"SPIN", "BINARY"}

# True draws would hit every state exactly once less often than this before it counts as a list.
_LISTING_CHANCE = 1e-3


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
    shards = _shards(samples)
    first_name, first = next(iter(shards.items()))
    listed_by = first_name if variables is None else "variables"
    variables = list(first.variables if variables is None else variables)
    accumulator = Accumulator(tolerance=tolerance, log_p_step=log_p_step)
    ranges = []
    for name, shard in shards.items():
        columns = _columns(name, shard, variables, listed_by)
        states = _states(name, shard, columns, first.vartype.name)
        ranges += [states.min(axis=0), states.max(axis=0)]
        energy = as_reals("energy", shard.record.energy)
        values = f or dict(zip(_labels(variables), [energy, *states.T], strict=True))
        try:
            accumulator.update(
                states,
                values,
                log_p=-target * energy,
                log_q=None if at is None else -beta * energy,
                counts=shard.record.num_occurrences,
            )
        except ValueError as error:
            error.add_note(f"Positions count the rows of {name}.record, and log_p is −β·energy.")
            raise
    doubts: Sequence[str] = _doubts(shards, beta, has_log_z=options.log_z is not None)
    if not doubts:
        is_binary = first.vartype.name in _TWO_VALUED
        bits = len(variables) if is_binary else np.log2(np.ptp(ranges, axis=0) + 1.0).sum()
        doubts = enumeration_doubts(accumulator.n_draws, accumulator.n_states, bits)
    result = accumulator._estimate(options, doubts)
    if not doubts and any("beta_range" in shard.info for shard in shards.values()):
        result.notes += (
            "An annealer's reads are Boltzmann only if it was held at beta for enough sweeps, with "
            "randomize_order=True, which a sample set does not record.",
        )
    return result


def _doubts(shards: dict[str, Any], beta: float, *, has_log_z: bool) -> tuple[str, ...]:
    """What the counts cannot show: reads that are all ground states fit any temperature."""
    signs = [f"{name} {sign}" for name, s in shards.items() if (sign := _annealing(s.info, beta))]
    signs += [
        f"{name} lists every state once" for name, s in shards.items() if _is_listing(s, beta)
    ]
    records = [shard.record for shard in shards.values()]
    energy = np.concatenate([record.energy[record.num_occurrences > 0] for record in records])
    n_reads = sum(int(record.num_occurrences.sum()) for record in records)
    if n_reads > 1 and beta != 0 and not has_log_z and abs(beta) * np.ptp(energy) < 1e-6:
        signs.append("every read has the same energy, as an optimiser's do")
    if not signs:
        return ()
    return (
        f"The reads may not be Boltzmann at beta = {beta:g}, and the estimate would then be wrong "
        f"by many standard errors: {signs[0]}. Use a sampler that draws at this temperature, such "
        "as dwave.samplers.TreeDecompositionSampler.",
    )


def _is_listing(shard: Any, beta: float) -> bool:
    """Whether this holds each state once, as an exact solver's does and true draws would not."""
    record, n = shard.record, len(shard)
    is_whole = shard.vartype.name in _TWO_VALUED and n == 2 ** len(shard.variables)
    if not is_whole or (record.num_occurrences != 1).any():
        return False
    log_p = -beta * as_reals("energy", record.energy)
    log_chance = math.lgamma(n + 1) + (log_p - np.logaddexp.reduce(log_p)).sum()
    codes = (record.sample > 0) @ 2 ** np.arange(len(shard.variables))
    return log_chance < math.log(_LISTING_CHANCE) and len(np.unique(codes)) == n


def _annealing(info: dict[str, Any], beta: float) -> str | None:
    """What a sample set's own record says against its reads."""
    if isinstance(timing := info.get("timing"), dict) and "qpu_access_time" in timing:
        return "came from a quantum annealer"
    schedule = info.get("beta_range")
    if schedule is not None and not math.isclose(schedule[-1], beta, rel_tol=1e-6):
        return f"was annealed to beta = {schedule[-1]:g}"
    return None


def _shards(samples: Any) -> dict[str, Any]:
    """The sample sets that have reads, each under the name that an error should give it."""
    is_list = isinstance(samples, list | tuple)
    named = {f"samples[{k}]": s for k, s in enumerate(samples)} if is_list else {"samples": samples}
    first_names: dict[int, str] = {}
    for name, shard in named.items():
        if not (hasattr(shard, "record") and hasattr(shard, "vartype")):
            raise TypeError(f"{name} is a {type(shard).__name__}: it must be a dimod.SampleSet")
        if (earlier := first_names.setdefault(id(shard), name)) != name:
            raise ValueError(f"{earlier} and {name} are one sample set: pass it once")
    shards = {name: shard for name, shard in named.items() if len(shard)}
    if not shards:
        raise ValueError("samples has no reads: draw at least one")
    return shards


def _columns(name: str, shard: Any, variables: list[Hashable], listed_by: str) -> list[int]:
    """Where each of these variables is in a sample set, which must have no other."""
    if odd := list(set(shard.variables) ^ set(variables)):
        raise ValueError(
            f"{name} and {listed_by} differ in the variable {odd[0]!r}: a state is the value of "
            "every variable of one model"
        )
    if len(variables) != len(shard.variables):
        raise ValueError("variables has a repeat: name each variable once")
    return [shard.variables.index(v) for v in variables]


def _states(name: str, shard: Any, columns: list[int], vartype: str) -> NDArray[Any]:
    """The reads in this vartype, and in a dtype that sums and products in f do not overflow."""
    if shard.vartype.name != vartype and {shard.vartype.name, vartype} != _TWO_VALUED:
        raise ValueError(
            f"{name} is {shard.vartype.name} but the first is {vartype}: use sets of one model"
        )
    reads: NDArray[Any] = shard.record.sample
    if vartype in _TWO_VALUED:
        return np.where(reads[:, columns] > 0, 1, 0 if vartype == "BINARY" else -1)
    # A constrained model's sample set says INTEGER even if some variables are real.
    cure = "a real variable has no mass; use a discrete model"
    require(f"{name}.record.sample", reads, reads == np.round(reads), cure)
    return reads[:, columns].astype(np.int64)


def _labels(variables: list[Hashable]) -> list[str]:
    labels = ["energy", *map(str, variables)]
    return labels if len(set(labels)) == len(labels) else ["energy", *map(repr, variables)]
