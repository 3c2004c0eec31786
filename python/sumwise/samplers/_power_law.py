"""A test distribution on 96-bit integers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sumwise import _core
from sumwise._inputs.numbers import Floats, Rng, as_counts, as_real, as_whole_number, require
from sumwise._pickles import Versioned
from sumwise.samplers._arguments import as_settings, room_for_draws


@dataclass(frozen=True, eq=False)
class Draws(Versioned):
    """Independent draws from a `PowerLaw`, in the order drawn."""

    __module__ = "sumwise.samplers"

    states: NDArray[np.uint32]
    """Shape ``(n, 3)``: each 96-bit integer as three words, the high word first."""
    log_p: Floats
    """The log mass of each draw. The masses of all states sum to ``exp(law.log_z)``."""


class PowerLaw:
    """The test distribution of Braams (2025), on the integers 0 ≤ i < 2⁹⁶.

    State i has mass T(i) − T(i + 1), with T(x) = (1 + x/a)^(−b). The scale ``a`` sets how many
    states are common, and a smaller exponent ``b`` makes the tail heavier. Each may be from 1e-100
    to 1e100. Every bit of a state is random, however far out it lies.

    >>> PowerLaw(1, 1).sample(1000).states.shape
    (1000, 3)
    """

    __module__ = "sumwise.samplers"

    def __init__(self, a: float, b: float) -> None:
        self._a, self._b = as_real("a", a), as_real("b", b)
        self._law = _core.PowerLaw(self._a, self._b)

    @property
    def a(self) -> float:
        """The scale."""
        return self._a

    @property
    def b(self) -> float:
        """The tail exponent."""
        return self._b

    @property
    def log_z(self) -> float:
        """The logarithm of the sum of all masses, 1 − T(2⁹⁶)."""
        return self._law.log_z()

    def log_p(self, states: ArrayLike) -> Floats:
        """The log masses of ``states``, whose last axis holds three words, the high word first."""
        words = as_counts("states", states)
        if words.shape[-1:] != (3,):
            raise ValueError(
                f"states has shape {words.shape}: give each state as three 32-bit words, "
                "the high word first"
            )
        require("states", words, words < 2**32, "a word must be below 2^32")
        return self._law.log_p(words.astype(np.uint32).reshape(-1)).reshape(words.shape[:-1])

    def sample(self, n: int, rng: Rng = None, *, threads: int | None = None) -> Draws:
        """``n`` independent draws.

        ``rng`` is a seed or a NumPy ``Generator``, which advances. ``threads`` caps the threads
        used, and does not change the draws.
        """
        n = as_whole_number("n", n)
        cure = "draw in batches"
        draws = Draws(room_for_draws((n, 3), np.uint32, cure), room_for_draws((n,), float, cure))
        self._law.fill(draws.states.reshape(-1), draws.log_p, as_settings(rng, threads))
        return draws

    def __repr__(self) -> str:
        return f"PowerLaw(a={self._a!r}, b={self._b!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._a, self._b)
