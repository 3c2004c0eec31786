"""Reading dimod's sample sets, and what they say of how they were made."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import as_reals, require
from sumwise._results.findings import Finding, Kind

TWO_VALUED = {"SPIN", "BINARY"}

# True draws would hit every state exactly once less often than this before it counts as a list.
_LISTING_CHANCE = 1e-3

NOT_BOLTZMANN = Kind(
    "reads-not-boltzmann",
    "A sample set bears the marks of an annealer, an optimiser or a list of states.",
    "The reads may not be Boltzmann at beta = {beta:g}, and the estimate would then be wrong by "
    "many standard errors: {sign}.",
    "Use a sampler that draws at this temperature, such as "
    "dwave.samplers.TreeDecompositionSampler.",
)
ANNEALER_HELD = Kind(
    "annealer-unchecked",
    "The reads come from an annealer whose settings were not recorded.",
    "An annealer's reads are Boltzmann only if it was held at beta for enough sweeps, with "
    "randomize_order=True, which a sample set does not record.",
    is_warning=False,
)


def read_findings(shards: dict[str, Any], beta: float, *, has_log_z: bool) -> list[Finding]:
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
    if signs:
        return [NOT_BOLTZMANN(beta=beta, sign=signs[0])]
    return [ANNEALER_HELD()] if any("beta_range" in s.info for s in shards.values()) else []


def _is_listing(shard: Any, beta: float) -> bool:
    """Whether this holds each state once, as an exact solver's does and true draws would not."""
    record, n = shard.record, len(shard)
    is_whole = shard.vartype.name in TWO_VALUED and n == 2 ** len(shard.variables)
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


def named_sets(samples: Any) -> dict[str, Any]:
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


def columns_of(name: str, shard: Any, variables: list[Hashable], listed_by: str) -> list[int]:
    """Where each of these variables is in a sample set, which must have no other."""
    if odd := list(set(shard.variables) ^ set(variables)):
        raise ValueError(
            f"{name} and {listed_by} differ in the variable {odd[0]!r}: a state is the value of "
            "every variable of one model"
        )
    if len(variables) != len(shard.variables):
        raise ValueError("variables has a repeat: name each variable once")
    return [shard.variables.index(v) for v in variables]


def states_of(name: str, shard: Any, columns: list[int], vartype: str) -> NDArray[Any]:
    """The reads in this vartype, and in a dtype that sums and products in f do not overflow."""
    if shard.vartype.name != vartype and {shard.vartype.name, vartype} != TWO_VALUED:
        raise ValueError(
            f"{name} is {shard.vartype.name} but the first is {vartype}: use sets of one model"
        )
    reads: NDArray[Any] = shard.record.sample
    if vartype in TWO_VALUED:
        return np.where(reads[:, columns] > 0, 1, 0 if vartype == "BINARY" else -1)
    # A constrained model's sample set says INTEGER even if some variables are real.
    cure = "a real variable has no mass; use a discrete model"
    require(f"{name}.record.sample", reads, reads == np.round(reads), cure)
    return reads[:, columns].astype(np.int64)


def component_names(variables: list[Hashable]) -> list[str]:
    labels = ["energy", *map(str, variables)]
    return labels if len(set(labels)) == len(labels) else ["energy", *map(repr, variables)]
