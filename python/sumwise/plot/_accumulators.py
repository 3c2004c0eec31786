"""What the pictures read from an accumulator."""

from typing import TypedDict

from sumwise._averages.accumulator import Accumulator
from sumwise._averages.independent.options import Method
from sumwise._averages.independent.result import from_report
from sumwise._averages.table import StateTable
from sumwise._results.state_estimate import StateEstimate


class Choices(TypedDict, total=False):
    """Arguments of `Accumulator.estimate` and `Accumulator.table`."""

    method: Method | None
    log_z: float | None
    log_z_q: float | None


def table_of(accumulator: Accumulator, choices: Choices) -> StateTable:
    if not isinstance(accumulator, Accumulator):
        raise TypeError(
            f"accumulator is a {type(accumulator).__name__}: give the Accumulator that holds the "
            "draws, or sum() several"
        )
    if accumulator.n_draws == 0:
        raise ValueError("the accumulator is empty: add draws before plotting it")
    return accumulator.table(**choices)


def quiet_estimate(accumulator: Accumulator, choices: Choices) -> StateEstimate:
    """A result with no warning, since a picture is how the user looks into one."""
    method, log_z, log_z_q = choices.get("method"), choices.get("log_z"), choices.get("log_z_q")
    options = accumulator._options(method, log_z, log_z_q=log_z_q)
    report = accumulator._core.estimate(options)
    return from_report(report, accumulator._layout(), options, quiet=True)
