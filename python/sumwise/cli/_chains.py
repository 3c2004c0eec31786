"""Markov chains, streamed into a bounded number of accumulators."""

import math
import operator

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._averages.accumulator import Accumulator
from sumwise._averages.chains.diagnostics import early_drift
from sumwise._averages.chains.estimate import _from_report
from sumwise._averages.independent.result import StateEstimate
from sumwise._inputs.numbers import Floats
from sumwise.cli._draws import Draws
from sumwise.cli._errors import Failure

# Fewer chains than this are cut into about `_BLOCKS` blocks, as `estimate_chains` does.
_ENOUGH_CHAINS = 4
_BLOCKS = 8
# Further chains share an accumulator with earlier ones. The estimate pools them anyway.
_MOST_APART = 256
_MOST_TRACE = 4096


class _Chain:
    """One chain in blocks, which double in length as it grows, and a thinned trace of log p."""

    def __init__(self, empty: Accumulator) -> None:
        self.empty, self.blocks = empty, [empty.copy()]
        self.n_rows, self.block_rows = 0, 1
        self.trace: Floats = np.empty(0)
        self.stride = 1

    def add(self, draws: Draws, in_blocks: bool) -> None:
        masses = draws.masses[-self.n_rows % self.stride :: self.stride]
        if draws.counts is None:
            self.trace = np.concatenate([self.trace, masses if draws.are_logs else np.log(masses)])
        while len(self.trace) > _MOST_TRACE:
            self.trace, self.stride = self.trace[::2], 2 * self.stride
        while len(draws):
            if in_blocks and self.n_rows == len(self.blocks) * self.block_rows:
                if len(self.blocks) == 2 * _BLOCKS:
                    self.blocks = list(map(operator.iadd, self.blocks[::2], self.blocks[1::2]))
                    self.block_rows *= 2
                self.blocks.append(self.empty.copy())
            room = len(self.blocks) * self.block_rows - self.n_rows if in_blocks else len(draws)
            draws[:room].add_to(self.blocks[-1])
            self.n_rows += min(room, len(draws))
            draws = draws[room:]

    def regroup(self, n_blocks: int) -> None:
        """Joins neighbours, so that at most this many blocks remain, as even as they can be."""
        sizes = np.array([block.n_draws for block in self.blocks], dtype=np.float64)
        middles = (np.cumsum(sizes) - sizes / 2) / max(sizes.sum(), 1)
        joined: dict[int, Accumulator] = {}
        for middle, block in zip(middles, self.blocks, strict=True):
            first = joined.setdefault(min(int(middle * n_blocks), n_blocks - 1), block)
            if first is not block:
                first.merge(block)
        self.blocks = list(joined.values())


class Chains:
    """The chains of a run. Their draws are already known to agree with each other."""

    def __init__(self, empty: Accumulator) -> None:
        self._empty, self._chains = empty, list[_Chain]()
        self.n_chains = 0
        self.forget_labels()

    def forget_labels(self) -> None:
        """Takes later draws as new chains, whatever their labels."""
        self._labels, self._numbers = np.empty(0, np.uint64), np.empty(0, np.intp)

    def add(self, draws: Draws, labels: NDArray[np.uint64] | None) -> None:
        """Adds each draw to the chain with its label."""
        labels = np.zeros(len(draws), np.uint64) if labels is None else labels
        slots = (self._numbered(labels) % _MOST_APART).astype(np.uint8)
        order = np.argsort(slots, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(slots[order])) + 1):
            self._chains[slots[rows[0]]].add(draws[rows], self.n_chains < _ENOUGH_CHAINS)

    def add_saved(self, saved: Accumulator) -> None:
        """Adds a whole chain."""
        self._grow(1)
        self._chains[(self.n_chains - 1) % _MOST_APART].blocks[-1].merge(saved)

    def _numbered(self, labels: NDArray[np.uint64]) -> NDArray[np.intp]:
        """Each label's chain. They are numbered as they first appear."""
        distinct, first = np.unique(labels, return_index=True)
        new = labels[np.sort(first[~np.isin(distinct, self._labels)])]
        if new.size:
            known = np.concatenate([self._labels, new])
            numbers = np.concatenate([self._numbers, self.n_chains + np.arange(new.size)])
            order = np.argsort(known)
            self._labels, self._numbers = known[order], numbers[order]
            self._grow(new.size)
        return self._numbers[np.searchsorted(self._labels, labels)]

    def _grow(self, n_new: int) -> None:
        if self.n_chains < _ENOUGH_CHAINS <= self.n_chains + n_new:
            for chain in self._chains:
                chain.regroup(1)
        self.n_chains += n_new
        n_slots = min(self.n_chains, _MOST_APART)
        self._chains += [_Chain(self._empty) for _ in range(n_slots - len(self._chains))]

    def estimate(self) -> StateEstimate:
        """The result of `combine_chains`, with the check for warm-up that needs the order."""
        lengths = [sum(block.n_draws for block in chain.blocks) for chain in self._chains]
        for chain, length in zip(self._chains, lengths, strict=True):
            chain.regroup(max(round(_BLOCKS * length / sum(lengths)), 1))
        blocks = [block._core for chain in self._chains for block in chain.blocks if block.n_draws]
        if len(blocks) < _ENOUGH_CHAINS:
            raise Failure(
                f"error bars need at least {_ENOUGH_CHAINS} chains, or as many rows in order to "
                "cut into blocks (a saved accumulator keeps no order): give more"
            )
        report = _core.combine_chains(blocks)
        report["n_chains"] = self.n_chains - lengths.count(0)
        traces = [chain.trace for chain in self._chains]
        drift = math.nan
        if self.n_chains <= _MOST_APART:
            drift = early_drift(np.concatenate(traces), np.array([len(t) for t in traces], np.intp))
        return _from_report(report, drift)
