"""The result of an average over states."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._averages.independent import diagnostics
from sumwise._averages.independent.options import Options
from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout
from sumwise._results.display import counts_of
from sumwise._results.estimate import CovarianceSource, Estimate, ImprovedEstimate
from sumwise._results.warnings import warn

# Up to this many real parts, covariances cost less than keeping the table for them would.
EAGER_COVARIANCE_WIDTH = 8

# Below this, squares of f underflow.
_TINY_F = 1e-140


class StateEstimate(ImprovedEstimate):
    """An average over discrete states, with log Z.

    Attributes:
        log_z: The `Estimate` of the logarithm of the sum of p over all states.
        missing_mass: The estimated share of Z on states that are not in the table.
        n_draws: The number of draws.
        n_states: The number of distinct states among them, or the number kept under a cap.
        diagnostics: How the result was reached, and statistics of whether the draws fit it.
    """

    __module__ = "sumwise"

    def __init__(
        self,
        *args: Any,
        log_z: Estimate,
        missing_mass: float,
        n_draws: int,
        n_states: int,
        diagnostics: Any,
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self.log_z = log_z
        self.missing_mass = missing_mass
        self.n_draws = n_draws
        self.n_states = n_states
        self.diagnostics = diagnostics

    def _facts(self) -> list[str]:
        log_z = self.log_z._cells()[0] if np.isfinite(self.log_z.value) else "undetermined"
        missing = "" if np.isnan(self.missing_mass) else f", missing mass {self.missing_mass:.2g}"
        counts = counts_of(self.n_draws, self.n_states)
        return [*super()._facts(), f"log Z {log_z}; {counts}{missing}"]


def from_report(
    report: _core.Report,
    layout: Layout | None,
    options: Options,
    rerun: Callable[[Options], _core.Report] | None = None,
    *,
    quiet: bool = False,
) -> StateEstimate:
    """The result for independent draws, with its warnings issued unless ``quiet``.

    ``rerun`` makes the report again, for covariances that this one lacks.
    """

    def covariance(name: str) -> Floats | CovarianceSource | None:
        def of_parts(parts: NDArray[np.intp]) -> Floats:
            assert rerun is not None
            return _square(
                getattr(rerun(options._replace(covariance=True, parts=parts.tolist())), name)
            )

        if options.covariance:
            return _square(getattr(report, name))
        return None if rerun is None else of_parts

    n_draws = report.n_draws
    value, variance = report.average.value, report.average.variance
    notes, doubts = diagnostics.notes(report, options), diagnostics.doubts(report, options)
    if np.isnan(report.plain.value).any():
        notes.append(
            "The plain mean is unknown: under compress, a function f gives no value for repeats."
        )
    doubts += underflow_doubts(value, variance)
    if not quiet:
        warn(doubts)

    log_z = report.log_z
    plain = Estimate(
        layout,
        report.plain.value,
        report.plain.variance,
        covariance=covariance("plain"),
        degrees_of_freedom=n_draws - 1,
    )
    return StateEstimate(
        layout,
        value,
        variance,
        covariance=covariance("average"),
        allowance=report.average.allowance,
        notes=notes,
        warnings=doubts,
        plain=plain if layout else None,
        log_z=Estimate(
            Layout(), log_z.value, log_z.variance, allowance=log_z.allowance, warnings=doubts
        ),
        missing_mass=report.missing_mass,
        n_draws=n_draws,
        n_states=report.n_states,
        diagnostics=diagnostics.diagnose(report, options),
    )


def underflow_doubts(value: Floats, variance: Floats) -> list[str]:
    """A doubt if some part of f is too small to have an error bar."""
    if ((value != 0) & (np.abs(value) < _TINY_F) & (variance < _TINY_F**2)).any():
        return ["f is so small that its variance underflows: multiply f by a constant."]
    return []


def _square(numbers: _core.Uncertain) -> Floats:
    return numbers.covariance.reshape(numbers.value.size, numbers.value.size)
