"""The result that every estimator returns."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sumwise._inputs.numbers import Floats, as_confidence_level, place
from sumwise._inputs.values import Layout, as_values
from sumwise._pickles import Versioned
from sumwise._results.delta import NOT_SMOOTH, CarriedEnds, Source, sandwich, slopes_of
from sumwise._results.display import MAX_ROWS, Page, shown_gain, with_error
from sumwise._results.intervals import ConfidenceInterval, IntervalRule, interval_ends
from sumwise._results.warnings import warn

# Takes the indices of some real parts, and returns the covariance matrix of those parts.
CovarianceSource: TypeAlias = Callable[[NDArray[np.intp]], Floats]

MAX_PICKLED_COVARIANCE_WIDTH = 2048


class Estimate(Versioned):
    """An estimate with its error bar. Estimators return these; the constructor is private.

    Attributes:
        value: A number, or an array shaped like one value of f. ``None`` if there was no f.
        standard_error: Shaped like ``value``. For a complex value, the root of the summed
            variances of the two parts. NaN where it is unknown.
        degrees_of_freedom: Those of the Student interval; infinite for a normal one. A number,
            or an array shaped like ``value`` where components have their own, as groups do.
        labels: A name for each component in C order if f had names, or else ``None``.
        notes: Remarks that help to read the result.
        warnings: The text of each `ReliabilityWarning` about the result.

    Examples:
        >>> import sumwise as sw
        >>> sample = sw.sums.observed(weights=[10, 10, 10, 10])
        >>> r = sample.mean({"height": [1.6, 1.7, 1.8, 1.9], "age": [30, 50, 20, 40]})
        >>> r
        height  1.750 ± 0.065
        age     35.0 ± 6.5
        >>> "age" in r, r["age"].value
        (True, 35.0)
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
        degrees_of_freedom: float | Floats = math.inf,
        interval_rule: IntervalRule | None = None,
        notes: Iterable[str] = (),
        warnings: Iterable[str] = (),
    ) -> None:
        # parts, variance, covariance and allowance run over the layout's real parts. The
        # allowance is variance that widens intervals but not the standard error. Degrees of
        # freedom are one number, or one for each component.
        self._parts = np.array(parts, dtype=np.float64).ravel()
        self._variance = np.maximum(np.asarray(variance, dtype=np.float64).ravel(), 0.0)
        self._allowance = np.empty(self._parts.size)
        self._allowance[:] = allowance
        self._covariance = covariance
        self._interval_rule = interval_rule
        freedom = np.array(degrees_of_freedom, dtype=np.float64)
        self.degrees_of_freedom: Any = _plain(
            freedom.reshape(layout.shape) if layout and freedom.ndim else freedom
        )
        self.labels = layout.labels if layout else None
        self.notes = tuple(notes)
        self.warnings = tuple(warnings)
        self.value: Any = None
        self.standard_error: Any = None
        if layout and (layout.shape or layout.is_complex):
            summed = self._variance.reshape(*layout.shape, -1).sum(axis=-1)
            self.value = _plain(layout.assemble(self._parts.copy()))
            self.standard_error = _plain(np.sqrt(summed))
        elif layout:  # on one real number, NumPy would take several times as long
            self.value, self.standard_error = self._parts.item(), math.sqrt(self._variance.item())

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

        Each component gets its own interval, as does each part of a complex one. It need not be
        the value plus or minus a multiple of the standard error: it allows for states never
        drawn, and is lopsided for a rare share or a quantile.

        Args:
            confidence_level: A fraction between 0 and 1.

        Returns:
            A named pair whose ends are each shaped like `value`.

        Examples:
            >>> import sumwise as sw
            >>> r = sw.sums.observed(weights=[10, 10, 10, 10]).mean([30, 50, 20, 40])
            >>> low, high = r.confidence_interval(0.9)
            >>> round(low, 1), round(high, 1)
            (19.8, 50.2)
        """
        level = as_confidence_level(confidence_level)
        layout = self._layout()
        freedom = self._freedom_of(slice(None))
        ends = interval_ends(self._parts, self._spread(), freedom, self._interval_rule, level)
        return ConfidenceInterval(*(_plain(layout.assemble(end)) for end in ends))

    def derive(self, fn: Callable[[Any], Any]) -> "Estimate":
        """The estimate of ``fn(value)``, with an error bar from fn's slopes (the delta method).

        Args:
            fn: Returns a number, an array or a dict of named numbers. It must be smooth over a
                few standard errors; a step or a sharp bend gets a warning.

        Returns:
            An `Estimate` that allows for the covariances between components.

        Examples:
            >>> import sumwise as sw
            >>> sample = sw.sums.observed(weights=[10, 10, 10, 10])
            >>> totals = sample.total({"cost": [12, 19, 33, 40], "items": [1, 2, 3, 4]})
            >>> totals.derive(lambda t: t[0] / t[1])
            10.40 ± 0.39
        """
        layout = self._layout()

        def apply(parts: Floats) -> tuple[Floats, Layout]:
            return as_values("fn(value)", fn(_plain(layout.assemble(parts.copy()))), ())

        parts, derived_layout = apply(self._parts)
        spread = reach = self._spread()
        rule = self._interval_rule
        if rule:  # a part with no spread may still have an interval
            low, high = rule.ends(0.68, self._parts, self._parts)
            reach = np.where(spread == 0, high - low, spread)
        used, slopes, is_smooth = slopes_of(lambda at: apply(at)[0], self._parts, reach, parts)
        freedom = self._freedom_of(used)
        covariance = sandwich(slopes, self._covariance_of(used))
        covariance[~np.isfinite(parts)] = covariance[:, ~np.isfinite(parts)] = np.nan
        if rule:
            source = Source(self._parts[used], spread[used], freedom, rule.take(used))
            rule = CarriedEnds(parts, slopes, source)
        if np.ndim(freedom):  # each result has the fewest among those that it depends on
            each = np.where(slopes != 0, freedom, np.inf)
            freedom = each.reshape(math.prod(derived_layout.shape), -1).min(1, initial=np.inf)
        doubts = [] if is_smooth else [NOT_SMOOTH]
        warn(doubts)
        return Estimate(
            derived_layout,
            parts,
            np.diagonal(covariance),
            covariance=covariance,
            allowance=slopes**2 @ np.nan_to_num(self._allowance[used]),
            degrees_of_freedom=freedom,
            interval_rule=rule,
            warnings=(*self.warnings, *doubts),
        )

    def __getitem__(self, key: Any) -> "Estimate":
        """Some components, by label or by NumPy index: ``r["energy"]``, ``r[0]``, ``r[:3]``."""
        return Estimate(**self._components(key))

    def __contains__(self, label: object) -> bool:
        """Whether a component has this label."""
        return isinstance(label, str) and label in (self.labels or ())

    def _components(self, key: Any) -> dict[str, Any]:
        """The constructor's arguments for some components."""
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
        return {
            "layout": Layout(chosen.shape, layout.is_complex, labels),
            "parts": self._parts[rows],
            "variance": self._variance[rows],
            "covariance": lambda indices: self._covariance_of(rows[indices]),
            "allowance": self._allowance[rows],
            "degrees_of_freedom": self._freedom_of(rows[:: 1 + layout.is_complex]),
            "interval_rule": self._interval_rule and self._interval_rule.take(rows),
            "warnings": self.warnings,
        }

    def __repr__(self) -> str:
        return self._page().text()

    def _repr_html_(self) -> str:
        return self._page().html()

    def __getstate__(self) -> dict[str, Any]:
        state = {name: item for name, item in vars(self).items() if name != "covariance"}
        if callable(self._covariance):
            width = self._parts.size
            fits = width <= MAX_PICKLED_COVARIANCE_WIDTH
            state["_covariance"] = self._covariance_of(np.arange(width)) if fits else None
        return state

    @classmethod
    def _upgraded(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        return {"_interval_rule": None} | state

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

    def _spread(self) -> Floats:
        return np.asarray(np.sqrt(self._variance + self._allowance))

    def _freedom_of(self, parts: NDArray[np.intp] | slice) -> Any:
        """The degrees of freedom of some real parts: one number if all share it."""
        freedom = self.degrees_of_freedom
        if not np.ndim(freedom):
            return freedom
        return np.repeat(freedom, 1 + np.iscomplexobj(self.value))[parts]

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

    Examples:
        >>> import sumwise as sw
        >>> r = sw.estimate(["a", "a", "b", "a", "b"], [0, 0, 1, 0, 1], p=[2, 2, 1, 2, 1])
        >>> round(r.value, 2), round(r.plain.value, 2)
        (0.37, 0.4)
    """

    __module__ = "sumwise"

    def __init__(self, *args: Any, plain: Estimate | None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.plain = plain

    def __getitem__(self, key: Any) -> "ImprovedEstimate":
        """Some components, beside their plain mean."""
        return ImprovedEstimate(**self._components(key), plain=self.plain and self.plain[key])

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


def _plain(array: NDArray[Any]) -> Any:
    """A Python number for a 0-d array, or else the array."""
    return array.item() if array.ndim == 0 else array
