"""Holding an improved estimate against the usual one from the same draws."""

from typing import NamedTuple

import numpy as np

from sumwise._checks.constant import TINY
from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout
from sumwise._results.display import with_error
from sumwise._results.findings import Finding, Kind
from sumwise._results.intervals import student_quantile
from sumwise._results.labels import component_name
from sumwise._results.measured import Measured

FALSE_ALARM_RATE = 1e-3
# The least ratio of variances that is worth a note, however well they are known.
_LEAST_LOSS = 1.25

FAR_FROM_BASELINE = Kind(
    "far-from-baseline",
    "The estimate and `plain` differ by more than chance explains.",
    "The estimate of {name}, {ours}, is further from {baseline}, {theirs}, than chance explains. "
    "Both should be unbiased, so an input is wrong.",
    "Check that the masses or features belong to these draws; until then, use `plain`.",
    spares_baseline=True,
)
LESS_PRECISE = Kind(
    "less-precise-than-baseline",
    "`plain` has a clearly smaller error here.",
    "For {name}, the variance is {loss:.2g} times that of {baseline}.",
    "`plain` is the better estimate.",
    is_warning=False,
    spares_baseline=True,
)


class Baseline(NamedTuple):
    """What a user would compute without us.

    Attributes:
        measured: Its numbers.
        step: For each part, the most that one independent draw moves it, such as max|f − mean|/N.
            A sample that lacks a few large steps also understates its own variance.
        name: In a sentence.
        gap_variance: That of the baseline less the estimate, if known. The default errs wide.
    """

    measured: Measured
    step: Floats
    name: str = "the plain mean"
    gap_variance: Floats | None = None


def far_from_baseline(layout: Layout, ours: Measured, baseline: Baseline) -> list[Finding]:
    """A warning if two estimates that should both be unbiased disagree."""
    theirs, variance = baseline.measured, baseline.gap_variance
    gap = np.abs(ours.value - theirs.value)
    if not np.count_nonzero(
        gap > 3 * np.sqrt(theirs.covariance.variance if variance is None else variance)
    ):
        return []
    if variance is None:
        variance = (np.sqrt(theirs.whole_variance()) + np.sqrt(ours.covariance.variance)) ** 2
    variance = sum((each.variance for each in ours.allowances.values()), variance)
    level = 1 - FALSE_ALARM_RATE / gap.size
    freedom = np.minimum(ours.degrees_of_freedom, theirs.degrees_of_freedom)
    # The score interval of a count: under the estimate, the baseline has gap × step more variance.
    lean = student_quantile(np.inf, level) ** 2 * baseline.step / 2
    limit = lean + np.hypot(student_quantile(freedom, level) * np.sqrt(variance), lean)
    limit += 1e-9 * np.sqrt(theirs.covariance.variance) + 1e-12 * np.abs(theirs.value) + TINY
    if not (parts := gap > limit).any():
        return []
    with np.errstate(divide="ignore", invalid="ignore"):
        worst = int(np.argmax(np.where(parts, gap / limit, 0)))
    ours_shown, theirs_shown = (
        with_error(float(each.value[worst]), float(np.sqrt(each.covariance.variance[worst])))
        for each in (ours, theirs)
    )
    return [
        FAR_FROM_BASELINE(
            name=_name(layout, worst), ours=ours_shown, theirs=theirs_shown, baseline=baseline.name
        )
    ]


def less_precise(layout: Layout, ours: Measured, baseline: Baseline) -> list[Finding]:
    """A note if the baseline's variance is smaller, by more than the noise in the two."""
    variance, theirs = ours.covariance.variance, baseline.measured.covariance.variance
    if not np.count_nonzero(variance > _LEAST_LOSS * theirs):
        return []
    noise = np.exp(2 / np.sqrt(np.maximum(ours.degrees_of_freedom, 1)))
    parts = (variance > np.maximum(noise, _LEAST_LOSS) * (theirs + baseline.step**2)) & (theirs > 0)
    if not parts.any():
        return []
    losses = np.divide(variance, theirs, np.zeros_like(theirs), where=parts)
    worst = int(np.argmax(losses))
    name, loss = _name(layout, worst), float(losses[worst])
    return [LESS_PRECISE(parts=parts, name=name, loss=loss, baseline=baseline.name)]


def _name(layout: Layout, part: int) -> str:
    name = component_name(layout, part // (1 + layout.is_complex))
    return repr(name) if layout.labels else name
