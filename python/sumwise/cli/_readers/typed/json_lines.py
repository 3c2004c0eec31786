"""Rows from JSON Lines: an object for each draw, on a line of its own.

pyarrow reads a block with the types of the first line. It is never left to guess them, since it
would round large integers and turn strings into dates. A block that does not keep to those types
is read by the `json` module, which is slower but exact, and which tells the line of any fault.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from functools import partial
from importlib import import_module
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from sumwise._inputs.numbers import MAX_DEPTH, Integers
from sumwise.cli._errors import Failure
from sumwise.cli._findings import ENCODING, LINE_LEFT_OUT, UNFINISHED, Remarks
from sumwise.cli._readers.batch import ReadOptions, RowBatch
from sumwise.cli._readers.blocks import CUT_OFF, BadText, Blocks
from sumwise.cli._readers.kinds import JSON_DOCUMENT
from sumwise.cli._readers.sources import Source
from sumwise.cli._readers.typed.arrow import arrow_cells, pa
from sumwise.cli._readers.typed.cells import (
    MISSING,
    BadCell,
    Cells,
    Strings,
    TypedReader,
    offsets_of,
)

arrow_json = import_module("pyarrow.json")

# The keys that lead to a value through nested objects.
KeyPath: TypeAlias = tuple[str, ...]

# A file of one line that is longer is a document, and is not parsed to make sure.
_LONGEST_ONLY_LINE = 1 << 20
_LEAST_LINES, _MOST_JOINED_BYTES = 512, 32 << 20


def json_batches(source: Source, options: ReadOptions, remarks: Remarks) -> Generator[RowBatch]:
    """The rows of a text that starts with a JSON object."""
    reader, n_lines = None, 0
    blocks = Blocks(source, options.encoding)
    try:
        for block in _joined(_whole_lines(blocks, options)):
            reader = reader or _JsonReader(source.name, block, options, remarks)
            lines = _filled_lines(block) + n_lines + 1
            if len(lines):
                yield reader.typed.batch(reader.parse(block, lines), lines, source.share_read())
            n_lines += block.count(b"\n")
    except BadText as error:
        cause = f"line {n_lines + 1}: {error}" if reader else f"{JSON_DOCUMENT} ({error})"
        raise Failure(f"{source.name}{', ' if reader else ': '}{cause}") from None
    where = f"{source.name}, line {n_lines + 1}"
    if blocks.is_broken:
        remarks.append(UNFINISHED(where=where, seen=CUT_OFF))
    elif blocks.tail.strip():
        remarks.append(LINE_LEFT_OUT(where=where, cure=""))
    if blocks.is_guessed:
        remarks.append(ENCODING(where=source.name))


def _whole_lines(blocks: Blocks, options: ReadOptions) -> Iterator[bytes]:
    """Blocks that end in line feeds. A last line that is cut off stays in ``blocks.tail``."""
    is_first = True
    for block in blocks:
        yield block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block
        is_first = False
    tail = blocks.tail
    if options.last_line == "drop" and not is_first:
        blocks.tail = b""
    elif not blocks.is_broken and (is_first or options.last_line == "keep" or _is_json(tail)):
        blocks.tail = b""
        yield tail + b"\n"


def _is_json(line: bytes) -> bool:
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return False
    return True


def _joined(stream: Iterator[bytes]) -> Iterator[bytes]:
    """Blocks of enough lines to be worth a pass over the columns. The first has at least two."""
    pieces, n_lines, size, is_first = list[bytes](), 0, 0, True
    try:
        for block in stream:
            pieces.append(block)
            n_lines, size = n_lines + block.count(b"\n"), size + len(block)
            if n_lines < _LEAST_LINES and size < _MOST_JOINED_BYTES:
                continue
            pieces = [b"".join(pieces)]
            if not is_first or b"\n" in pieces[0].strip():
                yield pieces.pop()
                n_lines, size, is_first = 0, 0, False
    except BadText:
        # The lines before it come first, so that the error has its line number.
        if (rest := b"".join(pieces)) and (not is_first or b"\n" in rest.strip()):
            yield rest
        raise
    if (rest := b"".join(pieces)) and (not is_first or rest.strip()):
        yield rest


def _filled_lines(block: bytes) -> Integers:
    """The lines that are not blank, from 0."""
    n_lines = block.count(b"\n")
    if block.startswith(b"{") and block.count(b"\n{") == n_lines - 1:
        return np.arange(n_lines)
    return np.flatnonzero([bool(line.strip()) for line in block.split(b"\n")])


class _JsonReader:
    def __init__(self, file: str, head: bytes, options: ReadOptions, remarks: Remarks) -> None:
        self.file = file
        first, _, rest = head.strip().partition(b"\n")
        if not rest and (len(first) > _LONGEST_ONLY_LINE or not options.columns.needs_names):
            raise ValueError(JSON_DOCUMENT)
        values = dict(_leaves(self._object(first, int(_filled_lines(head)[0]) + 1)))
        self.paths = list(values)
        try:
            names = [".".join(path) for path in values]
            self.typed = TypedReader(file, names, options, remarks, "line", ".")
        except Failure:
            if rest:
                raise
            raise ValueError(JSON_DOCUMENT) from None
        roles = self.typed.roles
        if not rest and isinstance(values[self.paths[roles.leading]], list):
            raise ValueError(JSON_DOCUMENT)
        # These must not be rounded.
        self.exact = {*roles.state, roles.count, roles.chain}
        types = {self.paths[j]: _type(values[self.paths[j]], j in self.exact) for j in roles.used}
        self.schema = None if None in types.values() else pa.schema(_nested(types))

    def _object(self, line: bytes, number: int) -> dict[str, Any]:
        try:
            if isinstance(row := json.loads(line), dict):
                return row
            problem = "is no JSON object"
        except json.JSONDecodeError as error:
            problem = f"is not JSON ({error.msg.removesuffix(' at')} at character {error.colno})"
        except (RecursionError, ValueError):
            problem = "is nested too deeply, or has a number of over 4,300 digits"
        raise Failure(f"{self.file}, line {number}: the line {problem}: correct it, or remove it")

    def parse(self, block: bytes, lines: Integers) -> Callable[[int], Cells]:
        """What gives each column of the block's rows."""
        if (columns := self._with_arrow(block.lstrip(), len(lines))) is not None:
            return columns.__getitem__
        texts = filter(bytes.strip, block.split(b"\n"))
        rows = [self._object(text, n) for text, n in zip(texts, lines.tolist(), strict=True)]
        return partial(self._from_objects, rows)

    def _with_arrow(self, block: bytes, n_rows: int) -> dict[int, Cells] | None:
        # pyarrow crashes on a block of its own that starts with null.
        if self.schema is None or not block.startswith(b"{"):
            return None
        reading = arrow_json.ReadOptions(use_threads=False, block_size=len(block) + 1)
        parsing = arrow_json.ParseOptions(self.schema, unexpected_field_behavior="ignore")
        columns, roles = {}, self.typed.roles
        try:
            table = arrow_json.read_json(pa.BufferReader(block), reading, parsing)
            for j in roles.used:
                first, *others = self.paths[j]
                array = table.column(first).combine_chunks()
                for key in others:
                    if array.null_count:
                        return None
                    array = array.field(key)
                columns[j] = arrow_cells(array, j in roles.numeric)
        except (pa.ArrowException, BadCell, UnicodeError):
            return None
        is_rounded = any(_may_be_rounded(columns[j]) for j in columns if j in self.exact)
        return None if is_rounded or table.num_rows != n_rows else columns

    def _from_objects(self, rows: list[dict[str, Any]], j: int) -> Cells:
        values: list[Any] = rows
        for key in self.paths[j]:
            values = [value.get(key) if isinstance(value, dict) else None for value in values]
        if None in values:
            raise BadCell(values.index(None), MISSING)
        is_numeric = j in self.typed.roles.numeric
        try:
            return arrow_cells(pa.array(values), is_numeric)
        except BadCell as bad:
            if bad.row is not None:
                raise
        except (pa.ArrowException, OverflowError, UnicodeError):
            pass
        return _mixed(values, is_numeric)


