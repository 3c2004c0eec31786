"""The logarithm of a total, from the logarithms of its terms."""

from dataclasses import replace

import numpy as np

from sumwise._results.covariance import correlated_as
from sumwise._results.estimate import Estimate
from sumwise._results.findings import Kind
from sumwise._results.measured import Measured
from sumwise.sums._estimation.question import Question
from sumwise.sums._estimation.skew import SkewedEnds
from sumwise.sums._estimation.totals import measured_total
from sumwise.sums._selected.scaled import Scaled

NOT_POSITIVE = Kind(
    "total-not-positive",
    "The total whose logarithm was asked for came out as 0 or less.",
    "The total is not above 0{where}, so its logarithm is unknown.",
    "Draw more points, or more where `log_f` is above -inf.",
)


def log_total(question: Question) -> Estimate:
    """log Σ exp(f)/ν."""
    counted, weights, values = question.counted, question.weights, question.values
    if values.layout.is_complex:
        raise TypeError("log_f is complex: pass real logarithms, or use total")
    logs = question.f if weights.log is None else question.f + weights.log[:, None]
    shift = np.nan_to_num(counted.maxima(logs), neginf=0.0)
    f = np.exp(logs - counted.for_members(shift))
    values = replace(values, is_share=np.zeros(f.shape[1], bool))
    scaled = replace(question, values=values, f=f, weights=Scaled(weights.factor))
    total, findings, constant = measured_total(scaled)

    is_positive = total.value > 0
    if not is_positive.all():
        where = counted.named(np.asarray(~is_positive.reshape(shift.shape).all(axis=1)))
        findings.append(NOT_POSITIVE(where=where, parts=~is_positive))
    with np.errstate(divide="ignore", invalid="ignore"):
        value, size = (
            np.log(total.value) + shift.ravel(),
            np.where(is_positive, total.value, np.nan),
        )
    covariance, *allowances = (
        correlated_as(total.covariance, each.variance / size / size)
        for each in (total.covariance, *total.allowances.values())
    )
    rule = None
    if isinstance(total.rule, SkewedEnds):  # the logarithm takes up some of the skew
        taken = np.clip(total.rule.skewness, 0, 4 / 3 * np.sqrt(covariance.variance))
        rule = replace(total.rule, skewness=total.rule.skewness - taken)
    if constant:  # what else f could be is not known on this scale
        highest = counted.maxima(question.f).ravel()
        constant = constant._replace(parts=constant.parts & is_positive, values=highest, scale=0.0)
    named = dict(zip(total.allowances, allowances, strict=True))
    measured = Measured(value, covariance, named, total.degrees_of_freedom, rule)
    layout = counted.layout(values.layout)
    return question.result(layout, measured, findings, constant, is_total=True)
