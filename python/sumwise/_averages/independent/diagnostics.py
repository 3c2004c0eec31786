"""What a reader of an estimate from independent draws should know about it."""

import math
from dataclasses import dataclass
from typing import Any

from sumwise import _core
from sumwise._averages.importance import ProposalCheck
from sumwise._averages.independent.options import Options
from sumwise._pickles import Versioned

FALSE_ALARM_RATE = 1e-4
# A z-score that is short of a warning, and yet comes by chance in under 1% of samples.
_HINT = 2.6
# The tests allow for finer rounding of log p than this.
_EXCUSED_STEP = 0.02
ONE_STATE = "Only one state was seen, so the error bar cannot reflect any other."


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
    """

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
    """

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
        p_value=math.nan if _has_no_clue(report, options) else min(1.0, *p_values.values()),
        log_p_step=report.precision.log_p_step,
    )
    if proposal is None:
        return found
    fields: dict[str, Any] = vars(found) | proposal.statistics()
    return ProposalDiagnostics(**fields)


def notes(report: _core.Report, options: Options) -> list[str]:
    """Remarks on the boundary cases."""
    remarks = []
    if report.n_draws == 1:
        remarks.append("One draw gives no error bar, and says nothing about Z.")
    elif _has_no_clue(report, options):
        remarks.append(
            "No state repeated, so this equals the plain mean and log Z is not determined. If "
            "duplicates were already removed, pass how often each state was drawn as counts."
        )
    elif report.n_states == 1 and report.missing_mass == 0:
        remarks.append(ONE_STATE)
    z = report.fit.z_temperature
    if abs(z) > _HINT and p_values(report, options)["z_temperature"] >= FALSE_ALARM_RATE:
        remarks.append(
            f"The counts rise rather {'steeply' if z > 0 else 'slowly'} with the masses "
            f"(z = {z:.2g}). That may be chance, but check the temperature."
        )
    if report.plain.value.size and math.isnan(report.plain.value[0]):
        remarks.append(
            "The plain mean is unknown: under compress, a function f gives no value for repeats."
        )
    if report.lacks_noise:
        remarks.append(
            "f never varied within a state. A row with a count stands for that many draws of "
            "exactly its f: if the rows hold means, the error bar lacks their noise, so pass each "
            "value of f in a row of its own."
        )
    if report.lacks_products:
        remarks.append(
            "With noisy=True, covariances between components are kept only for up to 64 real "
            "numbers a draw, so these are unknown. The standard errors are right."
        )
    if options.target_log_z is not None and options.log_z is None:
        remarks.append("Without log_z_q, log_z does not help the average. Give both if you can.")
    return remarks


def doubts(report: _core.Report, p_values: dict[str, float]) -> list[str]:
    """A doubt if the counts do not fit the masses that the draws should follow."""
    failed = [name for name, p in p_values.items() if p < FALSE_ALARM_RATE]
    if not failed:
        return []
    mass, log_z = ("q", "log_z_q") if report.importance else ("p", "log_z")
    signs = "; ".join(_sign(name, report, mass, log_z) for name in failed)
    causes = [
        "the draws come from a Markov chain (use estimate_chains or combine_chains)",
        f"log_{mass} is not what was sampled, as with a wrong temperature or sign, log base 10, or "
        "top-k sampling (pass the natural logarithm of the sampler's own mass"
        f"{'' if report.importance else ', as log_q if the average is wanted under another'})",
        "a batch or shard was added twice (add each once)",
    ]
    if report.precision.log_p_step > _EXCUSED_STEP and not report.importance:
        causes.insert(0, f"log p is rounded to steps of {report.precision.log_p_step:.3g} (give more digits)")
    if "z_normaliser" in failed:
        if report.n_singletons == report.n_states:
            causes.insert(0, "duplicates were removed (pass counts)")
        size = "large" if report.fit.z_normaliser > 0 else "small"
        causes.insert(0, f"{log_z} is too {size} (leave it out, and see if this warning goes)")
    return [
        f"The counts do not fit independent draws from the given {mass}, so the estimate may be "
        f"wrong by many standard errors: {signs}. Likely causes: {'; '.join(causes)}."
    ]


def _has_no_clue(report: _core.Report, options: Options) -> bool:
    """Whether neither a repeat nor the user says anything about Z."""
    return options.log_z is None and report.n_singletons == report.n_states


def p_values(report: _core.Report, options: Options) -> dict[str, float]:
    """Each test's p-value, times the number of tests."""
    two_sided = ["z_singletons", "z_temperature"]
    if options.log_z is not None:
        two_sided.append("z_normaliser")
    tails = {name: math.erfc(abs(getattr(report.fit, name)) / math.sqrt(2)) for name in two_sided}
    tails["z_dispersion"] = math.erfc(report.fit.z_dispersion / math.sqrt(2)) / 2
    return {name: tail * len(tails) for name, tail in tails.items()}


def _sign(name: str, report: _core.Report, mass: str, log_z: str) -> str:
    """What a failed test saw, in words."""
    z, expected = getattr(report.fit, name), report.fit.expected_singletons
    seen = {
        "z_singletons": f"{report.n_singletons:,} states were drawn once, not {expected:,.0f}",
        "z_temperature": f"counts rise too {'steeply' if z > 0 else 'slowly'} with {mass}",
        "z_dispersion": "the frequent states' counts stray from their masses",
        "z_normaliser": f"states repeat too {'often' if z > 0 else 'seldom'} for this {log_z}",
    }
    return f"{seen[name]} (z = {z:.3g})"
