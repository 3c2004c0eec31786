"""Totals and means with their design-based errors, and the doubts that go with them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout
from sumwise._results.estimate import Estimate
from sumwise._results.warnings import warn
from sumwise.sums._selected.selection import Selection
from sumwise.sums._selected.structure import MAX_NAMES, WHOLE, Structure

# A warning is due when the error bar rests on fewer points than this. Likelihood ratios get the
# higher figure because they have no bound, so a few large ones hint at larger ones not seen.
FEW_RATIOS = 10
FEW_WEIGHTS = 2


@dataclass(frozen=True)
class SampledValues:
    """f at a sample's rows.

    Attributes:
        parts: A row of real parts for each; zeros in omitted rows.
        present: Which rows count, or ``None`` if all do.
    """

    parts: Floats
    layout: Layout
    present: NDArray[np.bool_] | None = None
    notes: tuple[str, ...] = ()


def total(
    selection: Selection, values: SampledValues, unknown: list[str], ratios: bool
) -> Estimate:
    """Σ f/ν. ``unknown`` holds any reasons already found why it can have no standard error."""
    terms = selection.weights.times(values.parts)
    with np.errstate(over="ignore", invalid="ignore"):
        value = _column_sums(terms)
    doubts = []
    lost = ~np.isfinite(value)
    counted = selection.weights.positive()
    if selection.weights.log is not None:
        lost |= ~terms.any(axis=0) & values.parts[counted].any(axis=0)
    if len(terms) and not counted.any():
        unknown = [*unknown, "every weight is zero; draw where the target has mass"]
    if lost.any():
        doubts.append(
            "The total is outside the range of a float. Rescale f, or shift the log weights or "
            "log_p by a constant; mean() needs neither."
        )
    elif ratios:
        sizes = np.abs(terms)
        if values.layout.is_complex:
            sizes = np.hypot(sizes[:, ::2], sizes[:, 1::2])
        doubts += _dominance(sizes, "terms f/ν", FEW_RATIOS)
    if math.prod(values.layout.shape) > 1 and not selection.structure.lonely:
        doubts += _lone_subgroup(selection.structure, terms, values.layout)
    return _result(selection.structure, values, value, terms, unknown, doubts, lost=lost)


def mean(selection: Selection, values: SampledValues, unknown: list[str], ratios: bool) -> Estimate:
    """Σ(f/ν) / Σ(1/ν), with the variance of its linearisation."""
    shares = shares_of(selection, values)
    counted = shares > 0
    if not counted.any():
        reason = (
            ["no point has both a value and a weight, so there is no mean"] if len(shares) else []
        )
        value = np.full(values.layout.width, np.nan)
        return _result(selection.structure, values, value, values.parts, unknown + reason, [])
    with np.errstate(over="ignore", invalid="ignore"):
        value = shares @ values.parts
        value += shares @ (values.parts - value)  # removes the first pass's rounding
        terms = (values.parts - value) * shares[:, None]
    if not selection.structure.lonely and _in_one_unit(selection.structure, counted):
        unknown = [*unknown, "all the weight lies in one selected unit; a mean needs two"]
    weights = shares if values.present is None else shares[values.present]
    doubts = _dominance(weights[:, None], "weights", FEW_RATIOS if ratios else FEW_WEIGHTS)
    return _result(selection.structure, values, value, terms, unknown, doubts, ratio=True)


def shares_of(selection: Selection, values: SampledValues) -> Floats:
    """The weights of the rows that count, scaled to sum to 1 unless all are zero."""
    weights = selection.weights
    if values.present is not None:
        weights = replace(weights, factor=weights.factor * values.present)
    relative = weights.relative()
    return relative / (relative.sum() or 1.0)


def effective_sizes(sizes: Floats) -> Floats:
    """Kish's (Σw)²/Σw² for each column; 0 for a column of zeros."""
    top = sizes.max(axis=0, initial=0.0)
    relative = sizes / np.where(top > 0, top, 1.0)
    found: Floats = relative.sum(axis=0) ** 2 / np.maximum(_sums_of_squares(relative), 1.0)
    return found


def _dominance(sizes: Floats, what: str, few: int) -> list[str]:
    """A doubt if, in some column, a few rows hold most of the sum and of the sum of squares."""
    top = sizes.max(axis=0, initial=0.0)
    relative = sizes[:, top > 0] / top[top > 0]
    effective = effective_sizes(relative)
    dominated = (effective < len(sizes) / 2) & (effective_sizes(relative**2) < few)
    if not dominated.any():
        return []
    where = "" if sizes.shape[1] == 1 else f" in {dominated.sum()} of {sizes.shape[1]} components"
    return [
        f"A few {what} dominate{where}: the effective sample size is "
        f"{effective[dominated].min():.3g} of {len(sizes):,}, and the error may be much larger "
        "than it looks. Draw more points where they are large, or from heavier tails."
    ]


