"""What a reader of an estimate from Markov chains should know about it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sumwise._averages.importance import check_proposal
from sumwise._averages.independent.diagnostics import ONE_STATE
from sumwise._core import ChainReport
from sumwise._inputs.numbers import Floats
from sumwise._pickles import Versioned
from sumwise._results.intervals import student_quantile

# Past this, a fold is worth fewer than about five independent draws.
MAX_R_HAT = 1.1
MIN_OVERLAP = 0.05
FALSE_ALARM_RATE = 1e-3
# The share of sound runs that get a note on the temperature.
NOTE_RATE = 1e-2
# Means of log p over short stretches are skewed, so this lies well past a normal quantile.
MAX_DRIFT = 5.0
# With few folds, Student's tails leave the test against p little power.
_MOST_PIECES = 32

# Makes the core's report, with each chain cut into so many pieces that count as chains.
Reporter: TypeAlias = Callable[[int], ChainReport]


@dataclass(frozen=True)
class ChainDiagnostics(Versioned):
    """How an estimate from chains was reached, and whether the chains fit it.

    A fold is a chain, a group of chains or a block of one chain that counts as independent of the
    other folds.

    Attributes:
        n_chains: The number of chains that have draws.
        n_folds: The number of folds made of them.
        shared_draws: The share of draws on states that another fold visited too.
        r_hat: The largest R̂ between folds, over log p and the components of f.
        r_hat_left: The same for the disagreement that is left once the masses have reweighted the
            shared states.
        least_overlap: Near 1 if the folds visit each other's states as often as they should, and
            near 0 if they form groups that keep apart. NaN if they should seldom meet anyway.
        p_value: Of the test that shared states are visited in proportion to p.
        drift: The mean log p early in the chains less that later on, in standard errors. NaN
            where the order of draws is unknown.
        steepness: The multiple of log p that the visits fit best. It should be 1; at 0.8 the
            chains ran at 1/0.8 of the temperature given. NaN if the visits do not determine it.
        steepness_error: Its standard error.
        log_p_step: The step to which log p was taken as rounded, or 0.
    """

    n_chains: int
    n_folds: int
    shared_draws: float
    r_hat: float
    r_hat_left: float
    least_overlap: float
    p_value: float
    drift: float
    steepness: float
    steepness_error: float
    log_p_step: float

    @classmethod
    def _upgraded(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        return {"steepness": math.nan, "steepness_error": math.nan, "log_p_step": 0.0} | state


@dataclass(frozen=True)
class ChainProposalDiagnostics(ChainDiagnostics):
    """The same for chains that follow a proposal q, and are tested against q in place of p.

    Attributes:
        effective_size: How many equally weighted draws the weights w = p/q are worth,
            autocorrelation aside.
        pareto_k: How heavy their tail is. Past 0.5 their variance looks infinite. NaN if too few
            distinct weights stand out.
        effective_size_of_terms: The same for the terms w·f, in the component that fares worst.
        pareto_k_of_terms: Likewise.
    """

    effective_size: float
    pareto_k: float
    effective_size_of_terms: float
    pareto_k_of_terms: float


class Review(NamedTuple):
    diagnostics: ChainDiagnostics
    notes: list[str]
    doubts: list[str]


def review(report: ChainReport, reporter: Reporter) -> Review:
    """The diagnostics in a report of the core, remarks on it, and reasons to distrust it."""
    p_values = _p_values(report, reporter)
    proposal = report.importance and check_proposal(report.importance, report.n_draws)
    found = ChainDiagnostics(
        report.n_chains,
        report.n_folds,
        report.shared_draws,
        float(np.fmax.reduce(report.r_hat)),
        float(np.fmax.reduce(report.r_hat_left)),
        report.least_overlap,
        _least(p_values),
        report.drift,
        report.steepness,
        report.steepness_error,
        report.log_p_step,
    )
    if proposal:
        fields: dict[str, Any] = vars(found) | proposal.statistics()
        found = ChainProposalDiagnostics(**fields)
    slow, unrepaired = _disagreements(report)
    notes = []
    if report.n_folds > report.n_chains:
        notes.append(
            f"With fewer than four chains, the draws were cut into {report.n_folds} blocks. "
            "Each must be much longer than the autocorrelation time."
        )
    if slow and not unrepaired:
        notes.append(
            f"The chains mix slowly ({slow}). The masses make up for that in the estimate, but "
            "not in the plain mean, and not for a mode that no chain found."
        )
    if report.n_states == 1:
        notes.append(ONE_STATE)
    best_fit = _best_fit(report) if p_values[0] < NOTE_RATE else ""
    if best_fit and found.p_value >= FALSE_ALARM_RATE:
        notes.append(
            f"{best_fit}That may be chance, but check that log_{_mass(report)} is what the chains "
            "sample."
        )
    doubts = _doubts(report, found, unrepaired, best_fit)
    return Review(found, notes, doubts + (proposal.doubts if proposal else []))


def _mass(report: ChainReport) -> str:
    """The name of the distribution that the chains should follow."""
    return "q" if report.importance else "p"


def _p_values(report: ChainReport, reporter: Reporter) -> Floats:
    """Of the tests that the plain mean and the estimate agree, on log p and each part of f."""
    from scipy.special import stdtr

    t, pieces = _sizes_of_t(report), _MOST_PIECES // report.n_chains
    p_values = 2 * np.asarray(stdtr(report.degrees_of_freedom, -t), np.float64)
    # A normal variable is as far out in one run of a hundred.
    if pieces > 1 and t.max() > 2.58 and _least(p_values) >= FALSE_ALARM_RATE:
        # Pieces of one chain are not quite independent, so the whole chains must agree.
        finer = reporter(pieces)
        t = np.minimum(t, _sizes_of_t(finer))
        p_values = np.minimum(p_values, 2 * stdtr(finer.degrees_of_freedom, -t))
    return p_values


def _sizes_of_t(report: ChainReport) -> Floats:
    t = np.abs(report.t)
    # A log p that is far off inflates the noise of its own test, but not that of the best fit. As
    # a second look at the same draws, the fit counts for one standard error less.
    if report.steepness_error > 0:
        t[0] = max(t[0], abs(report.steepness - 1) / report.steepness_error - 1)
    return t


def _least(p_values: Floats) -> float:
    """One p-value for all. log p gets half of the false alarms, so a wide f does not blunt it."""
    of_log_p, *of_f = p_values.tolist()
    return float(min(2 * of_log_p, 2 * len(of_f) * min(of_f), 1.0) if of_f else of_log_p)


def _best_fit(report: ChainReport) -> str:
    """A sentence on the temperature that the visits show, or nothing if they show none."""
    factor, error = report.steepness, report.steepness_error
    if not error > 0:
        return ""
    digits = max(1 - math.floor(math.log10(error)), 0)
    reading = f", as at {1 / factor:.3g} times the temperature" if factor > 2 * error else ""
    multiple = f"{factor:.{digits}f} ± {error:.{digits}f}"
    return f"The visits best fit log_{_mass(report)} times {multiple}{reading}. "


def _doubts(
    report: ChainReport, found: ChainDiagnostics, unrepaired: str, best_fit: str
) -> list[str]:
    folds = "blocks of the chains" if found.n_folds > found.n_chains else "chains"
    reasons, p = [], _mass(report)
    if report.has_copies:
        reasons.append(
            f"Some of the {folds} are copies of each other, so the error bars are too small. Give "
            "each chain its own random seed, and pass it once."
        )
    if found.shared_draws == 0:
        reasons.append(
            f"The {folds} share no state, so this equals the plain mean and log Z is not "
            "determined. The space is too large for runs this short, or each is stuck in a mode "
            "of its own."
        )
    signs = [unrepaired] if unrepaired else []
    if found.least_overlap < MIN_OVERLAP:
        signs.append("some all but avoid the likely states of the rest")
    if signs:
        reasons.append(
            f"The {folds} disagree with each other ({'; '.join(signs)}): they are stuck in "
            "different modes, or not yet in equilibrium. Run them for longer, drop the warm-up, "
            "or use moves that cross between modes."
        )
    if found.p_value < FALSE_ALARM_RATE:
        reasons.append(
            f"The {folds} disagree with {p}: they do not visit their shared states in proportion "
            f"to it (p-value {found.p_value:.1g}). {best_fit}They are not yet in equilibrium or "
            f"are stuck in different modes, or log_{p} is not what they sample (a wrong "
            "temperature or sign, or log base 10). Drop the warm-up, keep the repeats of rejected "
            f"moves, and check log_{p}."
        )
    if abs(found.drift) > MAX_DRIFT:
        reasons.append(
            f"The chains were not yet in equilibrium when they began: log {p} is "
            f"{abs(found.drift):.0f} standard errors {'higher' if found.drift > 0 else 'lower'} "
            "in their first sixteenth than later on. Drop the warm-up."
        )
    t = abs(report.t_log_z_q)
    if t > 3 and t > student_quantile(report.degrees_of_freedom, 1 - FALSE_ALARM_RATE):
        reasons.append(
            f"log_z_q is {t:.0f} standard errors "
            f"{'below' if report.t_log_z_q > 0 else 'above'} what the {folds} show. It is not on "
            "the scale of log_q, or they have missed a mode. Correct it, or start them far apart."
        )
    return reasons


def _disagreements(report: ChainReport) -> tuple[str, str]:
    """The worst R̂ past its limit, in words; and the worst that the estimate suffers from.

    Slow switching between modes is what the masses repair, so it is excused where some chains
    link the modes and little disagreement is left.
    """
    from scipy.special import fdtri

    r_hat, n_folds, n_draws = report.r_hat, report.n_folds, report.n_draws
    if not np.count_nonzero(r_hat > MAX_R_HAT):
        return "", ""

    def worst(among: NDArray[np.bool_]) -> str:
        # An f that is the energy ties with log p, but for rounding.
        part = np.argmax(np.where(among, r_hat, 0) >= r_hat[among].max(initial=0) * (1 - 1e-6))
        name = "f" if part else f"log {_mass(report)}"
        return f"R-hat is {r_hat[part]:.3g} for {name}" if among.any() else ""

    # Short folds pass the usual limit by chance, even if their draws are independent.
    ratio = fdtri(n_folds - 1, max(n_draws - n_folds, 1), 1 - FALSE_ALARM_RATE / r_hat.size)
    limit = max(MAX_R_HAT, math.sqrt(1 + (ratio - 1) * n_folds / n_draws))
    is_repaired = (report.r_hat_left <= limit) & (report.least_overlap >= MIN_OVERLAP)
    return worst(r_hat > limit), worst((r_hat > limit) & ~is_repaired)
