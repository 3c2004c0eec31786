"""What a reader of an estimate from independent draws should know about it."""

import math
from dataclasses import dataclass

from sumwise import _core
from sumwise._averages.independent.options import Options

FALSE_ALARM_RATE = 1e-4
ONE_STATE = "Only one state was seen, so the error bar cannot reflect any other."


@dataclass(frozen=True)
class Diagnostics:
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


def diagnose(report: _core.Report, options: Options) -> Diagnostics:
    """The diagnostics in a report of the core."""
    return Diagnostics(
        options.method,
        options.solver,
        report.steps,
        report.n_singletons,
        report.expected_singletons,
        report.z_singletons,
        report.z_temperature,
        report.z_dispersion,
        report.z_normaliser,
        p_value=math.nan
        if _has_no_clue(report, options)
        else min(1.0, *_p_values(report, options).values()),
    )


def notes(report: _core.Report, options: Options) -> list[str]:
    """Remarks on the boundary cases."""
    n_draws, n_states = report.n_draws, report.n_states
    if n_draws == 1:
        return ["One draw gives no error bar, and says nothing about Z."]
    if _has_no_clue(report, options):
        return [
            "No state repeated, so this equals the plain mean and log Z is not determined. If "
            "duplicates were already removed, pass how often each state was drawn as counts."
        ]
    if n_states == 1 and report.missing_mass == 0:
        return [ONE_STATE]
    return []


def doubts(report: _core.Report, options: Options) -> list[str]:
    """Reasons to distrust the estimate."""
    failed = [name for name, p in _p_values(report, options).items() if p < FALSE_ALARM_RATE]
    if not failed:
        return []
    signs = "; ".join(_sign(name, report) for name in failed)
    causes = [
        "the draws come from a Markov chain (use estimate_chains or combine_chains)",
        "log_p is not what was sampled, as with a wrong temperature or sign, log base 10, or "
        "top-k sampling (pass the natural logarithm of the sampler's own p)",
        "a batch or shard was added twice (add each once)",
    ]
    if "z_normaliser" in failed:
        if report.n_singletons == report.n_states:
            causes.insert(0, "duplicates were removed (pass counts)")
        size = "large" if report.z_normaliser > 0 else "small"
        causes.insert(0, f"log_z is too {size} (leave it out, and see if this warning goes)")
    return [
        "The counts do not fit independent draws from the given p, so the estimate may be wrong "
        f"by many standard errors: {signs}. Likely causes: {'; '.join(causes)}."
    ]


def _has_no_clue(report: _core.Report, options: Options) -> bool:
    """Whether neither a repeat nor the user says anything about Z."""
    return options.log_z is None and report.n_singletons == report.n_states


def _p_values(report: _core.Report, options: Options) -> dict[str, float]:
    """Each test's p-value, times the number of tests."""
    two_sided = ["z_singletons", "z_temperature"]
    if options.log_z is not None:
        two_sided.append("z_normaliser")
    tails = {name: math.erfc(abs(getattr(report, name)) / math.sqrt(2)) for name in two_sided}
    tails["z_dispersion"] = math.erfc(report.z_dispersion / math.sqrt(2)) / 2
    return {name: tail * len(tails) for name, tail in tails.items()}


def _sign(name: str, report: _core.Report) -> str:
    """What a failed test saw, in words."""
    z, expected = getattr(report, name), report.expected_singletons
    seen = {
        "z_singletons": f"{report.n_singletons:,} states were drawn once, not {expected:,.0f}",
        "z_temperature": f"counts rise too {'steeply' if z > 0 else 'slowly'} with p",
        "z_dispersion": "the frequent states' counts stray from their masses",
        "z_normaliser": f"states repeat too {'often' if z > 0 else 'seldom'} for this log_z",
    }
    return f"{seen[name]} (z = {z:.3g})"
