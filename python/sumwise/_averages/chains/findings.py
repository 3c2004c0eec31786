"""What the states of some chains show, beyond the review that all chains get."""

import math
from collections.abc import Callable
from types import SimpleNamespace

import numpy as np

from sumwise import _core
from sumwise._checks.chains import CHAINS_DISAGREE, FALSE_ALARM_RATE, MAX_R_HAT, chain_findings
from sumwise._inputs.numbers import Floats
from sumwise._results.findings import Finding, Kind, Phrase
from sumwise._results.intervals import student_quantile

_MIN_OVERLAP = 0.05
# The share of sound runs that get a note on the temperature.
_NOTE_RATE = 1e-2
# With this many folds, Student's tails leave the test against p enough power.
_MANY_FOLDS = 16

VISITS_MISFIT = Kind(
    "visits-do-not-fit",
    "Chains visit their shared states out of proportion to the masses.",
    "The chains disagree with {mass}: they do not visit their shared states in proportion to it "
    "(p-value {p_value:.1g}). {best_fit}They are not yet in equilibrium or are stuck in different "
    "modes, or {argument} is not what they sample (a wrong temperature or sign, or log base 10).",
    "Drop the warm-up, keep the repeats of rejected moves, and check the masses.",
)
VISITS_LEAN = Kind(
    "visits-lean",
    "The visits fit a slightly different temperature best.",
    "{best_fit}That may be chance.",
    "Check that the masses are those that the chains sample.",
    is_warning=False,
)
VISITS_TOO_CLOSE = Kind(
    "visits-fit-too-well",
    "The visits match the masses more closely than a chain's could.",
    "The visits fit {mass} too well for chance (χ² is {chi_square:.2g} on {n_states} states), so "
    "the error bars are too small. The masses seem to have been made from these very visits.",
    "Give the masses that the sampler used, or else `None` for the states and no masses.",
)
NO_SHARED_STATE = Kind(
    "no-shared-state",
    "No state came up in two independent stretches, so the masses cannot help.",
    "The chains share no state, as is usual in a large space. So the masses gain nothing, and "
    "log Z is not determined.",
    "Any gain must come from control variates.",
    is_warning=False,
)
CUT_BLINDLY = Kind(
    "few-short-chains",
    "Fewer than four short chains had to be cut into blocks.",
    "With fewer than four chains, the draws were cut into {n_folds} blocks. Each must be much "
    "longer than the autocorrelation time.",
    is_warning=False,
)
LOG_Z_Q_MISFIT = Kind(
    "log-z-q-does-not-fit",
    "The proposal's stated normaliser is not what the chains show.",
    "`log_z_q` is {size:.0f} standard errors {direction} what the chains show. It is not on the "
    "scale of `log_q`, or they have missed a mode.",
    "Correct it, or start the chains far apart.",
)


def mixing_findings(
    review: _core.Report, agreement: _core.Report | None, mass: str | None, drift_cure: str | None
) -> list[Finding]:
    """The review's findings. ``mass`` is "p" or "q", or ``None`` if the draws have none."""
    if mass is None:
        return chain_findings(review, lambda _: "f", drift_cure=drift_cure)
    mark, repaired = review.r_hat.size - 1, None
    if agreement and agreement.shared_draws > 0:
        # What the states show is then judged by how the folds overlap.
        review = _without_last_column(review)
        # The masses repair slow switching, if some chains link the modes.
        repaired = (agreement.r_hat_left <= MAX_R_HAT) & (agreement.least_overlap >= _MIN_OVERLAP)
    found = chain_findings(
        review,
        lambda column: "the state" if column == mark else "f" if column else f"log {mass}",
        repaired=repaired,
        has_copies=bool(agreement and agreement.has_copies),
        drift_cure=drift_cure,
    )
    is_named = any(each.code == CHAINS_DISAGREE.code for each in found)
    if agreement and agreement.least_overlap < _MIN_OVERLAP and not is_named:
        sign = Phrase("some all but avoid the likely states of the rest")
        found.append(CHAINS_DISAGREE(subject="chains", sign=sign))
    return found


