"""The result that every estimator returns."""

import contextlib
import math
import os
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats, as_confidence_level
from sumwise._inputs.values import Layout, as_values
from sumwise._pickles import Versioned
from sumwise._results import export
from sumwise._results.delta import derived
from sumwise._results.display import MAX_ROWS, Page, shown_gain, with_error
from sumwise._results.findings import Finding, applying_to
from sumwise._results.intervals import ConfidenceInterval
from sumwise._results.labels import Names, component_name, labelled
from sumwise._results.measured import Measured
from sumwise._results.released import upgraded
from sumwise._results.warnings import warn

if TYPE_CHECKING:
    import pandas

    from sumwise._results.draws import KeptDraws


class Estimate(Versioned):
    """An estimate with its error bar. Estimators return these; the constructor is private.

    Attributes:
        value: A number, or an array shaped like one value of f. ``None`` if there was no f.
        standard_error: Shaped like ``value``. For a complex value, the root of the summed
            variances of the two parts. NaN where it is unknown.
        degrees_of_freedom: Those of the Student interval; infinite for a normal one. A number,
            or an array shaped like ``value`` where components have their own, as groups do.
        labels: A name for each component in C order if f had names, or else ``None``.
        notes: Each `Finding` that helps to read the result.
        warnings: Each `Finding` that says that the number may be wrong. They are also issued as
            a `ReliabilityWarning`.
        n_draws: The number of draws behind it.
        diagnostics: How it was reached, and the statistics behind the findings. Each estimator
            has its own class for them.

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
    _pickle_version = 2

    def __init__(
        self,
        names: Names | None,
        measured: Measured,
        findings: Iterable[Finding] = (),
        *,
        n_draws: Any = None,
        diagnostics: Any = None,
        origins: frozenset[object] | None = None,
    ) -> None:
        self._names, self._measured = names, measured
        # Results that have an origin in common share draws.
        self._origins = origins or new_origins()
        self.n_draws, self.diagnostics = n_draws, diagnostics
        findings = tuple(findings)
        self.notes = tuple(each for each in findings if not each._is_warning)
        self.warnings = tuple(each for each in findings if each._is_warning)
        layout, variance = names.layout if names else None, measured.covariance.variance
        self.labels = layout.labels if layout else None
        self.degrees_of_freedom: Any = measured.degrees_of_freedom
        self.value: Any = None
        self.standard_error: Any = None
        if not isinstance(self.degrees_of_freedom, np.ndarray):
            self.degrees_of_freedom = float(self.degrees_of_freedom)
        elif layout:
            by_component = self.degrees_of_freedom.reshape(*layout.shape, 1 + layout.is_complex)
            self.degrees_of_freedom = _plain(by_component.min(axis=-1))
        if layout and (layout.shape or layout.is_complex):
            summed = variance.reshape(*layout.shape, 1 + layout.is_complex).sum(axis=-1)
            self.value = _plain(layout.assemble(measured.value.copy()))
            self.standard_error = _plain(np.sqrt(summed))
        elif layout:  # on one real number, NumPy would take several times as long
            self.value, self.standard_error = measured.value.item(), math.sqrt(variance.item())

    @cached_property
    def covariance(self) -> Any:
        """The covariances between components, of shape ``value.shape + value.shape``.

        Hermitian for a complex value, with the squared standard errors on the diagonal.
        Entries that cannot be known are NaN.
        """
        layout = self._layout()
        matrix: NDArray[Any] = self._measured.covariance.between(np.arange(layout.width))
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
        layout, ends = self._layout(), self._measured.ends(level)
        return ConfidenceInterval(*(_plain(layout.assemble(end)) for end in ends))

    def derive(self, fn: Callable[[Any], Any]) -> "Estimate":
        """The estimate of ``fn(value)``, with an error bar from fn's slopes (the delta method).

        Args:
            fn: Gets the value, which it may index by position or by label, and returns a number,
                an array or a dict of named numbers. It must be smooth over a few standard errors;
                a step, a sharp bend or a pole gets a warning. It is called about four times for
                each real number in the value.

        Returns:
            An `Estimate` that allows for the covariances between components.

        Examples:
            >>> import sumwise as sw
            >>> sample = sw.sums.observed(weights=[10, 10, 10, 10])
            >>> totals = sample.total({"cost": [12, 19, 33, 40], "items": [1, 2, 3, 4]})
            >>> totals.derive(lambda t: t["cost"] / t["items"])
            10.40 ± 0.39
        """
        names = self._named()
        return self._derive(self._measured, lambda parts, by: fn(shown_as(parts, names, by)))

    def _derive(self, source: Measured, fn: Callable[[Floats, bool], Any]) -> "Estimate":
        """``fn`` gets the source's parts, and whether to offer their labels."""
        # A function that needs no labels gets a plain array or number, as it always has.
        by_label, names = False, self._named()
        if names.sets or self.labels:
            by_label = True
            with contextlib.suppress(IndexError, TypeError):
                first, by_label = fn(source.value, False), False
        if by_label or not (names.sets or self.labels):
            first = fn(source.value, by_label)
        value, layout = as_values("fn(value)", first, ())
        measured, kept, found = derived(
            source,
            lambda at: as_values("fn(value)", fn(at, by_label), ())[0],
            value.copy(),
            self._findings(),
        )
        warn([each for each in found if each._is_warning])
        kind = ImprovedEstimate if isinstance(self, ImprovedEstimate) else Estimate
        return kind(Names(layout), measured, kept + found, **self._run())

    def to_dict(self) -> dict[str, Any]:
        """All that the result shows, as plain data for JSON. The command prints this.

        Returns:
            Under ``"f"``, each component by name, with its ``"value"``, ``"standard_error"``
            and 95% ``"confidence_interval"``. Beside that stand the result's other numbers, the
            texts of its notes and warnings, and under ``"findings"`` their codes and fields. A
            number that is unknown or infinite is ``None``.

        Examples:
            >>> import sumwise as sw
            >>> r = sw.sums.observed(weights=[10, 10, 10, 10]).mean({"age": [30, 50, 20, 40]})
            >>> r.to_dict()["f"]["age"]["value"]
            35.0
        """
        return export.document(self._numbers(), self.n_draws, self.diagnostics, self._findings())

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas table with a row for each component. It needs pandas.

        Returns:
            The columns ``value``, ``standard_error``, and ``low`` and ``high`` for the 95%
            interval; those of the plain mean, if there is one; and ``warnings``, with the codes
            of those that apply to the row.

        Examples:
            >>> import sumwise as sw
            >>> r = sw.sums.observed(weights=[10, 10, 10, 10]).mean({"age": [30, 50, 20, 40]})
            >>> r.to_frame().loc["age", "low"].round(1)
            np.float64(14.5)
        """
        return export.frame(self._layout(), self._rows(), self.warnings)

    def __getitem__(self, key: Any) -> "Estimate":
        """Some components, by label or by NumPy index: ``r["energy"]``, ``r[0]``, ``r[:3]``."""
        return Estimate(*self._components(key), **self._run())

    def __contains__(self, label: object) -> bool:
        """Whether a component has this label."""
        return self._names is not None and label in self._names

    def _components(self, key: Any) -> tuple[Names, Measured, list[Finding]]:
        chosen, names = self._named().select(key)
        parts = chosen.reshape(-1)
        if names.layout.is_complex:
            parts = (2 * parts[:, None] + np.arange(2)).reshape(-1)
        return names, self._measured.take(parts), applying_to(self._findings(), parts)

    def _run(self) -> dict[str, Any]:
        """What all results from the same draws have in common."""
        return {"n_draws": self.n_draws, "diagnostics": self.diagnostics, "origins": self._origins}

    def _with_parts(self) -> list["Estimate"]:
        """This result and those beside it, such as ``plain``."""
        return [self, *(each for each in vars(self).values() if isinstance(each, Estimate))]

    def _findings(self) -> tuple[Finding, ...]:
        return self.notes + self.warnings

    def _named(self) -> Names:
        if self._names is None:
            raise ValueError("this result has no value because no f was given; see its log_z")
        return self._names

    def _layout(self) -> Layout:
        return self._named().layout

    def _refuse_arithmetic(self, *_: object) -> NoReturn:
        raise TypeError(
            "an Estimate has no arithmetic, since two of them cannot tell whether they share "
            "draws: use r.derive(lambda m: 2 * m) for one result, sumwise.join({'a': a, 'b': b})"
            ".derive(lambda m: m['a'] - m['b']) for independent runs, or r.value for the number"
        )

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _refuse_arithmetic
    __truediv__ = __rtruediv__ = __floordiv__ = __rfloordiv__ = _refuse_arithmetic
    __pow__ = __rpow__ = __matmul__ = __rmatmul__ = __neg__ = __abs__ = _refuse_arithmetic
    __array_ufunc__ = _refuse_arithmetic

    def __repr__(self) -> str:
        return self._page().text()

    def _repr_html_(self) -> str:
        return self._page().html()

    def __getstate__(self) -> dict[str, Any]:
        return {name: item for name, item in vars(self).items() if name != "covariance"}

    @classmethod
    def _upgraded(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        return upgraded(state, new_origins())

    def _rows(self) -> dict[str, list[Any]]:
        """The numbers of each component, by kind."""
        low, high = self.confidence_interval()
        columns = {"value": self.value, "standard_error": self.standard_error}
        return {k: np.ravel(v).tolist() for k, v in (columns | {"low": low, "high": high}).items()}

    def _numbers(self) -> dict[str, Any]:
        """The start of `to_dict`."""
        return {"f": export.by_name(self._layout(), self._rows()) if self._names else {}}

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
        if not np.ndim(self.value) and not self.labels:
            first, *others = columns
            aside = ", ".join(f"{name} {cell}" for name in others for cell in columns[name])
            rows = [[cell, f"({aside})"] if aside else [cell] for cell in columns[first]]
            return Page((), rows, self._facts(), self.notes, self.warnings)
        names = [component_name(self._layout(), i, "") for i in self._shown()]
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
    _draws: "KeptDraws | None" = None

    def __init__(self, *args: Any, plain: Estimate | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.plain = plain

    def __getitem__(self, key: Any) -> "ImprovedEstimate":
        """Some components, beside their plain mean."""
        plain = self.plain and self.plain[key]
        return ImprovedEstimate(*self._components(key), **self._run(), plain=plain)

    @property
    def draws(self) -> "KeptDraws":
        """The `KeptDraws`, for weights, quantiles and the likeliest states."""
        if self._draws is None:
            raise AttributeError(
                "this result has no draws: pass keep_draws=True to estimate, estimate_chains, "
                "estimate_tempered or estimate_groups, and read draws from what that returns. "
                "Control variates and accumulators have none: the first have no weights that are "
                "free of f, and the second keep no rows"
            )
        return self._draws

    def __dir__(self) -> list[str]:
        # A program that reads every attribute must not meet the error of `draws`.
        return [name for name in super().__dir__() if name != "draws" or self._draws]

    @property
    def variance_reduction(self) -> Any:
        """The plain mean's variance over ours: 25 is worth 25 times as many draws."""
        if self.plain is None:
            return None
        theirs, ours = np.asarray(self.plain.standard_error), np.asarray(self.standard_error)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return _plain(np.where(theirs == ours, 1.0, (theirs / ours) ** 2))

    def _rows(self) -> dict[str, list[Any]]:
        if self.plain is None:
            return super()._rows()
        beside = {
            "plain": self.plain.value,
            "plain_standard_error": self.plain.standard_error,
            "variance_reduction": self.variance_reduction,
        }
        return super()._rows() | {name: np.ravel(each).tolist() for name, each in beside.items()}

    def _columns(self) -> dict[str, list[str]]:
        columns = super()._columns()
        if self.plain is not None:
            gains = np.ravel(self.variance_reduction)[:MAX_ROWS]
            columns["plain mean"] = self.plain._cells()
            columns["variance reduction"] = [shown_gain(gain) for gain in gains]
        return columns


def new_origins() -> frozenset[object]:
    """The mark of draws that no other result is known to share."""
    return frozenset([os.urandom(12)])


def shown_as(parts: Floats, names: Names, by_label: bool) -> Any:
    """Real parts as a user's function gets them."""
    value = names.layout.assemble(parts.copy())
    return labelled(value, names) if by_label else _plain(value)


def _plain(array: NDArray[Any]) -> Any:
    """A Python number for a 0-d array, or else the array."""
    return array.item() if array.ndim == 0 else array
