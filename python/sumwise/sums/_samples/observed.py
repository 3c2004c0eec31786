"""Samples that were drawn elsewhere."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.labels import Labels, as_labels, columns_in, is_column, number_rows
from sumwise._inputs.numbers import (
    Floats,
    Integers,
    as_reals,
    require,
    require_non_negative,
)
from sumwise._inputs.subgroups import MAX_NAMES
from sumwise._results.findings import Finding
from sumwise.sums._designs.allocation import by_stratum
from sumwise.sums._samples.contradictions import contradictions
from sumwise.sums._samples.sample import Sample
from sumwise.sums._selected.scaled import Scaled
from sumwise.sums._selected.selection import Selection
from sumwise.sums._selected.structure import (
    WHOLE,
    Stage,
    Structure,
    constant,
    one_stage,
)


def observed(
    weights: Any = None,
    strata: Any = None,
    clusters: Any = None,
    population_sizes: Any = None,
    *,
    log_weights: Any = None,
    selection: Literal["fixed", "bernoulli", "poisson"] = "fixed",
) -> Sample:
    """A sample drawn elsewhere, from columns that say how. Its points are its row numbers.

    Columns are arrays, lists or dataframe columns, matched by position. Pass all the sampled rows:
    for a subgroup, give `Sample.total` or `Sample.mean` a ``where``.

    Args:
        weights: 1/ν for each row. By default they follow from ``population_sizes``, or are 1.
        strata: Each row's stratum at the first stage. To pool two strata, give them one label, and
            either the sum of their population sizes or none. Pass ``weights`` as well, so that
            the rows keep their own.
        clusters: Each row's unit, with a column for each stage: one column, a list of columns, a
            dataframe or a matrix. Labels count within their stratum and earlier stages, so they
            may be reused across those. By default each row is a unit.
        population_sizes: The number of units that each stage chose from, in the row's stratum or
            cluster, with a column for each stage. One column more than ``clusters`` has is for the
            rows themselves. A column may be one number, and the first may map strata to numbers.
            A stage with no size, or an infinite one, counts as drawn with replacement.
        log_weights: The logarithms of the weights, in place of ``weights``.
        selection: ``"fixed"`` if the number of units in each stratum was set in advance.
            ``"bernoulli"`` if each row, or each whole cluster, was kept with chance 1/weight.
            ``"poisson"`` if each was selected a Poisson number of times, and is listed that often.

    Returns:
        A `Sample`.

    Examples:
        >>> from sumwise import sums
        >>> sample = sums.observed(strata=["a", "a", "b"], population_sizes={"a": 4, "b": 1})
        >>> sample.total([1, 3, 5])
        13.0 ± 2.8
    """
    if selection not in ("fixed", "bernoulli", "poisson"):
        raise ValueError(f"selection is {selection!r}: use 'fixed', 'bernoulli' or 'poisson'")
    given = _as_weights(weights, log_weights)
    layers = None if strata is None else as_labels("strata", strata)
    levels = {name: as_labels(name, column) for name, column in columns_in("clusters", clusters)}
    sizes = _as_sizes(population_sizes, layers, list(levels.values()))
    rows = _common_length(
        {
            "weights" if log_weights is None else "log_weights": given.factor if given else None,
            "strata": layers.numbers if layers else None,
            **{name: labels.numbers for name, labels in levels.items()},
            **{name: column for name, column in sizes.items() if column.ndim},
        }
    )
    found: tuple[Finding, ...] = ()
    if selection == "fixed":
        structure, implied = _staged(rows, layers, list(levels.values()), sizes, given is None)
        if given and sizes and rows:
            first = structure.stages[0]
            later = implied * first.chance[first.units()]
            describe = _describer(layers, [], layers.firsts if layers else np.zeros(1, np.int64))
            reaches_rows = len(sizes) > len(levels) and bool(structure.reach.all())
            found = contradictions(first, given.floats(), later, reaches_rows, describe)
        given = given or Scaled(implied)
    elif given is None or sizes or len(levels) > 1:
        raise TypeError(
            f"selection={selection!r} takes weights, at most one column of clusters, and no "
            "population_sizes"
        )
    else:
        cluster = next(iter(levels.values()), None)
        structure = _independent(given, layers, cluster, repeats=selection == "poisson")
    sample = Sample(Selection(np.arange(rows)[:, None], given, structure), rows, None)
    sample._contradictions = found
    return sample


def _as_weights(weights: Any, log_weights: Any) -> Scaled | None:
    if weights is not None and log_weights is not None:
        raise TypeError("give weights or log_weights, not both")
    if weights is None and log_weights is None:
        return None
    name = "log_weights" if weights is None else "weights"
    column = as_reals(name, log_weights if weights is None else weights).copy()
    if column.ndim != 1:
        raise ValueError(f"{name} has shape {column.shape}: give one for each row")
    if weights is None:
        require(name, column, column < np.inf, "it must be finite, or -inf for a weight of zero")
        return Scaled.exp(column)
    require_non_negative(name, column)
    return Scaled(column)


def _as_sizes(data: Any, strata: Labels | None, clusters: Sequence[Labels]) -> dict[str, Floats]:
    """For each stage that has them, one population size or one a row."""
    name = "population_sizes"
    columns = columns_in(name, data)
    cluster_stages = len(clusters)
    # A list of numbers has one for each row if it can, and otherwise one for each stage.
    short = isinstance(data, list | tuple) and 1 < len(data) <= cluster_stages + 1
    if short and len(data) != len(clusters[0].numbers) and not any(map(is_column, data)):
        columns = [(f"{name}[{stage}]", size) for stage, size in enumerate(data)]
    if len(columns) > cluster_stages + 1:
        raise ValueError(
            f"{name} has {len(columns)} columns and clusters has {cluster_stages}: "
            "give each stage but the last a column of clusters"
        )
    sizes: dict[str, Floats] = {}
    for name, column in columns:
        if isinstance(column, Mapping):
            if strata is None or sizes:
                raise TypeError(f"{name} is a mapping, which suits only a first stage with strata")
            column = as_reals(name, by_stratum(name, column, strata.names.tolist()))[strata.numbers]
        sizes[name] = column = as_reals(name, column)
        if column.ndim > 1:
            raise ValueError(f"{name} has shape {column.shape}: give one size for each row")
        require(name, column, column >= 1, "it must be a number of units, not a sampling fraction")
    return sizes


def _common_length(columns: Mapping[str, NDArray[Any] | None]) -> int:
    lengths = {name: len(column) for name, column in columns.items() if column is not None}
    if not lengths:
        raise TypeError("give at least one column, so that the number of rows is known")
    if len(set(lengths.values())) > 1:
        listing = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"the columns differ in length ({listing}): give one entry for each row")
    return next(iter(lengths.values()))


def _staged(
    rows: int,
    strata: Labels | None,
    clusters: Sequence[Labels],
    sizes: Mapping[str, Floats],
    need_weights: bool,
) -> tuple[Structure, Floats]:
    """The structure of a sample of fixed size, and the weights that its finite sizes imply."""
    stages: list[Stage] = []
    lonely: list[str] = []
    # Each stage's groups are the units of the one before, starting from the strata.
    parent = strata.numbers if strata else np.zeros(rows, np.int64)
    parent_rows = strata.firsts if strata else np.zeros(min(rows, 1), np.int64)
    reach, weight = np.ones(len(parent_rows)), np.ones(len(parent_rows))
    named_sizes = list(sizes.items())
    for level in range(max(len(clusters), len(sizes), 1)):
        if level < len(clusters):
            unit, unit_rows = _within(parent, len(parent_rows), clusters[level])
        else:
            unit = unit_rows = np.arange(rows)
        group = parent[unit_rows]
        selected = np.bincount(group, minlength=len(parent_rows))
        describe = _describer(strata, clusters[:level], parent_rows)
        size = np.full(len(parent_rows), np.inf)
        if level < len(sizes):
            size = _group_sizes(*named_sizes[level], parent, parent_rows, selected, describe)
        if need_weights and sizes and np.isinf(size).any():
            raise ValueError(
                f"stage {level + 1} has no finite population size, so the weights do not follow: "
                "give weights, or population_sizes for every stage"
            )
        chance = selected / size
        alone = np.flatnonzero((selected == 1) & (chance < 1) & (reach > 0))
        lonely += map(describe, alone[: MAX_NAMES + 1].tolist())
        if reach.any() or not stages:
            stages.append(Stage(unit, group, chance[group], reach[group]))
        reach = (reach * chance)[group]
        weight = np.where(size < np.inf, weight * size / selected, weight)[group]
        parent, parent_rows = unit, unit_rows
    structure = Structure(tuple(stages), reach[parent], tuple(lonely[: MAX_NAMES + 1]))
    return structure, weight[parent] if sizes or need_weights else weight


def _within(parent: Integers, parents: int, labels: Labels) -> tuple[Integers, Integers]:
    """Each row's unit, where a label under another parent is another unit; and their first rows."""
    if parents <= 1 or np.array_equal(parent[labels.firsts][labels.numbers], parent):
        return labels.numbers, labels.firsts
    return number_rows((parent * len(labels.firsts) + labels.numbers)[:, None])


