"""Single draws from a list of masses."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sumwise import _core
from sumwise._inputs.numbers import Integers, Rng, as_whole_number
from sumwise.samplers._arguments import as_masses, as_settings, room_for_draws


class Categorical:
    """Draws index ``i`` with probability in proportion to ``p[i]``, in constant time a draw.

    Give exactly one of ``p`` and ``log_p``; neither needs to be normalised. A category of zero
    mass is never drawn. The object is immutable: threads may share it, and it can be pickled.

    >>> Categorical([0, 5, 0]).sample(3)
    array([1, 1, 1])
    """

    __module__ = "sumwise.samplers"

    def __init__(self, p: ArrayLike | None = None, *, log_p: ArrayLike | None = None) -> None:
        masses, self._is_log = as_masses(p, log_p)
        self._masses = masses.copy()
        self._table = _core.Categorical(self._masses, self._is_log)

    def sample(self, n: int, rng: Rng = None, *, threads: int | None = None) -> Integers:
        """``n`` independent indices, as int64.

        ``rng`` is a seed or a NumPy ``Generator``, which advances. ``threads`` caps the threads
        used, and does not change the draws.
        """
        n = as_whole_number("n", n)
        draws = room_for_draws((n,), np.int64, "draw in batches, or get counts from multinomial")
        self._table.fill(draws, as_settings(rng, threads))
        return draws

    def __repr__(self) -> str:
        return f"<Categorical of {len(self._masses):,} categories>"

    def __getstate__(self) -> dict[str, Any]:
        return {"log_p" if self._is_log else "p": self._masses}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Categorical.__init__(self, **state)
