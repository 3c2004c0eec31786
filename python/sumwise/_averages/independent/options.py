"""What to estimate, checked and named as the core reads it."""

from typing import Literal, NamedTuple, TypeAlias, get_args

from sumwise._inputs.numbers import as_real

Method: TypeAlias = Literal["self_consistent", "unbiased", "calibrated", "horvitz_thompson"]
Solver: TypeAlias = Literal["newton", "picard", "secant"]

_METHODS, _SOLVERS = get_args(Method), get_args(Solver)
_NEED_LOG_Z = ("calibrated", "horvitz_thompson")


class Options(NamedTuple):
    """``log_z`` is that of the masses which the draws follow, so under a proposal it is q's."""

    method: Method
    log_z: float | None
    solver: Solver
    covariance: bool = False
    parts: list[int] | None = None
    target_log_z: float | None = None
    is_bounded: bool = False


def as_options(
    method: Method | None,
    log_z: object,
    solver: Solver = "newton",
    log_z_q: object = None,
    has_proposal: bool = False,
) -> Options:
    """The user's choices, with the default method filled in."""
    if log_z_q is not None and not has_proposal:
        raise ValueError("log_z_q is given, but the draws have no log_q: give both, or neither")
    known, drawn = ("log_z_q", log_z_q) if has_proposal else ("log_z", log_z)
    if method is None:
        method = "self_consistent" if drawn is None else "calibrated"
    for name, choice, choices in (("method", method, _METHODS), ("solver", solver, _SOLVERS)):
        if choice not in choices:
            raise ValueError(f"{name} is {choice!r}: choose one of {choices}")
    if drawn is None and method in _NEED_LOG_Z:
        raise ValueError(f"method {method!r} needs {known}: give it, or leave method out")
    if drawn is not None and method not in _NEED_LOG_Z:
        raise ValueError(
            f"method {method!r} makes no use of {known}: leave {known} out, or choose one of "
            f"{_NEED_LOG_Z}"
        )
    return Options(
        method,
        None if drawn is None else as_real(known, drawn),
        solver,
        target_log_z=as_real("log_z", log_z) if has_proposal and log_z is not None else None,
    )
