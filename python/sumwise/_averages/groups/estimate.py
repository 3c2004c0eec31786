"""The averages of many small groups, in one call."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sumwise import _core
from sumwise._averages.certain import require_within
from sumwise._averages.groups.errors import Errors
from sumwise._averages.groups.masses import review, rounding_steps
from sumwise._averages.groups.result import GroupEstimate, Run, from_errors
from sumwise._averages.groups.table import GroupTable
from sumwise._averages.undrawn import with_undrawn
from sumwise._inputs.batch import as_draws
from sumwise._inputs.bounds import as_bounds, boolean_parts
from sumwise._inputs.groups import Grouping, as_grouping
from sumwise._inputs.numbers import Floats, Integers, first_true, one_mass_argument
from sumwise._inputs.settings import as_flag, as_settings
from sumwise._inputs.states import Hashed, call_on, take
from sumwise._inputs.subgroups import Subgroups
from sumwise._inputs.values import Layout, as_values
from sumwise._results.draws import Kept, keep

# Squares of f must stay finite.
_LARGEST_F = 1e140


def estimate_groups(
    states: Any,
    f: Any,
    *,
    log_p: Any = None,
    p: Any = None,
    log_z: Any = 0,
    groups: Any = None,
    counts: Any = None,
    bounds: Any = None,
    keep_draws: bool = False,
    tolerance: float = 1e-4,
    threads: int | None = None,
    log_p_step: float | None = None,
) -> GroupEstimate:
    """The average of f within each of many groups, such as the answers to each of many prompts.

    Each group has its own distribution with a known normaliser, and its own independent draws.
    The estimates are exactly unbiased, so that their errors cancel in a mean over the groups.

    Args:
        states: With leading axes (groups, draws), or as a list of groups of any lengths; or with
            ``groups``, one entry for each draw. A state takes any form that `estimate` does.
        f: A value of any shape for each draw, held as the states are, or a dict of such columns.
            Or a function ``f(states, groups)`` of a batch of states and their groups' labels,
            which gets each distinct pair once.
        log_p: The natural logarithm of each draw's mass under the sampler that drew it.
        p: The mass itself, in place of ``log_p``.
        log_z: The logarithm of the sum of p over a group's states: one number, an array in sorted
            order of label, or a dict or pandas series by label.
        groups: A label for each draw.
        counts: How often each entry was drawn, if not once.
        bounds: ``(low, high)``, between which f lies on every state, as in `estimate`. A boolean
            f needs none.
        keep_draws: Give the result ``draws``, for each draw's weight and for other questions.
        tolerance: How far a repeated state's values may differ, as in `Accumulator`.
        threads: The most threads to use.
        log_p_step: The step to which log p was rounded, as in `estimate`.

    Returns:
        An estimate for each group. Its `mean` is the overall one.

    Warns:
        ReliabilityWarning: If the counts of all groups together do not fit the masses, as when
            log p was taken before a temperature or a top-k cut.

    Examples:
        >>> import numpy as np
        >>> import sumwise as sw
        >>> k = np.random.default_rng(0).geometric(0.5, (1000, 8))  # p(k) = 1/2ᵏ
        >>> r = sw.estimate_groups(k, k % 2 == 1, log_p=k * np.log(0.5))
        >>> r.value.shape, round(r.mean().value, 2)
        ((1000,), 0.67)
    """
    settings = as_settings(None, False, tolerance, threads, False, log_p_step)
    _core.Accumulator(settings)  # checks their ranges
    keep_draws, (name, masses) = as_flag("keep_draws", keep_draws), one_mass_argument(log_p, p)
    if f is None or log_z is None:
        raise TypeError(
            "estimate_groups needs both f and log_z: without log Z, call estimate for each group, "
            'with method="unbiased"'
        )
    grouping = as_grouping(name, masses, groups)
    normalisers = grouping.for_each("log_z", log_z)
    states, masses = grouping.flat("states", states), grouping.flat(name, masses)
    log_p, p = (masses, None) if p is None else (None, masses)
    with grouping.positions():
        draws = as_draws(states, log_p, p, grouping.flat("counts", counts))
        found = _core.gather_groups(draws, grouping.numbers, len(grouping.labels), settings)
    sizes = np.diff(found.ends, prepend=0)
    if not sizes.all() or not sizes.size:
        empty = grouping.name(int(np.argmin(sizes))) if sizes.size else "states"
        raise ValueError(f"{empty} has no draws: give every group at least one")
    log_pi = found.log_p - normalisers.repeat(sizes)
    table = GroupTable(found.ends, log_pi, found.counts, settings.threads)
    with np.errstate(over="ignore"):
        steps = rounding_steps(table, found.steps, grouping)
    if found.discrepancy:
        # A first value holds half of the squared difference from a repeat.
        variance = found.discrepancy / (2 * (table.n_draws.sum() - len(log_pi)))
        steps = np.sqrt(12 * variance + (steps**2 if steps.size else 0 * log_pi))

    if callable(f):
        labels = table.for_states(grouping.labels)
        given = call_on(lambda some: f(some, labels.copy()), states, found.firsts)
        values, one = as_values("f(states, groups)", given, found.firsts.shape)
        _require_sound(values, found.firsts, grouping)
        discrepancy: Floats | float = 0.0
    else:
        given = grouping.flat("f", f)
        rows, one = as_values("f", given, grouping.numbers.shape)
        values, discrepancy = _of_states(rows, found, draws.counts, grouping, settings.tolerance)
    if known := as_bounds(bounds, one, boolean_parts(given)):
        require_within(known, values.min(axis=0), values.max(axis=0), one)

    errors = Errors(table, values, table.weigh(values), steps, known, discrepancy)
    without_rows = replace(grouping, numbers=grouping.numbers[:0].copy())
    run = Run(without_rows, *review(table, steps, settings.tolerance))
    result = from_errors(errors, one, run)
    if not keep_draws:
        return result
    names = tuple(map(str, grouping.labels.tolist()))
    kept = Kept(
        grouping.leading,
        found.numbers,
        found.firsts,
        None,
        log_pi,
        (errors.report.weights / found.counts).take(found.numbers),
        partial(_again, table, steps, run),
        settings.tolerance,
        run.diagnostics.log_p_step,
        Subgroups(len(log_pi), None, table.for_states(np.arange(sizes.size)), names),
    )
    kept = with_undrawn(kept, draws.counts, grouping.numbers)
    own = None if isinstance(states, Hashed) else take(states, kept.firsts.astype(np.intp))
    return keep(result, replace(kept, states=own))


def _of_states(
    rows: Floats, found: _core.Report, counts: Integers | None, grouping: Grouping, tolerance: float
) -> tuple[Floats, Floats | float]:
    """Each state's f, and the variance that the tolerance leaves in it."""
    values = rows.take(found.firsts, axis=0)
    _require_sound(values, found.firsts, grouping)
    differs = values.take(found.numbers, axis=0) != rows
    if counts is not None:
        differs &= counts[:, None] > 0
    if not differs.any():
        return values, 0.0
    at = np.flatnonzero(differs.any(axis=1))
    _require_sound(rows[at], at, grouping)
    gaps = rows[at] - values[found.numbers[at]]
    slack = (tolerance + 4 * np.finfo(np.float32).eps) * np.abs(values).max(axis=0)
    if (is_far := np.abs(gaps) > slack).any():
        k, part = first_true(is_far)
        first = found.firsts[found.numbers[at[k]]]
        raise ValueError(
            f"{grouping.place('f', at[k])} is {rows[at[k], part]}, but the same state "
            f"had {rows[first, part]} at {grouping.place('f', first)}: f must depend on the state "
            "alone. If it is random, as a judge's score may be, give all draws of a state one "
            "value, such as their mean"
        )
    return values, (gaps**2).mean(axis=0) / 2


def _require_sound(values: Floats, rows: Integers, grouping: Grouping) -> None:
    if not max(-values.min(), values.max()) <= _LARGEST_F:
        k, part = first_true(~(np.abs(values) <= _LARGEST_F))
        raise ValueError(
            f"{grouping.place('f', rows[k])} is {values[k, part]}: it must be finite and at most "
            "1e140 in size; correct it, since dropping the draw would bias the average"
        )


def _again(
    table: GroupTable, steps: Floats, run: Run, values: Floats, one: Layout
) -> GroupEstimate:
    values = values[: len(table.counts)]
    return from_errors(Errors(table, values, table.weigh(values), steps), one, run, quiet=True)
