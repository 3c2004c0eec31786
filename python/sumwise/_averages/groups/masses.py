"""Whether the groups' masses can be probabilities, and whether their counts fit them."""

import math
from dataclasses import dataclass

import numpy as np

from sumwise import _core
from sumwise._averages.counts import COUNTS_MISFIT, FALSE_ALARM_RATE, leaning
from sumwise._averages.groups.table import GroupTable
from sumwise._inputs.groups import Grouping
from sumwise._inputs.numbers import Floats
from sumwise._pickles import Versioned
from sumwise._results.findings import Finding, Phrase

# Rounding that the values do not show, as in a sum over tokens, may add this much to a log mass.
_HIDDEN_ROUNDING = 0.05


@dataclass(frozen=True)
class GroupDiagnostics(Versioned):
    """Whether the counts of all groups together fit independent draws from their masses.

    Attributes:
        n_repeated: The number of draws whose state came up again in their group.
        expected_repeated: The number that the masses predict.
        z_normaliser: The first less the second, as a z-score.
        z_temperature: Positive if the counts rise with p more steeply than in proportion.
        multiple: The multiple of log p that fits the counts best. It is near 1 if the masses are
            right, and near 1/T if the draws were made at a temperature T. NaN if they cannot tell.
        p_value: At most this share of sound samples fit as badly.
        log_p_step: The step to which log p is taken as rounded, at its mean size; or 0.

    Examples:
        >>> import numpy as np
        >>> import sumwise as sw
        >>> k = np.random.default_rng(0).geometric(0.5, (1000, 8))  # p(k) = 1/2ᵏ
        >>> round(sw.estimate_groups(k, k, log_p=k * np.log(0.5)).diagnostics.multiple, 1)
        1.0
    """

    __module__ = "sumwise"

    n_repeated: int
    expected_repeated: float
    z_normaliser: float
    z_temperature: float
    multiple: float
    p_value: float
    log_p_step: float


def rounding_steps(table: GroupTable, seen: Floats, grouping: Grouping) -> Floats:
    """Each state's step of rounding, or nothing if there is none. ``seen`` are those found.

    A group whose states hold more than all the mass shows rounding too, or else a mistake.
    """
    excess = table.mass - 1 - (table.sums(table.pi * seen) / 2 if seen.size else 0)
    worst = int(np.argmax(excess))
    if not excess[worst] <= _HIDDEN_ROUNDING:
        raise ValueError(
            f"the states of {grouping.name(worst)} have a probability of {table.mass[worst]:.3g} "
            "together, which is more than 1: give that group's log_z, give each answer's whole "
            "log p and not its mean over tokens, and give each state in one spelling"
        )
    if excess[worst] < 1e-12:
        return seen
    return (seen if seen.size else np.zeros(len(table.pi))) + 2 * float(excess[worst])


def review(
    table: GroupTable, steps: Floats, tolerance: float
) -> tuple[GroupDiagnostics, list[Finding]]:
    """The test of the counts, pooled over the groups."""
    fit = _core.fit_groups(table, tolerance + (steps / 2 if steps.size else 0 * table.pi))
    # Each p-value is doubled, since there are two tests.
    p_values = {
        name: 2 * math.erfc(abs(getattr(fit, name)) / math.sqrt(2))
        for name in ("z_temperature", "z_normaliser")
    }
    diagnostics = GroupDiagnostics(
        round(fit.n_repeated),
        fit.expected_repeated,
        fit.z_normaliser,
        fit.z_temperature,
        fit.multiple,
        min(1.0, *p_values.values()),
        float(steps.mean()) if steps.size else 0.0,
    )
    failed = tuple(name for name, p in p_values.items() if p < FALSE_ALARM_RATE)
    return diagnostics, [_misfit(diagnostics, failed)] if failed else leaning(fit.z_temperature)


def _misfit(found: GroupDiagnostics, failed: tuple[str, ...]) -> Finding:
    signs = {
        "z_temperature": f"counts rise too {'steeply' if found.z_temperature > 0 else 'slowly'} "
        f"with p (z = {found.z_temperature:.3g})",
        "z_normaliser": f"{found.n_repeated:,} draws came up again in their group, not "
        f"{found.expected_repeated:,.0f} (z = {found.z_normaliser:.3g})",
    }
    best = f"; log p times {found.multiple:.2g} fits best" if math.isfinite(found.multiple) else ""
    causes = [
        "`log_p` was taken before the temperature (pass that of the sampler itself)",
        "it was taken before a top-k or top-p cut, or `log_z` is wrong (normalise after the cut)",
        "duplicates were removed or added (give each draw once, or pass `counts`)",
    ]
    if "z_temperature" not in failed:
        causes[:2] = causes[1::-1]
    return COUNTS_MISFIT(
        cure=f"Likely causes: {'; '.join(causes)}. Until then, use `plain`.",
        mass="p",
        signs=Phrase("; ".join(signs[name] for name in failed) + best),
        failed=failed,
        multiple=found.multiple,
    )
