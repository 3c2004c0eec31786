"""What the pictures read from an accumulator."""

from sumwise._averages.accumulator import Accumulator, StateTable
from sumwise._averages.independent.options import Method, as_options
from sumwise._averages.independent.result import StateEstimate, from_report


def table_of(accumulator: Accumulator, method: Method | None, log_z: float | None) -> StateTable:
    if not isinstance(accumulator, Accumulator):
        raise TypeError(
            f"accumulator is a {type(accumulator).__name__}: give the Accumulator that holds the "
            "draws, or sum() several"
        )
    if accumulator.n_draws == 0:
        raise ValueError("the accumulator is empty: add draws before plotting it")
    return accumulator.table(method=method, log_z=log_z)


def quiet_estimate(
    accumulator: Accumulator, method: Method | None, log_z: float | None
) -> StateEstimate:
    """A result with no warning, since a picture is how the user looks into one."""
    options = as_options(method, log_z)
    return from_report(
        accumulator._core.estimate(options), accumulator._layout(), options, quiet=True
    )
