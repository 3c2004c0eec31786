"""An accumulator's states, as arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats, Integers
from sumwise._pickles import Versioned


@dataclass(frozen=True, eq=False)
class StateTable(Versioned):
    """An accumulator's states in order of hash. Read a column as ``t.count`` or ``t["count"]``.

    Attributes:
        hash: Of shape ``(n_states, 2)``, as from `hash_states`.
        count: How often each state was drawn.
        log_p: Its log p, as first given.
        f: Its f, as first given, or with ``noisy`` its mean. ``None`` without f, and under
            ``compress``.
        weight: Its weight in the average. Under a proposal, this is its share of q.
        log_q: Its log q, or ``None`` without a proposal.

    Examples:
        >>> import sumwise as sw
        >>> draws = sw.Accumulator()
        >>> draws.update(["A", "A", "B"], [0, 0, 1], p=[2, 2, 1])
        >>> table = draws.table()
        >>> table.count[(table.hash == sw.hash_states(["A"])).all(axis=1)]
        array([2])
    """

    __module__ = "sumwise"

    hash: NDArray[np.uint64]
    count: Integers
    log_p: Floats
    f: Any
    weight: Floats
    log_q: Floats | None = None

    def __getitem__(self, column: str) -> Any:
        return self.log_q if column == "log_q" else vars(self)[column]
