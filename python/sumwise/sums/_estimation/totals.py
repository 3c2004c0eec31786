"""Totals and means, of the whole population or of subgroups."""

from typing import TypeAlias

import numpy as np

from sumwise._checks.constant import Constant
from sumwise._inputs.numbers import Floats
from sumwise._inputs.subgroups import component_name, n_components
from sumwise._results.covariance import Lazy, correlated_as
from sumwise._results.estimate import Estimate
from sumwise._results.findings import Finding
from sumwise._results.intervals import IntervalRule, InTurn
from sumwise._results.measured import Measured
from sumwise.sums._estimation import findings as kinds
from sumwise.sums._estimation.bend import bend_findings
from sumwise.sums._estimation.errors import DesignError
from sumwise.sums._estimation.question import Question
from sumwise.sums._estimation.shares import count_ends, share_ends
from sumwise.sums._estimation.skew import skewed_ends
from sumwise.sums._estimation.steps import unseen_steps
from sumwise.sums._estimation.tails import term_findings, weight_findings

Answer: TypeAlias = tuple[Measured, list[Finding], Constant | None]


def total(question: Question) -> Estimate:
    """Σ f/ν."""
    layout = question.counted.layout(question.values.layout)
    return question.result(layout, *measured_total(question), is_total=True)


def measured_total(question: Question) -> Answer:
    """The numbers of `total`."""
    sampling, counted, weights = question.sampling, question.counted, question.weights
    terms = weights.times(question.f)
    with np.errstate(over="ignore", invalid="ignore"):
        value = counted.sums(terms)
    findings = []
    lost = ~np.isfinite(value)
    if weights.log is not None:
        lost |= counted.any_nonzero(question.f) & ~counted.any_nonzero(terms)
    if np.count_nonzero(lost):
        findings.append(kinds.OUT_OF_RANGE(what="total", parts=lost.flatten()))
    if sampling.n_rows and not len(terms) and not sampling.selection.weights.nonzero().any():
        lost[:] = True
        findings.append(kinds.EMPTY(reason="every weight is zero"))
    error = question.error(terms, lost, is_ratio=False)
    layout = question.values.layout
    if not np.count_nonzero(lost):
        tested = _unexplained(question, terms, terms)
        findings += term_findings(
            sampling, counted, tested, question.f, question.values, of_mean=False
        )
    if n_components(layout) > 1 and counted.names is None and not error.findings:
        findings += _ratio_in_one_unit(question, counted.padded(terms, sampling.n_rows))
    return _answer(question, value, terms, error, findings, None)


def mean(question: Question) -> Estimate:
    """Σ(f/ν) / Σ(1/ν), with the variance of its linearisation."""
    sampling, counted, values = question.sampling, question.counted, question.values
    shares = question.shares()
    value, terms, error = question.mean_of(question.f, shares)
    shares = np.nan_to_num(shares) if np.isnan(value).any() else shares
    findings = weight_findings(sampling, counted, shares)
    if not findings and not np.isinf(value).any():
        # Terms that are centred pile up on one side of the mean, which would look like a tail.
        f = question.f if values.layout.is_complex else _from_short_end(question.f, shares)
        tested = _unexplained(question, terms, f * shares[:, None])
        if not (varies := error.variance > 0).all():
            tested = np.where(counted.for_members(varies), tested, 0.0)
        findings = term_findings(sampling, counted, tested, f, values, of_mean=True)
    answer = _answer(question, value, terms, error, findings, shares)
    return question.result(counted.layout(values.layout), *answer, is_total=False)


def _from_short_end(f: Floats, shares: Floats) -> Floats:
    """Distances from the extreme that is nearer to the mean, whose shape no recoding changes."""
    if not len(f):
        return f
    with np.errstate(all="ignore"):
        low, high, mean = f.min(axis=0), f.max(axis=0), shares @ f / shares.sum()
        return np.asarray(f - np.where(mean - low <= high - mean, low, high))


def _unexplained(question: Question, terms: Floats, otherwise: Floats) -> Floats:
    """The residuals that carry a calibrated estimate's error, where they are at hand."""
    calibration, counted = question.sampling.calibration, question.counted
    if calibration is None or counted.count > 1:
        return otherwise
    residuals = calibration.residuals(counted.padded(terms, question.sampling.n_rows))
    return counted.of_members(residuals)


