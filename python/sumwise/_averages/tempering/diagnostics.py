"""What a reader of an estimate from several temperatures should know about it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._averages.chains.diagnostics import FALSE_ALARM_RATE, MAX_R_HAT
from sumwise._averages.independent.diagnostics import ONE_STATE
from sumwise._averages.precision import by_component, rounding_notes, tolerance_doubts
from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout
from sumwise._pickles import Versioned

MIN_OVERLAP = 0.03
# A β is in reach if its weights leave this share of the draws of the nearest temperature.
MIN_REACH = 0.05
# Past this, runs all but never cross between modes, so there may be modes that none found.
MAX_REPAIRED_R_HAT = 2.0
# Means over short stretches are skewed, so this lies well past a normal quantile.
MAX_DRIFT = 6.0
# The largest β times the difference between two energies of one state that passes for rounding.
MAX_MISMATCH = 0.05


@dataclass(frozen=True)
class TemperedDiagnostics(Versioned):
    """How an estimate from several temperatures was reached, and whether the draws fit it.

    Attributes:
        n_runs: The number of runs that have draws.
        n_folds: The number of groups or blocks of them that count as independent.
        betas: The inverse temperatures that were sampled, in increasing order.
        overlaps: For each gap between those, from 0 if no draw could have come from either side
            to 1 if the gap is fully bridged.
        effective_draws: For each β asked for, how many equally weighted draws its weights are
            worth. Autocorrelation is not counted.
        shared_draws: The share of draws on states that another fold visited too.
        r_hat: The largest R̂ between folds, over the temperatures, the energy and f.
        p_value: Of the test that the draws fit the β that they are filed under.
        drift: β·energy early in the runs less that later on, in standard errors.
        energy_step: What the intervals take the energies to be rounded to. 0 if they are exact.
    """

    n_runs: int
    n_folds: int
    betas: tuple[float, ...]
    overlaps: tuple[float, ...]
    effective_draws: tuple[float, ...]
    shared_draws: float
    r_hat: float
    p_value: float
    drift: float
    energy_step: float


def review(report: _core.TemperedReport) -> tuple[TemperedDiagnostics, list[str], list[str]]:
    """The diagnostics, remarks on how the result was reached, and reasons to distrust it."""
    found = report.agreement
    in_reach = _in_reach(report)
    r_hat, slow, stuck = _disagreement(report, in_reach)
    p_value, misfit = _misfit(report, in_reach)
    diagnostics = TemperedDiagnostics(
        report.n_runs,
        report.n_folds,
        tuple(found.betas.tolist()),
        tuple(found.overlaps.tolist()),
        tuple(found.effective_draws.tolist()),
        found.shared_draws,
        r_hat,
        p_value,
        found.drift,
        report.energy_step,
    )
    doubts = [*misfit, *_gaps(found), *_beyond_reach(report, in_reach), *stuck, *_flaws(found)]
    rounded, differing = _imprecision(report)
    return diagnostics, [*_remarks(report), *slow, *rounded], [*doubts, *differing]


def _imprecision(report: _core.TemperedReport) -> tuple[list[str], list[str]]:
    """A note if the energies are rounded, and a doubt if repeats of a state differ."""
    mismatch = report.agreement.mismatch
    if mismatch * np.abs(report.agreement.betas).max() > MAX_MISMATCH:
        return [], [
            f"A state's energies differ by about {mismatch:.2g}, which the tolerance let through "
            "but is too much to be rounding. Put all that the energy depends on into the state."
        ]
    each = (report.average, report.log_z)
    whole = np.hstack([(x.variance + x.allowance).reshape(report.at.size, -1) for x in each])
    other = np.maximum(whole.ravel() - report.rounding - report.discrepancy, 0)
    layout = None if report.layout is None else Layout.from_parts(report.layout)
    rounding, discrepancy, other = (
        np.concatenate([by_component(layout, row) for row in each.reshape(whole.shape)])
        for each in (report.rounding, report.discrepancy, other)
    )
    name, step = "the energy", report.energy_step
    return (
        rounding_notes(step, rounding, other, name=name, option="energy_step"),
        tolerance_doubts(discrepancy, other, name=name),
    )


def _remarks(report: _core.TemperedReport) -> list[str]:
    remarks = []
    if report.is_cut:
        remarks.append(
            f"With fewer than four runs at some temperature, the draws were cut into "
            f"{report.n_folds} blocks. Each must be much longer than the time that a walker takes "
            "to forget its past."
        )
    if np.isinf(report.log_z.value).all():
        remarks.append(
            f"The {_folds(report)} do not come upon the same states, so this equals MBAR, and "
            "log Z is known only up to a constant: see log_z_ratio."
        )
    if report.n_states == 1:
        remarks.append(ONE_STATE)
    return remarks


def _folds(report: _core.TemperedReport) -> str:
    return "blocks of the runs" if report.is_cut else "runs"


def _listed(betas: Floats) -> str:
    shown = ", ".join(f"{beta:.6g}" for beta in betas[:4])
    return shown + (f" and {betas.size - 4:,} more" if betas.size > 4 else "")


def _gaps(found: _core.TemperedAgreement) -> list[str]:
    n_gaps = np.count_nonzero(found.overlaps < MIN_OVERLAP)
    if n_gaps:
        k = np.argmin(found.overlaps)
        others = f", as at {n_gaps - 1} more of the gaps" if n_gaps > 1 else ""
        return [
            f"Neighbouring temperatures hardly overlap: the energies at beta = "
            f"{found.betas[k]:.6g} and {found.betas[k + 1]:.6g} have an overlap of "
            f"{found.overlaps[k]:.1g}{others}. log Z, and averages between them, may be far off. "
            "Add temperatures there."
        ]
    if not found.has_converged:
        return ["MBAR's equations could not be solved. Check betas and the energies."]
    return []


def _in_reach(report: _core.TemperedReport) -> NDArray[np.bool_]:
    """For each β asked for, whether enough of the draws speak for it."""
    found, at = report.agreement, report.at
    draws_nearby = np.interp(at, found.betas, found.sizes)
    is_outside = (at < found.betas[0]) | (at > found.betas[-1])
    # One long stay on an extreme energy counts as many draws, but only in one fold.
    is_lopsided = is_outside & (found.effective_folds < (report.degrees_of_freedom + 1) / 2)
    has_enough = found.effective_draws >= MIN_REACH * draws_nearby
    return np.asarray(np.isin(at, found.betas) | (has_enough & ~is_lopsided))


def _beyond_reach(report: _core.TemperedReport, in_reach: NDArray[np.bool_]) -> list[str]:
    if in_reach.all():
        return []
    found = report.agreement
    return [
        f"beta = {_listed(report.at[~in_reach])} is beyond the reach of the temperatures sampled "
        f"({found.betas[0]:.6g} to {found.betas[-1]:.6g}): the weights there leave as few as "
        f"{found.effective_draws[~in_reach].min():,.0f} effective draws, and states that matter "
        "may never have come up. Sample at a temperature nearer to it."
    ]


def _disagreement(
    report: _core.TemperedReport, in_reach: NDArray[np.bool_]
) -> tuple[float, list[str], list[str]]:
    """The largest R̂, with a remark if the masses make up for it or else a doubt."""
    from scipy.special import fdtri

    found, n_folds = report.agreement, report.n_folds
    width = found.r_hat.size // report.at.size
    kept = np.repeat(in_reach, width)
    betas = np.concatenate([found.betas, np.repeat(report.at, width)[kept]])
    draws = np.concatenate([found.sizes, np.repeat(found.effective_draws, width)[kept]])
    r_hat = np.nan_to_num(np.concatenate([found.energy_r_hat, found.r_hat[kept]]), nan=1.0)
    left = np.concatenate([found.energy_r_hat, found.r_hat_left[kept]])
    # Short folds pass the usual limit by chance, even if their draws are independent.
    spare = np.maximum(draws - n_folds, 1)
    ratio = fdtri(n_folds - 1, spare, 1 - FALSE_ALARM_RATE / r_hat.size)
    limit = np.maximum(MAX_R_HAT, np.sqrt(1 + ratio * n_folds / spare))
    is_slow = r_hat > limit
    is_stuck = is_slow & ((left > limit) | (r_hat > MAX_REPAIRED_R_HAT))
    if not is_slow.any():
        return float(r_hat.max()), [], []

    worst = np.argmax(np.where(is_stuck if is_stuck.any() else is_slow, r_hat, 0))
    what = "the energy" if worst < found.betas.size else "f"
    sign = f"R-hat is {r_hat[worst]:.3g} for {what} at beta = {betas[worst]:.6g}"
    if not is_stuck.any():
        remark = (
            f"The runs mix slowly ({sign}). The masses make up for that in the estimate, but not "
            "in MBAR's, and not for a mode that no run found."
        )
        return float(r_hat.max()), [remark], []
    doubt = (
        f"The {_folds(report)} disagree with each other ({sign}): they are stuck in different "
        "modes, or not yet in equilibrium. Run them for longer, drop the warm-up, or extend the "
        "ladder to a temperature at which walkers cross between modes."
    )
    return float(r_hat.max()), [], [doubt]


def _misfit(report: _core.TemperedReport, in_reach: NDArray[np.bool_]) -> tuple[float, list[str]]:
    """The p-value that the draws fit their temperatures, with a doubt if it is small."""
    from scipy.special import stdtr

    def p_value_of(t: Floats, degrees_of_freedom: Floats | float) -> float:
        # Each of the four kinds of test gets a quarter of the false alarms.
        tails = 2 * stdtr(degrees_of_freedom, -np.abs(np.nan_to_num(t)))
        return min(4 * t.size * float(tails.min()), 1.0) if t.size else 1.0

    found = report.agreement
    t, freedom = found.order_t, found.order_degrees_of_freedom
    of_ladder, of_gaps = p_value_of(t[:1], freedom[:1]), p_value_of(t[1:], freedom[1:])
    of_f = found.t.reshape(in_reach.size, -1)[in_reach]
    of_masses = [p_value_of(each, report.degrees_of_freedom) for each in (found.energy_t, of_f)]
    p_value = min(of_ladder, of_gaps, *of_masses)
    if p_value >= FALSE_ALARM_RATE:
        return p_value, []

    ratio = found.order_ratio[0] if of_ladder < FALSE_ALARM_RATE else 1.0
    checks = (
        "Store draws by temperature and not by walker, drop the warm-up, and check the rule for "
        "swaps, and that betas and energy are in units whose product is the exponent."
    )
    if ratio < -0.2:
        cause = (
            "The lower energies are at the smaller beta. Check that betas holds 1/T and is in the "
            "order of the draws, and that the mass is exp(-beta * energy), with that sign."
        )
    elif ratio < 0.5:
        cause = (
            "The energies differ too little between temperatures, as when replicas are stored by "
            "walker. Store each draw under the temperature that its walker had at the time."
        )
    elif min(of_ladder, of_gaps) < FALSE_ALARM_RATE:
        gap = np.argmax(np.abs(t[1:]))
        cause = f"The fit is worst at beta = {_listed(found.betas[gap : gap + 2])}. {checks}"
    else:
        cause = (
            "They do not visit states in proportion to exp(-beta * energy). If a state also has a "
            f"prior, or stands for many, only plain and log_z_ratio are right. Otherwise: {checks}"
        )
    opening = "The draws do not fit the temperatures that they are filed under"
    return p_value, [f"{opening} (p-value {p_value:.1g}). {cause}"]


def _flaws(found: _core.TemperedAgreement) -> list[str]:
    """Doubts about how the runs were made and recorded."""
    doubts = []
    if found.has_copies:
        doubts.append(
            "Some runs are copies of each other, so the error bars are too small. Give each run "
            "its own random seed, and pass it once."
        )
    if abs(found.drift) > MAX_DRIFT:
        doubts.append(
            f"The runs were not yet in equilibrium when they began: beta * energy is "
            f"{abs(found.drift):.0f} standard errors {'higher' if found.drift > 0 else 'lower'} "
            "in their first sixteenth than later on. Drop the warm-up."
        )
    return doubts
