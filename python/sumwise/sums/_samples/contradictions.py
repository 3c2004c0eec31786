"""Whether an observed sample's weights agree with its population sizes."""

from collections.abc import Callable

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise._results.findings import Finding, Kind, Phrase
from sumwise._results.intervals import student_quantile
from sumwise.sums._selected.structure import WHOLE, Stage

# Weights that were adjusted for non-response, or to a census, stay within this factor.
_MAX_FACTOR = 2
_FALSE_ALARM_RATE = 1e-4

CONTRADICTION = Kind(
    "weights-contradict-sizes",
    "The weights of an observed sample imply a population of another size than was given.",
    "The `weights` contradict `population_sizes`: they stand for {implied:.4g} units in {group}, "
    "which has {size:,.0f}. {cause}",
    "Correct the description of the design.",
)
_INVERTED = Phrase("They look like chances of selection, and a weight is 1/chance.")
_TOO_SMALL = Phrase("A weight must be the number of units that its row stands for.")
_TOO_LARGE = Phrase("If the sizes count clusters, pass `clusters` too.")


def contradictions(
    first: Stage, weights: Floats, later: Floats, reaches_rows: bool, describe: Callable[[int], str]
) -> tuple[Finding, ...]:
    """A warning if the weights of the first stage's units do not add up to its population.

    Args:
        later: For each row, the weight that the sizes of the later stages imply.
        reaches_rows: Whether all stages have sizes. If not, the weights may well be larger.
        describe: Names a stratum.
    """
    units, is_finite = first.units(), first.chance > 0
    if not is_finite.any():
        return ()

    def finding(weights: Floats) -> tuple[float, float, str] | None:
        each = (np.bincount(units, weights / later) / np.bincount(units))[is_finite]
        for groups in (np.zeros(each.size, np.intp), first.group[is_finite]):
            n = np.maximum(np.bincount(groups), 1)
            implied, size = (
                np.bincount(groups, each),
                np.bincount(groups, 1 / first.chance[is_finite]),
            )
            # With unequal chances, the weights only estimate the size.
            squares = np.bincount(groups, (each - (implied / n)[groups]) ** 2)
            t = student_quantile(np.maximum(n - 1, 1), 1 - _FALSE_ALARM_RATE / n.size)
            relative = t * np.sqrt(squares * n / np.maximum(n - 1, 1)) / implied
            gap = np.log(implied / size) * (n > 1)
            gap = np.abs(gap) if reaches_rows else -gap
            for group in np.flatnonzero(gap > np.log(_MAX_FACTOR) + np.nan_to_num(relative))[:1]:
                return implied[group], size[group], describe(group) if n.size > 1 else WHOLE
        return None

    with np.errstate(all="ignore"):
        if (found := finding(weights)) is None:
            return ()
        implied, size, group = found
        is_inverted = weights.max() <= 1 and not np.isclose(weights.sum(), 1)
        is_inverted = is_inverted and finding(1 / weights) is None
    # Weights are often scaled to a mean or a sum of 1, which changes no mean.
    is_scaled = np.ptp(weights) == 0 if is_inverted else group == WHOLE and implied < size
    cause = _INVERTED if is_inverted else _TOO_SMALL if implied < size else _TOO_LARGE
    return (
        CONTRADICTION(
            group=group,
            cause=cause,
            implied=float(implied),
            size=float(size),
            is_only_scale=bool(is_scaled),
        ),
    )
