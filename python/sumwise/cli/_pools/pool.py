"""What all pools do, and what several need."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.batch import CoreDraws, CoreValues
from sumwise._results.estimate import Estimate
from sumwise.cli._options import GatherOptions
from sumwise.cli._readers.batch import RowBatch


class Pool(ABC):
    """Draws of one kind.

    Attributes:
        total: The collector that has them all.
        n_chains: The chains or runs so far.
    """

    total: Any

    def __init__(self, options: GatherOptions) -> None:
        self.options, self.n_chains = options, 0

    @property
    def n_draws(self) -> int:
        """The number of draws so far."""
        return int(self.total.n_draws)

    def begin_file(self, number: int) -> None:  # noqa: B027
        """Marks the start of the file with this number."""

    @abstractmethod
    def add(self, draws: CoreDraws | None, f: CoreValues | None, batch: RowBatch) -> None:
        """Adds a batch. A bare series has no ``draws``."""

    def add_saved(self, saved: Any) -> None:
        """Adds a saved accumulator."""
        raise ValueError(
            "a saved accumulator keeps neither the temperatures nor the groups of its draws: give "
            "the files of draws themselves"
        )

    def estimate(self, **how: Any) -> Estimate:
        """The result, given the arguments of the library's call."""
        result: Estimate = self.total.estimate(**how)
        return result

    def given(self, *names: str) -> dict[str, Any]:
        """The library's arguments for the options that were given, so that its defaults hold."""
        return {name: value for name in names if (value := getattr(self.options, name)) is not None}


class Numbering:
    """Numbers the rows' labels in the order in which they first come."""

    def __init__(self) -> None:
        self._numbers: dict[int, int] = {}
        self.count = 0

    def forget(self) -> None:
        """Takes all later labels as new."""
        self._numbers = {}

    def of(self, batch: RowBatch) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Each row's number, and the first row of each new label."""
        words = np.zeros(len(batch), np.uint64) if batch.chains is None else batch.chains
        distinct, firsts, which = np.unique(words, return_index=True, return_inverse=True)
        numbers = np.array([self._numbers.get(word, -1) for word in distinct.tolist()])
        new = np.flatnonzero(numbers < 0)
        new = new[np.argsort(firsts[new])]
        numbers[new] = self.count + np.arange(len(new))
        self._numbers.update(zip(distinct[new].tolist(), numbers[new].tolist(), strict=True))
        self.count += len(new)
        return numbers[which], firsts[new]


class KeptRows:
    """Every row, for the calls that take them all at once."""

    def __init__(self) -> None:
        self._batches: list[dict[str, Any]] = []

    def add(self, draws: CoreDraws, f: CoreValues | None, labels: NDArray[np.intp]) -> None:
        """Keeps a batch."""
        mass = "log_p" if draws.are_logs else "p"
        columns = {"states": draws.states[1], "f": f and f[0].reshape(len(labels), -1)}
        columns |= {mass: draws.masses, "log_q": draws.log_q, "counts": draws.counts}
        self._batches.append(columns | {"labels": labels})

    def columns(self) -> dict[str, Any]:
        """Those that there are, by the names of the library's arguments. f is in real parts."""
        names = [name for name, column in self._batches[0].items() if column is not None]
        return {name: np.concatenate([each[name] for each in self._batches]) for name in names}
