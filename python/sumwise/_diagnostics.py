"""What a reader of an estimate from independent draws should know about it."""

from dataclasses import dataclass
from typing import Any

from sumwise._options import Options


@dataclass(frozen=True)
class Diagnostics:
    """How an estimate from independent draws was reached, and whether the draws fit it.

    Attributes:
        method: The weights used.
        solver: The iteration for Z.
        steps: The steps that it took; 0 where Z was given or needed no solving.
        n_singletons: The number of states drawn exactly once.
        expected_singletons: The number that independent draws from p would give.
    """

    method: str
    solver: str
    steps: int
    n_singletons: int
    expected_singletons: float


def diagnose(report: dict[str, Any], options: Options) -> Diagnostics:
    """The diagnostics in a report of the core."""
    return Diagnostics(
        options.method, options.solver, report["steps"], report["n_singletons"], **report["fit"]
    )


def notes(report: dict[str, Any], options: Options) -> list[str]:
    """Remarks on the boundary cases."""
    n_draws, n_states = report["n_draws"], report["n_states"]
    if n_draws == 1:
        return ["One draw gives no error bar, and says nothing about Z."]
    if options.log_z is None and report["n_singletons"] == n_states:
        return [
            "No state repeated, so this equals the plain mean and log Z is not determined. If "
            "duplicates were already removed, pass how often each state was drawn as counts."
        ]
    if n_states == 1 and report["missing_mass"] == 0:
        return ["Only one state was seen, so the error bar cannot reflect any other."]
    return []


def doubts(report: dict[str, Any], options: Options) -> list[str]:
    """Reasons to distrust the estimate."""
    return []
