"""What the importance weights p/q say of a proposal."""

import math
from typing import NamedTuple

from sumwise import _core
from sumwise._results.findings import Finding, Kind
from sumwise._tails import Tail, fit_tail, tail_findings

_MAX_Z_MEAN_WEIGHT = 5.0
# Weights whose effective size is below this share of the draws count as very uneven.
_LEAST_SHARE = 0.1
# Above this share they are mild.
_MILD_SHARE = 0.5

NOISE_UNDER_UNEVEN_WEIGHTS = Kind(
    "noise-under-uneven-weights",
    "f varies within states whose weights p/q are very uneven.",
    "The weights p/q are worth only {effective_size:,.0f} of {n_draws:,} draws, and f varies "
    "within states. An outcome too rare to have come up in a state of large weight could then "
    "outweigh all the rest.",
    "Draw from a proposal closer to p, and see that the answer stays.",
)
WEIGHTS_MISFIT = Kind(
    "weights-do-not-fit-normalisers",
    "The weights p/q do not average what the two normalisers imply.",
    "The weights p/q average {mean_weight:.4g} times what `log_z` and `log_z_q` make them "
    "(z = {z:.3g}). One of those is wrong, or the proposal all but misses some states that p "
    "gives mass to.",
    "Check both, and see that q is positive wherever p is.",
)


class ProposalCheck(NamedTuple):
    """The tails of the weights and of the worst component's terms, and the findings."""

    weights: Tail
    terms: Tail | None
    findings: list[Finding]

    def statistics(self) -> dict[str, float]:
        """The fields that a proposal adds to the diagnostics."""
        return {
            "effective_size": self.weights.effective_size,
            "pareto_k": self.weights.k,
            "effective_size_of_terms": self.terms.effective_size if self.terms else math.nan,
            "pareto_k_of_terms": self.terms.k if self.terms else math.nan,
        }


def check_proposal(importance: _core.Report, n_draws: int, is_noisy: bool = False) -> ProposalCheck:
    """Whether a few weights or terms dominate, and whether the weights fit the normalisers."""
    weights, *terms = (
        fit_tail(sizes.logs, sizes.counts, n_draws)._replace(effective_size=sizes.effective_size)
        for sizes in importance.sizes
    )
    # Under a tilt towards a rare event, the largest weights fall where f is 0 and do no harm.
    # Under even weights, few terms mean only that f is seldom far from 0, as without a proposal.
    is_mild = weights.effective_size > n_draws * _MILD_SHARE
    judged = [tail for tail in terms if tail.is_heavy] if is_mild else terms
    findings = tail_findings(weights if importance.leans_on_weights else None, judged)
    is_uneven = weights.effective_size < n_draws * _LEAST_SHARE
    # A state's mean hides the rare large term that would show the tail.
    if is_noisy and is_uneven and not findings:
        size = weights.effective_size
        findings.append(NOISE_UNDER_UNEVEN_WEIGHTS(effective_size=size, n_draws=n_draws))
    z = importance.z_mean_weight
    # Very uneven weights leave their mean low in most samples.
    are_even = not is_uneven and not weights.is_dominated()
    if z > _MAX_Z_MEAN_WEIGHT or (z < -_MAX_Z_MEAN_WEIGHT and are_even):
        findings.append(WEIGHTS_MISFIT(mean_weight=importance.mean_weight, z=z))
    seen = [tail for tail in terms if tail.effective_size > 0]
    return ProposalCheck(weights, min(seen, key=lambda tail: tail.carriers, default=None), findings)
