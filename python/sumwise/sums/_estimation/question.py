"""What is asked of a sample: which values, in which subgroups, with which weights."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sumwise._checks.constant import Constant
from sumwise._inputs.numbers import Floats
from sumwise._inputs.subgroups import Subgroups
from sumwise._inputs.values import Layout
from sumwise._results.estimate import Estimate
from sumwise._results.findings import Finding
from sumwise._results.finish import finish
from sumwise._results.measured import Measured
from sumwise.sums._estimation.errors import DesignError, Sampling, degrees_of_freedom, design_error
from sumwise.sums._estimation.findings import (
    NEGATIVE_WEIGHTS,
    NOTHING_COUNTS,
    TOO_MANY_TOTALS,
    SampleDiagnostics,
)
from sumwise.sums._evaluation.values import SampledValues
from sumwise.sums._selected.scaled import Scaled

# Missing values leave the degrees of freedom alone, as in R, while this share of them remains.
_MOST_FREEDOM = 0.9
# A calibration with more free totals than this share of the rows fits the sample too closely.
MAX_TOTALS_A_ROW = 0.2


@dataclass(frozen=True)
class Question:
    """What is asked of a sample.

    Attributes:
        asked: The rows of each subgroup.
        counted: Those of them that have a weight and a value.
        f: The values at the counted rows.
        weights: Their weights.
    """

    sampling: Sampling
    values: SampledValues
    asked: Subgroups
    counted: Subgroups
    f: Floats
    weights: Scaled

    @staticmethod
    def of(sampling: Sampling, values: SampledValues, asked: Subgroups) -> "Question":
        """The question about these values in these subgroups."""
        weights = sampling.selection.weights
        counted = asked.keeping(weights.nonzero())
        counted = counted if values.present is None else counted.keeping(values.present)
        weights = weights if counted.rows is None else weights[counted.rows]
        return Question(sampling, values, asked, counted, counted.of_members(values.parts), weights)

    def shares(self) -> Floats:
        """The weights, scaled to add up to 1 in each subgroup; NaN if their sum is not positive."""
        counted, (factor, log) = self.counted, (self.weights.factor, self.weights.log)
        if log is not None:
            log = log - counted.for_members(counted.maxima(log))
        relative = Scaled(factor / (factor.max(initial=0.0) or 1.0), log).floats()
        sums = counted.sums(relative)
        relative /= counted.for_members(np.where(sums > 0, sums, np.nan))
        return relative

    def even_sizes(self, shares: Floats) -> Floats:
        """For each subgroup, the number of equal weights that would be as even as these."""
        squares = self.counted.sums(shares**2)
        return np.divide(1, squares, out=np.ones(squares.shape), where=squares > 0)

    def error(
        self, terms: Floats, unknown: NDArray[np.bool_] | bool, *, is_ratio: bool
    ) -> DesignError:
        """The error of each subgroup's sum of these terms."""
        error = design_error(self.sampling, self.counted, terms, is_ratio=is_ratio, unknown=unknown)
        if self.values.present is None:
            return error
        weighted = self.asked.keeping(self.sampling.selection.weights.nonzero())
        full, own = degrees_of_freedom(self.sampling, weighted, is_ratio), error.degrees_of_freedom
        return error._replace(degrees_of_freedom=np.where(own >= _MOST_FREEDOM * full, full, own))

    def mean_of(self, f: Floats, shares: Floats) -> tuple[Floats, Floats, DesignError]:
        """Each subgroup's mean of its members' values, its linearised terms, and its error."""
        counted = self.counted
        value, terms = counted.means(f, shares)
        lacking = np.isnan(value[:, 0]) | (counted.sizes == 0)
        value[lacking] = np.nan
        error = self.error(terms, lacking[:, None], is_ratio=True)
        if lacking.any() and self.sampling.n_rows:
            where, parts = counted.named(lacking), lacking.repeat(f.shape[1])
            error.findings.append(
                NOTHING_COUNTS(where=where, outcome="no mean or quantile", parts=parts)
            )
        return value, terms, error

    def is_uncertain(self, error: DesignError) -> NDArray[np.bool_]:
        """Which sums have a known variance, and points that chance might have added."""
        by_chance = error.degrees_of_freedom < np.inf
        if (empty := self.counted.sizes == 0).any() and not self.sampling.is_census():
            by_chance |= empty
        return np.asarray(by_chance[:, None] & ~np.isnan(error.variance))

    def result(
        self,
        layout: Layout,
        measured: Measured,
        findings: list[Finding],
        constant: Constant | None = None,
    ) -> Estimate:
        """The answer, with what is to be said about the sample and the values whatever is asked."""
        sampling, calibration = self.sampling, self.sampling.calibration
        findings = [*self.values.notes, *findings]
        n_totals = 0
        if calibration:
            n_totals, n_rows = calibration.basis.shape[1], np.count_nonzero(calibration.scale)
            if negative := np.count_nonzero(self.weights.factor < 0):
                findings.append(NEGATIVE_WEIGHTS(count=negative))
            if n_totals - 1 > MAX_TOTALS_A_ROW * n_rows or n_totals >= n_rows:
                findings.append(TOO_MANY_TOTALS(n_totals=n_totals, n_units=n_rows, units="points"))
        n_units, n_strata = sampling.selection.structure.n_leading
        return finish(
            Estimate,
            layout,
            measured,
            findings,
            n_draws=sampling.n_rows,
            diagnostics=SampleDiagnostics(self.counted.n_members, n_units, n_strata, n_totals),
            constant=constant,
            origin=sampling.origins,
        )
