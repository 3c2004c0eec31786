"""The result of an average at several temperatures."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sumwise import _core
from sumwise._averages.tempering.diagnostics import review
from sumwise._checks.baseline import Baseline
from sumwise._checks.constant import Constant
from sumwise._checks.precision import Rounding
from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout
from sumwise._results import export
from sumwise._results.covariance import Factors, correlated_as
from sumwise._results.display import Page, counted, counts_of, with_error
from sumwise._results.estimate import Estimate, shown_as
from sumwise._results.finish import finish
from sumwise._results.join import on_same_folds
from sumwise._results.labels import Names, along, component_name
from sumwise._results.measured import Measured
from sumwise._results.state_estimate import StateEstimate


class TemperedEstimate(StateEstimate):
    """Averages and log Z at one inverse temperature β or several, from `estimate_tempered`.

    With several, ``value``, ``standard_error``, ``log_z.value`` and ``missing_mass`` have a first
    axis over them, and ``r["energy"]`` is a named component of f at them all.

    Attributes:
        at: The β, or an array of them.
        plain: MBAR's estimate from the same draws, with its own error bar.
        log_z: The `Estimate` of the logarithm of the sum of exp(−β·energy) over all states. It is
            infinite if no state came up in two runs, or none was given.
        log_z_ratio: MBAR's `Estimate` of log Z less log Z at the smallest β sampled. It needs no
            state to repeat. Its negative is the free energy, in units of kT.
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

    def __init__(self, *args: Any, at: Any, log_z_ratio: Estimate, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.at, self.log_z_ratio = at, log_z_ratio
        for curve in filter(None, (self.plain, self.log_z, log_z_ratio)):
            vars(curve)["at"] = at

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
                "log Z is undetermined, since no state is known to have come up in two runs: use "
                "log_z_ratio, which gives it up to a constant"
            )
        names = self._named()

        def apply(parts: Floats, by_label: bool) -> Any:
            value, log_z = np.split(parts, [names.layout.width])
            return fn(shown_as(value, names, by_label), log_z.reshape(np.shape(self.at))[()])

        return self._derive(on_same_folds([self._measured, self.log_z._measured]), apply)

    def _numbers(self) -> dict[str, Any]:
        betas, names = np.ravel(self.at).tolist(), []
        if self._names:
            layout = self._layout()
            if np.ndim(self.at):
                first = (layout.labels or ())[: np.size(self.value) // len(betas)]
                own = tuple(label.rpartition(" at β=")[0] for label in first)
                layout = Layout(layout.shape[1:], labels=own if self._names.sets else None)
            names = export.distinct_names(layout)
        components = iter(export.records(self._rows()) if names else ())
        each = zip(
            betas,
            export.records(self.log_z._rows()),
            np.ravel(self.missing_mass),
            export.records(self.log_z_ratio._rows()),
            strict=True,
        )
        at = [
            {"beta": beta, "f": {name: next(components) for name in names}, "log_z": log_z}
            | {"missing_mass": missing, "log_z_ratio": ratio}
            for beta, log_z, missing, ratio in each
        ]
        return {"at": at, "n_states": self.n_states}

    def _is_mbar(self) -> bool:
        return bool(np.isinf(self.log_z.value).all())

    def _by_beta(self, cells: list[str]) -> list[str]:
        """A column that has an entry on the first row of each β."""
        per_beta = np.size(self.value) // np.size(self.at)
        return ["" if i % per_beta else cells[i // per_beta] for i in self._shown()]

    def _free_energies(self) -> list[str]:
        ratio = self.log_z_ratio
        return list(map(with_error, 0 - np.ravel(ratio.value), np.ravel(ratio.standard_error)))

    def _columns(self) -> dict[str, list[str]]:
        if self._is_mbar():
            first = (
                {"free energy": self._by_beta(self._free_energies())} if np.ndim(self.at) else {}
            )
            return first | {"estimate": self._cells()}
        columns = {k.replace("plain mean", "MBAR"): v for k, v in super()._columns().items()}
        if np.ndim(self.at):
            columns["log Z"] = self._by_beta(self.log_z._cells())
        return columns

    def _facts(self) -> list[str]:
        found, is_curve = self.diagnostics, np.ndim(self.at)
        source = f"{counted(found.n_runs, 'run')} at {counted(len(found.betas), 'temperature')}"
        if self._is_mbar():
            free = "The free energy is -log Z" if is_curve else f"At beta={self.at:.6g}, -log Z"
            less = f"less that at beta={found.betas[0]:.6g}"
            free += f", {less}." if is_curve else f" {less} is {self._free_energies()[0]}."
            return [
                *Estimate._facts(self),
                free,
                f"MBAR on {counted(self.n_draws, 'draw')}; {source}",
            ]
        if is_curve:
            return [*Estimate._facts(self), f"{counts_of(self.n_draws, self.n_states)}; {source}"]
        return [*super()._facts(), f"at beta={self.at:.6g}, from {source}"]

    def _page(self) -> Page:
        if self.value is not None or not np.ndim(self.at):
            return super()._page()
        page, is_mbar = self.log_z._page(), self._is_mbar()
        cells = self._free_energies() if is_mbar else self.log_z._cells()
        rows = [[row[0], cell] for row, cell in zip(page.rows, cells, strict=False)]
        header = ["", "free energy" if is_mbar else "log Z"]
        return Page(header, rows, [*page.facts, *self._facts()], self.notes, self.warnings)


def from_report(
    report: _core.Report, n_draws: int, shape: tuple[int, ...], has_states: bool, quiet: bool
) -> TemperedEstimate:
    """The result, which warns unless ``quiet``. ``shape`` is that of the β asked for."""
    layout = None if report.layout is None else Layout.from_parts(report.layout)
    diagnostics, findings = review(report, has_states)

    def shaped(each_beta: Floats) -> Any:
        return each_beta if shape else each_beta.item()

    def named(one: Layout) -> Names:
        return _curve_names(one, report.at) if shape else Names(one)

    def measured(numbers: _core.Report) -> Measured:
        errors = Factors(numbers.deviations.reshape(numbers.value.size, report.n_folds))
        added = {name: getattr(numbers, name) for name in ("unseen", "rounding", "discrepancy")}
        allowances = {
            name: correlated_as(errors, np.nan_to_num(variance))
            for name, variance in added.items()
            if np.count_nonzero(variance)
        }
        return Measured(numbers.value, errors, allowances, report.degrees_of_freedom)

    plain = measured(report.plain)
    n_independent = np.repeat(report.reach.independent_draws, report.is_constant.size)
    return finish(
        TemperedEstimate,
        layout and named(layout),
        measured(report.average),
        findings,
        n_draws=n_draws,
        diagnostics=diagnostics,
        baseline=Baseline(plain, np.sqrt(plain.covariance.variance), "MBAR's"),
        constant=Constant(np.tile(report.is_constant, report.at.size), n_independent),
        rounding=Rounding(report.energy_step, "the energy", "energy_step"),
        beside={
            "log_z": (named(Layout()), measured(report.log_z)),
            "log_z_ratio": (named(Layout()), measured(report.log_z_ratio)),
        },
        quiet=quiet,
        at=shaped(report.at),
        missing_mass=shaped(report.missing_mass),
        n_states=report.n_states,
    )


def _curve_names(one: Layout, betas: Floats) -> Names:
    names = [component_name(one, k, "") for k in range(one.width // (1 + one.is_complex))]
    labels = tuple(f"{name} at β={beta:.6g}".lstrip() for beta in betas for name in names)
    return along(one, Layout((len(betas), *one.shape), one.is_complex, labels))
