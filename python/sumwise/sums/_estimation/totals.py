"""Totals and means, of the whole population or of subgroups."""

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise._inputs.subgroups import n_components
from sumwise._results.estimate import Estimate
from sumwise._results.warnings import warn
from sumwise.sums._estimation import doubts as checks
from sumwise.sums._estimation.errors import DesignError
from sumwise.sums._estimation.question import Question
from sumwise.sums._estimation.shares import ShareEnds, count_ends, share_ends


def total(question: Question) -> Estimate:
    """Σ f/ν."""
    sampling, counted, weights = question.sampling, question.counted, question.weights
    terms = weights.times(question.f)
    with np.errstate(over="ignore", invalid="ignore"):
        value = counted.sums(terms)
    doubts = []
    lost = ~np.isfinite(value)
    if weights.log is not None:
        lost |= counted.any_nonzero(question.f) & ~counted.any_nonzero(terms)
    if lost.any():
        doubts.append(
            "The total is outside the range of a float. Rescale f, or take a constant c from the "
            "log weights or log_p, which divides the total by exp(c); mean() needs neither."
        )
    if sampling.n_rows and not len(terms) and not sampling.selection.weights.nonzero().any():
        lost[:] = True
        doubts.append(
            "There is no standard error, because every weight is zero; draw where the target has "
            "mass."
        )
    error = question.error(terms, lost, is_ratio=False)
    is_share, layout = question.values.is_share, question.values.layout
    rule = count_ends(question, value, error) if is_share.any() and not lost.any() else None
    if not lost.any():
        tested = _unexplained(question, terms, terms)
        doubts += checks.term_doubts(sampling, counted, tested, question.values, of_mean=False)
    if n_components(layout) > 1 and counted.names is None and not error.doubts:
        terms = counted.padded(terms, sampling.n_rows)
        doubts += checks.lone_ratio_doubts(sampling, terms, layout)
    return _result(question, value, error, rule, doubts)


def mean(question: Question) -> Estimate:
    """Σ(f/ν) / Σ(1/ν), with the variance of its linearisation."""
    sampling, counted, values = question.sampling, question.counted, question.values
    shares = question.shares()
    value, terms, error = question.mean_of(question.f, shares)
    rule = share_ends(question, value, error, shares) if values.is_share.any() else None
    shares = np.nan_to_num(shares) if np.isnan(value).any() else shares
    doubts = checks.weight_doubts(sampling, counted, shares)
    if not doubts and not np.isinf(value).any():
        # Terms that are centred pile up on one side of the mean, which would look like a tail.
        tested = _unexplained(question, terms, question.f * shares[:, None])
        if not (varies := error.variance > 0).all():
            tested = np.where(counted.for_members(varies), tested, 0.0)
        doubts = checks.term_doubts(sampling, counted, tested, values, of_mean=True)
    return _result(question, value, error, rule, doubts)


def _unexplained(question: Question, terms: Floats, otherwise: Floats) -> Floats:
    """The residuals that carry a calibrated estimate's error, where they are at hand."""
    calibration, counted = question.sampling.calibration, question.counted
    if calibration is None or counted.count > 1:
        return otherwise
    residuals = calibration.residuals(counted.padded(terms, question.sampling.n_rows))
    return counted.of_members(residuals)


def _unseen(question: Question, error: DesignError) -> list[str]:
    """A doubt if nothing but zeros came up."""
    counted = question.counted
    if error.variance.all():
        return []
    never = question.is_uncertain(error) & ~counted.any_nonzero(question.f)
    if never.any() and not len(question.f) and counted.names is None:
        return [
            "No sampled point counts towards this total, which does not make it 0: among n points, "
            "a subgroup of up to about 3/n of the population can go unseen. Draw more points."
        ]
    layout = counted.layout(question.values.layout)
    return checks.unseen_doubts(layout, np.asarray(never.reshape(n_components(layout), -1).all(1)))


def _result(
    question: Question, value: Floats, error: DesignError, rule: ShareEnds | None, doubts: list[str]
) -> Estimate:
    notes, layout = question.notes(), question.values.layout
    freedom = error.degrees_of_freedom
    if not error.variance.any() and (freedom < np.inf).any():
        notes.append("The sample shows no spread. Values too rare to be drawn would go unseen.")
    doubts = error.doubts + doubts + _unseen(question, error)
    doubts += checks.calibration_doubts(question.sampling)
    warn(doubts)
    has_groups = question.counted.names is not None
    return Estimate(
        question.counted.layout(layout),
        value,
        error.variance,
        covariance=error.covariance if value.size > 1 else None,
        degrees_of_freedom=freedom.repeat(n_components(layout)) if has_groups else freedom[0],
        interval_rule=rule,
        notes=notes,
        warnings=doubts,
    )
