"""The result of an average over chains."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._averages.chains.diagnostics import review
from sumwise._averages.constant import constant_doubts, never_seen
from sumwise._averages.independent.result import StateEstimate, underflow_doubts
from sumwise._averages.precision import precision_remarks
from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout
from sumwise._results.estimate import Estimate
from sumwise._results.warnings import warn


def from_trace(trace: _core.Trace, log_z_q: float | None = None) -> StateEstimate:
    """The result, with its warnings issued."""
    reporter = partial(trace.report, log_z_q)
    report = reporter(1)
    layout = None if report.layout is None else Layout.from_parts(report.layout)
    average, log_z, freedom = report.average, report.log_z, report.degrees_of_freedom
    diagnostics, notes, doubts = review(report, reporter)
    doubts += underflow_doubts(average.value, average.variance)
    on_rounding, on_tolerance = precision_remarks(report, layout)
    notes += on_rounding
    doubts += on_tolerance
    rule = None
    if np.count_nonzero(report.is_constant):
        even_share = (
            report.importance.sizes[0].effective_size / report.n_draws if report.importance else 1
        )
        n_even = max(report.effective_draws * even_share, 1)
        rule = never_seen(layout, average.value, report.is_constant, n_even)
        doubts += constant_doubts(layout, average.value, report.is_constant, n_even)
    warn(doubts)
    plain = layout and Estimate(layout, **jackknifed(report.plain, freedom), interval_rule=rule)
    return StateEstimate(
        layout,
        **jackknifed(average, freedom),
        interval_rule=rule,
        notes=notes,
        warnings=doubts,
        plain=plain,
        log_z=Estimate(Layout(), **jackknifed(log_z, freedom), warnings=doubts),
        missing_mass=report.missing_mass,
        n_draws=report.n_draws,
        n_states=report.n_states,
        diagnostics=diagnostics,
    )


def jackknifed(numbers: _core.Jackknifed, degrees_of_freedom: float) -> dict[str, Any]:
    """The arguments of an `Estimate` of these numbers."""
    return {
        "parts": numbers.value,
        "variance": numbers.variance,
        "covariance": partial(_covariance, numbers.deviations),
        "allowance": numbers.allowance,
        "degrees_of_freedom": degrees_of_freedom,
    }


def _covariance(deviations: Floats, parts: NDArray[np.intp]) -> Floats:
    chosen: Floats = deviations[parts]
    return chosen @ chosen.T
