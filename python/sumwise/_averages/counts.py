"""What to say when states came up more, less or more evenly than their masses would have them."""

import math

from sumwise._results.findings import Finding, Kind

FALSE_ALARM_RATE = 1e-4
# A z-score that is short of a warning, and yet comes by chance in under 1% of samples.
_HINT = 2.6

COUNTS_MISFIT = Kind(
    "counts-do-not-fit",
    "States came up more or less often than independent draws from the given masses would.",
    "The counts do not fit independent draws from the given {mass}, so the estimate may be wrong "
    "by many standard errors: {signs}.",
    "Pass the natural logarithm of the sampler's own mass, add each draw once, and use "
    "`estimate_chains` for a Markov chain.",
)
COUNTS_LEAN = Kind(
    "counts-lean",
    "The counts rise with the masses a little too steeply or too slowly.",
    "The counts rise rather {how} with the masses (z = {z:.2g}).",
    "That may be chance, but check the temperature.",
    is_warning=False,
)
COUNTS_TOO_EVEN = Kind(
    "counts-fit-too-well",
    "The counts follow the masses more closely than random draws do.",
    "The counts of the {n_states:,} frequent states fit their masses too well for random draws "
    "(χ² is {chi_square:.2g}). Either the masses were computed from these counts, or the draws "
    "were resampled. The error bar then leaves out the error of the first sample.",
    "Give the sampler's own masses, or else take a plain mean. For particles, give those before "
    "resampling, with `log_q`.",
)


def leaning(z_temperature: float) -> list[Finding]:
    """A note if a test of the temperature that did not fail came near to it."""
    how = "steeply" if z_temperature > 0 else "slowly"
    return [COUNTS_LEAN(how=how, z=z_temperature)] if abs(z_temperature) > _HINT else []


def too_even(n_states: float, chi_square: float) -> list[Finding]:
    """A warning if Pearson's χ² over some states is far below what independent draws give.

    Chains scatter more widely still, so the limit holds for them too.
    """
    shape, half = (n_states - 1) / 2, chi_square / 2
    if not 0 < half < shape:
        return []
    # The series of the incomplete gamma function, bounded by a geometric one.
    log_tail = (
        shape * math.log(half) - half - math.lgamma(shape + 1) - math.log1p(-half / (shape + 1))
    )
    if log_tail > math.log(FALSE_ALARM_RATE):
        return []
    return [COUNTS_TOO_EVEN(n_states=int(n_states), chi_square=chi_square)]
