"""Whether the draws fit the temperatures and the masses that they are filed under."""

import math

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._averages.tempering.mixing import column_times
from sumwise._averages.tempering.reach import listed
from sumwise._checks.chains import FALSE_ALARM_RATE
from sumwise._inputs.numbers import Floats
from sumwise._results.findings import Finding, Kind, Phrase

# The largest β times the difference between two energies of one state that passes for rounding.
MAX_MISMATCH = 0.05
# In standard errors. Below it, the energies at all temperatures may have one distribution.
_CLEAR_LEAN = 5.0
# An autocorrelation time from many blocks is worth about so many.
_TIME_FREEDOM = 10.0
_JOULES_PER_CALORIE = 4.184

WRONG_TEMPERATURES = Kind(
    "wrong-temperatures",
    "The energies do not fit the temperatures that they are filed under.",
    "The draws do not fit the temperatures that they are filed under (p-value {p_value:.1g}). "
    "{cause}",
    "Store draws by temperature and not by walker, drop the warm-up, and check the rule for swaps, "
    "and that `betas` and `energy` are in units whose product is the exponent.",
)
WRONG_MASSES = Kind(
    "masses-not-boltzmann",
    "States are not visited in proportion to exp(-beta * energy).",
    "The draws do not visit states in proportion to exp(-beta * energy) (p-value {p_value:.1g}). "
    "If a state also has a prior, or stands for many, only `plain` and `log_z_ratio` are right.",
    "Then leave the states out (`states=None`). Otherwise drop the warm-up, and check the rule "
    "for swaps, and that `betas` and `energy` are in units whose product is the exponent.",
)
ENERGIES_AS_STATES = Kind(
    "energies-as-states",
    "The states are rounded energies, each of which stands for many states.",
    "Each state seems to be just a rounded energy, which stands for many states. Then only "
    "`plain` and `log_z_ratio` are right.",
    "Leave the states out (`states=None`).",
    spares_baseline=True,
)
ENERGIES_DIFFER = Kind(
    "energies-differ",
    "One state came with energies that differ by more than rounding.",
    "A state's energies differ by about {size:.2g}, which the tolerance let through but is too "
    "much to be rounding.",
    "Put all that the energy depends on into the state.",
)


def misfit(report: _core.Report, is_reached: NDArray[np.bool_]) -> tuple[float, list[Finding]]:
    """The p-value that the draws fit their temperatures, and the warnings."""
    t, freedom = report.order.t, report.order.degrees_of_freedom
    of_ladder, of_gaps = _p_value(t[:1], freedom[:1]), _p_value(t[1:], freedom[1:])
    of_energy, of_f = column_times(report)
    kept = np.repeat(is_reached, report.is_constant.size)
    of_masses = min(
        _gap_p_value(report.ladder.energy_gaps, of_energy, report.degrees_of_freedom, slice(None)),
        _gap_p_value(report.gaps, of_f, report.degrees_of_freedom, kept),
    )
    findings, is_misfit = [], of_masses < FALSE_ALARM_RATE
    if (of_order := min(of_ladder, of_gaps)) < FALSE_ALARM_RATE:
        findings.append(_wrong_temperatures(report, of_order, of_ladder < FALSE_ALARM_RATE))
    # Where most draws are shared, the visits would show it: these may be an oscillator's levels.
    elif report.states_are_energies and (is_misfit or report.shared_draws < 0.9):
        findings.append(ENERGIES_AS_STATES())
    elif is_misfit:
        findings.append(WRONG_MASSES(p_value=of_masses))
    if report.mismatch * np.abs(report.ladder.betas).max() > MAX_MISMATCH:
        findings.append(ENERGIES_DIFFER(size=report.mismatch))
    return min(of_order, of_masses), findings


def _p_value(t: Floats, degrees_of_freedom: Floats | float) -> float:
    """Each of the four kinds of test gets a quarter of the false alarms."""
    from scipy.special import stdtr

    tails = 2 * stdtr(degrees_of_freedom, -np.abs(np.nan_to_num(t)))
    return min(4 * t.size * float(tails.min()), 1.0) if t.size else 1.0


def _gap_p_value(
    gaps: _core.Report, times: Floats, freedom: float, kept: NDArray[np.bool_] | slice
) -> float:
    """That MBAR's averages and ours differ by chance."""

    def scores(least_variance: Floats) -> Floats:
        # A rare state that came up less often than its mass says leaves the folds agreeing.
        noise = np.maximum(gaps.variance + least_variance, np.finfo(float).tiny)
        with np.errstate(over="ignore"):
            return np.asarray(gaps.size / np.sqrt(noise))[kept]

    # A few folds say little of the noise, but MBAR's own variance bounds it too.
    bounded = _p_value(scores(2 * times * gaps.least_variance), max(freedom, _TIME_FREEDOM))
    return min(_p_value(scores(gaps.least_variance), freedom), bounded)


def _wrong_temperatures(report: _core.Report, p_value: float, is_throughout: bool) -> Finding:
    order, cure = report.order, None
    multiple = _best_multiple(order.exponents)
    if not is_throughout:
        gap = np.argmax(np.abs(order.t[1:]))
        cause = f"The fit is worst at beta = {listed(report.ladder.betas[gap : gap + 2])}."
    elif order.lean[0] < -_CLEAR_LEAN:
        cause = "The lower energies are at the smaller beta."
        cure = (
            "Check that `betas` holds 1/T and is in the order of the draws, and that the mass is "
            "exp(-beta * energy), with that sign."
        )
    elif order.lean[0] < _CLEAR_LEAN and multiple < 0.5:
        cause = (
            "The energies differ too little between temperatures, as when replicas are stored by "
            "walker."
        )
        cure = "Store each draw under the temperature that its walker had at the time."
    else:
        cause = f"They fit best if every beta * energy is multiplied by {multiple:.2g}"
        if abs(abs(math.log(max(multiple, 1e-300))) - math.log(_JOULES_PER_CALORIE)) < 0.15:
            cause += ", as when kJ are mixed with kcal"
        cause += "."
        if not 0.1 < multiple < 10 or "kcal" in cause:
            cure = "Give `betas` and `energy` in units whose product is the exponent."
    return WRONG_TEMPERATURES(p_value=p_value, cause=Phrase(cause), multiple=multiple, cure=cure)


def _best_multiple(exponents: Floats) -> float:
    """The likeliest m, if a pair with the exponent x is e^(m·x) times as likely as one with −x."""
    from scipy.optimize import brentq
    from scipy.special import expit

    sizes = np.abs(exponents[exponents != 0])
    unit = float(np.median(sizes)) if sizes.size else 1.0
    scaled = np.clip(exponents, -1e6 * unit, 1e6 * unit) / unit

    def slope(multiple: float) -> float:
        return float(scaled @ expit(-multiple * scaled))

    limit = 50.0
    if slope(-limit) * slope(limit) >= 0:
        return math.copysign(limit, slope(0)) / unit
    return float(brentq(slope, -limit, limit, xtol=1e-6)) / unit
