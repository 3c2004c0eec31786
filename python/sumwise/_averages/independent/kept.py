"""``keep_draws`` for independent draws."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sumwise import _core
from sumwise._averages.accumulator import Accumulator
from sumwise._averages.independent.options import Options
from sumwise._averages.undrawn import with_undrawn
from sumwise._inputs.batch import CoreDraws
from sumwise._inputs.numbers import Floats, Integers
from sumwise._inputs.states import Hashed, take
from sumwise._inputs.values import Layout
from sumwise._results.draws import Kept
from sumwise._results.findings import Finding
from sumwise._results.state_estimate import StateEstimate


def kept_draws(
    states: Any,
    numbers: Any,
    counts: Integers | None,
    weighted: _core.Report,
    settings: _core.Settings,
    options: Options,
    found: list[Finding],
) -> Kept:
    """What the core's report of weights holds, with each entry's state in ``numbers``."""
    table = CoreDraws(np.empty(0), weighted.log_p, True, weighted.counts, weighted.log_q)
    kept = Kept(
        numbers.shape,
        numbers,
        weighted.firsts,
        None,
        weighted.log_p,
        weighted.weights,
        partial(_again, table, settings, options._replace(is_bounded=False), found),
        settings.tolerance,
        weighted.estimate.precision.log_p_step,
    )
    kept = with_undrawn(kept, counts)
    return (
        kept
        if isinstance(states, Hashed)
        else replace(kept, states=take(states, kept.firsts.astype(np.intp)))
    )


def _again(
    table: CoreDraws,
    settings: _core.Settings,
    options: Options,
    found: list[Finding],
    values: Floats,
    layout: Layout,
) -> StateEstimate:
    n_states, core = len(table.masses), _core.Accumulator(settings)
    f = np.ascontiguousarray(values[:n_states]).reshape(-1), layout.parts()
    core.update(table._replace(states=np.arange(n_states)), f)
    return Accumulator._around(core)._estimate(options, found, quiet=True)
