"""The search for a text table's header and delimiter.

Each delimiter is tried in turn. The right one gives a header that has the columns asked for, and
under it a row of the same width with numbers where numbers belong.
"""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from sumwise import _core
from sumwise.cli._errors import Failure, place
from sumwise.cli._readers.batch import ReadOptions
from sumwise.cli._readers.columns import NoSuchColumn, Roles, folded, is_counter_name
from sumwise.cli._readers.state_columns import LEAST_COUNTER_ROWS
from sumwise.cli._readers.text.lines import (
    BAD_WIDTH,
    SOUND,
    Line,
    Sample,
    filled,
    fit_of,
    is_data,
    is_number,
    unmarked,
)


class HeaderGuess(NamedTuple):
    """One way to read a table. Its draws follow the first ``n_skipped`` lines."""

    fit: int
    delimiter: str
    names: list[str]
    roles: Roles
    n_skipped: int


class NoHeader(Failure):
    """No line of the sample has the columns that were asked for."""


class HeaderSearch:
    """Tries the lines of a sample as its header."""

    def __init__(self, sample: Sample, options: ReadOptions) -> None:
        self.file, self.lines, self.rows = sample.file, sample.lines, sample.rows
        self.cells, self.columns = sample.cells, options.columns
        self.header_line = options.header_line
        self._known_roles: dict[tuple[str, ...], Roles | None] = {}

    def best(self, delimiters: str) -> HeaderGuess:
        """The guess that fits best, and of several the one with the earliest delimiter."""
        by_name = self.columns.needs_names if self.header_line is None else self.header_line > 0
        best = None
        for delimiter in delimiters:
            guess = self._by_name(delimiter) if by_name else self._by_number(delimiter)
            if guess and (best is None or guess.fit < best.fit):
                best = guess
            if best and best.fit == SOUND:
                break
        if best is None:
            raise self._why_not(delimiters)
        if not by_name and best.delimiter == "," and " " in delimiters:
            self._refuse_if_spaced(best)
        return best

    def _refuse_if_spaced(self, guess: HeaderGuess) -> None:
        """Without names, commas may as well lie within the cells: ``0,1,1,0  -2.5  0.25``."""
        row = next((row for row in self.rows if row.number > guess.n_skipped), None)
        if row and not re.search(r",\s|\s,", row.text):
            spaced = self._by_number(" ")
            if spaced and spaced.fit == SOUND and spaced.n_skipped >= guess.n_skipped:
                raise Failure(
                    f"{self.file}, line {row.number}: commas or spaces may separate the cells: "
                    "pass --delimiter , or --delimiter whitespace"
                )

    def _roles(self, line: Line, names: list[str]) -> Roles | None:
        if (key := tuple(names)) not in self._known_roles:
            try:
                self._known_roles[key] = self.columns.roles(names)
            except NoSuchColumn:
                self._known_roles[key] = None
            except Failure as failure:
                raise Failure(f"{self.file}, line {line.number}: {failure}") from None
        return self._known_roles[key]

    def _headers(self, line: Line, delimiter: str) -> Iterator[list[str]]:
        """The ways to split a header, which is often not written as the rows are."""
        text = line.text
        if text.lstrip()[:1] in "#%!":
            # PLUMED writes "#! FIELDS time ...".
            text = unmarked(re.sub(r"^#?! FIELDS ", "", text), "#%!")
        yield _core.split_line(text, delimiter)
        if line.is_comment or delimiter == " ":
            yield re.split(r"\s{2,}|\t", text.strip())
            for other in ", ":
                yield _core.split_line(text, other)
                yield _core.split_line(text.partition(":")[2], other)

    def _by_name(self, delimiter: str) -> HeaderGuess | None:
        best, is_seen = None, False
        for line in self.lines:
            if self.header_line not in (None, line.number):
                continue
            cells = self.cells(line, delimiter)
            if best and not line.is_comment and is_data(cells, best.roles):
                break
            if self.header_line is None and all(map(is_number, cells)):
                continue
            below = [row for row in self.rows if row.number > line.number]
            # Any header fits an empty table, as the one that a restarted sampler has just written.
            if is_seen and not below:
                break
            for way, names in enumerate(self._headers(line, delimiter)):
                if not (roles := self._roles(line, names)):
                    continue
                is_seen = True
                if way == 0 and self._have_row_names(below, delimiter, names):
                    names = ["", *names]
                    roles = self._roles(line, names) or roles
                fit = fit_of(self.cells(below[0], delimiter), names, roles) if below else SOUND
                # Of two lines that fit, the nearer to the draws wins.
                is_better = not best or (fit, -line.number) < (best.fit, -best.n_skipped)
                if is_better and (way == 0 or fit != BAD_WIDTH):
                    last_line = line.number + line.text.count("\n")
                    best = HeaderGuess(fit, delimiter, names, roles, last_line)
        return best

    def _have_row_names(self, rows: list[Line], delimiter: str, names: list[str]) -> bool:
        """Whether the rows start with their numbers, which R leaves out of the header."""
        numbers = []
        for row in rows:
            cells = filled(self.cells(row, delimiter))
            if len(cells) != len(names) + 1 or not re.fullmatch(r"[1-9][0-9]{0,17}", cells[0]):
                break
            numbers.append(int(cells[0]))
        # The last row may be cut off.
        if not numbers or len(numbers) < len(rows) - 1 or is_counter_name(names[0]):
            return False
        if rows[0].text.startswith('"'):
            return numbers == sorted(set(numbers))
        return len(numbers) >= LEAST_COUNTER_ROWS and numbers == [*range(1, len(numbers) + 1)]

    def _width(self, delimiter: str) -> int:
        """The commonest number of cells, and of several the greatest."""
        counts = Counter(len(filled(self.cells(row, delimiter))) for row in self.rows)
        return max(counts, key=lambda width: (counts[width], width), default=0)

    def _by_number(self, delimiter: str) -> HeaderGuess | None:
        names = [""] * self._width(delimiter)
        if not self.rows or not (roles := self._roles(self.rows[0], names)):
            return None
        for first in self.rows:
            cells = self.cells(first, delimiter)
            if self.header_line == 0 or (len(cells) >= len(names) and is_data(cells, roles)):
                break
        else:
            return HeaderGuess(BAD_WIDTH, delimiter, names, roles, self.rows[0].number)
        above = [line for line in self.lines if line.number < first.number]
        if self.header_line is None and filled(cells) == [str(j) for j in range(len(names))]:
            raise Failure(
                f"{self.file}, line {first.number}: the line may be a header or a draw: pass "
                f"--header-line {first.number} if it is a header, or else --header-line 0"
            )
        if above and self.header_line is None:
            for header in self._headers(above[-1], delimiter):
                if len(filled(header)) == len(names) and not is_data(header, roles):
                    names, roles = header, self._roles(above[-1], header) or roles
                    break
        return HeaderGuess(fit_of(cells, names, roles), delimiter, names, roles, first.number - 1)

    def _why_not(self, delimiters: str) -> Failure:
        """The error for the line that looks most like a header."""
        delimiter = next((each for each in delimiters if self._width(each) > 1), delimiters[-1])
        width = self._width(delimiter)
        names, row, mass = [""] * width, "", self.columns.mass
        for line in self.lines if self.header_line != 0 else []:
            cells = next(self._headers(line, delimiter))
            is_full = len(filled(cells)) == width
            names_mass = folded(mass) in map(folded, cells) and not is_number(mass)
            if line.number == self.header_line or (not self.header_line and is_full and names_mass):
                names, row = cells, f"line {line.number}"
                break
            if self.header_line is None and is_full and not all(map(is_number, cells)):
                if not line.is_comment and any(map(is_number, cells)):
                    break
                names, row = cells, f"line {line.number}"
        try:
            self.columns.roles(names)
        except Failure as failure:
            cure = "; if that is wrong, see --header-line, --delimiter and --encoding"
            is_plain = width > 1 and all(name and name.isascii() for name in names)
            return NoHeader(f"{place(self.file, row)}: {failure}{'' if is_plain else cure}")
        return NoHeader(f"{self.file}: no header was found: pass --header-line and --delimiter")
