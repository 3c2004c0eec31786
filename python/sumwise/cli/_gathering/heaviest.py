"""The heaviest states as the files spell them: for ``--top``, and to catch a misspelt one.

A state that is misspelt in one row becomes a second state with the same mass. If that mass is
large it moves the estimate far, however many draws there are.
"""

import math
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise._results.findings import Finding, Kind
from sumwise.cli._errors import shortened
from sumwise.cli._readers.batch import RowBatch

_N_COMPARED = _MOST_TYPED_COLUMNS = 64
_N_SLOTS = 1 << 13
# The chance of a false warning, for states that differ only in case and marks, and for any others.
_CHANCE_IF_ALIKE, _CHANCE = 0.009, 0.001
_MOST_SLIPS = 16

_MISSPELT = Kind(
    "state-misspelt",
    "A state that is rare in the files has the mass of one that is frequent.",
    "{where}: the state '{rare}' has a count of {n_rare:,}, and '{frequent}', which has the same "
    "mass, of {n_frequent:,}. They count as two states, but one so heavy would not be so rare.",
    "If they are one state, spell them alike.",
)


@dataclass
class _Sighting:
    text: str
    where: str
    log_p: float
    count: float = 0


class HeaviestStates:
    """Keeps at least ``size`` states, each known by one word of its hash."""

    def __init__(self, size: int | None) -> None:
        self._size, self._floor = max(size or 0, _N_COMPARED), -math.inf
        self._is_needed = size is not None
        self._states: dict[int, _Sighting] = {}
        # Most rows are of a state that has a slot, and are counted there without a search.
        self._slots, self._counts = np.zeros(_N_SLOTS, np.uint64), np.zeros(_N_SLOTS)

    def add(self, batch: RowBatch, log_p: Floats) -> None:
        """Takes in the next rows."""
        if len(batch.header.roles.state) > _MOST_TYPED_COLUMNS and not self._is_needed:
            return
        rows = np.flatnonzero(log_p > self._floor)
        words = batch.hashes[rows, 0]
        counts = np.ones(len(rows)) if batch.counts is None else batch.counts[rows]
        slots = words.view(np.int64) & (_N_SLOTS - 1)
        has_slot = self._slots[slots] == words
        self._counts += np.bincount(slots, counts * has_slot, _N_SLOTS)
        if not (others := np.flatnonzero(~has_slot & (counts > 0))).size:
            return
        words, firsts, which = np.unique(words[others], return_index=True, return_inverse=True)
        rows, totals = rows[others[firsts]], np.bincount(which, counts[others])
        for k in np.lexsort((rows, -log_p[rows]))[: self._size + 1]:
            word, row = int(words[k]), int(batch.rows[rows[k]])
            if word not in self._states:
                text = " ".join(batch.cells(row, batch.header.roles.state))
                self._states[word] = _Sighting(text, batch.header.place(row), log_p[rows[k]])
                self._slots[word % _N_SLOTS] = self._slots[word % _N_SLOTS] or word
            self._states[word].count += totals[k]
        ranked = sorted(self._states.items(), key=lambda pair: -pair[1].log_p)[: self._size + 1]
        self._states = dict(ranked)
        if len(ranked) > self._size:
            self._floor = ranked[-1][1].log_p

    def spelled(self) -> list[str]:
        """The text of each state, the heaviest first."""
        return [each.text for each in self._states.values()]

    def misspellings(self, are_independent: bool) -> list[Finding]:
        """A warning about the heaviest state whose twin was drawn far more often."""
        counted = [
            (each, int(each.count + self._counts[slot] * (self._slots[slot] == word)))
            for word, each in [*self._states.items()][:_N_COMPARED]
            if each.log_p > self._floor
            for slot in [word % _N_SLOTS]
        ]
        pairs = [
            (_bare(rare.text) == _bare(twin.text) != "", rare, n_rare, twin, n_twin)
            for rare, n_rare in counted
            for twin, n_twin in counted
            if rare.log_p == twin.log_p and n_rare < n_twin
        ]
        n_alike = sum(pair[0] for pair in pairs)
        for is_alike, rare, n_rare, twin, n_twin in sorted(pairs, key=lambda pair: not pair[0]):
            # A chain may rightly stay in one state and seldom reach its twin.
            most = (_MOST_SLIPS if is_alike else 1) if are_independent else is_alike
            limit = _CHANCE_IF_ALIKE / n_alike if is_alike else _CHANCE / len(pairs)
            if n_rare <= most and _chance_of_split(n_rare, n_twin) < limit:
                texts: dict[str, Any] = {
                    "rare": shortened(rare.text),
                    "frequent": shortened(twin.text),
                }
                return [_MISSPELT(where=rare.where, n_rare=n_rare, n_frequent=n_twin, **texts)]
        return []


def _bare(text: str) -> str:
    """A state without what slips of typing change. Patterns of marks have nothing left."""
    bare = "".join(unicodedata.normalize("NFKC", text).casefold().split()).strip(".,;:!?'\"")
    return bare if any(map(str.isalnum, bare)) else ""


def _chance_of_split(fewer: int, more: int) -> float:
    """That two states of one mass share their draws at least this unevenly."""
    ways = sum(math.comb(fewer + more, k) for k in range(fewer + 1))
    return math.exp(math.log(2 * ways) - (fewer + more) * math.log(2))
