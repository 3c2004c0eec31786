"""The likeliest states drawn, and their chances p/Z."""

from dataclasses import dataclass

import numpy as np

from sumwise._inputs.labels import rows_by_number
from sumwise._inputs.numbers import Floats, Integers
from sumwise._inputs.values import Layout
from sumwise._results.covariance import Diagonal, Factors
from sumwise._results.draws.kept import Kept
from sumwise._results.findings import Finding, Kind
from sumwise._results.intervals import Ends, IntervalRule
from sumwise._results.measured import Measured

# A state's chance over its weight is its chance of being drawn at all.
_SURELY_DRAWN = 0.9

NO_CHANCES = Kind(
    "chances-undetermined",
    "`top` has no chances, because log Z is undetermined.",
    "The states are in the right order, but have no chances, because log Z is undetermined.",
    "Draw until states repeat.",
)
MASS_NOT_REACHED = Kind(
    "mass-not-reached",
    "All the states drawn hold less than the `mass` given to `top`.",
    "All the states drawn hold only {held:.3g} of the mass, and not {mass:.15g}.",
    "Draw more, or ask for less.",
)
TOP_INCOMPLETE = Kind(
    "top-incomplete",
    "States that were never drawn may belong among those that `top` lists.",
    "From rank {rank:,} on, states this likely could have been missed, so others that were never "
    "drawn may belong in the list. The chances of those listed are sound.",
    is_warning=False,
)


def likeliest(
    kept: Kept, log_z: Measured, k: int | None, mass: float | None
) -> tuple[Integers, Layout, Measured, list[Finding]]:
    """The first ``k`` states of each group, or the fewest that hold ``mass``, and their chances."""
    is_known = bool(np.isfinite(log_z.value[0]))
    if mass is not None and not is_known:
        raise ValueError(
            "log Z is undetermined, so the mass of a set of states is unknown: draw until states "
            "repeat, or give k for their order alone"
        )
    with np.errstate(over="ignore"):
        chances = np.minimum(np.exp(kept.log_p - (log_z.value[0] if is_known else np.nan)), 1)
    order = np.lexsort((kept.firsts, -kept.log_p))
    order, groups = order[kept.log_p[order] > -np.inf], kept.groups
    lists = [order]
    if groups and groups.labels is not None:
        lists = [order[own] for own in rows_by_number(groups.labels[order], groups.count)]
    findings = [] if is_known else [NO_CHANCES()]
    if mass is not None:
        if (held := min(float(chances[each].sum()) for each in lists)) < mass - 1e-9:
            findings.append(MASS_NOT_REACHED(held=held, mass=mass))
        lists = [own[: np.searchsorted(chances[own].cumsum(), mass - 1e-12) + 1] for own in lists]
    lists = [each[:k] for each in lists]
    chosen, ranks = np.concatenate(lists), np.concatenate([np.arange(len(each)) for each in lists])
    if (is_rare := chances[chosen] < _SURELY_DRAWN * kept.state_weights[chosen]).any():
        findings.append(TOP_INCOMPLETE(rank=int(ranks[is_rare].min()) + 1))
    labels = None
    if groups and groups.names:
        pairs = zip(groups.names, lists, strict=True)
        labels = tuple(f"{name}, {rank + 1}" for name, own in pairs for rank in range(len(own)))
    measured = _measured(chances[chosen], log_z, kept.log_p_step)
    return chosen, Layout(chosen.shape, labels=labels), measured, findings


def _measured(chances: Floats, log_z: Measured, step: float) -> Measured:
    """All chances share the error of log Z, and each has that of its own rounding."""

    def shared(variance: Floats) -> Factors:
        return Factors(chances[:, None] * np.sqrt(variance))

    allowances = {name: shared(each.variance) for name, each in log_z.allowances.items()}
    return Measured(
        chances,
        shared(log_z.covariance.variance),
        {**allowances, "own rounding": Diagonal((chances * step) ** 2 / 12)},
        float(np.min(log_z.degrees_of_freedom)),
        OnLogScale(chances),
    )


@dataclass(frozen=True)
class OnLogScale(IntervalRule):
    """Intervals for chances whose logarithms have normal errors."""

    chances: Floats

    def ends(self, level: float, low: Floats, high: Floats) -> Ends:
        with np.errstate(over="ignore"):
            factors = np.exp((high - low) / 2 / np.maximum(self.chances, 1e-300))
        return self.chances / factors, np.minimum(self.chances * factors, 1)