def _leaves(row: dict[str, Any], path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    for key, value in row.items():
        if isinstance(value, dict) and value and len(path) < MAX_DEPTH:
            yield from _leaves(value, (*path, key))
        elif key.isprintable():
            yield (*path, key), value


def _type(value: Any, is_exact: bool, depth: int = 0) -> Any:
    """Arrow's type for a column that starts with this value, if it has one."""
    if isinstance(value, list) and depth < MAX_DEPTH:
        inner = _type(value[0] if value else 0, is_exact, depth + 1)
        return None if inner is None else pa.list_(inner)
    whole = pa.int64() if is_exact else pa.float64()
    return {bool: pa.bool_(), int: whole, float: pa.float64(), str: pa.string()}.get(type(value))


def _nested(types: dict[KeyPath, Any]) -> list[tuple[str, Any]]:
    """The fields of a struct that has these types at these paths."""
    inner = defaultdict[str, dict[KeyPath, Any]](dict)
    for path, kind in types.items():
        inner[path[0]][path[1:]] = kind
    return [(key, own[()] if () in own else pa.struct(_nested(own))) for key, own in inner.items()]


def _may_be_rounded(cells: Cells) -> bool:
    items = cells.items
    if isinstance(items, Strings) or items.dtype.kind != "f":
        return False
    return bool((np.abs(items) >= 2.0**53).any())


def _mixed(values: list[Any], is_numeric: bool) -> Cells:
    """Values, or lists of them, that no one type holds: text beside numbers, or huge integers."""
    rows = [value if isinstance(value, list) else [value] for value in values]
    for i, row in enumerate(rows):
        if not all(isinstance(item, str | int | float) for item in row):
            raise BadCell(i, "the value must be a number, a string, or a flat list of those")
    texts = [[_spelled(item) for item in row] for row in rows]
    if is_numeric:
        has_lists = any(isinstance(value, list) for value in values)
        strings = [[text.decode(errors="replace") for text in row] for row in texts]
        return arrow_cells(pa.array(strings if has_lists else [*chain(*strings)]), True)
    is_number = np.array([not isinstance(item, str) for item in chain(*rows)], np.bool_)
    items = Strings.of([*chain(*texts)])._replace(is_number=is_number)
    return Cells(items, offsets_of([*map(len, rows)]))


def _spelled(item: str | float) -> bytes:
    return str(int(item) if isinstance(item, bool) else item).encode(errors="surrogatepass")
