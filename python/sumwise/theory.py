"""What to expect from ``n`` independent draws, on a space small enough to list in full.

Every function takes the masses of all states as ``p`` or ``log_p``; neither needs to be
normalised. Where ``copies`` is accepted, entry i stands for ``copies[i]`` different states that
each have that mass and that f, so a table of energy levels can describe a far larger space.
"""

from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sumwise import _core
from sumwise._averages.independent.options import Method
from sumwise._inputs.numbers import (
    Floats,
    as_numbers,
    as_reals,
    as_whole_number,
    require,
    require_finite,
)
from sumwise._inputs.values import as_values
from sumwise._results.warnings import warn
from sumwise.samplers._arguments import as_masses

__all__ = [
    "expected_gain",
    "expected_missing_mass",
    "expected_states",
    "variance",
    "weight_covariance",
]

_MAX_MATRIX_STATES = 2**14
_MAX_COPIES = 1e200
_FEW_UNCERTAIN_STATES = 10


def expected_gain(
    n: int,
    f: ArrayLike,
    *,
    p: ArrayLike | None = None,
    log_p: ArrayLike | None = None,
    copies: ArrayLike | None = None,
    method: Method | Literal["plain"] = "self_consistent",
) -> float | Floats:
    """The sample mean's variance over that of ``method``: how many times as many draws it is worth.

    Args:
        n: The number of draws.
        f: A real or complex value of any shape for each state.
        p: Each state's mass.
        log_p: Or its natural logarithm.
        copies: How many states each entry stands for, if not one.
        method: One of `sumwise.estimate`'s, or ``"plain"`` for the sample mean.

    Returns:
        The gain for each component of f, as accurate as `variance`. It is 1 where both are 0.

    Examples:
        >>> from sumwise import theory
        >>> round(theory.expected_gain(3000, range(1000), p=[1] * 1000), 1)
        6.4
    """
    space, entries = _space(n, p, log_p, copies)
    values = _values(f, entries)
    # A ratio does not depend on f's scale, so keep its squares in range.
    size = np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
    values = values * np.ldexp(1.0, -np.frexp(size)[1])
    ours, plain = _variance(space, values, method), _variance(space, values, "plain")
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        return _unwrap(np.where(plain == ours, 1.0, plain / ours))


def variance(
    n: int,
    f: ArrayLike,
    *,
    p: ArrayLike | None = None,
    log_p: ArrayLike | None = None,
    copies: ArrayLike | None = None,
    method: Method | Literal["plain"] = "self_consistent",
) -> float | Floats:
    """The variance of the estimate of f's mean from ``n`` draws.

    Args:
        n: The number of draws.
        f: A real or complex value of any shape for each state.
        p: Each state's mass.
        log_p: Or its natural logarithm.
        copies: How many states each entry stands for, if not one.
        method: One of `sumwise.estimate`'s, or ``"plain"`` for the sample mean.

    Returns:
        One for each component of f. It is exact for ``"plain"`` and ``"horvitz_thompson"``, and a
        first-order approximation for the others.

    Examples:
        >>> from sumwise import theory
        >>> round(theory.variance(100, [0, 1], p=[1, 1], method="plain"), 6)
        0.0025
    """
    space, entries = _space(n, p, log_p, copies)
    return _unwrap(_variance(space, _values(f, entries), method))


def weight_covariance(
    n: int,
    *,
    p: ArrayLike | None = None,
    log_p: ArrayLike | None = None,
    method: Literal["horvitz_thompson", "plain"] = "horvitz_thompson",
) -> Floats:
    """The exact covariance matrix C of the states' weights: an estimate's variance is fᵀCf.

    Args:
        n: The number of draws.
        p: Each state's mass.
        log_p: Or its natural logarithm.
        method: ``"horvitz_thompson"`` or ``"plain"``: eq. 7 or eq. 5 of Braams (2025).

    Returns:
        A row and a column for each state, of which there may be up to 16,384.

    Examples:
        >>> from sumwise import theory
        >>> theory.weight_covariance(100, p=[1, 1], method="plain").round(6).tolist()
        [[0.0025, -0.0025], [-0.0025, 0.0025]]
    """
    _check_method(method, ("horvitz_thompson", "plain"))
    space, states = _space(n, p, log_p, None)
    if states > _MAX_MATRIX_STATES:
        raise ValueError(
            f"there are {states:,} states, and the matrix may have {_MAX_MATRIX_STATES:,} rows: "
            "use variance, which needs no matrix"
        )
    matrix = np.empty((states, states))
    for state in range(states):
        matrix[state] = space.covariances(state, method == "plain")
    return matrix


