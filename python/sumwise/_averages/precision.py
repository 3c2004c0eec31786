"""What to say when the values given are not exact: a rounded log p, or repeats that differ."""

import numpy as np

from sumwise import _core
from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout

# A variance below this share of the rest moves an interval by less than 2.5%.
_VISIBLE = 0.05
# Past this share, the error bar that is shown is too small by a tenth or more.
_MATTERS = 0.25


def precision_remarks(
    report: _core.Report | _core.ChainReport, layout: Layout | None
) -> tuple[list[str], list[str]]:
    """The note on rounding and the doubt about the tolerance, where a report calls for them."""
    if not (np.count_nonzero(report.rounding) or np.count_nonzero(report.discrepancy)):
        return [], []
    average, log_z = report.average, report.log_z
    whole = np.append(average.variance + average.allowance, log_z.variance + log_z.allowance)
    rounding, discrepancy, whole = (
        by_component(layout, each) for each in (report.rounding, report.discrepancy, whole)
    )
    other = np.maximum(whole - rounding - discrepancy, 0)
    return rounding_notes(report.log_p_step, rounding, other), tolerance_doubts(discrepancy, other)


def by_component(layout: Layout | None, variances: Floats) -> Floats:
    """Variances of f's real parts and then of log Z, with each complex number's two added up.

    An imaginary part that is only round-off should not count on its own.
    """
    if layout is None or not layout.is_complex:
        return variances
    return np.add.reduceat(variances, np.arange(0, variances.size, 2))


def rounding_notes(
    step: float,
    rounding_variance: Floats,
    other_variance: Floats,
    *,
    name: str = "log p",
    option: str = "log_p_step",
) -> list[str]:
    """A note if the rounding of log p widens any interval. The arrays have an entry for each."""
    widening = _widening(rounding_variance, other_variance, _VISIBLE)
    if widening is None:
        return []
    return [
        f"{name} is taken as rounded to steps of {step:.3g}. The confidence intervals allow for "
        f"that, and are {widening}; the standard errors do not. Give {name} with more digits, or "
        f"if it is exact, set {option} to 0."
    ]


def tolerance_doubts(
    differing_variance: Floats, other_variance: Floats, *, name: str = "log p"
) -> list[str]:
    """A doubt if the differences that the tolerance let through matter beside any error bar."""
    widening = _widening(differing_variance, other_variance, _MATTERS)
    if widening is None:
        return []
    return [
        "Repeats of a state differed within the tolerance, and only the first values were kept. "
        f"That matters here: the confidence intervals are {widening} to allow for it, and the "
        "standard errors and the plain mean leave it out. If f varies within a state, use "
        f"noisy=True (for independent draws); otherwise give {name} and f with more digits."
    ]


def _widening(added: Floats, other: Floats, least_share: float) -> str | None:
    shows = added > least_share * other
    if not shows.any():
        return None
    with np.errstate(divide="ignore", over="ignore"):
        factor = float(np.sqrt(1 + added[shows] / other[shows]).max())
    return f"up to {factor:.3g} times as wide" if factor < 1000 else "far wider"
