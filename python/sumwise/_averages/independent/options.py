"""What to estimate, checked and in the order that the core takes it."""

from typing import Literal, NamedTuple, TypeAlias, get_args

from sumwise._inputs.numbers import as_real

Method: TypeAlias = Literal["self_consistent", "unbiased", "calibrated", "horvitz_thompson"]
Solver: TypeAlias = Literal["newton", "picard", "secant"]

_NEED_LOG_Z = ("calibrated", "horvitz_thompson")


class Options(NamedTuple):
    method: Method
    log_z: float | None
    solver: Solver
    covariance: bool = False
    parts: list[int] | None = None


def as_options(method: Method | None, log_z: object, solver: Solver = "newton") -> Options:
    """The user's choices, with the default method filled in."""
    if method is None:
        method = "self_consistent" if log_z is None else "calibrated"
    for name, choice, kind in (("method", method, Method), ("solver", solver, Solver)):
        if choice not in get_args(kind):
            raise ValueError(f"{name} is {choice!r}: choose one of {get_args(kind)}")
    if log_z is None and method in _NEED_LOG_Z:
        raise ValueError(f"method {method!r} needs log_z: give it, or leave method out")
    if log_z is not None and method not in _NEED_LOG_Z:
        raise ValueError(
            f"method {method!r} makes no use of log_z: leave log_z out, or choose one of "
            f"{_NEED_LOG_Z}"
        )
    return Options(method, None if log_z is None else as_real("log_z", log_z), solver)
