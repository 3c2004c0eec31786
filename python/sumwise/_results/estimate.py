"""The result that every estimator returns."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sumwise._inputs.numbers import Floats, as_confidence_level, place
from sumwise._inputs.values import Layout, as_values
from sumwise._results.display import MAX_ROWS, Page, shown_gain, with_error

# Takes the indices of some real parts, and returns the covariance matrix of those parts.
CovarianceSource: TypeAlias = Callable[[NDArray[np.intp]], Floats]

MAX_PICKLED_COVARIANCE_WIDTH = 2048


class ConfidenceInterval(NamedTuple):
    """The ends of an interval, each shaped like the estimate's value."""

    low: Any
    high: Any


class Estimate:
    """An estimate with its error bar. Estimators return these; the constructor is private.

    Attributes:
        value: A number, or an array shaped like one value of f. ``None`` if there was no f.
        standard_error: Shaped like ``value``. For a complex value, the root of the summed
            variances of the two parts. NaN where it is unknown.
        degrees_of_freedom: Those of the Student interval; infinite for a normal one.
        labels: A name for each component in C order if f had names, or else ``None``.
        notes: Remarks that help to read the result.
        warnings: The text of each `ReliabilityWarning` about the result.
    """

    __module__ = "sumwise"

    def __init__(
        self,
        layout: Layout | None,
        parts: ArrayLike,
        variance: ArrayLike,
        *,
        covariance: Floats | CovarianceSource | None = None,
        allowance: ArrayLike = 0.0,
        degrees_of_freedom: float = math.inf,
        notes: Iterable[str] = (),
        warnings: Iterable[str] = (),
    ) -> None:
        # parts, variance, covariance and allowance run over the layout's real parts. The
        # allowance is variance that widens intervals but not the standard error.
        self._parts = np.array(parts, dtype=np.float64).reshape(-1)
        self._variance = np.maximum(np.asarray(variance, dtype=np.float64).reshape(-1), 0.0)
        self._allowance = np.zeros_like(self._parts) + np.asarray(allowance, dtype=np.float64)
        self._covariance = covariance
        self.degrees_of_freedom = float(degrees_of_freedom)
        self.labels = layout.labels if layout else None
        self.notes = tuple(notes)
        self.warnings = tuple(warnings)
        self.value: Any = _plain(layout.assemble(self._parts.copy())) if layout else None
        self.standard_error: Any = None
        if layout:
            summed = self._variance.reshape(*layout.shape, -1).sum(axis=-1)
            self.standard_error = _plain(np.sqrt(summed))

    @cached_property
    def covariance(self) -> Any:
        """The covariances between components, of shape ``value.shape + value.shape``.

        Hermitian for a complex value, with the squared standard errors on the diagonal.
        Entries that cannot be known are NaN.
        """
        layout = self._layout()
        matrix: NDArray[Any] = self._covariance_of(np.arange(layout.width))
        if layout.is_complex:
            real = matrix[::2, ::2] + matrix[1::2, 1::2]
            matrix = real + 1j * (matrix[1::2, ::2] - matrix[::2, 1::2])
        return _plain(matrix.reshape(layout.shape * 2))

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """The interval ``(low, high)`` that holds the true value with this chance.

        Each component gets its own interval, as does each part of a complex one. For averages
        over states it includes an allowance for states never drawn, so it can be wider than
        the standard error suggests.
        """
        level = as_confidence_level(confidence_level)
        layout = self._layout()
        spread = np.sqrt(self._variance + self._allowance)
        quantile = -_student_quantile(self.degrees_of_freedom, (1 - level) / 2)
        with np.errstate(invalid="ignore"):
            half = np.where(spread == 0, 0.0, quantile * spread)
            ends = self._parts - half, self._parts + half
        return ConfidenceInterval(*(_plain(layout.assemble(end)) for end in ends))

    def derive(self, fn: Callable[[Any], Any]) -> "Estimate":
        """The estimate of ``fn(value)``, with its error bar by the delta method.

        ``fn`` must be smooth over a few standard errors. It returns a number, an array or a
        dict of named numbers: ``r.derive(lambda m: m[1] - m[0] ** 2)``.
        """
        layout = self._layout()

        def apply(parts: Floats) -> tuple[Floats, Layout]:
            return as_values("fn(value)", fn(_plain(layout.assemble(parts.copy()))), ())

        parts, derived_layout = apply(self._parts)
        used, slopes = self._slopes(lambda at: apply(at)[0], parts)
        covariance = _sandwich(slopes, self._covariance_of(used))
        covariance[~np.isfinite(parts)] = covariance[:, ~np.isfinite(parts)] = np.nan
        return Estimate(
            derived_layout,
            parts,
            np.diagonal(covariance),
            covariance=covariance,
            allowance=slopes**2 @ np.nan_to_num(self._allowance[used]),
            degrees_of_freedom=self.degrees_of_freedom,
            warnings=self.warnings,
        )

    def __getitem__(self, key: Any) -> "Estimate":
        """Some components, by label or by NumPy index: ``r["energy"]``, ``r[0]``, ``r[:3]``."""
        layout = self._layout()
        components = np.arange(math.prod(layout.shape)).reshape(layout.shape)
        if not isinstance(key, str):
            chosen = np.asarray(components[key])
        elif self.labels and key in self.labels:
            chosen = np.asarray(self.labels.index(key))
        else:
            raise KeyError(f"no component is labelled {key!r}; the labels are {self.labels}")
        labels = tuple(self.labels[i] for i in chosen.flat) if self.labels else None
        rows = np.arange(layout.width).reshape(components.size, -1)[chosen].reshape(-1)
        return Estimate(
            Layout(chosen.shape, layout.is_complex, labels),
            self._parts[rows],
            self._variance[rows],
            covariance=lambda indices: self._covariance_of(rows[indices]),
            allowance=self._allowance[rows],
            degrees_of_freedom=self.degrees_of_freedom,
            warnings=self.warnings,
        )

    def __repr__(self) -> str:
        return self._page().text()

    def _repr_html_(self) -> str:
        return self._page().html()

    def __getstate__(self) -> dict[str, Any]:
        # Stored pickles hold these attribute names, so renaming one needs a __setstate__.
        state = {name: item for name, item in vars(self).items() if name != "covariance"}
        if callable(self._covariance):
            width = self._parts.size
            fits = width <= MAX_PICKLED_COVARIANCE_WIDTH
            state["_covariance"] = self._covariance_of(np.arange(width)) if fits else None
        return state

    def _layout(self) -> Layout:
        if self.value is None:
            raise ValueError("this result has no value because no f was given; see its log_z")
        return Layout(np.shape(self.value), np.iscomplexobj(self.value), self.labels)

    def _covariance_of(self, indices: NDArray[np.intp]) -> Floats:
        if self._covariance is None or indices.size <= 1:
            matrix = np.full((indices.size, indices.size), np.nan)
        elif callable(self._covariance):
            matrix = np.array(self._covariance(indices))
        else:
            matrix = self._covariance[np.ix_(indices, indices)]
        np.fill_diagonal(matrix, self._variance[indices])
        return matrix

    def _slopes(
        self, fn: Callable[[Floats], Floats], centre: Floats
    ) -> tuple[NDArray[np.intp], Floats]:
        """The uncertain parts that ``fn`` depends on, and its slope along each."""
        spread = np.sqrt(self._variance + self._allowance)
        # Well inside the error bar, where fn is straight, yet far above rounding.
        steps = np.fmax(1e-3 * spread, 1e-8 * np.abs(self._parts))
        steps[steps == 0] = 1e-8
        used, columns = [], []
        for index in np.flatnonzero(spread != 0):
            low, high = self._parts.copy(), self._parts.copy()
            with np.errstate(invalid="ignore"):
                low[index] -= steps[index]
                high[index] += steps[index]
                rise = fn(high) - fn(low)
                slope = np.where(rise == 0, 0.0, rise / (high[index] - low[index]))
            if slope.any():
                used.append(index)
                columns.append(slope)
        return np.array(used, dtype=np.intp), np.reshape(columns, (len(used), centre.size)).T

    def _shown(self) -> range:
        return range(0 if self.value is None else min(np.size(self.value), MAX_ROWS))

    def _cells(self) -> list[str]:
        values, errors = np.ravel(self.value), np.ravel(self.standard_error)
        return [with_error(values[i].item(), errors[i].item()) for i in self._shown()]

    def _columns(self) -> dict[str, list[str]]:
        return {"estimate": self._cells()}

    def _facts(self) -> list[str]:
        hidden = np.size(self.value) - MAX_ROWS
        return [f"... and {hidden:,} more components"] if hidden > 0 else []

    def _page(self) -> Page:
        columns = self._columns()
        shape = np.shape(self.value)
        if not shape and not self.labels:
            first, *others = columns
            aside = ", ".join(f"{name} {cell}" for name in others for cell in columns[name])
            rows = [[cell, f"({aside})"] if aside else [cell] for cell in columns[first]]
            return Page((), rows, self._facts(), self.notes, self.warnings)
        names = self.labels or [
            place("", tuple(map(int, np.unravel_index(i, shape)))) for i in self._shown()
        ]
        rows = [list(row) for row in zip(names, *columns.values(), strict=False)]
        header = ["", *columns] if len(columns) > 1 else []
        return Page(header, rows, self._facts(), self.notes, self.warnings)


