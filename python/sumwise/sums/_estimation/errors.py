"""The error that the design gives to sums of weighted terms, or why it can give none."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._checks.constant import UNDERFLOW
from sumwise._inputs.numbers import Floats
from sumwise._inputs.subgroups import Subgroups, listed
from sumwise._results.findings import Finding, about
from sumwise.sums._estimation import findings as kinds
from sumwise.sums._estimation.calibration import Calibration
from sumwise.sums._estimation.covariance import Covariance, explained_by, moments_of
from sumwise.sums._selected.selection import Selection
from sumwise.sums._selected.structure import WHOLE, Structure

# A subgroup with less than this share of the rows has residuals much like its own terms.
_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Sampling:
    """All that an estimate needs to know of how its points were chosen.

    Attributes:
        has_ratios: Whether the weights are ratios of densities, which have no bound.
        shares_a_seed: Whether the sample joins two that were drawn with the same seed.
        origins: The marks of the draws behind it, by which `join` tells that results share some.
        contradictions: Between the columns that describe an observed sample.
    """

    selection: Selection
    calibration: Calibration | None
    has_ratios: bool
    shares_a_seed: bool
    origins: frozenset[object]
    contradictions: tuple[Finding, ...]

    @property
    def n_rows(self) -> int:
        """The number of selections."""
        return len(self.selection.points)

    def is_census(self) -> bool:
        """Whether nothing was left to chance."""
        stages = self.selection.structure.stages
        return bool(self.n_rows) and not any(stage.leading().any() for stage in stages)


class DesignError(NamedTuple):
    """The error of each subgroup's sums. Arrays have a row for each, and a column for each part.

    Attributes:
        variance: NaN where unknown.
        degrees_of_freedom: One for each subgroup.
        findings: Why any variance is unknown.
        allowances: By source, more variance for the intervals.
    """

    variance: Floats
    covariance: Covariance
    degrees_of_freedom: Floats
    skewness: Floats
    findings: list[Finding]
    allowances: dict[str, Floats]

    def whole_variance(self) -> Floats:
        """The variance that the intervals go by."""
        return sum(self.allowances.values(), self.variance)


def design_error(
    sampling: Sampling,
    subgroups: Subgroups,
    terms: Floats,
    *,
    is_ratio: bool = False,
    unknown: NDArray[np.bool_] | None = None,
) -> DesignError:
    """The error of the sums of ``terms``, which are of the subgroups' members.

    Args:
        is_ratio: Whether the terms are those of a linearised mean.
        unknown: Any sums that the caller has already found to have no variance.
    """
    structure, shape = sampling.selection.structure, (subgroups.count, terms.shape[1])
    moments = moments_of(structure, subgroups, terms, is_ratio)
    error = DesignError(
        moments.variance.reshape(shape),
        Covariance(structure, moments, shape[1]),
        moments.degrees_of_freedom,
        moments.skewness.reshape(shape),
        [],
        {},
    )
    is_ordinary = moments.is_ordinary and not (structure.lonely or sampling.shares_a_seed)
    if sampling.calibration:
        with np.errstate(over="ignore", invalid="ignore"):
            error = _calibrated(error, sampling.calibration, subgroups, terms)
    if is_ordinary and sampling.n_rows and (unknown is None or not np.count_nonzero(unknown)):
        return error
    unknown = np.zeros(shape, bool) | (unknown is not None and unknown)
    for finding, chosen in _gaps(sampling, subgroups, moments):
        error.findings.append(about(finding, chosen.repeat(shape[1])))
        unknown |= chosen[:, None]
    out_of_range = moments.is_out_of_range.reshape(shape) & ~unknown
    if (parts := out_of_range & (moments.variance < 1).reshape(shape)).any():
        error.findings.append(UNDERFLOW(parts=parts.reshape(-1)))
    if (parts := out_of_range & ~parts).any():
        error.findings.append(kinds.OUT_OF_RANGE(what="variance", parts=parts.reshape(-1)))
    unknown |= out_of_range
    error.variance[unknown] = np.nan
    return error._replace(covariance=replace(error.covariance, unknown=unknown.reshape(-1)))


def _calibrated(
    error: DesignError, calibration: Calibration, subgroups: Subgroups, terms: Floats
) -> DesignError:
    """The error that the known totals leave, with an allowance for what their fit hides."""
    structure, inflation = error.covariance.structure, calibration.leverage.inflation[:, None]
    n_rows, skewness, squares = len(inflation), error.skewness, subgroups.sums(terms**2)
    if subgroups.count == 1:
        left = calibration.residuals(subgroups.padded(terms, n_rows))
        moments = moments_of(structure, Subgroups(n_rows), left)
        variance, covariance = moments.variance[None], replace(error.covariance, moments=moments)
    else:
        explained = explained_by(calibration, error.covariance, subgroups, terms)
        taken = 2 * np.sum([(b * c).sum(axis=1) for b, c in explained], axis=0)
        variance = error.variance - taken.reshape(error.variance.shape)
        variance[variance < 1e-13 * (squares + error.variance)] = 0.0  # only rounding is left
        covariance = replace(error.covariance, explained=explained)
    if subgroups.count == 1 and subgroups.n_members > _NEARLY_ALL * n_rows:
        inflated = moments_of(structure, Subgroups(n_rows), left * inflation)
        hidden, skewness = inflated.variance - variance, inflated.skewness[None]
    else:
        inflated_squares = subgroups.sums((terms * subgroups.of_members(inflation)) ** 2)
        hidden = variance * (inflated_squares / squares - 1)
    freedom = fitted_freedom(error.degrees_of_freedom, structure, calibration)
    return DesignError(
        variance, covariance, freedom, skewness, [], {"leverage": np.fmax(hidden, 0)}
    )


def fitted_freedom(
    freedom: Floats, structure: Structure, calibration: Calibration | None
) -> Floats:
    """Each subgroup's degrees of freedom, less its share of those that a calibration takes."""
    if calibration is None:
        return freedom
    n_units, n_strata = structure.n_leading
    left = max(1 - calibration.leverage.n_fitted / max(n_units - n_strata, 1), 1e-9)
    return np.maximum(np.round(freedom * left), 1)


def _gaps(
    sampling: Sampling, subgroups: Subgroups, moments: _core.Report
) -> Iterator[tuple[Finding, NDArray[np.bool_]]]:
    """Why a variance cannot be seen, whatever f is: each reason with its subgroups."""
    every = np.ones(subgroups.count, bool)
    if not sampling.n_rows:
        yield kinds.EMPTY(reason="the sample came out empty"), every
        return
    if sampling.shares_a_seed:
        yield kinds.SHARED_SEED(), every
    lone = ~every
    if names := sampling.selection.structure.lonely:
        # Calibration gives every row a residual, inside a subgroup or not.
        reaches_all = subgroups.is_whole() or sampling.calibration is not None
        lone = moments.has_lone_unit | reaches_all
        groups = listed(names) + (" has" if len(names) == 1 else " each have")
        cure = "Select two or more." if names == (WHOLE,) else None
        if lone.any():
            yield kinds.LONE_UNIT(where=subgroups.named(lone), groups=groups, cure=cure), lone
    if (alone := moments.is_in_one_unit & ~lone).any():
        yield kinds.MEAN_IN_ONE_UNIT(where=subgroups.named(alone)), alone
