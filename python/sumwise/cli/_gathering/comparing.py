"""A watch over the files of a run, for two mistakes that no file shows alone.

A file may repeat another's draws, which makes the error bar too small. Or two files may name the
same states differently, which doubles the states: files of draws from one distribution share their
frequent states, so one that is absent from a file, though chance cannot explain that, is a sign.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import Floats, Integers
from sumwise._results.findings import Kind
from sumwise.cli._findings import Remarks

# A file's frequent states are picked from this many of its first rows.
_OPENING_ROWS = 4096
_N_FREQUENT = 32
# Two files start alike if they agree on this many runs of one state, of which so many differ.
_OPENING_RUNS, _VARIED_RUNS = 64, 8
# Whatever has a smaller chance than this is taken to be no coincidence.
_LOG_CHANCE = math.log(1e-9)
# The low bits of a hash, by which most rows are ruled out without a search.
_SIEVE = 1 << 16

_COPIES = Kind(
    "files-copied",
    "A file holds draws that another holds too.",
    "{file} {verb} the same draws as {other}, so they count twice and the error bar is too small.",
    "Give each draw once, and give each run of the sampler a seed of its own.",
)
_RENAMED = Kind(
    "files-name-states-differently",
    "A file lacks a state that another drew often.",
    "{other} drew one state {count:,} times that {file} never drew. Unless they are meant to hold "
    "different states, they name the same states differently, so each counts twice and the result "
    "is wrong.",
    "Check that both have the same state columns, in one order and precision; for states that were "
    "strings in Python, pass --state-as text.",
)


class _StateCounter:
    """Counts the draws of a few states, each known by one word of its hash."""

    def __init__(self, states: NDArray[np.uint64]) -> None:
        self.states, self.counts = states, np.zeros(len(states))
        self._sieve = np.zeros(_SIEVE, np.bool_)
        self._sieve[states.astype(np.uint16)] = True

    def add(self, states: NDArray[np.uint64], counts: Integers) -> None:
        rows = np.flatnonzero(self._sieve[states.astype(np.uint16)])
        which = np.searchsorted(self.states, states[rows]) % max(len(self.states), 1)
        weights = counts[rows] * (self.states[which] == states[rows])
        self.counts += np.bincount(which, weights, len(self.states))


@dataclass
class FileSummary:
    """The little that is kept of one file's draws.

    Attributes:
        reference: An earlier file, whose frequent states are looked for in this one.
        least_log_p: Below this, a capped accumulator may have drawn a state and let it go.
        checksum: Of the draws in any order and grouping. It adds up over files.
        opening: The first draws in order, if they change state often enough to tell files apart.
        log_chance: A bound on the log of the chance that other draws have the same counts.
    """

    name: str
    kind: str
    reference: "FileSummary | None"
    least_log_p: float = -math.inf
    n_draws: int = 0
    checksum: int = 0
    opening: bytes | None = None
    log_chance: float = 0.0
    _first_rows: list[tuple[NDArray[np.uint64], Floats, Integers]] = field(default_factory=list)
    _n_first_rows: int = 0
    _frequent: _StateCounter | None = None

    def __post_init__(self) -> None:
        frequent = self.reference and self.reference._frequent
        self._sought = _StateCounter(frequent.states) if frequent else None

    def add(self, hashes: NDArray[np.uint64], log_p: Floats, counts: Integers | None) -> None:
        """Takes in the next rows."""
        states = hashes[:, 0].copy()
        counts = np.ones(len(states), np.int64) if counts is None else counts
        self.n_draws += int(counts.sum())
        self.checksum = (self.checksum + int(states @ counts.astype(np.uint64))) % 2**64
        if self._sought and not self._sought.counts.all():
            self._sought.add(states, counts)
        if self._frequent:
            self._frequent.add(states, counts)
            return
        self._first_rows.append((states, log_p, counts))
        self._n_first_rows += len(states)
        if self._n_first_rows >= _OPENING_ROWS:
            self.close_opening()

    def close_opening(self) -> None:
        """Sums up the first rows, unless that is done."""
        if self._frequent:
            return
        states, log_p, counts = map(np.concatenate, zip(*self._first_rows, strict=True))
        self._first_rows = []
        distinct, first, which = np.unique(states, return_index=True, return_inverse=True)
        totals = np.bincount(which, counts)
        chosen = np.sort(np.argsort(totals)[-_N_FREQUENT:])
        self._frequent, self._frequent_log_p = _StateCounter(distinct[chosen]), log_p[first[chosen]]
        self._frequent.add(states, counts)
        # By Stirling, no count c is matched with a chance above 1/√(2πc). The total fixes one.
        self.log_chance = -0.5 * float(np.log(2 * np.pi * np.sort(totals[totals > 0])[:-1]).sum())
        states, counts = states[:_OPENING_ROWS], counts[:_OPENING_ROWS]
        changes = np.flatnonzero(states[1:] != states[:-1])[:_OPENING_RUNS]
        runs = states[changes].tolist(), np.diff(np.cumsum(counts)[changes], prepend=0).tolist()
        # A chain that flips between two states at nearly every step always starts alike.
        if len(changes) == _OPENING_RUNS and len(set(zip(*runs, strict=True))) >= _VARIED_RUNS:
            self.opening = np.array(runs, np.uint64).tobytes()

    def n_missed(self) -> int:
        """The reference's count of a state that this file lacks, if chance cannot explain that."""
        has = self.reference
        if not (has and has._frequent and self._sought):
            return 0
        is_absent = (self._sought.counts == 0) & (has._frequent_log_p > self.least_log_p + 1e-3)
        count = int(has._frequent.counts[is_absent].max(initial=0))
        # Each draw of a state falls in a file with a chance in proportion to the file's size.
        return count if -count * math.log1p(self.n_draws / has.n_draws) < _LOG_CHANCE else 0


