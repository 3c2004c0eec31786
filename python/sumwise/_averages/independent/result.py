"""The result of an average over states."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sumwise import _core
from sumwise._averages.constant import constant_doubts, never_seen
from sumwise._averages.importance import check_proposal
from sumwise._averages.independent import diagnostics
from sumwise._averages.independent.covariances import LateCovariances, matrix_of
from sumwise._averages.independent.options import Options
from sumwise._averages.precision import precision_remarks
from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout
from sumwise._results.estimate import Estimate
from sumwise._results.state_estimate import StateEstimate as StateEstimate
from sumwise._results.warnings import warn

_FEW_DRAWS = 10

_SCALAR = Layout()

# Below this, squares of f underflow.
_TINY_F = 1e-140


def from_report(
    report: _core.Report,
    layout: Layout | None,
    options: Options,
    late: LateCovariances | None = None,
    *,
    quiet: bool = False,
    doubts: Sequence[str] = (),
) -> StateEstimate:
    """The result for independent draws, with its warnings issued unless ``quiet``.

    ``late`` gives the covariances that the report lacks, and ``doubts`` are the caller's own.
    """

    def covariance(name: str) -> Any:
        if options.covariance:
            return matrix_of(getattr(report, name))
        return None if late is None else partial(late.of, name)

    average, log_z, n_draws = report.average, report.log_z, report.n_draws
    value, variance, allowance = average.value, average.variance, average.allowance
    proposal = report.importance and check_proposal(report.importance, n_draws, report.is_noisy)
    p_values = diagnostics.p_values(report, options)
    notes = diagnostics.notes(report, options)
    doubts = [*doubts, *diagnostics.doubts(report, p_values), *underflow_doubts(value, variance)]
    if proposal:
        doubts += proposal.doubts
    # A handful of draws has a rough error bar anyway, so these are then only notes.
    cautions = doubts if n_draws >= _FEW_DRAWS else notes
    vars(report).update(vars(report.precision))
    on_rounding, on_tolerance = precision_remarks(report, layout)
    notes += on_rounding
    cautions += on_tolerance
    rule = None
    if np.count_nonzero(report.is_constant) and n_draws > 1:
        n_even = max(proposal.weights.effective_size, 1) if proposal else n_draws
        rule = never_seen(layout, value, report.is_constant, n_even)
        cautions += constant_doubts(layout, value, report.is_constant, n_even)
    if not quiet:
        warn(doubts)

    plain = Estimate(
        layout,
        report.plain.value,
        report.plain.variance,
        covariance=covariance("plain"),
        degrees_of_freedom=n_draws - 1,
        interval_rule=rule,
    )
    return StateEstimate(
        layout,
        value,
        variance,
        covariance=covariance("average"),
        allowance=allowance,
        interval_rule=rule,
        notes=notes,
        warnings=doubts,
        plain=plain if layout else None,
        log_z=Estimate(
            _SCALAR, log_z.value, log_z.variance, allowance=log_z.allowance, warnings=doubts
        ),
        missing_mass=report.missing_mass,
        n_draws=n_draws,
        n_states=report.n_states,
        diagnostics=diagnostics.diagnose(report, options, p_values, proposal),
    )


def underflow_doubts(value: Floats, variance: Floats) -> list[str]:
    """A doubt if some part of f is too small to have an error bar."""
    suspects = value[variance < _TINY_F**2]
    if suspects.size and ((suspects != 0) & (np.abs(suspects) < _TINY_F)).any():
        return ["f is so small that its variance underflows: multiply f by a constant."]
    return []
