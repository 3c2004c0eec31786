"""The result of an average over chains."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._averages.chains.diagnostics import Reporter, review
from sumwise._averages.independent.result import StateEstimate, underflow_doubts
from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout
from sumwise._results.estimate import Estimate
from sumwise._results.warnings import warn


def from_reports(reporter: Reporter) -> StateEstimate:
    """The result, with its warnings issued."""
    report = reporter(1)
    layout = None if report.layout is None else Layout.from_parts(report.layout)
    diagnostics, notes, doubts = review(report, reporter)
    doubts += underflow_doubts(report.average.value, report.average.variance)
    warn(doubts)
    freedom = report.degrees_of_freedom
    return StateEstimate(
        layout,
        **jackknifed(report.average, freedom),
        notes=notes,
        warnings=doubts,
        plain=Estimate(layout, **jackknifed(report.plain, freedom)) if layout else None,
        log_z=Estimate(Layout(), **jackknifed(report.log_z, freedom), warnings=doubts),
        missing_mass=report.missing_mass,
        n_draws=report.n_draws,
        n_states=report.n_states,
        diagnostics=diagnostics,
    )


def jackknifed(numbers: _core.Jackknifed, degrees_of_freedom: float) -> dict[str, Any]:
    """The arguments of an `Estimate` of these numbers."""

    def covariance(parts: NDArray[np.intp]) -> Floats:
        chosen: Floats = numbers.deviations[parts]
        return chosen @ chosen.T

    return {
        "parts": numbers.value,
        "variance": numbers.variance,
        "covariance": covariance,
        "allowance": numbers.allowance,
        "degrees_of_freedom": degrees_of_freedom,
    }
