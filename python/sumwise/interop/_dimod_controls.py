"""Control variates for dimod's sample sets, from the conditionals that the model implies."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sumwise._inputs.numbers import Floats, Rng, as_generator, as_real
from sumwise._results.estimate import ImprovedEstimate
from sumwise.controls._discrete.estimate import estimate_on_sites
from sumwise.interop._sample_sets import (
    columns_of,
    component_names,
    named_sets,
    read_findings,
    states_of,
)

MAX_ENTRIES = 2**31


def estimate_dimod_controls(
    samples: Any,
    model: Any,
    f: Callable[[NDArray[Any]], Any] | None = None,
    *,
    beta: float,
    variables: Sequence[Hashable] | None = None,
    order_parameters: ArrayLike | None = None,
    rng: Rng = None,
) -> ImprovedEstimate:
    """Boltzmann averages of a binary quadratic model whose reads seldom or never repeat.

    The model gives each variable's chances given the others, which go to
    `sumwise.controls.estimate_discrete`. If reads do repeat, try `estimate_dimod` too.

    Args:
        samples: A ``dimod.SampleSet`` of independent draws from exp(−β·energy), or a list of them.
        model: The ``dimod.BinaryQuadraticModel`` that they were drawn from.
        f: A function of an array with a row for each read and a column for each of ``variables``,
            in the model's vartype. By default the energy and each variable are averaged, by name.
        beta: The inverse temperature at which the reads were drawn.
        variables: All the variables, in the order that f wants. By default the order of the first
            sample set.
        order_parameters: As in `sumwise.controls.estimate_discrete`, in the order of ``variables``.
        rng: A seed or a NumPy ``Generator``, for shuffling the reads and checking them.

    Returns:
        The estimate, with the ``plain`` mean and the ``variance_reduction`` beside it.

    Warns:
        ReliabilityWarning: If the reads are not Boltzmann at this β, or bear the marks of an
            annealer or an optimiser.

    Examples:
        A chain of 40 spins, whose mean energy is −39·tanh(0.5) = −18.02.

        >>> import dimod
        >>> from dwave.samplers import TreeDecompositionSampler
        >>> from sumwise import interop
        >>> model = dimod.BQM.from_ising({}, {(i, i + 1): -1 for i in range(39)})
        >>> reads = TreeDecompositionSampler().sample(model, beta=0.5, num_reads=1000, seed=0)
        >>> r = interop.estimate_dimod_controls(reads, model, beta=0.5, rng=0)
        >>> round(r["energy"].value)
        -18
    """
    beta, generator = as_real("beta", beta), as_generator(rng)
    if not hasattr(model, "to_numpy_vectors"):
        raise TypeError(f"model is a {type(model).__name__}: give a dimod.BinaryQuadraticModel")
    if f is not None and not callable(f):
        raise TypeError(f"f is a {type(f).__name__}: give a function of an array of states")
    shards = named_sets(samples)
    first_name, first = next(iter(shards.items()))
    listed_by = first_name if variables is None else "variables"
    variables = list(first.variables if variables is None else variables)
    columns_of("model", model, variables, listed_by)
    x = _shuffled_reads(shards, variables, listed_by, model.vartype.name, generator)
    energy = model.energies((x, variables))
    return estimate_on_sites(
        x,
        (lambda batch: f(batch.astype(np.int64)))
        if f
        else dict(zip(component_names(variables), [energy, *x.T], strict=True)),
        conditionals=_conditionals(model, variables, beta),
        given="rest",
        log_p=-beta * energy,
        order_parameters=order_parameters,
        rng=generator,
        findings=read_findings(shards, beta, has_log_z=False),
    )


def _shuffled_reads(
    shards: dict[str, Any],
    variables: list[Hashable],
    listed_by: str,
    vartype: str,
    rng: np.random.Generator,
) -> NDArray[np.int8]:
    """A row for each read. Sample sets sort and merge them, which would look like a slow chain."""
    counts = np.concatenate([shard.record.num_occurrences for shard in shards.values()])
    if (n := int(counts.sum())) * len(variables) > MAX_ENTRIES:
        raise ValueError(
            f"samples has {n:,} reads of {len(variables):,} variables, and the limit is "
            f"{MAX_ENTRIES:,} values: pass fewer reads; or, if they repeat, use estimate_dimod"
        )
    states = []
    for name, shard in shards.items():
        columns = columns_of(name, shard, variables, listed_by)
        states.append(states_of(name, shard, columns, vartype).astype(np.int8))
    rows = rng.permutation(np.repeat(np.arange(len(counts)), counts))
    reads: NDArray[np.int8] = np.concatenate(states)[rows]
    return reads


def _conditionals(model: Any, variables: list[Hashable], beta: float) -> Callable[[Any], Floats]:
    from scipy.sparse import coo_array
    from scipy.special import expit

    linear, (rows, columns, biases), _ = model.to_numpy_vectors(variables)
    upper = coo_array((biases.astype(np.float64), (rows, columns)), shape=(len(variables),) * 2)
    couplings, linear = (upper + upper.T).tocsr(), linear.astype(np.float64)
    gap = 2 if model.vartype.name == "SPIN" else 1
    return lambda x: np.asarray(expit(-beta * gap * (linear + x @ couplings)))