def expected_states(
    n: int,
    *,
    p: ArrayLike | None = None,
    log_p: ArrayLike | None = None,
    copies: ArrayLike | None = None,
) -> float:
    """The expected number of distinct states among ``n`` draws.

    Args:
        n: The number of draws.
        p: Each state's mass.
        log_p: Or its natural logarithm.
        copies: How many states each entry stands for, if not one.

    Returns:
        That number, which sets an accumulator's memory.

    Examples:
        >>> from sumwise import theory
        >>> round(theory.expected_states(1000, p=[1], copies=[1000]))
        632
    """
    return _space(n, p, log_p, copies)[0].expected_states()


def expected_missing_mass(
    n: int,
    *,
    p: ArrayLike | None = None,
    log_p: ArrayLike | None = None,
    copies: ArrayLike | None = None,
) -> float:
    """The expected total probability of the states that ``n`` draws miss.

    Args:
        n: The number of draws.
        p: Each state's mass.
        log_p: Or its natural logarithm.
        copies: How many states each entry stands for, if not one.

    Returns:
        A number from 0 to 1. The nearer it is to 0, the larger the gain.

    Examples:
        >>> from sumwise import theory
        >>> round(theory.expected_missing_mass(1000, p=[1], copies=[1000]), 3)
        0.368
    """
    return _space(n, p, log_p, copies)[0].expected_missing_mass()


def _space(n: int, p: object, log_p: object, copies: object) -> tuple[_core.Space, int]:
    """The core's space, and its number of entries."""
    n = as_whole_number("n", n, 1)
    masses, is_log = as_masses(p, log_p)
    sizes = np.ones(len(masses)) if copies is None else as_reals("copies", copies)
    if sizes.shape != masses.shape:
        raise ValueError(
            f"copies has shape {sizes.shape}, not {masses.shape}: give one for each mass"
        )
    whole = (sizes == np.floor(sizes)) & (sizes >= 1) & (sizes <= _MAX_COPIES)
    require("copies", sizes, whole, "it must be a whole number from 1 to 1e200; drop empty entries")
    return _core.Space(masses, is_log, sizes, n), len(masses)


def _values(f: object, entries: int) -> NDArray[Any]:
    values = as_numbers("f", f)
    if values.shape[:1] != (entries,):
        raise ValueError(f"f has shape {values.shape}: give a value for each of {entries} masses")
    require_finite("f", values)
    return values


def _variance(space: _core.Space, values: NDArray[Any], method: str) -> Floats:
    _check_method(method, (*get_args(Method), "plain"))
    if method == "calibrated" and (uncertain := space.uncertain_states()) < _FEW_UNCERTAIN_STATES:
        warn(
            [
                f"only about {uncertain:.2g} states are drawn in some samples and missed in "
                "others, so the first-order variance of 'calibrated' may be far too small: "
                "simulate with samplers.multinomial and estimate"
            ]
        )
    parts, layout = as_values("f", values, values.shape[:1])
    each = np.array([space.variance(part.copy(), method) for part in parts.T])
    return np.asarray(each.reshape(*layout.shape, -1).sum(axis=-1))


def _check_method(method: str, choices: tuple[str, ...]) -> None:
    if method not in choices:
        raise ValueError(f"method is {method!r}: choose one of {choices}")


def _unwrap(array: Floats) -> float | Floats:
    return array if array.ndim else float(array)
