"""Columns of a state that may have been chosen by mistake."""

from collections.abc import Callable, Sequence
from itertools import pairwise

from sumwise.cli._findings import WRONG_COLUMNS, Remarks
from sumwise.cli._readers.batch import Header
from sumwise.cli._readers.columns import is_counter_name

LEAST_COUNTER_ROWS = 8


def check_roles(
    header: Header, numbers: Callable[[int], Sequence[float]], remarks: Remarks
) -> None:
    """``numbers`` gives the first cells of a column, or none unless they are single numbers."""
    roles = header.roles
    if roles.other_meaning:
        remarks.once(WRONG_COLUMNS(where=header.file, seen=roles.other_meaning, cure=""))
    for j in roles.state if len(roles.state) > 1 else ():
        # Rows that are already counted may rightly be numbered by their state.
        if (roles.count is None or is_counter_name(header.names[j])) and counts_up(numbers(j)):
            seen = "this part of the state counts the rows, so no state can repeat"
            cure = "If it is a row index or a step, leave it out of --state."
            remarks.once(WRONG_COLUMNS(where=header.place(None, [j]), seen=seen, cure=cure))


def counts_up(numbers: Sequence[float]) -> bool:
    """Whether there are enough numbers to tell, and they rise by equal steps."""
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    return len(numbers) >= LEAST_COUNTER_ROWS and 0 < min(steps) <= max(steps) < 1.001 * min(steps)
