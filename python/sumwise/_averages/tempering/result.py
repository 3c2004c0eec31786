"""The result of an average at several temperatures."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sumwise import _core
from sumwise._averages.constant import constant_doubts, never_seen
from sumwise._averages.independent.result import StateEstimate, underflow_doubts
from sumwise._averages.tempering.curves import Curves, Widened
from sumwise._averages.tempering.diagnostics import review
from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout
from sumwise._results.display import Page, counted, counts_of, with_error
from sumwise._results.estimate import Estimate
from sumwise._results.warnings import warn


class TemperedEstimate(Curves, StateEstimate):
    """Averages and log Z at one inverse temperature β or several, from `estimate_tempered`.

    With several, ``value``, ``standard_error``, ``log_z.value`` and ``missing_mass`` have a first
    axis over them, and ``r["energy"]`` is a named component of f at them all.

    Attributes:
        at: The β, or an array of them.
        plain: MBAR's estimate from the same draws, with its own error bar.
        log_z: The `Estimate` of the logarithm of the sum of exp(−β·energy) over all states. It is
            infinite if no state came up in two runs.
        log_z_ratio: MBAR's `Estimate` of log Z less log Z at the smallest β sampled. It needs no
            state to repeat.
        diagnostics: The overlaps between temperatures, and the statistics behind the warnings.

    Examples:
        >>> import numpy as np
        >>> import sumwise as sw
        >>> rng, betas = np.random.default_rng(0), np.array([0.25, 0.5, 1.0])
        >>> levels = rng.geometric(1 - np.exp(-betas)[:, None], size=(8, 3, 2000)) - 1
        >>> f = {"level": levels, "ground": levels == 0}
        >>> r = sw.estimate_tempered(levels, f, energy=levels, betas=betas)
        >>> r.value.shape, r["ground"].value.round(3)
        ((3, 2), array([0.221, 0.393, 0.632]))
    """

    __module__ = "sumwise"

    log_z: Curves
    missing_mass: Any

    def __init__(self, *args: Any, log_z_ratio: Estimate, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.log_z_ratio = log_z_ratio

    def derive(self, fn: Callable[..., Any], *, with_log_z: bool = False) -> Estimate:
        """The estimate of ``fn(value)``, allowing for the covariances across temperatures.

        Args:
            fn: As in `Estimate.derive`.
            with_log_z: Call ``fn(value, log_z)``, and allow for the covariances between the two.

        Returns:
            An `Estimate` shaped like what ``fn`` returns.

        Examples:
            >>> import numpy as np
            >>> import sumwise as sw
            >>> rng, betas = np.random.default_rng(0), np.array([0.25, 0.5, 1.0])
            >>> levels = rng.geometric(1 - np.exp(-betas)[:, None], size=(8, 3, 2000)) - 1
            >>> r = sw.estimate_tempered(levels, levels, energy=levels, betas=betas)
            >>> entropy = r.derive(lambda mean, log_z: r.at * mean + log_z, with_log_z=True)
            >>> entropy.value.round(2)
            array([2.39, 1.7 , 1.04])
        """
        if not with_log_z:
            return super().derive(fn)
        if np.isinf(self.log_z.value).all():
            raise ValueError(
                "log Z is undetermined, since no state came up in two runs: use log_z_ratio, which "
                "gives it up to a constant"
            )
        layout, both = self._layout(), (self, self.log_z)
        parts = np.concatenate([each._parts for each in both])
        rules = [vars(each._interval_rule) for each in both]
        joint = Curves(
            Layout(parts.shape),
            parts,
            np.concatenate([each._deviations for each in both]),
            None,
            degrees_of_freedom=self.degrees_of_freedom,
            interval_rule=Widened(*(np.concatenate([rules[0][k], rules[1][k]]) for k in rules[0])),
            warnings=self.warnings,
        )

        def apply(parts: Floats) -> Any:
            value, log_z = np.split(parts, [layout.width])
            return fn(layout.assemble(value)[()], log_z.reshape(np.shape(self.at))[()])

        return joint.derive(apply)

    def _columns(self) -> dict[str, list[str]]:
        columns = {k.replace("plain mean", "MBAR"): v for k, v in super()._columns().items()}
        if np.ndim(self.at) and np.isfinite(self.log_z.value).any():
            cells = list(map(with_error, self.log_z.value.tolist(), self.log_z.standard_error))
            per_beta = np.size(self.value) // len(cells)
            columns["log Z"] = ["" if i % per_beta else cells[i // per_beta] for i in self._shown()]
        return columns

    def _facts(self) -> list[str]:
        found = self.diagnostics
        source = f"{counted(found.n_runs, 'run')} at {counted(len(found.betas), 'temperature')}"
        if np.ndim(self.at):
            return [*Estimate._facts(self), f"{counts_of(self.n_draws, self.n_states)}; {source}"]
        return [*super()._facts(), f"at β={self.at:.6g}, from {source}"]

    def _page(self) -> Page:
        if self.value is not None or not np.ndim(self.at):
            return super()._page()
        page = self.log_z._page()
        facts = [*page.facts, *self._facts()]
        return Page(["", "log Z"], page.rows, facts, self.notes, self.warnings)


def from_report(
    report: _core.TemperedReport, n_draws: int, shape: tuple[int, ...]
) -> TemperedEstimate:
    """The result, with its warnings issued. ``shape`` is that of the β asked for."""
    layout = None if report.layout is None else Layout.from_parts(report.layout)
    diagnostics, notes, doubts = review(report)
    doubts += underflow_doubts(report.average.value, report.average.variance)
    # A part that never varied is the same at every β.
    constants = layout, report.average.value[: report.is_constant.size], report.is_constant
    doubts += constant_doubts(*constants, np.fmin.reduce(report.agreement.independent_draws))
    unseen = never_seen(*constants, 1)
    shift = np.tile(unseen.shift, report.at.size) if unseen else 0.0
    warn(doubts)

    def shaped(each_beta: Floats) -> Any:
        return each_beta if shape else each_beta.item()

    def arguments(numbers: _core.Jackknifed, shift: Floats | float = 0.0) -> dict[str, Any]:
        zeros, freedom = np.zeros_like(numbers.value), report.degrees_of_freedom
        draws = np.repeat(report.agreement.independent_draws, zeros.size // report.at.size)
        deviations = numbers.deviations.reshape(zeros.size, report.n_folds)
        return {
            "parts": numbers.value,
            "deviations": deviations,
            "at": shaped(report.at),
            "degrees_of_freedom": freedom,
            "interval_rule": Widened(
                draws, zeros + shift, numbers.allowance, zeros + freedom, deviations
            ),
        }

    return TemperedEstimate(
        layout,
        **arguments(report.average, shift),
        notes=notes,
        warnings=doubts,
        plain=Curves(layout, **arguments(report.plain, shift)) if layout else None,
        log_z=Curves(Layout(), **arguments(report.log_z), warnings=doubts),
        log_z_ratio=Curves(Layout(), **arguments(report.log_z_ratio), warnings=doubts),
        missing_mass=shaped(report.missing_mass),
        n_draws=n_draws,
        n_states=report.n_states,
        diagnostics=diagnostics,
    )
