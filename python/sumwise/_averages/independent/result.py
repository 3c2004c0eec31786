"""The result of an average over states."""

import math
from collections.abc import Callable, Sequence
from operator import attrgetter

import numpy as np

from sumwise import _core
from sumwise._averages.certain import Within, certain_range, is_settled, require_within
from sumwise._averages.importance import check_proposal
from sumwise._averages.independent import findings
from sumwise._averages.independent.covariances import LateCovariances, Source, matrix_of
from sumwise._averages.independent.diagnostics import diagnose
from sumwise._averages.independent.options import Options
from sumwise._checks.baseline import Baseline
from sumwise._checks.constant import Constant
from sumwise._checks.precision import Rounding
from sumwise._inputs.bounds import Bounds
from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout
from sumwise._results.covariance import (
    Bound,
    Covariance,
    Diagonal,
    Largest,
    Matrix,
    correlated_as,
)
from sumwise._results.findings import Finding
from sumwise._results.finish import finish
from sumwise._results.measured import Measured
from sumwise._results.state_estimate import StateEstimate

_SCALAR = Layout()
# The allowance for unseen states is the variance of this many draws.
_UNSEEN_DRAWS = 9
# With more degrees of freedom, Student's interval is within 1% of the normal one.
_AMPLE_FREEDOM = 120


def from_report(
    report: _core.Report,
    layout: Layout | None,
    options: Options,
    late: LateCovariances | None = None,
    *,
    quiet: bool = False,
    found: Sequence[Finding] = (),
    bounds: Bounds | None = None,
) -> StateEstimate:
    """The result for independent draws, with its warnings issued unless ``quiet``.

    ``late`` gives the covariances that the report lacks, and ``found`` are the caller's findings.
    With ``bounds``, the options must have said so.
    """

    def covariance(source: Source) -> Covariance:
        numbers = source(report)
        if options.covariance and numbers.variance.size > 1:
            return Matrix(matrix_of(numbers))
        if late and not report.lacks_products:
            return late.lazy(source, numbers.variance)
        return Bound(numbers.variance)

    n_draws, precision = report.n_draws, report.precision
    proposal = report.importance and check_proposal(report.importance, n_draws, report.is_noisy)
    p_values = findings.p_values(report.fit, options.log_z is not None)
    found = [*found, *findings.boundary_notes(report, options)]
    found += findings.count_findings(report, p_values) + (proposal.findings if proposal else [])
    ours = Measured(
        report.average.value,
        covariance(attrgetter("average")),
        _allowances(report, covariance),
        math.inf if report.freedom is None else _freedom(report.freedom),
    )
    n_even = proposal.weights.effective_size if proposal else n_draws
    is_constant = report.is_constant
    if bounds and layout:
        certain = _certain(report, bounds, layout)
        is_whole = is_constant & is_settled(certain, bounds, n_even)
        ours, is_constant = ours._replace(rule=Within(*certain, is_whole)), is_constant & ~is_whole
    plain = Measured(report.plain.value, covariance(attrgetter("plain")), {}, n_draws - 1)
    name = "ordinary reweighting" if proposal else "the plain mean"
    return finish(
        StateEstimate,
        layout,
        ours,
        found,
        n_draws=n_draws,
        diagnostics=diagnose(report, options, p_values, proposal),
        baseline=Baseline(plain, _largest_step(report), name),
        constant=Constant(is_constant, n_even),
        rounding=Rounding(precision.log_p_step),
        beside={"log_z": (_SCALAR, _log_z(report))},
        quiet=quiet,
        missing_mass=report.missing_mass,
        n_states=report.n_states,
    )


def _allowances(
    report: _core.Report, covariance: Callable[[Source], Covariance]
) -> dict[str, Covariance]:
    """Those of the average that are not 0."""
    allowances = {"unseen": covariance(attrgetter("unseen"))}
    rounding, discrepancy = report.precision.rounding[:-1], report.precision.discrepancy[:-1]
    if np.count_nonzero(report.rare_outcomes):
        allowances["rare outcomes"] = Diagonal(report.rare_outcomes)
    if np.count_nonzero(discrepancy):
        allowances["discrepancy"] = Bound(discrepancy)
    if np.count_nonzero(rounding):
        ways = [covariance(lambda r: r.mass_errors[0]), covariance(lambda r: r.mass_errors[1])]
        larger = np.maximum(ways[0].variance, ways[1].variance)
        share = np.divide(rounding, larger, np.zeros_like(larger), where=larger > 0)
        allowances["rounding"] = Largest(
            *(correlated_as(way, share * way.variance) for way in ways)
        )
    return allowances


def _freedom(of_parts: Floats) -> float | Floats:
    """Those of a noisy f, where they are few enough to matter."""
    if of_parts.min(initial=math.inf) > _AMPLE_FREEDOM:
        return math.inf
    return float(of_parts[0]) if of_parts.size == 1 else of_parts


def _certain(report: _core.Report, bounds: Bounds, layout: Layout) -> Bounds:
    """The range that holds the average for certain."""
    seen = report.seen
    require_within(bounds, seen.least, seen.most, layout)
    # A noisy state's mean is not its true mean.
    if report.is_noisy or not seen.mass:
        return bounds
    return certain_range(bounds, seen.mean, seen.mass, seen.slack)


def _log_z(report: _core.Report) -> Measured:
    numbers, precision = report.log_z, report.precision
    if not (precision.rounding[-1] or precision.discrepancy[-1]):
        return Measured(
            numbers.value, Bound(numbers.variance), {"unseen": Bound(numbers.allowance)}
        )
    inexact = {"rounding": precision.rounding[-1], "discrepancy": precision.discrepancy[-1]}
    allowances = {name: Bound(variance) for name, variance in inexact.items() if variance}
    allowances["unseen"] = Bound(numbers.allowance - sum(inexact.values()))
    return Measured(numbers.value, Bound(numbers.variance), allowances)


def _largest_step(report: _core.Report) -> Floats:
    """A bound on how far one draw moves the plain mean, from the squares over draws or states."""
    squares = report.plain.variance
    if not (report.is_noisy or report.importance):
        n_rows = report.n_states if report.missing_mass < 0.5 else report.n_draws
        squares = np.minimum(squares, report.unseen.variance * (n_rows / _UNSEEN_DRAWS))
    steps: Floats = np.sqrt(squares)
    return steps
