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
from sumwise._results.display import counts_of
from sumwise._results.estimate import CovarianceSource, Estimate, ImprovedEstimate
from sumwise._results.warnings import warn

_FEW_DRAWS = 10

_SCALAR = Layout()

# Below this, squares of f underflow.
_TINY_F = 1e-140


class StateEstimate(ImprovedEstimate):
    """An average over discrete states, with log Z.

    Attributes:
        log_z: The `Estimate` of the logarithm of the sum of p over all states.
        missing_mass: The estimated share of Z on states that are not in the table.
        n_draws: The number of draws.
        n_states: The number of distinct states among them, or the number kept under a cap.
        diagnostics: How the result was reached, and statistics of whether the draws fit it.

    Examples:
        >>> import sumwise as sw
        >>> r = sw.estimate(["A", "A", "B"], [0, 0, 1], p=[2, 2, 1])
        >>> round(r.value, 4), round(r.log_z.value, 4), r.n_states
        (0.4314, 1.3951, 2)
    """

    __module__ = "sumwise"

    def __init__(
        self,
        *args: Any,
        log_z: Estimate,
        missing_mass: float,
        n_draws: int,
        n_states: int,
        diagnostics: Any,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self.log_z = log_z
        self.missing_mass = missing_mass
        self.n_draws = n_draws
        self.n_states = n_states
        self.diagnostics = diagnostics

    def _facts(self) -> list[str]:
        log_z = self.log_z._cells()[0] if np.isfinite(self.log_z.value) else "undetermined"
        missing = "" if np.isnan(self.missing_mass) else f", missing mass {self.missing_mass:.2g}"
        counts = counts_of(self.n_draws, self.n_states)
        return [*super()._facts(), f"log Z {log_z}; {counts}{missing}"]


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

    def covariance(name: str) -> "Floats | CovarianceSource | None":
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
