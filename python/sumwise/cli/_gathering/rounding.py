"""The rounding of a column of energies, which the library cannot find once β has multiplied it."""

import numpy as np

from sumwise import _core
from sumwise._inputs.numbers import Floats
from sumwise.cli._readers.batch import RowBatch

_N_ROWS = 1 << 16
# From here up, six digits leave whole numbers.
_LARGEST_EXACT = 1e5


class FirstEnergies:
    """The energies of the first rows."""

    def __init__(self, beta: float) -> None:
        self._beta, self._energies = beta, np.empty(0)

    def add(self, batch: RowBatch) -> None:
        """Takes in rows that the library has accepted."""
        if len(self._energies) < _N_ROWS:
            drawn = batch.reals["--energy"][
                slice(None) if batch.counts is None else batch.counts > 0
            ]
            self._energies = np.concatenate([self._energies, drawn])[:_N_ROWS]

    def log_p_step(self) -> float | None:
        """The step of log p that they show. ``None`` leaves it for the library to find."""
        energies, beta = self._energies, self._beta
        if not energies.size:
            return None
        if _are_counted(energies):
            return 0.0
        # The finder looks at the largest values, which are those of the most probable states.
        step = abs(beta) * _core.find_step(-np.sign(beta) * energies)
        return step if step > 1.01 * _core.find_step(-beta * energies) else None


def _are_counted(energies: Floats) -> bool:
    """Whether they are whole numbers of quarters, as the energies of lattice models are."""
    return bool(np.abs(energies).max() < _LARGEST_EXACT and not (energies % 0.25).any())
