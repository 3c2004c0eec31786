"""Counts of draws from a list of masses."""

from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from sumwise import _core
from sumwise._inputs.numbers import Integers, Rng, as_whole_number
from sumwise.samplers._arguments import as_masses, as_settings


@overload
def multinomial(
    n: int,
    p: ArrayLike | None = None,
    *,
    log_p: ArrayLike | None = None,
    sparse: Literal[False] = False,
    rng: Rng = None,
    threads: int | None = None,
) -> Integers: ...
@overload
def multinomial(
    n: int,
    p: ArrayLike | None = None,
    *,
    log_p: ArrayLike | None = None,
    sparse: Literal[True],
    rng: Rng = None,
    threads: int | None = None,
) -> tuple[Integers, Integers]: ...
@overload
def multinomial(
    n: int,
    p: ArrayLike | None = None,
    *,
    log_p: ArrayLike | None = None,
    sparse: bool,
    rng: Rng = None,
    threads: int | None = None,
) -> Integers | tuple[Integers, Integers]: ...
def multinomial(
    n: int,
    p: ArrayLike | None = None,
    *,
    log_p: ArrayLike | None = None,
    sparse: bool = False,
    rng: Rng = None,
    threads: int | None = None,
) -> Integers | tuple[Integers, Integers]:
    """How often each category comes up in ``n`` independent draws, for ``n`` up to 2⁶³ − 1.

    Args:
        n: The number of draws.
        p: The mass of each category. The masses need not be normalised.
        log_p: Their logarithms, in place of ``p``.
        sparse: Whether to return only the categories that came up. It does not change the draws.
        rng: A seed or a NumPy ``Generator``, which advances.
        threads: The most threads to use. It does not change the draws.

    Returns:
        An int64 count for each category; or, if ``sparse``, the pair ``(indices, counts)`` of those
        that came up, in order.

    Examples:
        >>> from sumwise import samplers
        >>> samplers.multinomial(10**18, [0, 5, 0], sparse=True)
        (array([1]), array([1000000000000000000]))

    References:
        Hörmann (1993), [The generation of binomial random
        variates](https://doi.org/10.1080/00949659308811496).
    """
    n = as_whole_number("n", n)
    masses, is_log = as_masses(p, log_p)
    settings = as_settings(rng, threads)
    if sparse:
        return _core.multinomial_sparse(n, masses, is_log, settings)
    counts = np.zeros(len(masses), np.int64)
    _core.multinomial_dense(n, masses, is_log, counts, settings)
    return counts
