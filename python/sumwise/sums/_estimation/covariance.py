"""Covariances between the sums of subgroups, kept as residuals and multiplied out on demand."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._inputs.numbers import Floats, contiguous
from sumwise._inputs.subgroups import Subgroups
from sumwise._results.covariance import Parts
from sumwise.sums._estimation.calibration import Calibration
from sumwise.sums._selected.structure import Structure

# Matrices B and C, dense or sparse, such that calibration takes B·Cᵀ + C·Bᵀ from the covariance.
Explained: TypeAlias = tuple[Any, Any]


def moments_of(
    structure: Structure, subgroups: Subgroups, terms: Floats, is_ratio: bool = False
) -> _core.Report:
    """The design's variances for each subgroup's sums of its members' terms, and their basis."""
    rows, labels = subgroups.rows, subgroups.labels
    if labels is None and rows is not None:
        labels = np.zeros(len(rows), np.int64)
    members = contiguous(terms, np.float64), labels, subgroups.count
    return _core.design_moments(structure.stages, members, rows, is_ratio)


@dataclass(frozen=True)
class Covariance:
    """The covariance of all the subgroups' sums: RᵀR − EᵀE over the stages, less any explained.

    Attributes:
        width: The number of real parts in each subgroup.
        unknown: Which parts have none.
    """

    structure: Structure
    moments: _core.Report
    width: int
    unknown: NDArray[np.bool_] | None = None
    explained: Sequence[Explained] = ()

    @cached_property
    def matrices(self) -> list[tuple[Any, Any]]:
        """R and E for each stage, with a column for each part. Sparse, but for a whole sample."""
        pairs = zip(self.structure.stages, self.moments.stages, strict=True)
        return [
            (self._matrix(own.residuals, len(s.group)), self._matrix(own.excess, len(s.group)))
            for s, own in pairs
        ]

    def _matrix(self, blocks: _core.Report | None, height: int) -> Any:
        from scipy import sparse

        if blocks is None:
            return sparse.csc_array((height, self.moments.variance.size))
        values = blocks.values.reshape(-1, self.width)
        if len(blocks.rows) < len(values):
            return values
        subgroups = np.arange(len(blocks.starts) - 1).repeat(np.diff(blocks.starts))
        columns = subgroups[:, None] * self.width + np.arange(self.width)
        places = blocks.rows.repeat(self.width), columns.reshape(-1)
        return sparse.csc_array((blocks.values, places), (height, self.moments.variance.size))

    def __call__(self, parts: Parts, slopes: Floats | None = None) -> Floats:
        """That of some parts, or of their combinations with a row of ``slopes`` for each."""

        def product(left: Any, right: Any) -> Any:
            left, right = left[:, parts], right[:, parts]
            if slopes is not None:
                left, right = left @ slopes.T, right @ slopes.T
            found = left.T @ right
            return found if isinstance(found, np.ndarray) else found.toarray()

        with np.errstate(over="ignore", invalid="ignore"):
            matrix: Floats = np.sum([product(r, r) for r, _ in self.matrices], axis=0)
            for excess in (e for _, e in self.matrices if e.nnz):
                matrix -= product(excess, excess)
            for b, c in self.explained:
                half = product(b.T, c.T)
                matrix -= half + half.T
        if self.unknown is not None and slopes is None:
            matrix[self.unknown[parts]] = matrix[:, self.unknown[parts]] = np.nan
        return matrix


def explained_by(
    calibration: Calibration, covariance: Covariance, subgroups: Subgroups, terms: Floats
) -> list[Explained]:
    """What calibration takes from many subgroups' covariance, without forming their residuals.

    Those would have an entry for every row of the sample in every subgroup.
    """
    from scipy import sparse

    structure, scale, width = covariance.structure, calibration.scale, terms.shape[1]
    rows, labels = subgroups.of_members(np.arange(len(scale))), np.asarray(subgroups.labels)
    # A row for each part, which holds its terms as the projection takes them.
    entries = calibration.unscaled(subgroups.padded(terms, len(scale)))[rows].reshape(-1)
    places = (labels[:, None] * width + np.arange(width)).reshape(-1), rows.repeat(width)
    spread = sparse.csr_array((entries, places), (subgroups.count * width, len(scale)))
    found: list[Explained] = []
    slopes = spread @ calibration.basis
    crossed = np.zeros_like(slopes)
    if strata := calibration.known.strata:
        entries = np.asarray(calibration.strata_basis)
        strata_slopes = spread @ strata.matrix(entries)
        moments = moments_of(structure, strata.subgroups(), (entries * scale)[:, None])
        of_strata = Covariance(structure, moments, 1).matrices
    for k, (r, e) in enumerate(covariance.matrices):
        if strata:
            strata_r, strata_e = of_strata[k]
            own = r.T @ strata_r - strata_slopes @ (strata_r.T @ strata_r) / 2
            moved = strata_slopes @ strata_e.T
            found += [(strata_slopes, own), (moved, moved / 2 - e.T)]
        if slopes.size and r.shape[0]:
            fixed = structure.stages[k].residuals(calibration.basis * scale[:, None])
            crossed += r.T @ fixed - slopes @ (fixed.T @ fixed) / 2
            if strata:
                crossed -= strata_slopes @ (strata_r.T @ fixed)
    return [*found, (slopes, crossed)]
