"""Control variates for a chain that is not kept: features batch by batch, and a fit to blocks."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sumwise._checks.chains import review_chains
from sumwise._inputs.numbers import Floats
from sumwise._results.findings import Finding
from sumwise.controls._discrete.checks import MISSABLE_EVENTS, misfit, pooled_probes
from sumwise.controls._discrete.pooled import Pooling, as_weights, pooling_for
from sumwise.controls._discrete.reading import DiscreteDraws, read_conditionals
from sumwise.controls._fitting.checks import MEANS_LEVEL, MEANS_NOT_ZERO, Probe
from sumwise.controls._fitting.columns import Flags, moments
from sumwise.controls._fitting.folds import FOLDS, MIN_DRAWS, split
from sumwise.controls._fitting.shared import fit_shared

# Saved files hold the scales: sites, values, terms for each value, the centre and the spread of
# log p (0 without it), and then the centres and the spreads of the order parameters.
_HEADER = 5
_FEW_DRAWS = 100
_MID_SWEEP = "Compute them from each finished draw, not in the middle of a sweep"


class BlockFit(NamedTuple):
    """What control variates make of f's means over blocks."""

    amounts: Floats  # by (block, part), to subtract from those means
    extra_variance: Floats  # for each part, to add to the variance of the mean of all draws
    is_corrected: Flags
    findings: list[Finding]


def pooled_rows(
    states: ArrayLike, conditionals: Any, log_p: Floats | None, scales: Floats | None
) -> tuple[Floats, Floats]:
    """Features of mean zero with a row for each draw, and the ``scales`` for the next batch."""
    draws = DiscreteDraws(states, "states")
    chances = read_conditionals(draws, conditionals)
    count, values = draws.x.shape[1], chances.values
    if scales is None:
        pooling, _ = pooling_for(draws.codes, values, as_weights(None, count), log_p)
        size = 0.0 if log_p is None else max(moments(log_p[:, None]).spread[0], 1.0)
        # Without order, the scale of the whole system does as well as that of these draws. It is
        # the same for all jobs, whose features then add up, and needs no long first batch.
        centres, spreads = pooling.centres, pooling.spreads.clip(np.sqrt(count) / 2)
        is_whole = (np.maximum(np.abs(centres), spreads) < count / 4) | (len(draws.x) < _FEW_DRAWS)
        header = [count, values, pooling.value_terms, pooling.log_p_centre, size]
        own = [np.where(is_whole, 0, centres), np.where(is_whole, count / 2, spreads)]
        scales = np.concatenate([header, *own])
    if (count, values, log_p is None) != (scales[0], scales[1], not scales[4]):
        form = "{:.0f} sites of {:.0f} values, with{} log_p"
        raise ValueError(
            f"this batch has {form.format(count, values, 'out' * (log_p is None))}, but the first "
            f"had {form.format(*scales[:2], 'out' * (not scales[4]))}: give every batch the same"
        )
    return chances.pooled(_pooling(scales), log_p, given_earlier=False).features, scales


def fit_blocks(
    f_means: Floats,
    feature_means: Floats,
    sizes: ArrayLike,
    blocks_per_chain: ArrayLike,
    scales: Floats | None,
) -> BlockFit:
    """Regress f's means over blocks on those of features, each fold on the other folds.

    The blocks lie chain after chain, with ``sizes`` draws each. The features are those of
    `pooled_rows` if there are ``scales``, and then the user's own.
    """
    lengths, sizes = np.asarray(blocks_per_chain, np.intp), np.asarray(sizes, np.float64)
    lengths = lengths[lengths > 0]
    # With these weights, the mean of the rows is that of the draws.
    weights, width = sizes[:, None] / sizes.mean(), f_means.shape[1]
    nothing = BlockFit(np.zeros_like(f_means), np.zeros(width), np.zeros(width, bool), [])
    if len(sizes) < MIN_DRAWS:
        return nothing
    h, found = feature_means * weights, moments(f_means)
    stages = np.empty(0, np.intp) if scales is None else _pooling(scales).stages
    spread = np.where(found.spread > 0, found.spread, 1.0)
    y = (f_means - found.mean) / spread
    y = (y - (weights * y).mean(axis=0)) * weights
    # Weights would turn a wrong mean into a step, which passes for a slow change.
    tested = sizes >= sizes.mean() / 2
    if refuted := _wrong_means(feature_means[tested], y[tested], len(stages), scales, sizes.mean()):
        return nothing._replace(findings=refuted)
    time = np.fmax.reduce(review_chains(y, lengths).autocorrelation_time, initial=1.0)
    folds = split(lengths)
    if len(folds) == FOLDS and not np.diff(folds[-1]).any():  # no chain is long enough to cut
        folds = split(lengths.sum(keepdims=True))
    stages = np.append(stages, np.full(h.shape[1] - len(stages), -1))
    with np.errstate(over="ignore", invalid="ignore"):  # a correction that overflows is dropped
        corrections, _ = fit_shared(y, lambda windows: [windows.of(h)], stages, folds, time)
    left, helped, extra = corrections.applied(y)
    # As in `Averaging`, at most as much again as independent blocks would leave.
    extra = extra.clip(0, left.var(axis=0) / len(left))
    return BlockFit((y - left) / weights * spread, extra * spread**2, helped, [])


def _pooling(scales: Floats) -> Pooling:
    centres, spreads = np.split(np.array(scales[_HEADER:], np.float64), 2)
    return Pooling(as_weights(None, int(scales[0])), int(scales[2]), centres, spreads, scales[3])


def _wrong_means(
    h: Floats, y: Floats, n_pooled: int, scales: Floats | None, size: float
) -> list[Finding]:
    if scales is not None:
        # No tally tells how many rare events are missing, so allow for as many as chance could.
        probes = pooled_probes(h, MISSABLE_EVENTS / size, scales[4], _MID_SWEEP)
        for probe in probes:
            if evidence := probe.evidence(1, y):
                return [misfit("conditionals", evidence, probe.cause)]
    own = h[:, n_pooled:] / np.abs(h[:, n_pooled:]).max(axis=0).clip(1e-300)
    for column, series in enumerate(own.T):
        probe = Probe(f"column {column} of zero_mean", series, level=MEANS_LEVEL / own.shape[1])
        if evidence := probe.evidence(1, y):
            cure = "Check that each column of `zero_mean` has mean zero, and drop the warm-up."
            return [MEANS_NOT_ZERO(evidence=evidence, cure=cure)]
    return []
