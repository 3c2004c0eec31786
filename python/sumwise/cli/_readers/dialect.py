"""How a text table is written, found from its first lines: header, delimiter and decimal mark.

Each delimiter is tried in turn. The right one gives a header that has the columns asked for, and
under it a row of the same width with numbers where numbers belong.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sumwise import _core
from sumwise.cli._errors import Failure, place, shortened
from sumwise.cli._readers.batch import Reading, Remarks
from sumwise.cli._readers.columns import NoSuchColumn, Roles, Selection, folded

# How many lines that are neither blank nor comments are looked at.
_SAMPLE_LINES = 100
# Fewer do in a table of thousands of columns.
_WIDE_LINES, _WIDE_CHARACTERS = 8, 1 << 17

# The likelier a character is inside a cell, the later it comes.
_DELIMITERS = "\t;,| "
_MISSING = re.compile(r"na|n/a|#n/a|null|none|\*+", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SCIENTIFIC = re.compile(r"[+-]?[0-9][.,]([0-9]+)[ed]\+?([0-9]{1,3})", re.IGNORECASE)

_SOUND, _BAD_NUMBER, _BAD_WIDTH = range(3)


@dataclass(frozen=True)
class Dialect:
    """All that the core needs to read the lines after the first ``n_skipped``."""

    delimiter: str
    point: str
    comment: str
    is_comment_assumed: bool
    names: list[str]
    widths: tuple[int, int]
    roles: Roles
    n_skipped: int


class Line(NamedTuple):
    """A line that is not blank. The text of a comment lacks its marker."""

    number: int
    text: str
    is_comment: bool


class _Guess(NamedTuple):
    fit: int
    delimiter: str
    names: list[str]
    roles: Roles
    n_skipped: int


def comment_marker(reading: Reading) -> str:
    """What starts a comment line, if anything."""
    return "#" if reading.comment is None else reading.comment


def first_lines(text: bytes, reading: Reading) -> tuple[list[Line], bool]:
    """The start of a text, as far as it takes to find the dialect, and whether it has that much."""
    marker, lines, n_rows, size = comment_marker(reading), [], 0, 0
    raws, n_read = text.splitlines(), 0
    while n_read < len(raws):
        number, line = n_read + 1, raws[n_read].decode().lstrip("\ufeff")
        is_comment = bool(marker) and line.lstrip().startswith(marker)
        rest = [] if is_comment else _rest_of_quote(line, raws[number : number + _SAMPLE_LINES])
        line, n_read = "\n".join([line, *rest]), number + len(rest)
        if line.strip(" \t;,|\0"):
            lines.append(Line(number, _unmarked(line, marker) if is_comment else line, is_comment))
            if not is_comment and number > (reading.header_line or 0):
                n_rows, size = n_rows + 1, size + len(line)
        if n_rows == _SAMPLE_LINES or (n_rows >= _WIDE_LINES and size > _WIDE_CHARACTERS):
            return lines, True
    return lines, False


def _rest_of_quote(line: str, below: list[bytes]) -> list[str]:
    """The further lines of a row that has a line end within a quoted cell."""
    if line.count('"') % 2 and re.search(f'(^|[{_DELIMITERS}])"', line):
        for i, raw in enumerate(below):
            if raw.count(b'"') % 2:
                return [each.decode() for each in below[: i + 1]]
    return []


def _unmarked(line: str, marker: str) -> str:
    return line.lstrip().lstrip(marker).lstrip(" ")


def find_dialect(
    file: str, lines: list[Line], selection: Selection, reading: Reading, remarks: Remarks
) -> Dialect:
    """The dialect of a text that has at least one line that is not a comment."""
    delimiters = reading.delimiter or _DELIMITERS
    # Excel's way to name the delimiter.
    if declared := re.fullmatch(r'"?sep=([ -~\t])"?[ \t;,]*', lines[0].text, re.IGNORECASE):
        delimiters, lines = reading.delimiter or declared[1], lines[1:]
    search = _Search(file, lines, selection, reading)
    guess = search.best(delimiters)
    search.check_title(guess, remarks)
    search.check_header_width(guess)
    if reading.state_as == "auto":
        search.check_rounding(guess, remarks)
    names, roles = guess.names, guess.roles
    least = _least_width(names, roles)
    return Dialect(
        guess.delimiter,
        reading.decimal or search.decimal_mark(guess),
        comment_marker(reading),
        reading.comment is None and 0 in roles.state,
        names,
        (least if any(names) else len(names), len(names)),
        roles,
        guess.n_skipped,
    )


def _is_number(cell: str, or_truth: bool = False) -> bool:
    return any(_core.read_number(cell, point, or_truth) is not None for point in ".,")


def _is_rounded(cell: str) -> bool:
    """Whether a number is written without its last whole digits, or has more than a double."""
    match = _SCIENTIFIC.fullmatch(cell)
    return match is not None and int(match[2]) > min(len(match[1]), 15)


def _filled(cells: list[str]) -> list[str]:
    """The cells, less any empty ones at the end."""
    return cells[: max((j + 1 for j, cell in enumerate(cells) if cell.strip()), default=0)]


def _least_width(names: list[str], roles: Roles) -> int:
    return max(len(_filled(names)), roles.used[-1] + 1)


def _fit(cells: list[str], names: list[str], roles: Roles) -> int:
    if len(_filled(cells)) > len(names) or len(cells) < _least_width(names, roles):
        return _BAD_WIDTH
    are_numbers = all(_is_number(cells[j], or_truth=j in roles.f) for j in roles.numeric)
    return _SOUND if are_numbers else _BAD_NUMBER


def _is_data(cells: list[str], roles: Roles) -> bool:
    """Whether a line is meant as a draw, though it may be a faulty one."""
    numeric = [cells[j].strip() for j in roles.numeric if j < len(cells)]
    return any(_is_number(cell) or _MISSING.fullmatch(cell) for cell in numeric)


class _Search:
    def __init__(
        self, file: str, lines: list[Line], selection: Selection, reading: Reading
    ) -> None:
        self.file, self.lines, self.selection = file, lines, selection
        self.header_line, self.marker = reading.header_line, comment_marker(reading)
        self.rows = [line for line in lines if not line.is_comment]
        self.splits: dict[tuple[str, ...], Roles | None] = {}

    def best(self, delimiters: str) -> _Guess:
        by_name = self.selection.needs_names if self.header_line is None else self.header_line > 0
        best = None
        for delimiter in delimiters:
            guess = self._by_name(delimiter) if by_name else self._by_number(delimiter)
            if guess and (best is None or guess.fit < best.fit):
                best = guess
            if best and best.fit == _SOUND:
                break
        if best is None:
            raise self._why_not(delimiters)
        if not by_name and best.delimiter == "," and " " in delimiters:
            self._refuse_if_spaced(best)
        return best

    def _refuse_if_spaced(self, guess: _Guess) -> None:
        """Without names, commas may as well lie within the cells: ``0,1,1,0  -2.5  0.25``."""
        row = next((row for row in self.rows if row.number > guess.n_skipped), None)
        if row and not re.search(r",\s|\s,", row.text):
            spaced = self._by_number(" ")
            if spaced and spaced.fit == _SOUND and spaced.n_skipped >= guess.n_skipped:
                raise Failure(
                    f"{self.file}, line {row.number}: commas or spaces may separate the cells: "
                    "pass --delimiter , or --delimiter whitespace"
                )

    def cells(self, line: Line, delimiter: str) -> list[str]:
        cells = _core.split_line(line.text, delimiter)
        if delimiter == " " and self.marker in cells[1:]:
            return cells[: cells.index(self.marker, 1)]
        return cells

    def _roles(self, line: Line, names: list[str]) -> Roles | None:
        if (key := tuple(names)) not in self.splits:
            try:
                self.splits[key] = self.selection.roles(names)
            except NoSuchColumn:
                self.splits[key] = None
            except Failure as failure:
                raise Failure(f"{self.file}, line {line.number}: {failure}") from None
        return self.splits[key]

    def _headers(self, line: Line, delimiter: str) -> Iterator[list[str]]:
        """The ways to split a header, which is often not written as the rows are."""
        text = _unmarked(line.text, "#%!") if line.text.lstrip()[:1] in "#%!" else line.text
        yield _core.split_line(text, delimiter)
        if line.is_comment or delimiter == " ":
            yield re.split(r"\s{2,}|\t", text.strip())
            for other in ", ":
                yield _core.split_line(text, other)
                yield _core.split_line(text.partition(":")[2], other)

    def _by_name(self, delimiter: str) -> _Guess | None:
        best = None
        for line in self.lines:
            if self.header_line not in (None, line.number):
                continue
            cells = self.cells(line, delimiter)
            if best and not line.is_comment and _is_data(cells, best.roles):
                break
            if self.header_line is None and all(map(_is_number, cells)):
                continue
            below = next((row for row in self.rows if row.number > line.number), None)
            for way, names in enumerate(self._headers(line, delimiter)):
                if not (roles := self._roles(line, names)):
                    continue
                fit = _fit(self.cells(below, delimiter), names, roles) if below else _SOUND
                # Of two lines that fit, the nearer to the draws wins.
                is_better = not best or (fit, -line.number) < (best.fit, -best.n_skipped)
                if is_better and (way == 0 or fit != _BAD_WIDTH):
                    best = _Guess(fit, delimiter, names, roles, line.number + line.text.count("\n"))
        return best

    def _width(self, delimiter: str) -> int:
        """The commonest number of cells, and of several the greatest."""
        counts = Counter(len(_filled(self.cells(row, delimiter))) for row in self.rows)
        return max(counts, key=lambda width: (counts[width], width), default=0)

    def _by_number(self, delimiter: str) -> _Guess | None:
        names = [""] * self._width(delimiter)
        if not self.rows or not (roles := self._roles(self.rows[0], names)):
            return None
        for first in self.rows:
            cells = self.cells(first, delimiter)
            if self.header_line == 0 or (len(cells) >= len(names) and _is_data(cells, roles)):
                break
        else:
            return _Guess(_BAD_WIDTH, delimiter, names, roles, self.rows[0].number)
        above = [line for line in self.lines if line.number < first.number]
        if self.header_line is None and _filled(cells) == [str(j) for j in range(len(names))]:
            raise Failure(
                f"{self.file}, line {first.number}: the line may be a header or a draw: pass "
                f"--header-line {first.number} if it is a header, or else --header-line 0"
            )
        if above and self.header_line is None:
            for header in self._headers(above[-1], delimiter):
                if len(_filled(header)) == len(names) and not _is_data(header, roles):
                    names, roles = header, self._roles(above[-1], header) or roles
                    break
        return _Guess(_fit(cells, names, roles), delimiter, names, roles, first.number - 1)

    def _why_not(self, delimiters: str) -> Failure:
        """The error for the line that looks most like a header."""
        delimiter = next((each for each in delimiters if self._width(each) > 1), delimiters[-1])
        width = self._width(delimiter)
        names, row, mass = [""] * width, "", self.selection.mass
        for line in self.lines if self.header_line != 0 else []:
            cells = next(self._headers(line, delimiter))
            is_full = len(_filled(cells)) == width
            names_mass = folded(mass) in map(folded, cells) and not _is_number(mass)
            if line.number == self.header_line or (not self.header_line and is_full and names_mass):
                names, row = cells, f"line {line.number}"
                break
            if self.header_line is None and is_full and not all(map(_is_number, cells)):
                if not line.is_comment and any(map(_is_number, cells)):
                    break
                names, row = cells, f"line {line.number}"
        try:
            self.selection.roles(names)
        except Failure as failure:
            cure = "; if that is wrong, see --header-line, --delimiter and --encoding"
            is_plain = width > 1 and all(name and name.isascii() for name in names)
            return Failure(f"{place(self.file, row)}: {failure}{'' if is_plain else cure}")
        return Failure(f"{self.file}: no header was found: pass --header-line and --delimiter")

    def check_title(self, guess: _Guess, remarks: Remarks) -> None:
        """Makes sure that no draw is passed over in silence as a title."""
        title = [row for row in self.rows if row.number <= guess.n_skipped]
        for row in title if self.header_line is None else []:
            cells = self.cells(row, guess.delimiter)
            if _fit(cells, guess.names, guess.roles) == _SOUND:
                raise Failure(
                    f"{self.file}, line {row.number}: the line reads as a draw, but lies above the "
                    f"header: move it, or pass --header-line {guess.n_skipped} to skip it"
                )
            if not any(guess.names) and any(map(_is_number, cells)):
                remarks.notes.append(f"{self.file}, line {row.number} was skipped as a title.")

    def _below(self, guess: _Guess) -> Iterator[tuple[int, list[str]]]:
        """The number and the cells of each row under the header."""
        rows = (row for row in self.rows if row.number > guess.n_skipped)
        return ((row.number, self.cells(row, guess.delimiter)) for row in rows)

    def check_header_width(self, guess: _Guess) -> None:
        """R leaves its row names out of the header, and people give many spins one name."""
        widths = [len(_filled(cells)) for _, cells in self._below(guess)]
        n_names = len(guess.names)
        if guess.fit == _BAD_WIDTH and len(widths) > 1 and min(widths) == max(widths) > n_names:
            raise Failure(
                f"{self.file}, line {guess.n_skipped}: the header has {n_names} names, but the "
                f"rows have {widths[0]} cells: name every column, or give them all by number"
            )

    def check_rounding(self, guess: _Guess, remarks: Remarks) -> None:
        """Spreadsheets and ``%g`` write long whole numbers, bit strings too, as 1.10101E+15."""
        for number, cells in self._below(guess):
            for j in guess.roles.state:
                if j < len(cells) and _is_rounded(cell := cells[j].strip()):
                    remarks.warnings.append(
                        f"{place(self.file, f'line {number}', [j], guess.names)}: the state "
                        f"'{shortened(cell)}' may have lost digits, so that several states count "
                        "as one. Write states in full, or pass --state-as number if it is exact."
                    )
                    return

    def decimal_mark(self, guess: _Guess) -> str:
        """The mark in the first number that has one, and could not be a whole number instead."""
        doubtful = None
        for number, cells in self._below(guess):
            for j in (j for j in guess.roles.numeric if j < len(cells)):
                cell = cells[j].strip()
                if _GROUPED.fullmatch(cell):
                    doubtful = doubtful or (number, j, cell)
                elif ("," in cell or "." in cell) and _is_number(cell):
                    return "," if "," in cell else "."
        usual = "," if guess.delimiter == ";" else "."
        if doubtful and usual not in doubtful[2]:
            number, j, cell = doubtful
            raise Failure(
                f"{place(self.file, f'line {number}', [j], guess.names)}: '{cell}' may have a "
                f"decimal mark or a thousands separator: pass --decimal {cell[-4]} if it is a "
                "decimal mark, or else save the file without separators"
            )
        return usual
