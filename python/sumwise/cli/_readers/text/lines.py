"""The first lines of a text, and what their cells look like."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from sumwise import _core
from sumwise.cli._readers.batch import ReadOptions
from sumwise.cli._readers.columns import Roles

# How many lines that are neither blank nor comments are looked at.
SAMPLE_LINES = 100
# Fewer do in a table of thousands of columns.
_WIDE_LINES, _WIDE_CHARACTERS = 8, 1 << 17

# The likelier a character is inside a cell, the later it comes.
DELIMITERS = "\t;,| "
_MISSING = re.compile(r"na|n/a|#n/a|null|none|\*+", re.IGNORECASE)

# How well a row fits a header. Less is better.
SOUND, BAD_NUMBER, BAD_WIDTH = range(3)


class Line(NamedTuple):
    """A line that is not blank. The text of a comment lacks its marker."""

    number: int
    text: str
    is_comment: bool


@dataclass(frozen=True)
class Sample:
    """The start of a text, from which its dialect is found."""

    file: str
    lines: list[Line]
    marker: str

    @property
    def rows(self) -> list[Line]:
        """The lines that are not comments."""
        return [line for line in self.lines if not line.is_comment]

    def cells(self, line: Line, delimiter: str) -> list[str]:
        """The cells of a line, up to any comment."""
        cells = _core.split_line(line.text, delimiter)
        if delimiter == " " and self.marker in cells[1:]:
            return cells[: cells.index(self.marker, 1)]
        return cells


def comment_marker(options: ReadOptions) -> str:
    """What starts a comment line, if anything."""
    return "#" if options.comment is None else options.comment


def first_lines(text: bytes, options: ReadOptions) -> tuple[list[Line], bool]:
    """The start of a text, as far as it takes to find the dialect, and whether it has that much."""
    marker, lines, n_rows, size = comment_marker(options), [], 0, 0
    raws, n_read = text.splitlines(), 0
    while n_read < len(raws):
        number, line = n_read + 1, raws[n_read].decode().lstrip("\ufeff")
        is_comment = bool(marker) and line.lstrip().startswith(marker)
        rest = [] if is_comment else _rest_of_quote(line, raws[number : number + SAMPLE_LINES])
        line, n_read = "\n".join([line, *rest]), number + len(rest)
        if line.strip(" \t;,|\0"):
            lines.append(Line(number, unmarked(line, marker) if is_comment else line, is_comment))
            if not is_comment and number > (options.header_line or 0):
                n_rows, size = n_rows + 1, size + len(line)
        if n_rows == SAMPLE_LINES or (n_rows >= _WIDE_LINES and size > _WIDE_CHARACTERS):
            return lines, True
    return lines, False


def _rest_of_quote(line: str, below: list[bytes]) -> list[str]:
    """The further lines of a row that has a line end within a quoted cell."""
    if line.count('"') % 2 and re.search(f'(^|[{DELIMITERS}])"', line):
        for i, raw in enumerate(below):
            if raw.count(b'"') % 2:
                return [each.decode() for each in below[: i + 1]]
    return []


def unmarked(line: str, marker: str) -> str:
    """A comment's text."""
    return line.lstrip().lstrip(marker).lstrip(" ")


def number_in(cell: str, or_truth: bool = False) -> float | None:
    """The number in a cell, with either decimal mark."""
    number = _core.read_number(cell, ".", or_truth)
    return _core.read_number(cell, ",", or_truth) if number is None else number


def is_number(cell: str, or_truth: bool = False) -> bool:
    """Whether a cell holds a number, with either decimal mark."""
    return number_in(cell, or_truth) is not None


def filled(cells: list[str]) -> list[str]:
    """The cells, less any empty ones at the end."""
    return cells[: max((j + 1 for j, cell in enumerate(cells) if cell.strip()), default=0)]


def least_width(names: list[str], roles: Roles) -> int:
    """How many cells a row needs."""
    return max(len(filled(names)), roles.used[-1] + 1)


def fit_of(cells: list[str], names: list[str], roles: Roles) -> int:
    """How well a row fits a header."""
    if len(filled(cells)) > len(names) or len(cells) < least_width(names, roles):
        return BAD_WIDTH
    f = set(roles.f)
    are_numbers = all(is_number(cells[j], or_truth=j in f) for j in roles.numeric)
    return SOUND if are_numbers else BAD_NUMBER


def is_data(cells: list[str], roles: Roles) -> bool:
    """Whether a line is meant as a draw, though it may be a faulty one."""
    numeric = [cells[j].strip() for j in roles.numeric if j < len(cells)]
    return any(is_number(cell) or _MISSING.fullmatch(cell) for cell in numeric)
