"""Each group's distinct states, and the covariances of their estimates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._inputs.numbers import Floats, Integers
from sumwise._results.covariance import Covariance, Parts

# Covariances take the groups in turns of about this many numbers.
_MOST_NUMBERS = 2**22


@dataclass(frozen=True, eq=False)
class GroupTable:
    """The states of all groups, one group after another. The core reads it by attribute.

    Attributes:
        ends: Where each group's states end.
        log_pi: Each state's log probability within its group.
        counts: How often it was drawn.
        threads: The most threads to use.
    """

    ends: Integers
    log_pi: Floats
    counts: Integers
    threads: int | None = None

    @cached_property
    def sizes(self) -> Integers:
        """Each group's number of states."""
        return np.diff(self.ends, prepend=0)

    @cached_property
    def pi(self) -> Floats:
        """Each state's probability."""
        return np.exp(self.log_pi)

    @cached_property
    def mass(self) -> Floats:
        """The probability of each group's states."""
        return self.sums(self.pi)

    @cached_property
    def n_draws(self) -> Integers:
        """Each group's."""
        return self.sums(self.counts)

    def sums(self, of_states: NDArray[Any]) -> NDArray[Any]:
        """The sum over each group."""
        return np.add.reduceat(of_states, self.ends - self.sizes)

    def for_states(self, of_groups: NDArray[Any]) -> NDArray[Any]:
        """Each group's entry, for each of its states."""
        return of_groups.repeat(self.sizes, axis=0)

    def weigh(self, values: Floats) -> _core.Report:
        """The core's report for a row of values a state, with a row for each group."""
        report = _core.weigh_groups(self, np.ascontiguousarray(values))
        for name in vars(report).keys() - {"weights"}:
            setattr(report, name, getattr(report, name).reshape(len(self.ends), -1))
        return report

    def some(self, groups: Parts) -> tuple["GroupTable", Parts]:
        """The table of some groups, and the places of its states here."""
        sizes = self.sizes[groups]
        ends = np.cumsum(sizes)
        at = np.arange(ends[-1]) + (self.ends[groups] - ends).repeat(sizes)
        return replace(self, ends=ends, log_pi=self.log_pi[at], counts=self.counts[at]), at


class WithinGroups(Covariance):
    """The covariance of each group's parts in turn, from one of the variances in a report.

    An unbiased variance may be negative. So a group's own is at least ``floor``, but sums over
    groups take them as they are.
    """

    def __init__(
        self,
        table: GroupTable,
        values: Floats,
        name: str,
        variance: Floats,
        floor: Floats | float = 0.0,
    ) -> None:
        self._table, self._values, self._name, self._unclipped = table, values, name, variance
        self.variance = np.maximum(variance, floor).ravel()

    def between(self, parts: Parts) -> Floats:
        groups, columns = np.divmod(parts, self._values.shape[1])
        (used, at), (wanted, k) = (np.unique(x, return_inverse=True) for x in (groups, columns))
        blocks = self._unclipped[used][:, wanted, None]
        if wanted.size > 1:
            table, states = self._table.some(used)
            blocks = self._blocks(table, self._values[np.ix_(states, wanted)])
        matrix = np.where(at[:, None] == at, blocks[at[:, None], k[:, None], k], 0.0)
        return np.where(parts[:, None] == parts, self.variance[parts], matrix)

    def combined(self, parts: Parts, slopes: Floats) -> Floats:
        width = self._values.shape[1]
        used, at = np.unique(parts // width, return_inverse=True)
        if used.size <= 1:
            return super().combined(parts, slopes)
        by_group = np.zeros((used.size, width, len(slopes)))
        np.add.at(by_group, (at, parts % width), slopes.T)
        if width == 1:
            return np.asarray((by_group[:, 0].T * self._unclipped[used, 0]) @ by_group[:, 0])
        table, states = self._table.some(used)
        if len(slopes) > width:
            mixed = self._blocks(table, self._values[states]) @ by_group
            return np.asarray(np.tensordot(by_group, mixed, ((0, 1), (0, 1))))
        columns = [table.for_states(by_group[..., k]) for k in range(len(slopes))]
        combinations = np.einsum("sj,ksj->sk", self._values[states], columns)
        return np.asarray(self._blocks(table, combinations).sum(axis=0))

    def summed(self, shares: Floats, columns: Parts, slopes: Floats | None = None) -> Floats:
        """The matrix of some columns, or of combinations of them, in a weighted sum over groups."""
        values = self._values[:, columns] if slopes is None else self._values[:, columns] @ slopes.T
        used, total = np.flatnonzero(shares), np.zeros((values.shape[1],) * 2)
        n_turns = min(len(values) * total.size // _MOST_NUMBERS + 1, used.size)
        for groups in np.array_split(used, n_turns) if used.size else ():
            table, states = self._table.some(groups)
            total += np.tensordot(shares[groups] ** 2, self._blocks(table, values[states]), 1)
        return total

    def _blocks(self, table: GroupTable, values: Floats) -> Floats:
        """Each group's matrix, from the variances of sums and differences of columns."""
        values = values - table.for_states(values[table.ends - 1])
        scales = np.abs(values).max(axis=0)
        values /= np.where(scales > 0, scales, 1)
        blocks = np.empty((len(table.ends), len(scales), len(scales)))
        for j in range(len(scales)):
            own, others = values[:, j, None], values[:, j:]
            of_sum, of_gap = (
                getattr(table.weigh(own + sign * others), self._name) for sign in (1, -1)
            )
            blocks[:, j, j:] = blocks[:, j:, j] = (of_sum - of_gap) / 4 * scales[j] * scales[j:]
        return blocks

    def __reduce__(self) -> tuple[Any, ...]:
        floor = self.variance.reshape(self._unclipped.shape)
        return WithinGroups, (self._table, self._values, self._name, self._unclipped, floor)