class ImprovedEstimate(Estimate):
    """An `Estimate` beside the plain mean of the same draws.

    Attributes:
        plain: The sample mean with its own error bar. ``None`` if there was no f.
    """

    __module__ = "sumwise"

    def __init__(self, *args: Any, plain: Estimate | None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.plain = plain

    @property
    def variance_reduction(self) -> Any:
        """The plain mean's variance over ours: 25 is worth 25 times as many draws."""
        if self.plain is None:
            return None
        theirs, ours = np.asarray(self.plain.standard_error), np.asarray(self.standard_error)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return _plain(np.where(theirs == ours, 1.0, (theirs / ours) ** 2))

    def _columns(self) -> dict[str, list[str]]:
        columns = super()._columns()
        if self.plain is not None:
            gains = np.ravel(self.variance_reduction)[:MAX_ROWS]
            columns["plain mean"] = self.plain._cells()
            columns["variance reduction"] = [shown_gain(gain) for gain in gains]
        return columns


def _student_quantile(degrees_of_freedom: float, tail: float) -> float:
    # The normal case does without SciPy, whose import outlasts most runs of the command.
    if degrees_of_freedom == math.inf:
        from statistics import NormalDist

        return NormalDist().inv_cdf(tail)
    from scipy.special import stdtrit

    return float(stdtrit(min(degrees_of_freedom, 1e18), tail))


def _plain(array: NDArray[Any]) -> Any:
    """A Python number for a 0-d array, or else the array."""
    return array.item() if array.ndim == 0 else array


def _sandwich(slopes: Floats, covariance: Floats) -> Floats:
    """J·Σ·Jᵀ, unknown only where an unknown entry of Σ takes part."""
    unknown = ~np.isfinite(covariance)
    with np.errstate(invalid="ignore"):
        product: Floats = slopes @ np.where(unknown, 0.0, covariance) @ slopes.T
    if unknown.any():
        involved = (slopes != 0).astype(np.float64)
        product[involved @ unknown @ involved.T > 0] = np.nan
    return product
