"""What a reader of an estimate from several temperatures should know about it."""

from dataclasses import dataclass

import numpy as np

from sumwise import _core
from sumwise._averages.tempering.misfit import misfit
from sumwise._averages.tempering.mixing import mixing_findings
from sumwise._averages.tempering.reach import in_reach, reach_findings
from sumwise._pickles import Versioned
from sumwise._results.findings import Finding, Kind

CUT_INTO_BLOCKS = Kind(
    "runs-cut-into-blocks",
    "Too few runs were given, so blocks of them count as independent.",
    "With fewer than four runs at some temperature, the draws were cut into {n_blocks} blocks. "
    "Each must be much longer than the time that a walker takes to forget its past.",
    is_warning=False,
)
EQUALS_MBAR = Kind(
    "equals-mbar",
    "No state came up in two runs by chance, so the masses add nothing to MBAR.",
    "The {folds} do not come upon the same states, so this equals MBAR, and log Z is known only "
    "up to a constant: see `log_z_ratio`.",
    is_warning=False,
)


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
        r_hat: The largest R̂ between runs, over the temperatures, the energy and f.
        p_value: Of the test that the draws fit the β that they are filed under.
        drift: β·energy early in the runs less that later on, in standard errors.
        energy_step: What the intervals take the energies to be rounded to. 0 if they are exact.

    Examples:
        >>> import numpy as np
        >>> import sumwise as sw
        >>> rng, betas = np.random.default_rng(0), np.array([1.0, 1.2, 1.5])
        >>> energy = rng.gamma(20, 1 / betas[:, None], size=(8, 3, 1000))
        >>> r = sw.estimate_tempered(None, energy=energy, betas=betas)
        >>> r.diagnostics.n_runs, min(r.diagnostics.overlaps) > 0.5
        (8, True)
    """

    __module__ = "sumwise"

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


def review(report: _core.Report, has_states: bool) -> tuple[TemperedDiagnostics, list[Finding]]:
    """The diagnostics and the findings, with the likeliest cause of the others first."""
    is_reached, chains = in_reach(report), report.mixing.review
    p_value, misfits = misfit(report, is_reached)
    diagnostics = TemperedDiagnostics(
        report.n_runs,
        report.n_folds,
        tuple(report.ladder.betas.tolist()),
        tuple(report.ladder.overlaps.tolist()),
        tuple(report.reach.effective_draws.tolist()),
        report.shared_draws,
        float(chains.r_hat.max()),
        p_value,
        float(chains.drift[0]),
        report.energy_step,
    )
    findings = [CUT_INTO_BLOCKS(n_blocks=report.n_folds)] if report.is_cut else []
    if has_states and np.isinf(report.log_z.value).all():
        findings.append(EQUALS_MBAR(folds="blocks of the runs" if report.is_cut else "runs"))
    findings += misfits + reach_findings(report, is_reached)
    return diagnostics, findings + mixing_findings(report, is_reached, has_states)
