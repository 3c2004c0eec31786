"""What a reader of an estimate from independent draws should know about it."""

import math
from typing import Any

from sumwise import _core
from sumwise._averages.counts import COUNTS_MISFIT, FALSE_ALARM_RATE, leaning, too_even
from sumwise._averages.independent.options import Options
from sumwise._results.findings import Finding, Kind, Phrase

# The tests allow for finer rounding of log p than this.
_EXCUSED_STEP = 0.02

ONE_DRAW = Kind(
    "one-draw",
    "There was only one draw.",
    "One draw gives no error bar, and says nothing about Z.",
    is_warning=False,
)
ONE_STATE = Kind(
    "one-state",
    "Every draw was the same state.",
    "Only one state was seen, so the error bar cannot reflect any other.",
    is_warning=False,
)


def _without_repeats(is_z_known: bool, **_: Any) -> str:
    outcome = "" if is_z_known else "this equals the plain mean, log Z is not determined, and "
    return f"No state repeated, so {outcome}it could not be tested that the draws are independent."


NO_REPEATS = Kind(
    "no-repeats",
    "No state came up twice, so there is little to gain and independence cannot be tested.",
    _without_repeats,
    "For the draws of a Markov chain, use `ChainAccumulator or estimate_chains`. If duplicates "
    "were already removed, pass how often each state was drawn as `counts`.",
    is_warning=False,
)
PLAIN_UNKNOWN = Kind(
    "plain-unknown",
    "The plain mean was not kept.",
    "The plain mean is unknown: under `compress`, a function f gives no value for repeats.",
    is_warning=False,
)
NO_NOISE = Kind(
    "no-noise-seen",
    "f was allowed to vary within a state, and never did.",
    "f never varied within a state. A row with a count stands for that many draws of exactly its "
    "f: if the rows hold means, the error bar lacks their noise.",
    "Pass each value of f in a row of its own.",
    is_warning=False,
)
NO_COVARIANCES = Kind(
    "covariances-unknown",
    "f has too many components for their covariances to be kept.",
    "{reason}, so covariances between components are unknown. The standard errors are right.",
    is_warning=False,
)
LOG_Z_UNUSED = Kind(
    "log-z-unused",
    "Under a proposal, one normaliser is of no use without the other.",
    "Without `log_z_q`, `log_z` does not help the average.",
    "Give both if you can.",
    is_warning=False,
)


def boundary_notes(report: _core.Report, options: Options) -> list[Finding]:
    """Notes on what these draws and settings cannot give."""
    notes = []
    if report.n_draws == 1:
        notes.append(ONE_DRAW())
    elif report.n_singletons == report.n_states:
        notes.append(NO_REPEATS(is_z_known=options.log_z is not None))
    elif report.n_states == 1 and report.missing_mass == 0:
        notes.append(ONE_STATE())
    if report.plain.value.size and math.isnan(report.plain.value[0]):
        notes.append(PLAIN_UNKNOWN())
    if report.lacks_noise:
        notes.append(NO_NOISE())
    if report.lacks_products:
        which = "A noisy f has more than 64" if report.is_noisy else "A capped f has more than 256"
        notes.append(NO_COVARIANCES(reason=f"{which} real numbers a draw"))
    if options.target_log_z is not None and options.log_z is None:
        notes.append(LOG_Z_UNUSED())
    return notes


def p_values(fit: _core.Report, is_z_known: bool) -> dict[str, float]:
    """The p-value of each test of the counts, times the number of tests."""
    scale = 3 + is_z_known
    found = {
        "z_singletons": scale * math.erfc(abs(fit.z_singletons) / math.sqrt(2)),
        "z_temperature": scale * math.erfc(abs(fit.z_temperature) / math.sqrt(2)),
    }
    if is_z_known:
        found["z_normaliser"] = scale * math.erfc(abs(fit.z_normaliser) / math.sqrt(2))
    found["z_dispersion"] = scale * math.erfc(fit.z_dispersion / math.sqrt(2)) / 2
    return found


def count_findings(report: _core.Report, p_values: dict[str, float]) -> list[Finding]:
    """Whether the counts fit the masses that the draws should follow."""
    failed = [name for name, p in p_values.items() if p < FALSE_ALARM_RATE]
    found = [_misfit(report, failed)] if failed else []
    if "z_temperature" not in failed:
        found += leaning(report.fit.z_temperature)
    return found + too_even(report.fit.n_frequent, report.fit.chi_square)


def _misfit(report: _core.Report, failed: list[str]) -> Finding:
    mass, log_z = ("q", "`log_z_q`") if report.importance else ("p", "`log_z`")
    step = report.precision.log_p_step
    causes = [
        "the draws come from a Markov chain (use `estimate_chains or combine_chains`)",
        f"`log_{mass}` is not what was sampled, as with a wrong temperature or sign, log base 10, "
        "or top-k sampling (pass the natural logarithm of the sampler's own mass"
        f"{'' if report.importance else ', as `log_q` if the average is wanted under another'})",
        "a batch or shard was added twice (add each once)",
    ]
    if step > _EXCUSED_STEP and not report.importance:
        causes.insert(0, f"log p is rounded to steps of {step:.3g} (give more digits)")
    if "z_normaliser" in failed:
        if report.n_singletons == report.n_states:
            causes.insert(0, "duplicates were removed (pass `counts`)")
        size = "large" if report.fit.z_normaliser > 0 else "small"
        causes.insert(0, f"{log_z} is too {size} (leave it out, and see if this warning goes)")
    return COUNTS_MISFIT(
        cure=f"Likely causes: {'; '.join(causes)}.",
        mass=mass,
        signs=Phrase("; ".join(_sign(name, report, mass, log_z) for name in failed)),
        failed=tuple(failed),
    )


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