def _describer(
    strata: Labels | None, clusters: Sequence[Labels], first_rows: Integers
) -> Callable[[int], str]:
    """A function that names a group by the user's own labels."""
    path = [("cluster", labels) for labels in reversed(clusters)]
    path += [("stratum", strata)] if strata else []

    def describe(group: int) -> str:
        row = first_rows[group]
        steps = [f"{kind} {labels.name(labels.numbers[row])!r}" for kind, labels in path]
        return " of ".join(steps) or WHOLE

    return describe


def _group_sizes(
    name: str,
    column: Floats,
    parent: Integers,
    parent_rows: Integers,
    selected: Integers,
    describe: Callable[[int], str],
) -> Floats:
    """Each group's population size, on which its rows must agree."""
    column = np.broadcast_to(column, len(parent))
    size: Floats = column[parent_rows]
    for row in np.flatnonzero(column != size[parent])[:1]:
        raise ValueError(
            f"{name}[{row}] is {column[row]:g}, but an earlier row of {describe(parent[row])} has "
            f"{size[parent[row]]:g}: give all its rows the same population size"
        )
    for group in np.flatnonzero(size < selected)[:1].tolist():
        raise ValueError(
            f"{name} is {size[group]:g} for {describe(group)}, which has {selected[group]} units "
            "in the sample: give the number of units that they were chosen from"
        )
    return size


def _independent(
    weights: Scaled, strata: Labels | None, clusters: Labels | None, *, repeats: bool
) -> Structure:
    """The structure of rows, or whole clusters, that were selected independently."""
    plain = weights.floats()
    chance = constant(0.0, len(plain))
    if not repeats:
        require("weights", plain, plain >= 1, "a Bernoulli weight is 1/chance, so at least 1")
        chance = 1 / plain
    if clusters is None:
        return one_stage(chance, fixed_size=False)
    unit, firsts = _within(strata.numbers, 2, clusters) if strata else clusters[:2]
    cure = "the rows of a cluster that was kept whole must share one weight"
    require("weights", plain, plain == plain[firsts][unit], cure)
    stage = Stage(unit, constant(-1, len(firsts)), chance[firsts], constant(1.0, len(firsts)))
    return Structure((stage,), chance)