def _in_one_unit(structure: Structure, rows: NDArray[np.bool_]) -> bool:
    """Whether these rows share one unit that chance decided on, which leaves no spread to see."""
    for stage in structure.stages:
        units = stage.units()[rows]
        if 0 <= units.min() == units.max() and stage.leading()[units[0]]:
            return True
    return False


def _lone_subgroup(structure: Structure, terms: Floats, layout: Layout) -> list[str]:
    """A doubt if two components are zero outside one unit, which hides their ratio's error."""
    nonzero = (terms != 0).reshape(len(terms), math.prod(layout.shape), 1 + layout.is_complex)
    nonzero = nonzero.any(axis=2)
    counts = nonzero.sum(axis=0)
    for stage in structure.stages if len(terms) else ():
        units, leading = stage.units(), stage.leading()
        owners: dict[int, int] = {}
        largest = np.bincount(units + 1)[1:].max(initial=0)
        for component in np.flatnonzero((counts > 0) & (counts <= largest)).tolist():
            own = units[nonzero[:, component]]
            if 0 <= own.min() == own.max() and leading[own[0]]:
                other = owners.setdefault(own[0], component)
                if other != component:
                    a, b = (layout.labels[k] if layout.labels else k for k in (other, component))
                    return [
                        f"Components {a!r} and {b!r} are zero outside one selected unit, so the "
                        "error bar of their ratio would be far too small. Select more units "
                        "where they are not zero."
                    ]
    return []


def _column_sums(terms: Floats) -> Floats:
    """Sums in blocks, so that rounding grows slowly, as NumPy's do along only the last axis."""
    starts = np.arange(0, len(terms), 1024)
    return np.asarray(np.add.reduceat(terms, starts, axis=0).sum(axis=0))


def _sums_of_squares(matrix: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->j", matrix, matrix))


@dataclass(frozen=True)
class Residuals:
    """A matrix R for each stage. The covariance is the sum of their RᵀR, computed on demand."""

    stages: Sequence[Floats]
    unknown: NDArray[np.bool_]

    def __call__(self, indices: NDArray[np.intp]) -> Floats:
        matrix = np.zeros((len(indices), len(indices)))
        with np.errstate(over="ignore", invalid="ignore"):
            for residuals in self.stages:
                chosen = residuals[:, indices]
                matrix += chosen.T @ chosen
        matrix[self.unknown[indices]] = matrix[:, self.unknown[indices]] = np.nan
        return matrix


def _result(
    structure: Structure,
    values: SampledValues,
    value: Floats,
    terms: Floats,
    unknown: list[str],
    doubts: list[str],
    *,
    lost: NDArray[np.bool_] | None = None,
    ratio: bool = False,
) -> Estimate:
    """The estimate ``value``, whose error is that of the sum of ``terms``."""
    unknown = unknown + _design_gaps(structure)
    freedom = structure.degrees_of_freedom(ratio)
    notes = list(values.notes)
    stages = [] if unknown else [stage.residuals(terms) for stage in structure.stages]
    with np.errstate(over="ignore", invalid="ignore"):
        variance = sum(map(_sums_of_squares, stages), np.zeros(len(value)))
    lost = np.zeros(len(value), bool) if lost is None else lost
    suspect = ~((variance > 1e-300) & (variance < np.inf)) & ~lost
    for column in np.flatnonzero(suspect):
        suspect[column] = any(residuals[:, column].any() for residuals in stages)
    if suspect.any():
        doubts = [*doubts, "The variance is outside the range of a float. Rescale f."]
    missing = lost | suspect | bool(unknown)
    variance[missing] = np.nan
    if not variance.any() and freedom < np.inf:
        notes.append(
            "The sample shows no spread. Values too rare to be drawn would go unseen."
        )
    doubts = [f"There is no standard error, because {reason}." for reason in unknown] + doubts
    warn(doubts)
    return Estimate(
        values.layout,
        value,
        variance,
        covariance=Residuals(stages, missing) if len(value) > 1 else None,
        degrees_of_freedom=freedom,
        notes=notes,
        warnings=doubts,
    )


def _design_gaps(structure: Structure) -> list[str]:
    """The reasons why this sample can show no variance, whatever f is."""
    if not len(structure.reach):
        return ["the sample came out empty; raise the chances of selection"]
    if not structure.lonely:
        return []
    names = ", ".join(structure.lonely[:MAX_NAMES])
    names += " and others" if len(structure.lonely) > MAX_NAMES else ""
    verb = "has" if len(structure.lonely) == 1 else "each have"
    cure = (
        ""
        if structure.lonely == (WHOLE,)
        else ", or pool strata, or draw the stage above with replacement"
    )
    return [f"{names} {verb} only one unit selected by chance; select two or more{cure}"]
