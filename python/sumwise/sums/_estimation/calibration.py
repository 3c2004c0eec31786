"""Weights adjusted to reproduce known totals: the linear calibration of Deville and Särndal.

Pickles hold these classes by their module and field names.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sumwise._inputs.numbers import Floats, Integers
from sumwise._inputs.subgroups import Subgroups
from sumwise.sums._estimation.leverage import Leverage, leverage_of
from sumwise.sums._selected.structure import Structure

MAX_ENTRIES = 2**28
_TOLERANCE = 1e-8


@dataclass(frozen=True)
class PostStrata:
    """Each row's group, and the groups' sizes in the population."""

    numbers: Integers
    counts: Floats
    names: tuple[str, ...]

    def subgroups(self) -> Subgroups:
        """The rows of each."""
        return Subgroups(len(self.numbers), None, self.numbers, self.names)

    def matrix(self, entries: Any) -> Any:
        """A sparse matrix with each row's entry in the column of its post-stratum."""
        from scipy.sparse import csr_array

        shape = len(self.numbers), len(self.counts)
        return csr_array((entries, self.numbers, np.arange(shape[0] + 1)), shape)

    def as_columns(self) -> "KnownTotals":
        """The same with an indicator for each."""
        if len(self.numbers) * len(self.counts) > MAX_ENTRIES:
            raise ValueError(
                f"a second set of post-strata has {len(self.counts):,} labels for "
                f"{len(self.numbers):,} points, and the limit on their product is 2^28: pool some"
            )
        indicators = self.numbers[:, None] == np.arange(len(self.counts))
        return KnownTotals(indicators.astype(np.float64), self.counts, self.names)


@dataclass(frozen=True)
class KnownTotals:
    """Auxiliary variables at a sample's rows, a column each, and their totals in the population.

    Attributes:
        strata: More of them, which need no columns.
    """

    x: Floats
    totals: Floats
    names: tuple[str, ...]
    strata: PostStrata | None = None

    def __add__(self, other: "KnownTotals") -> "KnownTotals":
        strata = sorted(filter(None, (self.strata, other.strata)), key=lambda s: -len(s.counts))
        parts = [self, other, *(fewer.as_columns() for fewer in strata[1:])]
        return KnownTotals(
            np.hstack([part.x for part in parts]),
            np.concatenate([part.totals for part in parts]),
            tuple(name for part in parts for name in part.names),
            strata[0] if strata else None,
        )


@dataclass(frozen=True)
class Calibration:
    """A regression on auxiliary variables, weighted by the design's own weights d.

    Attributes:
        basis: Orthonormal columns that span what the post-strata leave of those of √d·x.
        scale: For each row, its calibrated weight over √d.
        strata_basis: For each row, its entry in the column of its post-stratum. Those columns
            complete the basis.
    """

    design_weights: Floats
    known: KnownTotals
    basis: Floats
    scale: Floats
    leverage: Leverage
    strata_basis: Floats | None = None

    @property
    def weights(self) -> Floats:
        """The calibrated weights."""
        return np.asarray(self.scale * np.sqrt(self.design_weights))

    def unscaled(self, terms: Floats) -> Floats:
        """Weighted terms w·f as √d·f, in which the fit is a projection."""
        return terms / np.where(self.scale == 0, np.inf, self.scale)[:, None]

    def unexplained(self, columns: Floats) -> Floats:
        """What the projection leaves of some columns."""
        with np.errstate(over="ignore", invalid="ignore"):
            left = _within(columns, self.known.strata, self.strata_basis)
            left = left - self.basis @ (self.basis.T @ left)
            is_rounding = np.abs(left).max(axis=0) < 1e-13 * np.abs(columns).max(axis=0)
        return np.where(is_rounding, 0.0, left)

    def residuals(self, terms: Floats) -> Floats:
        """What the auxiliary variables leave unexplained of weighted terms."""
        return self.unexplained(self.unscaled(terms)) * self.scale[:, None]


def calibrated(weights: Floats, known: KnownTotals, structure: Structure) -> Calibration:
    """The weights nearest to the design's that give these totals."""
    if not (np.isfinite(weights).all() and weights.any()):
        raise ValueError(
            "the sample has no weights within the range of a float to calibrate: draw more "
            "points, or shift the log weights by a constant and calibrate to the total mass too"
        )
    root, strata = np.sqrt(weights), known.strata
    columns, strata_basis, scale = known.x * root[:, None], None, root
    if strata:
        masses = strata.subgroups().sums(weights)
        for empty in np.flatnonzero((masses == 0) & (strata.counts != 0))[:1].tolist():
            raise _unreachable(strata.counts, strata.names, empty)
        masses[masses == 0] = 1.0
        strata_basis = root / np.sqrt(masses)[strata.numbers]
        scale = root * (strata.counts / masses)[strata.numbers]
    sizes = np.abs(columns).max(axis=0)
    sizes[sizes == 0] = 1.0
    relative = columns / sizes
    basis, singular, axes = np.linalg.svd(_within(relative, strata, strata_basis), False)
    # Columns that repeat others, as a constant does beside a full set of groups, add nothing.
    kept = singular > 1e-12 * np.linalg.norm(relative)
    basis, singular, axes = basis[:, kept], singular[kept], axes[kept]
    for _ in range(2):  # the second pass removes the first one's rounding
        scale = scale + basis @ (axes @ ((known.totals - scale @ columns) / sizes) / singular)
    missed = np.abs(scale @ columns - known.totals)
    is_reached = missed <= _TOLERANCE * (np.abs(scale) @ np.abs(columns))
    if not (is_reached.all() and (strata or kept.any())):
        raise _unreachable(known.totals, known.names, int(np.argmin(is_reached)))
    leverage = leverage_of(structure, root, basis, strata and strata.matrix(strata_basis))
    scale = np.where(weights == 0, 0.0, scale)
    return Calibration(weights, known, basis, scale, leverage, strata_basis)


def _within(columns: Floats, strata: PostStrata | None, strata_basis: Floats | None) -> Floats:
    """What any post-strata leave unexplained."""
    if strata is None or strata_basis is None or not columns.size:
        return columns
    groups, entries = strata.subgroups(), strata_basis[:, None]
    for _ in range(2):  # the second pass removes the first one's rounding
        columns = columns - entries * groups.for_members(groups.sums(entries * columns))
    return columns


def _unreachable(totals: Floats, names: tuple[str, ...], column: int) -> ValueError:
    return ValueError(
        f"no weights give the total {totals[column]:.10g} for {names[column]}, because in the "
        "sample that column is zero or follows from the others: make the totals agree, or pool it "
        "with a similar column and add their totals"
    )
