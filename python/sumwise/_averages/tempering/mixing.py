"""Whether the runs have mixed, and are independent of each other."""

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._checks.chains import (
    CHAINS_DISAGREE,
    COPIED_CHAINS,
    MAX_R_HAT,
    chain_findings,
)
from sumwise._inputs.numbers import Floats
from sumwise._results.findings import Finding, Kind

# Past this, runs all but never cross between modes, so there may be modes that none found.
MAX_REPAIRED_R_HAT = 2.0
# Runs are tied if their steps cancel by this share of their variance, and so many standard errors.
_LEAST_CANCELLED, _CLEARLY = 0.1, 4.5
_LEAST_STEPS, _ENOUGH_STEPS = 16, 100_000
_MOST_WALKERS = 4096

STRETCH_REPEATS = Kind(
    "stretch-repeats",
    "A stretch of draws was logged twice, as after a restart.",
    "A stretch of the draws repeats an earlier one ({n_draws:,} draws in all), as when a run is "
    "restarted from an earlier checkpoint, so the error bars are too small.",
    "Keep each step once: cut each log where the next one begins.",
)
RUNS_TIED = Kind(
    "runs-not-independent",
    "The runs are walkers of one ensemble, which swaps tie together.",
    lambda n_walkers: (
        (
            "A run seems to hold {n_walkers} stretches that swap energy with each other, as when "
            "an ensemble is stored walker after walker."
            if n_walkers
            else "The runs are not independent: they swap energy at equal times, as the walkers "
            "of one ensemble do."
        )
        + " So the error bars are too small."
    ),
    "Give each ensemble as one run, in order of time: all walkers of the first step, then all of "
    "the second.",
)


def mixing_findings(
    report: _core.Report, is_reached: NDArray[np.bool_], has_states: bool
) -> list[Finding]:
    """Those of the review of chains, and those that only tempering needs."""
    mixing, betas = report.mixing, report.ladder.betas
    starts = _first_columns(report)

    def name(column: int) -> str:
        rung = np.searchsorted(starts, column, side="right") - 1
        what = "the energy" if column == starts[rung] else "f"
        return f"{what} at beta = {betas[rung]:.6g}" if column else "beta * energy"

    findings = chain_findings(
        mixing.review,
        name,
        repaired=_repaired(report, is_reached),
        has_moved=mixing.has_moved if has_states else None,
    )
    cure = (
        "Run them for longer, drop the warm-up, or extend the ladder to a temperature at which "
        "walkers cross between modes."
    )
    findings = [
        CHAINS_DISAGREE(cure=cure, **each.fields) if each.code == CHAINS_DISAGREE.code else each
        for each in findings
    ]
    if any(each.code == COPIED_CHAINS.code for each in findings):
        return findings
    if report.n_repeated:
        return [STRETCH_REPEATS(n_draws=report.n_repeated), *findings]
    if report.runs_swap_states:
        return [RUNS_TIED(n_walkers=0), *findings]
    return _tied(mixing.totals, mixing.lengths) + findings


def column_times(report: _core.Report) -> tuple[Floats, Floats]:
    """Autocorrelation times that err long: of each rung's energy, and of f at each β asked for."""
    times = np.fmax(report.mixing.review.autocorrelation_time, 1.0)
    return (
        np.maximum(times[_first_columns(report)], times[0]),
        np.maximum(times[_f_columns(report)].ravel(), times[0]),
    )


def _first_columns(report: _core.Report) -> NDArray[np.intp]:
    """The review's column for the energy at each temperature."""
    widths = np.ones(report.ladder.betas.size, np.intp)
    widths[report.mixing.nearest] += report.is_constant.size
    return np.asarray(1 + np.cumsum(widths) - widths)


def _f_columns(report: _core.Report) -> NDArray[np.intp]:
    """Its columns for f, at the temperature nearest to each β asked for."""
    firsts = _first_columns(report)[report.mixing.nearest] + 1
    return np.asarray(firsts[:, None] + np.arange(report.is_constant.size))


def _repaired(report: _core.Report, is_reached: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The columns of f in which the masses remove the runs' disagreement."""
    r_hat, columns = report.mixing.review.r_hat, _f_columns(report)
    per_fold = max(report.n_runs / report.n_folds, 1)
    left = (report.r_hat_left.reshape(columns.shape) ** 2 - 1) * per_fold
    repaired = np.zeros(r_hat.size, bool)
    repaired[columns] = np.isfinite(report.log_z.value).any()
    repaired[columns[(left > MAX_R_HAT**2 - 1) & is_reached[:, None]]] = False
    return np.asarray(repaired & (r_hat <= MAX_REPAIRED_R_HAT))


def _tied(totals: Floats, lengths: NDArray[np.int64]) -> list[Finding]:
    """A warning if the runs swap energy with each other, or the equal parts of one run do."""
    length = int(lengths.min())
    runs = totals[(np.cumsum(lengths) - lengths)[:, None] + np.arange(length)]
    if _cancellation(runs):
        return [RUNS_TIED(n_walkers=0)]
    for run in np.split(totals, np.cumsum(lengths)[:-1]) if len(runs) < 4 else ():
        counts = np.arange(2, min(_MOST_WALKERS, len(run) // _LEAST_STEPS) + 1)
        shares = {n: _cancellation(run.reshape(n, -1)) for n in counts[len(run) % counts == 0]}
        # A multiple of the true count shows as much, and a divisor less.
        if most := max(shares.values(), default=0):
            return [RUNS_TIED(n_walkers=int(min(n for n in shares if shares[n] > 0.8 * most)))]
    return []


def _cancellation(series: Floats) -> float:
    """The share of their variance by which the rows' steps cancel, or 0 if that may be chance.

    What one walker gains in a swap another loses, so their sum moves less than if they were
    independent. That shows at every step, however slow the walkers are.
    """
    steps = np.diff(series[:, : max(_ENOUGH_STEPS // len(series), _LEAST_STEPS)])
    if not steps.any():
        return 0.0
    steps /= np.abs(steps).max()
    squares = steps**2
    expected = squares.sum(axis=0)
    lacking = expected.sum() - np.sum(steps.sum(axis=0) ** 2)
    # The variance if each step had a random sign, and half as much again for neighbours in time.
    variance = 3 * (expected @ expected - np.vdot(squares, squares))
    share = float(lacking / expected.sum())
    return share if share > _LEAST_CANCELLED and lacking**2 > _CLEARLY**2 * variance else 0.0
