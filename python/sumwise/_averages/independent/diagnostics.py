"""The statistics behind an estimate from independent draws."""

import math
from dataclasses import dataclass
from typing import Any

from sumwise import _core
from sumwise._averages.importance import ProposalCheck
from sumwise._averages.independent.options import Options
from sumwise._pickles import Versioned


@dataclass(frozen=True)
class Diagnostics(Versioned):
    """How an estimate from independent draws was reached, and whether the draws fit it.

    Attributes:
        method: The weights used.
        solver: The iteration for Z.
        steps: The steps that it took; 0 where Z was given or needed no solving.
        n_singletons: The number of states drawn exactly once.
        expected_singletons: The number that independent draws from p would give.
        z_singletons: The first less the second, as a z-score. Like the other z-scores, it is 0
            where there is nothing to test.
        z_temperature: Positive if the counts rise with p more steeply than in proportion.
        z_dispersion: Positive if the frequent states' counts scatter too widely.
        z_normaliser: Positive if states repeat too often for the given ``log_z``.
        p_value: At most this share of independent samples from p fit as badly. NaN if no state
            repeated and ``log_z`` was not given, which leaves nothing to test.
        log_p_step: The step to which log p is taken as rounded, or 0 if it is taken as exact.

    Examples:
        >>> import sumwise as sw
        >>> sw.estimate(["A", "A", "B"], [0, 0, 1], p=[2, 2, 1]).diagnostics.n_singletons
        1
    """

    __module__ = "sumwise"

    method: str
    solver: str
    steps: int
    n_singletons: int
    expected_singletons: float
    z_singletons: float
    z_temperature: float
    z_dispersion: float
    z_normaliser: float
    p_value: float
    log_p_step: float

    @classmethod
    def _upgraded(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        return {"log_p_step": 0.0} | state


@dataclass(frozen=True)
class ProposalDiagnostics(Diagnostics):
    """The same for draws from a proposal, whose counts are tested against q.

    Attributes:
        effective_size: How many equally weighted draws the weights w = p/q are worth.
        pareto_k: How heavy their tail is. Past 0.5 their variance looks infinite. NaN if too few
            distinct weights stand out.
        effective_size_of_terms: The same for the terms w·f, in the component that fares worst.
        pareto_k_of_terms: Likewise.

    Examples:
        >>> import sumwise as sw
        >>> r = sw.estimate(["A", "A", "B"], [0, 0, 1], p=[1, 1, 2], log_q=[0, 0, 0])
        >>> round(r.diagnostics.effective_size, 2)
        2.67
    """

    __module__ = "sumwise"

    effective_size: float
    pareto_k: float
    effective_size_of_terms: float
    pareto_k_of_terms: float


def diagnose(
    report: _core.Report,
    options: Options,
    p_values: dict[str, float],
    proposal: ProposalCheck | None,
) -> Diagnostics:
    """The diagnostics in a report of the core."""
    is_testable = options.log_z is not None or report.n_singletons < report.n_states
    found = Diagnostics(
        options.method,
        options.solver,
        report.steps,
        report.n_singletons,
        report.fit.expected_singletons,
        report.fit.z_singletons,
        report.fit.z_temperature,
        report.fit.z_dispersion,
        report.fit.z_normaliser,
        p_value=min(1.0, *p_values.values()) if is_testable else math.nan,
        log_p_step=report.precision.log_p_step,
    )
    if proposal is None:
        return found
    fields: dict[str, Any] = vars(found) | proposal.statistics()
    return ProposalDiagnostics(**fields)
