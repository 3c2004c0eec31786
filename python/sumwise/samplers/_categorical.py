"""Single draws from a list of masses."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sumwise import _core
from sumwise._inputs.numbers import Integers, Rng, as_whole_number
from sumwise._pickles import Versioned
from sumwise.samplers._arguments import as_masses, as_settings, room_for_draws


class Categorical(Versioned):
    """Draws index ``i`` with probability in proportion to ``p[i]``, in constant time a draw.

    A category of zero mass is never drawn. The object is immutable: threads may share it, and it
    can be pickled.

    Args:
        p: The mass of each category. The masses need not be normalised.
        log_p: Their logarithms, in place of ``p``.

    Examples:
        >>> from sumwise import samplers
        >>> samplers.Categorical([0, 5, 0]).sample(3)
        array([1, 1, 1])

    References:
        Walker (1977), [An efficient method for generating discrete random variables with general
        distributions](https://doi.org/10.1145/355744.355749).
    """

    __module__ = "sumwise.samplers"

    def __init__(self, p: ArrayLike | None = None, *, log_p: ArrayLike | None = None) -> None:
        masses, self._is_log = as_masses(p, log_p)
        self._masses = masses.copy()
        self._table = _core.Categorical(self._masses, self._is_log)

    def sample(self, n: int, rng: Rng = None, *, threads: int | None = None) -> Integers:
        """Independent draws.

        Args:
            n: How many.
            rng: A seed or a NumPy ``Generator``, which advances.
            threads: The most threads to use. It does not change the draws.

        Returns:
            The index of each draw's category, as int64.

        Examples:
            >>> from sumwise import samplers
            >>> draws = samplers.Categorical([1, 3]).sample(100_000, rng=0)
            >>> round(float(draws.mean()), 2)
            0.75
        """
        n = as_whole_number("n", n)
        draws = room_for_draws((n,), np.int64, "draw in batches, or get counts from multinomial")
        self._table.fill(draws, as_settings(rng, threads))
        return draws

    def __repr__(self) -> str:
        return f"<Categorical of {len(self._masses):,} categories>"

    def __getstate__(self) -> dict[str, Any]:
        return {"log_p" if self._is_log else "p": self._masses}

    def __setstate__(self, stored: Any) -> None:
        # The table is not stored, but built again from the masses.
        super().__setstate__(stored)
        Categorical.__init__(self, vars(self).pop("p", None), log_p=vars(self).pop("log_p", None))