class FileWatch:
    """Compares each file with those before it."""

    def __init__(self, remarks: Remarks, are_independent: bool, are_named: bool) -> None:
        self._remarks, self._are_independent = remarks, are_independent
        self._are_named = are_named
        self._largest: FileSummary | None = None
        self._by_checksum: dict[int, str] = {}
        self._by_opening: dict[bytes, str] = {}
        self._checksum = 0

    def begin(self, name: str, kind: str) -> FileSummary:
        """An empty summary, for the next file's rows."""
        largest = self._largest
        # Chains may rightly stay apart for long, and have checks of their own.
        is_comparable = (
            largest and self._are_named and (self._are_independent or largest.kind != kind)
        )
        return FileSummary(name, kind, largest if is_comparable else None)

    def end(self, file: FileSummary) -> None:
        """Compares a file that has draws."""
        file.close_opening()
        self._checksum = (self._checksum + file.checksum) % 2**64
        if file.log_chance < _LOG_CHANCE:
            if twin := self._by_checksum.get(file.checksum):
                self._remarks.once(_COPIES(file=file.name, verb="holds", other=twin))
            self._by_checksum[file.checksum] = file.name
        if file.opening:
            if twin := self._by_opening.get(file.opening):
                self._remarks.once(_COPIES(file=file.name, verb="starts with", other=twin))
            self._by_opening[file.opening] = file.name
        if file.reference and (count := file.n_missed()):
            self._remarks.once(_RENAMED(file=file.name, other=file.reference.name, count=count))
        file.reference = None
        if self._largest is None or file.n_draws > self._largest.n_draws:
            self._largest = file

    def finish(self) -> None:
        """Looks for a file that is all the others put together."""
        whole = self._largest
        if (
            whole
            and whole.log_chance < _LOG_CHANCE
            and 2 * whole.checksum % 2**64 == self._checksum
        ):
            others = "the other files together"
            self._remarks.once(_COPIES(file=whole.name, verb="holds", other=others))
