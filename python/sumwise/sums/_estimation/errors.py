"""The error that the design gives to sums of weighted terms, or why it can give none."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._checks.constant import UNDERFLOW
from sumwise._inputs.numbers import Floats, contiguous
from sumwise._inputs.subgroups import Subgroups, listed
from sumwise._results.findings import Finding, about
from sumwise.sums._estimation import findings as kinds
from sumwise.sums._estimation.calibration import Calibration
from sumwise.sums._estimation.covariance import Covariance, Residuals
from sumwise.sums._selected.selection import Selection
from sumwise.sums._selected.structure import WHOLE, Stage


@dataclass(frozen=True)
class Sampling:
    """All that an estimate needs to know of how its points were chosen.

    Attributes:
        has_ratios: Whether the weights are ratios of densities, which have no bound.
        shares_a_seed: Whether the sample joins two that were drawn with the same seed.
        origins: The marks of the draws behind it, by which `join` tells that results share some.
    """

    selection: Selection
    calibration: Calibration | None
    has_ratios: bool
    shares_a_seed: bool
    origins: frozenset[object]

    @property
    def n_rows(self) -> int:
        """The number of selections."""
        return len(self.selection.points)

    def is_census(self) -> bool:
        """Whether nothing was left to chance."""
        stages = self.selection.structure.stages
        return bool(self.n_rows) and not any(stage.leading().any() for stage in stages)


class DesignError(NamedTuple):
    """The error of each subgroup's sums.

    Attributes:
        variance: A row for each subgroup and a column for each real part. NaN where unknown.
        degrees_of_freedom: One for each subgroup.
        findings: Why any variance is unknown.
    """

    variance: Floats
    covariance: Covariance
    degrees_of_freedom: Floats
    findings: list[Finding]


def design_error(
    sampling: Sampling,
    subgroups: Subgroups,
    terms: Floats,
    *,
    is_ratio: bool = False,
    unknown: NDArray[np.bool_] | bool = False,
) -> DesignError:
    """The error of the sums of ``terms``, which are of the subgroups' members.

    Args:
        is_ratio: Whether the terms are those of a linearised mean.
        unknown: Any sums that the caller has already found to have no variance.
    """
    calibration, width = sampling.calibration, terms.shape[1]
    stages = [stage.packed() for stage in sampling.selection.structure.stages]
    is_dense = subgroups.is_whole() or (calibration is not None and subgroups.count == 1)
    if calibration and is_dense:
        terms = calibration.residuals(subgroups.padded(terms, sampling.n_rows))
    if subgroups.is_whole():
        splits = _splits(stages, subgroups, terms)
        residuals = [Residuals.dense(split.residuals.values.reshape(-1, width)) for split in splits]
    elif is_dense:
        splits = _splits(stages, subgroups, np.zeros((subgroups.n_members, 0)))
        residuals = [Residuals.dense(stage.residuals(terms)) for stage in stages]
    else:
        splits = _splits(stages, subgroups, terms)
        residuals = [Residuals.of_blocks(split.residuals, width, 1) for split in splits]
        residuals += [Residuals.of_blocks(split.excess, width, -1) for split in splits]

    explained = None
    with np.errstate(over="ignore", invalid="ignore"):
        squares = [part.squares() for part in residuals]
        variance = np.sum([r.sign * s for r, s in zip(residuals, squares, strict=True)], axis=0)
        if calibration and not is_dense:
            explained = _explained(calibration, stages, residuals, subgroups, terms)
            variance -= 2 * (explained[0] * explained[1]).sum(axis=1).reshape(variance.shape)
        gross = np.sum(squares, axis=0)
        variance[variance < 1e-14 * gross] = 0.0  # all that is left of a difference is rounding

    findings = []
    unknown = np.zeros(variance.shape, bool) | unknown
    for finding, chosen in _gaps(sampling, subgroups, splits, is_ratio):
        findings.append(about(finding, chosen.repeat(width)))
        unknown |= chosen[:, None]
    out_of_range = ~((gross > 1e-300) & (gross < np.inf)) & ~unknown
    if out_of_range.any():
        out_of_range &= np.any([part.any_nonzero() for part in residuals], axis=0)
        if (parts := out_of_range & (gross < 1)).any():
            findings.append(UNDERFLOW(parts=parts.reshape(-1)))
        if (parts := out_of_range & ~parts).any():
            findings.append(kinds.OUT_OF_RANGE(what="variance", parts=parts.reshape(-1)))
    unknown |= out_of_range
    variance[unknown] = np.nan
    covariance = Covariance(residuals, unknown.reshape(-1), explained)
    return DesignError(variance, covariance, _freedom(splits, is_ratio), findings)


def degrees_of_freedom(sampling: Sampling, subgroups: Subgroups, is_ratio: bool) -> Floats:
    """Those of each subgroup, whatever f is."""
    stages = [stage.packed() for stage in sampling.selection.structure.stages]
    return _freedom(_splits(stages, subgroups, np.zeros((subgroups.n_members, 1))), is_ratio)


def _splits(stages: list[Stage], subgroups: Subgroups, terms: Floats) -> list[_core.StageSplit]:
    terms = contiguous(terms, np.float64)
    rows, labels = subgroups.rows, subgroups.labels
    if labels is None and rows is not None:
        labels = np.zeros(len(rows), np.int64)
    return [_core.split_stage(stage, rows, labels, subgroups.count, terms) for stage in stages]


def _freedom(splits: list[_core.StageSplit], is_ratio: bool) -> Floats:
    """The leading units less their groups. A ratio costs one where no group has paid it."""
    units = sum(split.leading_units for split in splits)
    groups = sum(split.leading_groups for split in splits)
    return np.where(units > 0, np.maximum(units - np.maximum(groups, is_ratio), 1), np.inf)


def _explained(
    calibration: Calibration,
    stages: list[Stage],
    residuals: list[Residuals],
    subgroups: Subgroups,
    terms: Floats,
) -> tuple[Floats, Floats]:
    """What calibration takes from many subgroups' covariance, without forming their residuals.

    Those would have an entry for every row of the sample in every subgroup.
    """
    every = np.arange(subgroups.count * terms.shape[1])
    loadings = subgroups.of_members(calibration.loadings())
    slopes = np.stack([subgroups.sums(terms * x[:, None]) for x in loadings.T], axis=-1)
    slopes = slopes.reshape(len(every), -1)
    directions, crossed = calibration.directions(), np.zeros_like(slopes)
    for stage, own in zip(stages, residuals, strict=False):
        if len(stage.group):
            fixed = stage.residuals(directions)
            crossed += own.columns(every, len(fixed)).T @ fixed - slopes @ (fixed.T @ fixed) / 2
    return slopes, crossed


def _gaps(
    sampling: Sampling, subgroups: Subgroups, splits: list[_core.StageSplit], is_ratio: bool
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
        lone = np.any([split.has_lone_unit for split in splits], axis=0) | reaches_all
        groups = listed(names) + (" has" if len(names) == 1 else " each have")
        cure = "Select two or more." if names == (WHOLE,) else None
        if lone.any():
            yield kinds.LONE_UNIT(where=subgroups.named(lone), groups=groups, cure=cure), lone
    if is_ratio and (alone := np.any([s.is_in_one_unit for s in splits], axis=0) & ~lone).any():
        yield kinds.MEAN_IN_ONE_UNIT(where=subgroups.named(alone)), alone
