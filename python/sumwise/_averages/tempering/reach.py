"""Whether the draws bridge the ladder's gaps, and reach each β that was asked for."""

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._inputs.numbers import Floats
from sumwise._results.findings import Finding, Kind

MIN_OVERLAP = 0.03
# A β is in reach if its weights leave this share of the draws of the nearest temperature.
MIN_REACH = 0.05
# Hotter than the ladder, the weights have a Pareto tail of index 1 − β/β_min. If that is heavy,
# the error bar must rest on so many draws, or the tail that matters was not drawn.
HEAVY_TAIL, MIN_ERROR_DRAWS = 0.2, 200.0

POOR_OVERLAP = Kind(
    "poor-overlap",
    "Almost no energy is typical of both of two neighbouring temperatures.",
    lambda n_gaps, **_: (
        "Neighbouring temperatures hardly overlap: the energies at beta = {low:.6g} and {high:.6g} "
        "have an overlap of {overlap:.1g}"
        + (", the least of {n_gaps} such gaps" if n_gaps > 1 else "")
        + ". log Z, and averages between them, may be far off."
    ),
    "Add temperatures there.",
)
UNSOLVED = Kind(
    "mbar-unsolved",
    "MBAR's equations have no solution that could be found.",
    "MBAR's equations could not be solved.",
    "Check the temperatures and the energies.",
)
BEYOND_REACH = Kind(
    "beyond-reach",
    "A few draws carry the weight at a temperature that was not sampled.",
    "beta = {betas} is beyond the reach of the temperatures sampled ({low:.6g} to {high:.6g}): "
    "the error bar there rests on as few as {n_draws:,.0f} draws, and the energies that matter "
    "may never have come up.",
    "Sample at a temperature nearer to it.",
)


def in_reach(report: _core.Report) -> NDArray[np.bool_]:
    """For each β asked for, whether enough of the draws speak for it."""
    at, betas, reach = report.at, report.ladder.betas, report.reach
    draws_nearby = np.interp(at, betas, report.ladder.sizes)
    has_enough = reach.effective_draws >= MIN_REACH * draws_nearby
    # One long stay on an extreme energy counts as many draws, but only in one fold.
    is_lopsided = reach.effective_folds < (report.degrees_of_freedom + 1) / 2
    is_lopsided &= (at < betas[0]) | (at > betas[-1])
    correlation_time = reach.effective_draws / reach.independent_draws
    least = np.minimum(MIN_ERROR_DRAWS * np.sqrt(correlation_time), draws_nearby / 4)
    lacks_tail = (betas[0] - at > HEAVY_TAIL * max(betas[0], 0)) & (reach.error_draws < least)
    return np.asarray(np.isin(at, betas) | (has_enough & ~is_lopsided & ~lacks_tail))


def reach_findings(report: _core.Report, is_reached: NDArray[np.bool_]) -> list[Finding]:
    """Warnings about gaps in the ladder, and about β beyond it."""
    betas, overlaps, findings = report.ladder.betas, report.ladder.overlaps, []
    if n_gaps := int(np.count_nonzero(overlaps < MIN_OVERLAP)):
        k = np.argmin(overlaps)
        low, high = betas[k : k + 2].tolist()
        findings.append(POOR_OVERLAP(low=low, high=high, overlap=float(overlaps[k]), n_gaps=n_gaps))
    elif not report.ladder.has_converged:
        findings.append(UNSOLVED())
    if not is_reached.all():
        findings.append(
            BEYOND_REACH(
                betas=listed(report.at[~is_reached]),
                low=float(betas[0]),
                high=float(betas[-1]),
                n_draws=float(report.reach.error_draws[~is_reached].min()),
            )
        )
    return findings


def listed(betas: Floats) -> str:
    """The first few, for a sentence."""
    shown = ", ".join(f"{beta:.6g}" for beta in betas[:4])
    return shown + (f" and {betas.size - 4:,} more" if betas.size > 4 else "")