def _without_last_column(review: _core.Report) -> _core.Report:
    fields = vars(review).items()
    return SimpleNamespace(**{k: v[:-1] if isinstance(v, np.ndarray) else v for k, v in fields})


def fit_findings(
    report: _core.Report, mass: str, finer: Callable[[], _core.Report | None]
) -> tuple[list[Finding], float]:
    """Whether the visits fit the masses, and the p-value. ``finer`` cuts the chains further."""
    p_values = _p_values(report, finer)
    p_value, found = _least(p_values), []
    best_fit = Phrase(
        _best_fit(report.agreement.steepness, mass) if p_values[0] < _NOTE_RATE else ""
    )
    if p_value < FALSE_ALARM_RATE:
        argument = Phrase(f"`log_{mass}`")
        found.append(
            VISITS_MISFIT(mass=mass, p_value=p_value, best_fit=best_fit, argument=argument)
        )
    elif best_fit:
        found.append(VISITS_LEAN(best_fit=best_fit))
    if _is_too_close(closeness := report.agreement.closeness):
        n_states = closeness.n_states
        found.append(VISITS_TOO_CLOSE(mass=mass, chi_square=closeness.observed, n_states=n_states))
    t = abs(report.t_log_z_q)
    if t > 3 and t > student_quantile(report.degrees_of_freedom, 1 - FALSE_ALARM_RATE):
        found.append(LOG_Z_Q_MISFIT(size=t, direction="below" if report.t_log_z_q > 0 else "above"))
    return found, p_value


def _is_too_close(closeness: _core.Report) -> bool:
    """Whether the counts stray far less than both independent draws and these folds would."""
    from scipy.special import chdtr

    if closeness.n_states < 3 or not closeness.observed < 0.1 * closeness.expected:
        return False
    # Whole numbers can match a few round masses exactly, by chance.
    least = closeness.observed + (1e-3 if closeness.n_states < 5 else 0)
    return bool(chdtr(closeness.n_states - 1, least) < FALSE_ALARM_RATE)


def _p_values(report: _core.Report, finer: Callable[[], _core.Report | None]) -> Floats:
    """Of the tests that the plain mean and the estimate agree, on log p and each part of f."""
    from scipy.special import stdtr

    t = _sizes_of_t(report)
    p_values = 2 * np.asarray(stdtr(report.degrees_of_freedom, -t), np.float64)
    # A normal variable is as far out in one run of a hundred.
    is_undecided = t.max() > 2.58 and _least(p_values) >= FALSE_ALARM_RATE
    if is_undecided and report.n_folds <= _MANY_FOLDS and (again := finer()):
        # Those pieces are not quite independent, so the longer ones must agree.
        t = np.minimum(t, _sizes_of_t(again))
        p_values = np.minimum(p_values, 2 * stdtr(again.degrees_of_freedom, -t))
    return p_values


def _sizes_of_t(report: _core.Report) -> Floats:
    t: Floats = np.abs(report.agreement.t)
    steepness = report.agreement.steepness
    # A log p that is far off inflates the noise of its own test, but not that of the best fit. As
    # a second look at the same draws, the fit counts for one standard error less.
    if steepness.standard_error > 0:
        t[0] = max(t[0], abs(steepness.value - 1) / steepness.standard_error - 1)
    return t


def _least(p_values: Floats) -> float:
    """One p-value for all. log p gets half of the false alarms, so a wide f does not blunt it."""
    of_log_p, *of_f = p_values.tolist()
    return float(min(2 * of_log_p, 2 * len(of_f) * min(of_f), 1.0) if of_f else of_log_p)


def _best_fit(steepness: _core.Report, mass: str) -> str:
    """A sentence on the temperature that the visits show, or nothing if they show none."""
    factor, error = steepness.value, steepness.standard_error
    if not error > 0:
        return ""
    digits = max(1 - math.floor(math.log10(error)), 0)
    reading = f", as at {1 / factor:.3g} times the temperature" if factor > 2 * error else ""
    multiple = f"{factor:.{digits}f} ± {error:.{digits}f}"
    return f"The visits best fit `log_{mass}` times {multiple}{reading}. "