def _ratio_in_one_unit(question: Question, terms: Floats) -> list[Finding]:
    """A warning if two components are zero outside one unit, which hides their ratio's error."""
    layout = question.values.layout
    nonzero = (terms != 0).reshape(len(terms), n_components(layout), 1 + layout.is_complex)
    nonzero = nonzero.any(axis=2)
    counts = nonzero.sum(axis=0)
    for stage in question.sampling.selection.structure.stages if len(terms) else ():
        units, leading = stage.units(), stage.leading()
        owners: dict[int, int] = {}
        largest = np.bincount(units + 1)[1:].max(initial=0)
        for component in np.flatnonzero((counts > 0) & (counts <= largest)).tolist():
            own = units[nonzero[:, component]]
            if 0 <= own.min() == own.max() and leading[own[0]]:
                other = owners.setdefault(own[0], component)
                if other != component:
                    first, second = (component_name(layout, k) for k in (other, component))
                    return [kinds.RATIO_IN_ONE_UNIT(first=first, second=second)]
    return []


def _constant(question: Question, error: DesignError, *, is_total: bool) -> Constant:
    """The parts that show no error because f never varied in their subgroup."""
    counted, f = question.counted, question.f
    highest, lowest = counted.maxima(f), -counted.maxima(-f)
    parts = (highest == lowest) & (error.variance == 0) & question.is_uncertain(error)
    if is_total:  # a column of ones only counts the units
        is_count = question.values.is_count | ~question.values.is_share
        parts &= ~(is_count & (highest == 1))
    sizes = counted.sums(question.weights.floats()) if is_total else np.ones(counted.count)
    sizes[np.isinf(sizes)] = 0.0
    even_sizes, width = question.even_sizes(question.shares()), f.shape[1]
    return Constant(parts.ravel(), even_sizes.repeat(width), highest.ravel(), sizes.repeat(width))


def _answer(
    question: Question,
    value: Floats,
    terms: Floats,
    error: DesignError,
    findings: list[Finding],
    shares: Floats | None,
) -> Answer:
    """With the intervals, and what is to be said of them. A mean has ``shares``."""
    sampling, counted, width = question.sampling, question.counted, value.shape[1]
    is_total, constant = shares is None, None
    findings = error.findings + findings + bend_findings(question)
    is_flat = np.count_nonzero(error.variance) < error.variance.size
    is_even = sampling.selection.structure.has_even_points
    if len(terms) and (
        is_even or ((is_flat or sampling.calibration) and not question.values.is_count)
    ):
        weights = question.weights.floats() if shares is None else shares
        error.allowances["unseen"] = unseen_steps(question, terms, weights, error)
    rule: IntervalRule | None = None
    if not is_even:  # sets of Sobol points have rare large errors of either sign
        rule = skewed_ends(value, error, counted, terms if is_total else question.f)
    if np.count_nonzero(question.values.is_share):
        of_shares = (
            count_ends(question, value, error)
            if shares is None
            else share_ends(question, value, error, shares)
        )
        rule = InTurn(rule, of_shares) if rule else of_shares
    if is_flat:
        constant = _constant(question, error, is_total=is_total)
        is_uncertain = question.is_uncertain(error)
        if (empty := is_uncertain.any(axis=1) & (counted.sizes == 0)).any():
            where, parts = counted.named(empty), empty.repeat(width)
            outcome = "a total of 0 that need not be right"
            findings.append(kinds.NOTHING_COUNTS(where=where, outcome=outcome, parts=parts))
        elif not error.variance.any() and is_uncertain.any() and not constant.parts.all():
            findings.append(kinds.NO_SPREAD())
    freedom = error.degrees_of_freedom
    covariance = Lazy(error.variance, error.covariance, error.covariance)
    allowances = {k: correlated_as(covariance, v.ravel()) for k, v in error.allowances.items()}
    each = freedom.repeat(width) if counted.names else float(freedom[0])
    return Measured(value.reshape(-1), covariance, allowances, each, rule), findings, constant
