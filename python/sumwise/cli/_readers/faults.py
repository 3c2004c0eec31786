"""Cells and rows that cannot be read, in the command's words."""

import re

from sumwise import _core
from sumwise.cli._errors import shortened

_GROUPED = re.compile(r"[+-]?[0-9]+[,.' \xa0\u202f][0-9]{3}([,.' \xa0\u202f][0-9]+)*")
# (1+2j) as in Python, or (1,2) as in C++ and Fortran.
_COMPLEX = re.compile(r"\(.*[0-9]j\)|.*[0-9][ij]|\([-+.0-9eEdD]+,.*")
_NO_DRAW = "correct it, or remove a line that is not a draw"


def described(fault: _core.CellFault, point: str = ".", width: int = 0) -> str:
    """What is wrong, and the cure. ``point`` and ``width`` are those of a text table."""
    cell, n_cells = f"'{shortened(fault.cell)}'", fault.n_cells
    return {
        "width": f"the line has {n_cells} cell{'' if n_cells == 1 else 's'}, but the table has "
        f"{width} columns: {_NO_DRAW}",
        "new_header": "the columns change here: give each part as a file of its own",
        "comment_or_draw": "the line may be a comment or a draw: pass --comment none to read such "
        "lines, or --comment '#' to skip them",
        "empty": "the cell is empty: fill it or drop that draw",
        "not_a_number": f"{cell} is not a number: {_cure(fault.cell, point)}",
        "not_a_count": f"{cell} is not a count: it must be a whole number from 0 to 2^63 - 1",
        "empty_state": "the cell is empty: fill it, or pass --state-as text if empty text is a "
        "state",
        "nan_state": "NaN is no state: drop that draw",
        "shortened_state": f"{cell} is an array that was printed shortened, so that different "
        "states look alike: write each state in full, as tolist() gives it, or use Parquet",
        "two_spellings": f"{cell} and '{shortened(fault.earlier)}' in this column are the same "
        "number: pass --state-as text if they are two states, or --state-as number if they are one",
        "misshapen": "the column's offsets lie outside its data: the file is damaged",
    }[fault.kind]


def _cure(cell: str, point: str) -> str:
    """For a cell that is no number."""
    other = "," if point == "." else "."
    if set(cell) == {"*"}:
        return "it overflowed its Fortran format, so write it in a wider one"
    if _core.read_number(cell, other, False) is not None:
        cure = f"the decimal mark is taken to be '{point}'; if it is not, pass --decimal {other}"
        return f"{cure}, or remove thousands separators" if _GROUPED.fullmatch(cell) else cure
    if _COMPLEX.fullmatch(cell):
        return "write a complex f as two columns, its real and its imaginary part"
    if _GROUPED.fullmatch(cell):
        return "save the file without thousands separators"
    return _NO_DRAW
