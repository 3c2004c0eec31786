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
from sumwise.sums._estimation.covariance import moments_of
from sumwise.sums._estimation.errors import DesignError, Sampling, design_error, fitted_freedom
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
# A calibration with more free totals than this share of the units fits the sample too closely.
_MAX_FITTED = 0.2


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

    def error(self, terms: Floats, unknown: NDArray[np.bool_], *, is_ratio: bool) -> DesignError:
        """The error of each subgroup's sum of these terms."""
        error = design_error(self.sampling, self.counted, terms, is_ratio=is_ratio, unknown=unknown)
        if self.values.present is None:
            return error
        structure = self.sampling.selection.structure
        weighted = self.asked.keeping(self.sampling.selection.weights.nonzero())
        moments = moments_of(structure, weighted, np.zeros((weighted.n_members, 1)), is_ratio)
        full = fitted_freedom(moments.degrees_of_freedom, structure, self.sampling.calibration)
        own = error.degrees_of_freedom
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
        *,
        is_total: bool,
    ) -> Estimate:
        """The answer, with what is to be said about the sample and the values whatever is asked."""
        sampling, calibration = self.sampling, self.sampling.calibration
        findings = [*self.values.notes, *findings]
        # Weights that are only out of scale harm only totals, and calibration mends those.
        is_scale_free = calibration or not is_total
        findings += [
            each
            for each in sampling.contradictions
            if not (is_scale_free and each.fields["is_only_scale"])
        ]
        n_units, n_strata = sampling.selection.structure.n_leading
        n_totals = calibration.leverage.n_totals if calibration else 0
        if calibration:
            if negative := int(np.count_nonzero(self.weights.factor < 0)):
                findings.append(NEGATIVE_WEIGHTS(count=negative))
            n_fitted = calibration.leverage.n_fitted
            if n_fitted > max(_MAX_FITTED * n_units, 1) or 0 < n_units - n_strata <= n_fitted:
                units = "points" if n_units == sampling.n_rows else "selected units"
                findings.append(TOO_MANY_TOTALS(n_totals=n_totals, n_units=n_units, units=units))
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
