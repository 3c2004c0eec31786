"""The true causes behind some failures, which the first symptom would misname."""

import re
from contextlib import suppress

from sumwise import _core
from sumwise.cli._errors import Failure
from sumwise.cli._readers.columns import ColumnOptions
from sumwise.cli._readers.text.lines import DELIMITERS, SAMPLE_LINES, Sample, is_number, unmarked

_REPEAT_COUNT = re.compile(r"[0-9]+\*[-+.0-9][-+.0-9eEdD]*")
_MOST_CANDIDATES = 100


def fortran_habit(sample: Sample) -> Failure | None:
    """The error for what ``write(*,*)`` does to a row, if the sample shows it."""
    rows = {row.number: row.text.replace(",", " ").split() for row in sample.rows}
    widths = {}
    for number, cells in rows.items():
        repeats = [cell for cell in cells if _REPEAT_COUNT.fullmatch(cell)]
        if not all(is_number(cell, or_truth=True) or cell in repeats for cell in cells):
            continue
        if repeats:
            return Failure(
                f"{sample.file}, line {number}: '{repeats[0]}' is a Fortran repeat count, which "
                "stands for several cells: write each draw with a format, such as '(*(g0,1x))'"
            )
        widths[number] = len(cells)
    if period := _period(list(widths.values())):
        return Failure(
            f"{sample.file}, line {min(widths)}: each draw wraps over {period} lines: write it on "
            "one, in Fortran with a format such as '(*(g0,1x))', or join the lines by piping the "
            f"rows through paste -d ' '{' -' * period}"
        )
    return None


def _period(widths: list[int]) -> int | None:
    """After how many lines the widths repeat, if they differ and do so at least twice."""
    for period in range(2, len(widths) // 2 + 1) if len(set(widths)) > 1 else ():
        if widths[period:] == widths[:-period]:
            return period
    return None


def late_json(sample: Sample) -> Failure | None:
    """The error for JSON Lines under a title or a comment."""
    objects = [row for row in sample.rows if re.fullmatch(r'\s*\{\s*".*\}\s*', row.text)]
    if len(objects) < 2 or objects[0] == sample.lines[0]:
        return None
    return Failure(
        f"{sample.file}, line {objects[0].number}: JSON Lines seem to start here: remove every "
        "line that is no JSON object"
    )


def late_header(sample: Sample, head: bytes, columns: ColumnOptions) -> Failure | None:
    """The error for a header that lies below the sample, as in the log of a simulation."""
    names = [columns.mass, *columns.state[:1]]
    word = max((max(re.split(r"[\W_]+", name), key=len) for name in names), key=len)
    clue, n_tried = word.lower().encode(), 0
    for number, line in enumerate(head.splitlines(), 1):
        if number <= sample.lines[-1].number or clue not in line.lower():
            continue
        for delimiter in DELIMITERS:
            with suppress(Failure):
                columns.roles(_core.split_line(unmarked(line.decode(), "#%!"), delimiter))
                return Failure(
                    f"{sample.file}, line {number}: this looks like the header, but only the "
                    f"first {SAMPLE_LINES} lines are searched: pass --header-line {number}"
                )
        if (n_tried := n_tried + 1) == _MOST_CANDIDATES:
            break
    return None
