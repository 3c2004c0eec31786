from typing import Literal, Self, final

import numpy as np
from numpy.typing import NDArray
from sumwise.cli._readers.text.dialect import Dialect
from sumwise.cli._readers.typed.cells import Cells

@final
class CellFault:
    kind: Literal[
        "width",
        "new_header",
        "comment_or_draw",
        "empty",
        "not_a_number",
        "not_a_count",
        "empty_state",
        "nan_state",
        "shortened_state",
        "two_spellings",
        "misshapen",
    ]
    row: int
    column: int | None
    cell: str
    earlier: str
    n_cells: int

@final
class ParsedRows:
    hashes: NDArray[np.uint64]
    reals: list[NDArray[np.float64]]
    f: NDArray[np.float64]
    counts: NDArray[np.int64]
    chains: NDArray[np.uint64]
    lines: NDArray[np.uintp]
    first_non_ascii: int | None
    first_like_draw: int | None
    n_lines: int
    n_unread: int
    fault: CellFault | None

@final
class CellReader:
    def __new__(cls, state_as: str) -> Self: ...
    def read_text(self, text: bytes, dialect: Dialect) -> ParsedRows: ...
    def hash_rows(self, columns: list[Cells], n_rows: int) -> NDArray[np.uint64] | CellFault: ...

def read_number(cell: str, point: str, or_truth: bool) -> float | None: ...
def split_line(line: str, delimiter: str) -> list[str]: ...
