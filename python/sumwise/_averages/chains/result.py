"""The result of an average over chains, whether they were held or streamed."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sumwise import _core
from sumwise._averages.chains import findings, numbers
from sumwise._averages.chains.diagnostics import diagnose
from sumwise._averages.importance import ProposalCheck, check_proposal
from sumwise._checks.baseline import Baseline
from sumwise._checks.constant import Constant
from sumwise._checks.precision import Rounding
from sumwise._inputs.values import Layout
from sumwise._results.covariance import Factors
from sumwise._results.estimate import ImprovedEstimate
from sumwise._results.findings import Finding
from sumwise._results.finish import finish
from sumwise._results.measured import Measured
from sumwise._results.state_estimate import StateEstimate

_SCALAR = Layout()
# Chains that are long enough to be cut by their autocorrelation give at least this many folds.
_FOLDS_BY_CHOICE = 12


class Evidence(NamedTuple):
    """What the core found in some chains.

    Attributes:
        review: Its ``Review``.
        mass: "p" or "q", whichever the chains follow; or ``None`` if the draws have no masses.
        states: Its ``ChainEstimate``, if there is one.
        finer: Gives the same with the chains cut as finely as can be.
        proposal: What the weights p/q show.
    """

    review: _core.Report
    mass: str | None
    states: _core.Report | None
    finer: Callable[[], _core.Report | None]
    proposal: ProposalCheck | None


def from_report(
    report: _core.Report, finer: Callable[[], _core.Report], *, quiet: bool = False
) -> StateEstimate:
    """The result for the core's ``ChainEstimate``."""
    proposal = report.importance and check_proposal(report.importance, report.n_draws)
    evidence = Evidence(report.review, "q" if proposal else "p", report, finer, proposal)
    plain = numbers.jackknifed(report.plain, report.degrees_of_freedom)
    layout = report.layout and Layout.from_parts(report.layout)
    result: StateEstimate = finished(
        layout, numbers.average_of(report), plain, evidence, quiet=quiet
    )
    return result


def finished(
    layout: Layout | None,
    average: Measured,
    plain: Measured,
    evidence: Evidence,
    found: Sequence[Finding] = (),
    *,
    n_states: int = 0,
    drift_cure: str | None = None,
    quiet: bool = False,
) -> Any:
    """A `StateEstimate`, or without masses an `ImprovedEstimate`. ``found`` are the caller's."""
    review, mass, states, finer, proposal = evidence
    agreement, p_value = states and states.agreement, math.nan
    found = [*findings.mixing_findings(review, agreement, mass, drift_cure), *found]
    if mass and states:
        on_fit, p_value = findings.fit_findings(states, mass, finer)
        found += on_fit
    if mass and review.has_moved and not (agreement and agreement.shared_draws):
        found.append(findings.NO_SHARED_STATE())
    assert isinstance(plain.covariance, Factors)
    n_folds = plain.covariance.factors.shape[1] if layout or not states else states.n_folds
    if review.is_cut and n_folds < _FOLDS_BY_CHOICE:
        found.append(findings.CUT_BLINDLY(n_folds=n_folds))

    parts = slice(1, -1) if mass else slice(None)
    baseline = Baseline(plain, review.step[parts])
    n_independent = review.n_draws / np.fmax.reduce(review.autocorrelation_time, initial=1.0)
    if proposal:
        found += proposal.findings
        baseline = Baseline(plain, np.sqrt(plain.covariance.variance), "ordinary reweighting")
        n_independent *= proposal.weights.effective_size / review.n_draws
    is_constant = states.is_constant if states else review.variance[parts] == 0
    shared: dict[str, Any] = {
        "n_draws": review.n_draws,
        "diagnostics": diagnose(
            review,
            layout,
            states,
            has_masses=bool(mass),
            n_folds=n_folds,
            p_value=p_value,
            proposal=proposal,
        ),
        "baseline": baseline,
        "constant": Constant(is_constant, n_independent if review.has_moved else review.n_chains),
        "quiet": quiet,
    }
    if not mass:
        return finish(ImprovedEstimate, layout, average, found, **shared)
    return finish(
        StateEstimate,
        layout,
        average,
        found,
        rounding=Rounding(states.precision.log_p_step) if states else None,
        beside={"log_z": (_SCALAR, numbers.log_z_of(states) if states else numbers.UNDETERMINED)},
        missing_mass=states.missing_mass if states else 1.0,
        n_states=states.n_states if states else n_states,
        **shared,
    )
