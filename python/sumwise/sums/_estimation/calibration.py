"""Weights adjusted to reproduce known totals: the linear calibration of Deville and Särndal."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sumwise._inputs.foreign import is_frame
from sumwise._inputs.labels import as_labels
from sumwise._inputs.numbers import Floats, as_reals, require, require_finite
from sumwise._inputs.values import as_values

MAX_ENTRIES = 2**28
_TOLERANCE = 1e-8


@dataclass(frozen=True)
class KnownTotals:
    """Auxiliary variables at a sample's rows, a column each, and their totals in the population."""

    x: Floats
    totals: Floats
    names: tuple[str, ...]


@dataclass(frozen=True)
class Calibration:
    """A regression on auxiliary variables, weighted by the design's own weights d.

    Attributes:
        basis: Orthonormal columns that span those of √d·x.
        scale: For each row, its calibrated weight over √d.
    """

    design_weights: Floats
    known: KnownTotals
    basis: Floats
    scale: Floats

    @property
    def weights(self) -> Floats:
        """The calibrated weights."""
        return np.asarray(self.scale * np.sqrt(self.design_weights))

    def directions(self) -> Floats:
        """The weighted terms whose sums calibration fixes, a column each."""
        return self.basis * self.scale[:, None]

    def loadings(self) -> Floats:
        """The matrix L such that Lᵀ·terms are the terms' coefficients on the directions."""
        return self.basis / np.where(self.scale == 0, np.inf, self.scale)[:, None]

    def residuals(self, terms: Floats) -> Floats:
        """What the auxiliary variables leave unexplained of weighted terms."""
        with np.errstate(over="ignore", invalid="ignore"):
            left = terms - self.directions() @ (self.loadings().T @ terms)
            is_rounding = np.abs(left).max(axis=0) < 1e-13 * np.abs(terms).max(axis=0)
        return np.where(is_rounding, 0.0, left)


def calibrated(weights: Floats, known: KnownTotals, earlier: Calibration | None) -> Calibration:
    """The weights nearest to the design's that give these totals, and any earlier ones."""
    if earlier:
        weights, old = earlier.design_weights, earlier.known
        x, totals = np.hstack([old.x, known.x]), np.append(old.totals, known.totals)
        known = KnownTotals(x, totals, old.names + known.names)
    if not (np.isfinite(weights).all() and weights.any()):
        raise ValueError(
            "the sample has no weights within the range of a float to calibrate: draw more "
            "points, or shift the log weights by a constant and calibrate to the total mass too"
        )
    root = np.sqrt(weights)
    columns = known.x * root[:, None]
    sizes = np.abs(columns).max(axis=0)
    sizes[sizes == 0] = 1.0
    basis, singular, axes = np.linalg.svd(columns / sizes, full_matrices=False)
    # Columns that repeat others, as a constant does beside a full set of groups, add nothing.
    kept = singular > 1e-12 * singular[0]
    basis, singular, axes = basis[:, kept], singular[kept], axes[kept]
    scale = root
    for _ in range(2):  # the second pass removes the first one's rounding
        scale = scale + basis @ (axes @ ((known.totals - scale @ columns) / sizes) / singular)
    reached = scale @ columns
    missed = np.abs(reached - known.totals) / (np.abs(scale) @ np.abs(columns) + 1e-300)
    if missed.max() > _TOLERANCE or not kept.any():
        worst = int(np.argmax(missed))
        raise ValueError(
            f"no weights give the total {known.totals[worst]:.10g} for {known.names[worst]}, "
            "because in the sample that column is zero or follows from the others: make the "
            "totals agree, or pool it with a similar column and add their totals"
        )
    return Calibration(weights, known, basis, np.where(weights == 0, 0.0, scale))


def as_known_totals(n_rows: int, x: Any, totals: Any) -> KnownTotals:
    """The arguments of `Sample.calibrate`."""
    table = dict(totals.items()) if hasattr(totals, "keys") else None
    has_columns = isinstance(x, Mapping) or is_frame(x)
    if table is not None and not has_columns and list(table) != [getattr(x, "name", None)]:
        return _post_strata(n_rows, x, table)
    matrix, layout = as_values("x", x, (n_rows,))
    if layout.is_complex or len(layout.shape) > 1:
        raise ValueError("x must be real, with a row for each point and a column for each total")
    cure = "it must be finite; fill in what is missing in the same way as for the known total"
    shown = layout.assemble(matrix)
    require("x", shown, np.isfinite(shown), cure)
    names = layout.labels or tuple(map(str, range(layout.width)))
    if table is not None:
        table = {str(key): total for key, total in table.items()}
        if table.keys() != set(names):
            raise ValueError(
                f"totals has the keys {list(table)}, but x has the columns {list(names)}: "
                "give one total for each column"
            )
        totals = [table[name] for name in names]
    quoted = tuple(f"x[{name!r}]" if layout.labels else f"x[:, {name}]" for name in names)
    return KnownTotals(matrix.copy(), _as_totals(totals, layout.width), quoted)


def _post_strata(n_rows: int, x: Any, counts: dict[Any, Any]) -> KnownTotals:
    labels = as_labels("x", x, "every point needs a label that totals has a count for")
    if len(labels.numbers) != n_rows:
        raise ValueError(
            f"x has {len(labels.numbers)} labels: give one for each of {n_rows} points"
        )
    if n_rows * len(counts) > MAX_ENTRIES:
        raise ValueError(
            f"totals has {len(counts):,} labels for {n_rows:,} points, and the limit on their "
            "product is 2^28: pool some labels"
        )
    places = {label: place for place, label in enumerate(counts)}
    for label in labels.names.tolist():
        if label not in places:
            raise ValueError(f"totals has no count for the label {label!r} of x: give one for each")
    columns = np.array([places[label] for label in labels.names.tolist()], np.intp)
    matrix = np.zeros((n_rows, len(counts)))
    matrix[np.arange(n_rows), columns[labels.numbers]] = 1.0
    names = tuple(f"the label {label!r}" for label in counts)
    return KnownTotals(matrix, _as_totals(list(counts.values()), len(counts)), names)


def _as_totals(totals: Any, count: int) -> Floats:
    found = np.atleast_1d(as_reals("totals", totals)).copy()
    if found.shape != (count,):
        raise ValueError(
            f"totals has shape {found.shape}: give one for each of the {count} columns of x"
        )
    require_finite("totals", found)
    return found
