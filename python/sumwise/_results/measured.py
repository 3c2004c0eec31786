"""Numbers with all that is known of their errors."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise._results.covariance import Covariance, Parts
from sumwise._results.intervals import Ends, IntervalRule, interval_ends


class Measured(NamedTuple):
    """The real parts of an estimate: its components in C order, each complex one as two.

    Attributes:
        value: One number for each part.
        covariance: Of the sampling error.
        allowances: By source, the variance that widens the intervals but not the standard error.
            "rounding" and "discrepancy" get their findings from `finish`.
        degrees_of_freedom: One number, or one for each part.
        rule: Shapes the intervals, where value ± quantile × spread will not do.
    """

    value: Floats
    covariance: Covariance
    allowances: Mapping[str, Covariance] = {}
    degrees_of_freedom: float | Floats = math.inf
    rule: IntervalRule | None = None

    def whole_variance(self) -> Floats:
        """The variance that the intervals go by."""
        return sum((each.variance for each in self.allowances.values()), self.covariance.variance)

    def ends(self, level: float) -> Ends:
        """The ends of each part's interval."""
        spread = np.sqrt(self.whole_variance())
        return interval_ends(self.value, spread, self.degrees_of_freedom, self.rule, level)

    def take(self, parts: Parts) -> "Measured":
        """Some of the parts."""
        freedom = self.degrees_of_freedom
        return Measured(
            self.value[parts],
            self.covariance.take(parts),
            {name: each.take(parts) for name, each in self.allowances.items()},
            freedom[parts] if isinstance(freedom, np.ndarray) else freedom,
            self.rule and self.rule.take(parts),
        )
