"""A watch for files that name the same states differently, which would double the states.

Files of draws from one distribution share their frequent states. If a state that one file drew
often is absent from another, though chance cannot explain that, something is wrong.
"""

import math
from dataclasses import replace

import numpy as np

from sumwise._averages.accumulator import Accumulator
from sumwise.cli._draws import Draws

_MOST_STATES = 512
_LOG_CHANCE = math.log(1e-9)


class Witness:
    """The exact counts of one file's most probable states."""

    def __init__(self, file: str, kind: str, tolerance: float) -> None:
        self.file, self.kind = file, kind
        self._top = Accumulator(max_states=_MOST_STATES, tolerance=tolerance, threads=1)
        self.n_draws = 0

    def add(self, draws: Draws) -> None:
        """Counts some of the file's draws."""
        replace(draws, f=None).add_to(self._top)
        self.n_draws = self._top.n_draws

    def add_saved(self, saved: Accumulator) -> None:
        """Counts a whole saved file."""
        table = saved.table()
        self.add(Draws(table.hash, table.log_p, True, table.count))
        self.n_draws = saved.n_draws

    def disagreement(self, other: "Witness") -> str | None:
        """The warning, if one of the two lacks a state that it should have."""
        tables = {self: self._top.table(), other: other._top.table()}
        for has, lacks in ((self, other), (other, self)):
            ours, theirs = tables[has], tables[lacks]
            is_absent = ~np.isin(ours.hash[:, 0], theirs.hash[:, 0])
            if theirs.count.sum() < lacks.n_draws:
                # Below the least log p kept, a state may have been drawn and let go.
                is_absent &= ours.log_p > theirs.log_p.min() + 1e-3
            count = int(ours.count[is_absent].max(initial=0))
            # Each draw of a state falls in a file with a chance in proportion to the file's size.
            if -count * math.log1p(lacks.n_draws / has.n_draws) < _LOG_CHANCE:
                return (
                    f"{has.file} drew one state {count:,} times that {lacks.file} never drew. "
                    "Unless they are meant to hold different states, they name the same states "
                    "differently, so each counts twice and the result is wrong. Check that both "
                    "have the same state columns, in one order and precision; for states that "
                    "were strings in Python, pass --state-as text."
                )
        return None
