"""How a text table is written, found from its first lines, and what is unclear about them."""

import math
import re
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from sumwise.cli._errors import Failure, listed, shortened
from sumwise.cli._findings import PASSED_OVER, STATE_ROUNDED, Remarks
from sumwise.cli._readers.batch import Header, ReadOptions
from sumwise.cli._readers.columns import Roles
from sumwise.cli._readers.state_columns import check_roles
from sumwise.cli._readers.text.lines import (
    BAD_WIDTH,
    DELIMITERS,
    SOUND,
    Sample,
    filled,
    fit_of,
    is_number,
    least_width,
    number_in,
)
from sumwise.cli._readers.text.search import HeaderGuess, HeaderSearch

FirstColumn: TypeAlias = Literal["unmarked", "numbers", "symbols", "text"]
# The cells of the sample's draws, by line.
_Body: TypeAlias = dict[int, list[str]]

_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SCIENTIFIC = re.compile(r"[+-]?[0-9][.,]([0-9]+)[ed]\+?([0-9]{1,3})", re.IGNORECASE)
_SETTING = re.compile(r"\s*(\w+) ?= ?(\w+)")


@dataclass(frozen=True)
class Dialect:
    """All that the core needs to read the lines after the first ``n_skipped``.

    Attributes:
        point: The decimal mark.
        first_column: What it holds, which tells whether a draw can look like a comment.
    """

    delimiter: str
    point: str
    comment: str
    first_column: FirstColumn
    names: list[str]
    least_width: int
    roles: Roles
    n_skipped: int


def find_dialect(sample: Sample, options: ReadOptions, remarks: Remarks) -> tuple[Dialect, Header]:
    """The dialect of a text that has at least one line that is not a comment."""
    delimiters = options.delimiter or DELIMITERS
    # Excel's way to name the delimiter.
    first = sample.lines[0].text
    if declared := re.fullmatch(r'"?sep=([ -~\t])"?[ \t;,]*', first, re.IGNORECASE):
        delimiters, sample = (
            options.delimiter or declared[1],
            replace(sample, lines=sample.lines[1:]),
        )
    guess = HeaderSearch(sample, options).best(delimiters)
    names, roles = guess.names, guess.roles
    header = Header(sample.file, names, roles, "line", True, _saved_warm_up(sample))
    below = (row for row in sample.rows if row.number > guess.n_skipped)
    body = {row.number: sample.cells(row, guess.delimiter) for row in below}

    if options.header_line is None:
        _check_title(sample, guess, remarks)
    _check_header_width(sample, guess, body)
    check_roles(header, lambda j: _numbers(body, j), remarks)
    if options.state_as == "auto":
        _check_rounded_states(header, body, remarks)
    dialect = Dialect(
        guess.delimiter,
        options.decimal or _decimal_mark(header, guess.delimiter, body),
        sample.marker,
        _first_column(roles, body) if options.comment is None else "unmarked",
        names,
        least_width(names, roles) if any(names) else len(names),
        roles,
        guess.n_skipped if any(names) else _last_title(sample, guess),
    )
    return dialect, header


def _numbers(body: _Body, column: int) -> list[float]:
    """A column of the sample, or nothing unless it holds only numbers."""
    numbers = []
    for cells in body.values():
        if column < len(cells):
            if (number := number_in(cells[column])) is None:
                return []
            numbers.append(number)
    return numbers


def _first_column(roles: Roles, body: _Body) -> FirstColumn:
    if 0 in roles.numeric:
        return "unmarked"
    if _numbers(body, 0):
        return "numbers" if 0 in roles.state else "unmarked"
    return "symbols" if all(len("".join(cells[:1])) == 1 for cells in body.values()) else "text"


def _last_title(sample: Sample, guess: HeaderGuess) -> int:
    """Where a table without a header starts. Comments above its first row may be draws."""
    ends = (row.number + row.text.count("\n") for row in sample.rows)
    before = sample.lines[0].number - 1
    return max((end for end in ends if end <= guess.n_skipped), default=before)


def _saved_warm_up(sample: Sample) -> int:
    """The number of warm-up draws that Stan's comments say are in the file."""
    matches = (_SETTING.match(line.text) for line in sample.lines if line.is_comment)
    settings = {match[1]: match[2].lower() for match in matches if match}
    n_steps = settings.get("num_warmup", settings.get("warmup", ""))
    is_saved = settings.get("save_warmup") in ("1", "true")
    if not is_saved or settings.get("algorithm") == "fixed_param":
        return 0
    try:
        return math.ceil(int(n_steps) / int(settings.get("thin", 1)))
    except (ValueError, ArithmeticError):
        return 0


def _check_title(sample: Sample, guess: HeaderGuess, remarks: Remarks) -> None:
    """Makes sure that no draw is passed over in silence as a title."""
    with_numbers = []
    for row in (row for row in sample.rows if row.number <= guess.n_skipped):
        cells = sample.cells(row, guess.delimiter)
        if fit_of(cells, guess.names, guess.roles) == SOUND:
            raise Failure(
                f"{sample.file}, line {row.number}: the line reads as a draw, but lies above the "
                f"header: move it, or pass --header-line {guess.n_skipped} to skip it"
            )
        if not any(guess.names) and any(map(is_number, cells)):
            with_numbers.append(str(row.number))
    if with_numbers:
        lines = "line {} was" if len(with_numbers) == 1 else "lines {} were"
        seen = f"{sample.file}, {lines.format(listed(with_numbers))} skipped as a title"
        remarks.append(PASSED_OVER(seen=seen))


def _check_header_width(sample: Sample, guess: HeaderGuess, body: _Body) -> None:
    """People give many spins one name."""
    widths, n_names = [len(filled(cells)) for cells in body.values()], len(guess.names)
    if guess.fit == BAD_WIDTH and len(widths) > 1 and min(widths) == max(widths) > n_names:
        raise Failure(
            f"{sample.file}, line {guess.n_skipped}: the header has {n_names} names, but the "
            f"rows have {widths[0]} cells: name every column, or give them all by number"
        )


def _check_rounded_states(header: Header, body: _Body, remarks: Remarks) -> None:
    """Spreadsheets and ``%g`` write long whole numbers, bit strings too, as 1.10101E+15."""
    for number, cells in body.items():
        for j in (j for j in header.roles.state if j < len(cells)):
            # It lacks its last whole digits, or has more of them than a double.
            match = _SCIENTIFIC.fullmatch(cells[j].strip())
            if match and int(match[2]) > min(len(match[1]), 15):
                where = header.place(number, [j])
                remarks.append(STATE_ROUNDED(where=where, cell=shortened(match[0])))
                return


def _decimal_mark(header: Header, delimiter: str, body: _Body) -> str:
    """The mark in the first number that has one, and could not be a whole number instead."""
    unclear, roles = None, header.roles
    columns = dict.fromkeys([*roles.reals, *roles.f, *roles.numeric])
    for number, cells in body.items():
        for j in (j for j in columns if j < len(cells)):
            cell = cells[j].strip()
            if _GROUPED.fullmatch(cell):
                unclear = unclear or (number, j, cell)
            elif ("," in cell or "." in cell) and is_number(cell):
                return "," if "," in cell else "."
    usual = "," if delimiter == ";" else "."
    if unclear and usual not in unclear[2]:
        number, j, cell = unclear
        raise Failure(
            f"{header.place(number, [j])}: '{cell}' may have a decimal mark or a thousands "
            f"separator: pass --decimal {cell[-4]} if it is a decimal mark, or else save the file "
            "without separators"
        )
    return usual
