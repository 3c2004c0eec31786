"""How an estimate from chains was reached."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sumwise import _core
from sumwise._averages.importance import ProposalCheck
from sumwise._inputs.values import Layout
from sumwise._pickles import Versioned


@dataclass(frozen=True, repr=False)
class ChainDiagnostics(Versioned):
    """How an estimate from chains was reached, and whether the chains fit it.

    A fold is a chain, a group of chains or a stretch of one that counts as independent of the
    other folds. Without masses, the fields about states and p are NaN or 0.

    Attributes:
        n_chains: The number of chains that have draws.
        n_folds: The number of folds made of them.
        shared_draws: The share of draws on states that another fold visited too.
        r_hat: The largest R̂ between chains, over log p and the components of f.
        r_hat_left: The same for the disagreement that is left once the masses have reweighted the
            shared states.
        least_overlap: Near 1 if the folds visit each other's states as often as they should, and
            near 0 if they form groups that keep apart. NaN if they should seldom meet anyway.
        p_value: Of the test that shared states are visited in proportion to p.
        drift: The mean log p early in the chains less that later on, in standard errors; without
            masses, that of the first component of f. NaN where the order of draws is unknown.
        steepness: The multiple of log p that the visits fit best. It should be 1; at 0.8 the
            chains ran at 1/0.8 of the temperature given. NaN if the visits do not determine it.
        steepness_error: Its standard error.
        log_p_step: The step to which log p was taken as rounded, or 0.
        autocorrelation_time: The draws that are worth one independent draw in the plain mean,
            shaped like f. It is 1 for independent draws, and twice the τ_int of Sokal and Wolff.
            NaN for a component that never varied, and ``None`` without f.

    Examples:
        >>> import numpy as np
        >>> import sumwise as sw
        >>> f = np.random.default_rng(0).normal(size=(4, 100_000)).repeat(3, axis=1)
        >>> round(sw.estimate_chains(None, f).diagnostics.autocorrelation_time)
        3
    """

    __module__ = "sumwise"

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
    # These are no fields, so that `dataclasses.astuple` gives plain numbers.
    autocorrelation_time: ClassVar[Any] = None
    # The batches at each level; and by component, each level's squared error and a draw's variance.
    _binning: ClassVar[Any] = None

    def __repr__(self) -> str:
        shown = (f"{name}={item!r}" for name, item in vars(self).items() if name[0] != "_")
        return f"{type(self).__name__}({', '.join(shown)})"

    @classmethod
    def _upgraded(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        return {"steepness": math.nan, "steepness_error": math.nan, "log_p_step": 0.0} | state


@dataclass(frozen=True, repr=False)
class ChainProposalDiagnostics(ChainDiagnostics):
    """The same for chains that follow a proposal q, and are tested against q in place of p.

    Attributes:
        effective_size: How many equally weighted draws the weights w = p/q are worth,
            autocorrelation aside.
        pareto_k: How heavy their tail is. Past 0.5 their variance looks infinite. NaN if too few
            distinct weights stand out.
        effective_size_of_terms: The same for the terms w·f, in the component that fares worst.
        pareto_k_of_terms: Likewise.

    Examples:
        >>> import numpy as np
        >>> import sumwise as sw
        >>> k = np.random.default_rng(0).integers(10, size=(4, 1000))
        >>> r = sw.estimate_chains(k, k, log_p=-k / 10, log_q=0 * k)
        >>> round(r.diagnostics.effective_size, -2)
        3700.0
    """

    __module__ = "sumwise"

    effective_size: float
    pareto_k: float
    effective_size_of_terms: float
    pareto_k_of_terms: float


def diagnose(
    review: _core.Report,
    layout: Layout | None,
    states: _core.Report | None,
    *,
    has_masses: bool,
    n_folds: int,
    p_value: float,
    proposal: ProposalCheck | None,
) -> ChainDiagnostics:
    """From the review of the chains, and the core's estimate from their states if there is one."""
    shown = slice(-1 if has_masses else None)
    found: dict[str, Any] = {
        "n_chains": review.n_chains,
        "n_folds": n_folds,
        "r_hat": float(review.r_hat[shown].max()),
        "p_value": p_value,
        "drift": float(review.drift[0]),
    }
    if states:
        agreement = states.agreement
        found["shared_draws"] = agreement.shared_draws
        found["r_hat_left"] = float(np.fmax.reduce(agreement.r_hat_left))
        found["least_overlap"] = agreement.least_overlap
        found["steepness"] = agreement.steepness.value
        found["steepness_error"] = agreement.steepness.standard_error
        found["log_p_step"] = states.precision.log_p_step
    else:
        found |= {"shared_draws": 0.0, "r_hat_left": found["r_hat"], "log_p_step": 0.0}
        found |= dict.fromkeys(["least_overlap", "steepness", "steepness_error"], math.nan)
    found |= proposal.statistics() if proposal else {}
    diagnostics = (ChainProposalDiagnostics if proposal else ChainDiagnostics)(**found)
    if layout:
        parts, n_levels = slice(1, -1) if has_masses else shown, review.batch_counts.size
        times, variances = review.autocorrelation_time[parts], review.variance[parts]
        binning = review.binning.reshape(-1, n_levels)[parts]
        if layout.is_complex:
            variances, weighted = variances[::2] + variances[1::2], np.nan_to_num(times) * variances
            times = (weighted[::2] + weighted[1::2]) / np.where(variances > 0, variances, np.nan)
            binning = binning[::2] + binning[1::2]
        vars(diagnostics).update(
            autocorrelation_time=times.reshape(layout.shape) if layout.shape else times.item(),
            _binning=(review.batch_counts, binning, variances),
        )
    return diagnostics
