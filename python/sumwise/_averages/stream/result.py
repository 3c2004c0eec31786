"""The result of streamed chains: from the blocks, the states, the features, or all three."""

from typing import Any

import numpy as np

from sumwise import _core
from sumwise._averages.chains import numbers
from sumwise._averages.chains.options import Options
from sumwise._averages.chains.result import Evidence, finished
from sumwise._averages.importance import ProposalCheck, check_proposal
from sumwise._averages.stream.blending import blended
from sumwise._checks.chains import review_chains
from sumwise._inputs.numbers import Floats, Integers
from sumwise._inputs.values import Layout
from sumwise._results.covariance import Diagonal
from sumwise._results.findings import Finding, Kind
from sumwise._results.measured import Measured

_MOST_BATCHES = 16

SCORES_UNUSED = Kind(
    "scores-unused",
    "Most scored states could not be tied to the steps that evaluated them.",
    "Most of the states scored went unused, since it is not known which steps evaluated them.",
    "Score the same number for each draw, or score after each of many shorter batches.",
    is_warning=False,
)


def from_stream(stream: _core.Stream, skip: float, options: Options, drift_cure: str | None) -> Any:
    """The result, with its warnings issued."""
    report = stream.report(skip, options)
    layout, states = report.layout and Layout.from_parts(report.layout), report.states
    blocks, found = report.blocks, [SCORES_UNUSED()] * report.has_unused_scores
    columns = blocks.means.reshape(blocks.sizes.size, -1)
    values = _values(report, columns, layout.width if layout else 0)
    if states and (states.agreement.shared_draws or not layout):
        average = numbers.average_of(states)
        plain = numbers.jackknifed(states.plain, states.degrees_of_freedom)
    else:
        average = plain = _mean_of(values, blocks.sizes, blocks.batches)
    if report.n_features:
        features = columns[:, -report.n_features :]
        is_alone = average is plain
        controlled, on_features = _controlled(values, features, blocks, stream.scales(), is_alone)
        average = controlled if is_alone else blended(average, controlled)
        found += on_features
    mass = ("q" if report.importance else "p") if report.has_masses else None
    finely = options._replace(is_cut_finely=True)
    evidence = Evidence(
        report.review, mass, states, lambda: stream.report(skip, finely).states, _proposal(report)
    )
    return finished(
        layout, average, plain, evidence, found, n_states=stream.sizes()[2], drift_cure=drift_cure
    )


def _values(report: _core.Report, columns: Floats, width: int) -> Floats:
    """For each block, terms whose mean is the plain estimate and whose spread gives its error."""
    if not report.importance:
        return columns[:, int(report.has_masses) :][:, :width]
    weights, terms = columns[:, width + 2, None], columns[:, width + 3 :][:, :width]
    sizes = report.blocks.sizes
    if not (total := sizes @ weights) > 0:
        raise ValueError(
            "p is 0 on every draw, so they say nothing of an average under p: check log_p, or use "
            "a proposal that visits the states where p is positive"
        )
    ratio = sizes @ terms / total
    values: Floats = ratio + (terms - ratio * weights) * (sizes.sum() / total)
    return values


def _mean_of(values: Floats, sizes: Integers, batches: Integers) -> Measured:
    found = _core.batch_means(np.ascontiguousarray(values), sizes, batches)
    return numbers.jackknifed(found.mean, found.degrees_of_freedom)


def _controlled(
    values: Floats, features: Floats, blocks: _core.Report, scales: list[float], is_alone: bool
) -> tuple[Measured, list[Finding]]:
    """The mean of the values less what the features explain. Alone, it may have other batches."""
    from sumwise.controls._discrete.streamed import fit_blocks

    known = np.array(scales) if scales else None
    fit = fit_blocks(values, features, blocks.sizes, blocks.per_chain, known)
    left, batches = values - fit.amounts, blocks.batches
    if is_alone and fit.is_corrected.any():
        # What is left can be slower than f, and more skewed, so it needs longer batches.
        most = min(review_chains(left, blocks.per_chain).n_batches, _MOST_BATCHES)
        batches = batches * min(most, batches[-1] + 1) // (batches[-1] + 1)
    measured = _mean_of(left, blocks.sizes, batches)
    return measured._replace(allowances={"fit": Diagonal(fit.extra_variance)}), list(fit.findings)


def _proposal(report: _core.Report) -> ProposalCheck | None:
    if not report.importance:
        return None
    # The tails are those of the blocks' means, which allow for long stays at a large weight.
    check = check_proposal(report.importance, report.blocks.sizes.size)
    return check._replace(weights=check.weights._replace(effective_size=report.effective_size))
