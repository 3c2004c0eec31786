"""The end of a text table: a line that a running sampler has cut short, or a row of totals."""

import re
from collections.abc import Sequence

_SUMMARY = re.compile(r"(grand )?totals?|sum|mean|average", re.IGNORECASE)


def is_whole(cells: list[str], above: list[list[str]], used: Sequence[int]) -> bool | None:
    """Whether the last cell is complete, going by the rows above it. ``None`` if unsure."""
    rows = [row for row in above if len(row) == len(cells)]
    if len(cells) - 1 not in used or any(all(row[j] == cells[j] for j in used) for row in rows):
        return True
    last, others = cells[-1].lstrip("+-"), [row[-1].lstrip("+-") for row in rows]
    if last in others and not any(cell != last and cell.startswith(last) for cell in others):
        return True
    if len(set(others)) == 1:
        return False if others[0].startswith(last) else None
    if len(set(map(len, others))) == 1:
        return len(last) >= len(others[0])
    # Numbers written in full vary in length by a digit or two.
    n_as_short = sum(len(cell) <= len(last) + 2 for cell in others)
    return False if n_as_short < len(others) / 10 else None


def is_summary(label: str, lines: list[bytes]) -> bool:
    """Whether the last row's first cell is a word such as Total, which no other line has."""
    return bool(_SUMMARY.fullmatch(label)) and sum(label.encode() in line for line in lines) == 1
