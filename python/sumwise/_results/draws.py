"""Answers other than the mean of f, from the draws that a result has kept."""

import copy
from dataclasses import replace
from typing import Any, TypeVar

from sumwise._pickles import Versioned
from sumwise._results.estimate import ImprovedEstimate
from sumwise._results.kept import Kept as Kept

Result = TypeVar("Result", bound=ImprovedEstimate)


def keep(result: Result, kept: Kept) -> Result:
    """The result, with ``draws``."""
    if isinstance(kept.states, list):  # whose items may be the user's buffers
        fixed = str | bytes | int | float
        own = [each if isinstance(each, fixed) else copy.deepcopy(each) for each in kept.states]
        kept = replace(kept, states=own)
    result._draws = KeptDraws(kept, result)
    return result


class KeptDraws(Versioned):
    """The draws behind a result."""

    __module__ = "sumwise"

    def __init__(self, kept: Kept, result: ImprovedEstimate) -> None:
        self._kept = kept

    @property
    def weights(self) -> Any:
        """Each draw's weight."""
        return self._kept.shaped(self._kept.weights)
