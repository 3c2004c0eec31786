"""Confidence intervals, and the rules that replace value ± quantile × spread where that fails."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats

# The low and the high end for each real part.
Ends: TypeAlias = tuple[Floats, Floats]


class ConfidenceInterval(NamedTuple):
    """The ends of an interval, as `Estimate.confidence_interval` gives them.

    Attributes:
        low: The lower end, shaped like the estimate's value.
        high: The upper end.

    Examples:
        >>> import sumwise as sw
        >>> r = sw.sums.observed(weights=[10, 10, 10, 10]).mean([30, 50, 20, 40])
        >>> round(r.confidence_interval().high, 1)
        55.5
    """

    low: Any
    high: Any


ConfidenceInterval.__module__ = "sumwise"


@dataclass(frozen=True)
class IntervalRule(ABC):
    """Sets or widens an estimate's intervals, at any confidence level.

    A rule is a frozen dataclass, and is pickled with its estimate. Each field that is an array
    has an entry for each real part along its first axis.
    """

    @abstractmethod
    def ends(self, level: float, low: Floats, high: Floats) -> Ends:
        """The ends to report, given the usual ones."""

    def take(self, parts: NDArray[np.intp]) -> Self:
        """The rule for some of the parts."""
        items = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{k: v[parts] for k, v in items.items() if isinstance(v, np.ndarray)})


@dataclass(frozen=True)
class NeverSeen(IntervalRule):
    """Widens intervals for an outcome that never came up, whose chance may be about 3/n.

    Attributes:
        n_draws: For each part, the number of independent draws that missed the outcome.
        shift: For each part, how far it would move if the outcome were certain: 1 for a boolean
            that was never true, −1 for one that was never false, and 0 to leave it alone.
    """

    n_draws: Floats
    shift: Floats

    def ends(self, level: float, low: Floats, high: Floats) -> Ends:
        reach = self.shift * -np.expm1(math.log1p(-level) / self.n_draws)
        return low + np.minimum(reach, 0), high + np.maximum(reach, 0)


@dataclass(frozen=True)
class InTurn(IntervalRule):
    """One rule, and then another."""

    first: IntervalRule
    second: IntervalRule

    def ends(self, level: float, low: Floats, high: Floats) -> Ends:
        return self.second.ends(level, *self.first.ends(level, low, high))

    def take(self, parts: NDArray[np.intp]) -> Self:
        return replace(self, first=self.first.take(parts), second=self.second.take(parts))


def student_quantile(degrees_of_freedom: float | Floats, level: float) -> Any:
    """How many standard errors an interval reaches on each side."""
    # The normal case does without SciPy, whose import outlasts most runs of the command.
    if np.all(degrees_of_freedom == math.inf):
        from statistics import NormalDist

        return -NormalDist().inv_cdf((1 - level) / 2)
    from scipy.special import stdtrit

    return -stdtrit(np.minimum(degrees_of_freedom, 1e18), (1 - level) / 2)


def interval_ends(
    parts: Floats,
    spread: Floats,
    degrees_of_freedom: float | Floats,
    rule: IntervalRule | None,
    level: float,
) -> Ends:
    """Student's interval around each part, as changed by any rule."""
    with np.errstate(invalid="ignore"):
        half = np.where(spread == 0, 0.0, student_quantile(degrees_of_freedom, level) * spread)
        low, high = parts - half, parts + half
    return rule.ends(level, low, high) if rule else (low, high)
