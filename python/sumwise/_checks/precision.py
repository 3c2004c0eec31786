"""What to say when the values given are not exact: a rounded log p, or repeats that differ."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout
from sumwise._results.findings import Finding, Kind, Phrase
from sumwise._results.measured import Measured

# A variance below this share of the rest moves an interval by less than 2.5%.
_VISIBLE = 0.05
# Past this share, the error bar that is shown is too small by a tenth or more.
_MATTERS = 0.25

ROUNDED = Kind(
    "rounded-masses",
    "The rounding of log p or the energy widens the intervals.",
    "{name} is taken as rounded to steps of {step:.3g}. The confidence intervals allow for that, "
    "and are {widening}; the standard errors do not.",
    "Give more digits, or if the values are exact, set their step to 0.",
    is_warning=False,
    spares_baseline=True,
)
REPEATS_DIFFER = Kind(
    "repeats-differ",
    "Repeats of a state had different values, by enough to matter.",
    "Repeats of a state differed within the tolerance, and only the first values were kept. That "
    "matters here: the confidence intervals are {widening} to allow for it, and the standard "
    "errors and the plain mean leave it out.",
    "Give more digits. If f varies within a state, make its cause a part of the state, or for "
    "independent draws use `noisy=True`.",
)


class Rounding(NamedTuple):
    """The step to which the masses are taken as rounded, their name, and the option for it."""

    step: float
    name: str = "log p"
    option: str = "log_p_step"


def imprecision(results: Iterable[tuple[Layout, Measured]], rounding: Rounding) -> list[Finding]:
    """The findings for the allowances "rounding" and "discrepancy" of some results."""
    widest = {"rounding": 0.0, "discrepancy": 0.0}
    for layout, measured in results:
        inexact = {
            name: _by_component(layout, each.variance)
            for name, each in measured.allowances.items()
            if name in widest and np.count_nonzero(each.variance)
        }
        if inexact:
            other = _by_component(layout, measured.whole_variance()) - sum(inexact.values())
            with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
                for name, added in inexact.items():
                    shares = added / np.maximum(other, 0)
                    widest[name] = np.fmax.reduce(shares, initial=widest[name])
    findings = []
    if widest["rounding"] > _VISIBLE:
        findings.append(
            ROUNDED(
                cure="Give {name} with more digits, or if it is exact, set {option} to 0.",
                name=rounding.name,
                option=Phrase(f"`{rounding.option}`"),
                step=rounding.step,
                widening=_widening(widest["rounding"]),
            )
        )
    if widest["discrepancy"] > _MATTERS:
        findings.append(REPEATS_DIFFER(widening=_widening(widest["discrepancy"])))
    return findings


def _by_component(layout: Layout, variances: Floats) -> Floats:
    # An imaginary part that is only round-off should not count on its own.
    return variances[::2] + variances[1::2] if layout.is_complex else variances


def _widening(share: float) -> str:
    factor = np.sqrt(1 + share)
    return f"up to {factor:.3g} times as wide" if factor < 1000 else "far wider"
