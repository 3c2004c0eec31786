"""Estimates over several temperatures, whose errors and allowances are correlated."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from sumwise._inputs.numbers import Floats, place
from sumwise._inputs.values import Layout
from sumwise._results.delta import CarriedEnds
from sumwise._results.estimate import Estimate, ImprovedEstimate
from sumwise._results.intervals import Ends, NeverSeen, student_quantile


@dataclass(frozen=True)
class Widened(NeverSeen):
    """Adds a variance to each interval, for states never visited and for inexact values.

    The additions are taken to be correlated as the rows of ``deviations`` are. So in a heat
    capacity they largely cancel, as the errors themselves do.
    """

    allowance: Floats
    degrees_of_freedom: Floats
    deviations: Floats

    def ends(self, level: float, low: Floats, high: Floats) -> Ends:
        extra = student_quantile(self.degrees_of_freedom, level) * np.sqrt(self.allowance)
        with np.errstate(invalid="ignore"):
            half = (high - low) / 2
            more = np.nan_to_num(np.hypot(half, extra) - half)
        return super().ends(level, low - more, high + more)

    def carried(self, slopes: Floats, degrees_of_freedom: float) -> "Widened":
        """The rule for a function of these parts."""
        deviations, allowance = np.nan_to_num(self.deviations), np.nan_to_num(self.allowance)
        sizes = np.linalg.norm(deviations, axis=1)
        scales = np.divide(np.sqrt(allowance), sizes, np.zeros_like(sizes), where=sizes > 0)
        rows = slopes @ (scales[:, None] * deviations)
        allowance = np.square(rows).sum(axis=1) + slopes**2 @ np.where(sizes > 0, 0, allowance)
        # Several outcomes never seen may pull either way, each by 3/n: two of these deviations.
        shifts, n_draws = slopes * self.shift, self.n_draws.min(initial=np.inf)
        are_several = np.count_nonzero(shifts, axis=1) > 1
        allowance += are_several * np.square(shifts * 1.5 / n_draws).sum(axis=1)
        shift, ones = np.where(are_several, 0, shifts.sum(axis=1)), np.ones(len(slopes))
        return Widened(n_draws * ones, shift, allowance, degrees_of_freedom * ones, rows)


class Correlated(ImprovedEstimate):
    """An estimate whose rule is `Widened`, as are those selected or derived from it."""

    def __init__(self, *args: Any, plain: Estimate | None = None, **kwargs: Any) -> None:
        super().__init__(*args, plain=plain, **kwargs)

    def __getitem__(self, key: Any) -> "Correlated":
        """Some components, by label or by NumPy index."""
        return Correlated(**self._components(key), plain=self.plain and self.plain[key])

    def derive(self, fn: Callable[[Any], Any]) -> Estimate:
        """As `Estimate.derive`."""
        derived = super().derive(fn)
        ends = cast(CarriedEnds, derived._interval_rule)
        rule = cast(Widened, ends.source.rule).carried(ends.slopes, self.degrees_of_freedom)
        arguments = derived._components(...)
        arguments["interval_rule"] = rule
        return Correlated(**arguments)


class Curves(Correlated):
    """Jackknifed numbers at the inverse temperatures ``at``. A name of f selects it at them all."""

    def __init__(
        self, layout: Layout | None, parts: Floats, deviations: Floats, at: Any, **kwargs: Any
    ) -> None:
        # layout is that at one β. deviations has a row for each part and a column for each fold.
        self.at = at
        self._deviations = deviations
        self._names = layout.labels if layout else None
        if layout and np.ndim(at):
            names = layout.labels or [place("", index) for index in np.ndindex(layout.shape)]
            labels = tuple(f"{name} at β={beta:.6g}".lstrip() for beta in at for name in names)
            layout = Layout((len(at), *layout.shape), layout.is_complex, labels)
        super().__init__(layout, parts, np.square(deviations).sum(axis=1), **kwargs)

    def __getitem__(self, key: Any) -> Correlated:
        """Some components: ``r["energy"]`` at every β, or by NumPy index, as in ``r[0, 1]``."""
        if isinstance(key, str) and self._names and np.ndim(self.at):
            if key in self._names:
                index = np.unravel_index(self._names.index(key), np.shape(self.value)[1:] or 1)
                key = (slice(None), *index)[: np.ndim(self.value)]
            elif key not in self:
                raise KeyError(f"no component is labelled {key!r}; the labels are {self._names}")
        return super().__getitem__(key)

    def __contains__(self, label: object) -> bool:
        """Whether a component has this label."""
        is_name = isinstance(label, str) and label in (self._names or ())
        return is_name or super().__contains__(label)

    def _covariance_of(self, indices: Any) -> Floats:
        chosen: Floats = self._deviations[indices]
        return chosen @ chosen.T
