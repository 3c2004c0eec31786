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
    """Independent draws from a `PowerLaw`, in the order drawn.

    Attributes:
        states: Shape ``(n, 3)``: each 96-bit integer as three words, the high word first.
        log_p: The log mass of each draw. The masses of all states sum to ``exp(law.log_z)``.

    Examples:
        >>> from sumwise import samplers
        >>> draws = samplers.PowerLaw(1, 1).sample(5, rng=0)
        >>> draws.states.shape, draws.log_p.shape
        ((5, 3), (5,))
    """

    __module__ = "sumwise.samplers"

    states: NDArray[np.uint32]
    log_p: Floats


class PowerLaw(Versioned):
    """The test distribution of Braams (2025), on the integers 0 ≤ i < 2⁹⁶.

    State i has mass T(i) − T(i + 1), with T(x) = (1 + x/a)^(−b). Every bit of a state is random,
    however far out it lies.

    Args:
        a: The scale, which sets how many states are common. From 1e-100 to 1e100.
        b: The exponent, in the same range. A smaller one makes the tail heavier.

    Examples:
        >>> from sumwise import samplers
        >>> samplers.PowerLaw(a=10, b=2)
        PowerLaw(a=10.0, b=2.0)

    References:
        Braams (2025), [A better linear unbiased estimator for averages over discrete
        structures](https://arxiv.org/abs/2507.19294).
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
        """The log masses of any states.

        Args:
            states: An array whose last axis holds three 32-bit words, the high word first.

        Returns:
            One number for each state.

        Examples:
            >>> import numpy as np
            >>> from sumwise import samplers
            >>> np.exp(samplers.PowerLaw(1, 1).log_p([[0, 0, 0], [0, 0, 1]])).round(4)
            array([0.5   , 0.1667])
        """
        words = as_counts("states", states)
        if words.shape[-1:] != (3,):
            raise ValueError(
                f"states has shape {words.shape}: give each state as three 32-bit words, "
                "the high word first"
            )
        require("states", words, words < 2**32, "a word must be below 2^32")
        return self._law.log_p(words.astype(np.uint32).reshape(-1)).reshape(words.shape[:-1])

    def sample(self, n: int, rng: Rng = None, *, threads: int | None = None) -> Draws:
        """Independent draws.

        Args:
            n: How many.
            rng: A seed or a NumPy ``Generator``, which advances.
            threads: The most threads to use. It does not change the draws.

        Returns:
            The states, with the log mass of each.

        Examples:
            >>> from sumwise import samplers
            >>> samplers.PowerLaw(1, 1).sample(1000, rng=0).states.shape
            (1000, 3)
        """
        n = as_whole_number("n", n)
        cure = "draw in batches"
        draws = Draws(room_for_draws((n, 3), np.uint32, cure), room_for_draws((n,), float, cure))
        self._law.fill(draws.states.reshape(-1), draws.log_p, as_settings(rng, threads))
        return draws

    def __repr__(self) -> str:
        return f"PowerLaw(a={self._a!r}, b={self._b!r})"

    def __getstate__(self) -> dict[str, Any]:
        return {"_a": self._a, "_b": self._b}

    def __setstate__(self, stored: Any) -> None:
        super().__setstate__(stored)
        self._law = _core.PowerLaw(self._a, self._b)
