"""What a reader of an estimate from Markov chains should know about it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sumwise._averages.independent.diagnostics import ONE_STATE
from sumwise._inputs.numbers import Floats

# Past this, a fold is worth fewer than about five independent draws.
MAX_R_HAT = 1.1
MIN_OVERLAP = 0.05
FALSE_ALARM_RATE = 1e-3
# Means of log p over short stretches are skewed, so this lies well past a normal quantile.
MAX_DRIFT = 5.0
_STRETCHES = 16
# With fewer folds, Student's tails leave the test against p little power.
_ENOUGH_FOLDS = 16

# Makes the report again, with each chain cut into so many pieces that count as chains.
Recut: TypeAlias = Callable[[int], dict[str, Any]]


@dataclass(frozen=True)
class ChainDiagnostics:
    """How an estimate from chains was reached, and whether the chains fit it.

    Attributes:
        n_chains: The number of chains that have draws.
        n_folds: The number of groups or blocks of them that count as independent.
        shared_draws: The share of draws on states that another fold visited too.
        r_hat: The largest R̂ between folds, over log p and the components of f.
        r_hat_left: The same for the disagreement that is left once the masses have reweighted the
            shared states.
        least_overlap: Two folds overlap by the ratio of one's visits to the other's states to the
            number that their mass predicts. This is the best overlap across the worst split of
            the folds in two. NaN if no pair should overlap much.
        p_value: Of the test that shared states are visited in proportion to p.
        drift: The mean log p early in the chains less that later on, in standard errors. NaN
            where the order of draws is unknown.
    """

    n_chains: int
    n_folds: int
    shared_draws: float
    r_hat: float
    r_hat_left: float
    least_overlap: float
    p_value: float
    drift: float


def diagnose(report: dict[str, Any], drift: float, recut: Recut | None) -> ChainDiagnostics:
    """The diagnostics in a report of the core."""
    t = np.abs(np.nan_to_num(report["t"]))
    p_value = _p_value(t, report["degrees_of_freedom"])
    is_undecided = _p_value(t, math.inf) < FALSE_ALARM_RATE <= p_value
    if recut and is_undecided and report["n_folds"] < _ENOUGH_FOLDS:
        # Pieces of one chain are not quite independent, so the whole chains must agree.
        finer = recut(math.ceil(_ENOUGH_FOLDS / report["n_chains"]))
        t = np.minimum(t, np.abs(np.nan_to_num(finer["t"])))
        p_value = min(p_value, _p_value(t, finer["degrees_of_freedom"]))
    return ChainDiagnostics(
        report["n_chains"],
        report["n_folds"],
        report["shared_draws"],
        float(np.fmax.reduce(report["r_hat"])),
        float(np.fmax.reduce(report["r_hat_left"])),
        report["least_overlap"],
        p_value,
        drift,
    )


def _p_value(t: Floats, degrees_of_freedom: float) -> float:
    """For the largest of the sizes ``t``, which are of log p and then each part of f."""
    from scipy.special import stdtr

    tails = 2 * stdtr(min(degrees_of_freedom, 1e9), -t)
    # log p gets half of the false alarms, so that a wide f does not blunt its test.
    tails[0] *= min(tails.size, 2)
    tails[1:] *= 2 * (tails.size - 1)
    return min(float(tails.min()), 1.0)


def early_drift(log_p: Floats, lengths: NDArray[np.intp]) -> float:
    """See `ChainDiagnostics.drift`. ``log_p`` holds the chains one after another."""
    starts = np.cumsum(lengths) - lengths
    starts, lengths = starts[lengths > 0], lengths[lengths > 0]
    bounds = starts[:, None] + lengths[:, None] * np.arange(_STRETCHES + 1) // _STRETCHES
    sizes = np.diff(bounds)
    is_long = lengths >= _STRETCHES
    if not is_long.any():
        return math.nan
    with np.errstate(all="ignore"):
        sums = np.add.reduceat(log_p - log_p[0], bounds[:, :-1].ravel()).reshape(sizes.shape)
        means = sums[is_long] / sizes[is_long]
        # The spread over chains and stretches alike holds whatever the autocorrelation.
        early, late = means[:, 0], means[:, _STRETCHES // 4 :]
        error = late.std(ddof=1) * math.sqrt(1 / early.size + 1 / late.size)
        return float((early.mean() - late.mean()) / error) if error > 0 else math.nan


def notes(report: dict[str, Any]) -> list[str]:
    """Remarks on how the result was reached."""
    remarks = []
    if report["n_folds"] > report["n_chains"]:
        remarks.append(
            f"With fewer than four chains, the draws were cut into {report['n_folds']} blocks. "
            "Each must be much longer than the autocorrelation time."
        )
    slow, unrepaired = _disagreements(report)
    if slow.any() and not unrepaired.any():
        remarks.append(
            f"The chains mix slowly ({_worst_r_hat(report, slow)}). The masses make up for that "
            "in the estimate, but not in the plain mean, and not for a mode that no chain found."
        )
    if report["n_states"] == 1:
        remarks.append(ONE_STATE)
    return remarks


def doubts(report: dict[str, Any], found: ChainDiagnostics) -> list[str]:
    """Reasons to distrust the estimate."""
    folds = "blocks of the chains" if found.n_folds > found.n_chains else "chains"
    reasons = []
    if report["has_copies"]:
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
    signs = []
    _, unrepaired = _disagreements(report)
    if unrepaired.any():
        signs.append(_worst_r_hat(report, unrepaired))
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
            f"The {folds} disagree with p: they do not visit their shared states in proportion to "
            f"it (p-value {found.p_value:.1g}). They are not yet in equilibrium or are stuck in "
            "different modes, or log_p is not what they sample (a wrong temperature or sign, or "
            "log base 10). Drop the warm-up, keep the repeats of rejected moves, and check log_p."
        )
    if abs(found.drift) > MAX_DRIFT:
        reasons.append(
            f"The chains were not yet in equilibrium when they began: log p is "
            f"{abs(found.drift):.0f} standard errors {'higher' if found.drift > 0 else 'lower'} "
            "in their first sixteenth than later on. Drop the warm-up."
        )
    return reasons


def _disagreements(report: dict[str, Any]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """For log p and each part of f: whether the folds disagree, and whether the estimate suffers.

    Slow switching between modes is what the masses repair, so it is excused where some chains
    link the modes and little disagreement is left.
    """
    from scipy.special import fdtri

    r_hat, n_folds, n_draws = report["r_hat"], report["n_folds"], report["n_draws"]
    # Short folds pass the usual limit by chance, even if their draws are independent.
    ratio = fdtri(n_folds - 1, max(n_draws - n_folds, 1), 1 - FALSE_ALARM_RATE / r_hat.size)
    limit = max(MAX_R_HAT, math.sqrt(1 + (ratio - 1) * n_folds / n_draws))
    is_repaired = (report["r_hat_left"] <= limit) & (report["least_overlap"] >= MIN_OVERLAP)
    return r_hat > limit, (r_hat > limit) & ~is_repaired


def _worst_r_hat(report: dict[str, Any], among: NDArray[np.bool_]) -> str:
    worst = np.argmax(np.where(among, report["r_hat"], 0))
    return f"R-hat is {report['r_hat'][worst]:.3g} for {'f' if worst else 'log p'}"
