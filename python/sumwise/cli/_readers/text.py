"""Draws from delimited text. Threads parse the blocks ahead, and the draws come out in order."""

import os
import re
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import chain
from typing import Any

from sumwise import _core
from sumwise.cli._errors import Failure
from sumwise.cli._readers import blocks as _blocks
from sumwise.cli._readers.batch import Batch, Reading, Remarks, Table
from sumwise.cli._readers.blocks import BadText, Blocks
from sumwise.cli._readers.columns import Selection
from sumwise.cli._readers.dialect import Dialect, Line, find_dialect, first_lines
from sumwise.cli._readers.sources import Source

_MOST_THREADS = 8
_MOST_SAMPLE_BYTES = 8 << 20
# How many lines a last line without a line end is compared with.
_RECENT_LINES = 1000
_SUMMARY = re.compile(r"(grand )?totals?|sum|mean|average", re.IGNORECASE)


def text_batches(
    source: Source, selection: Selection, reading: Reading, threads: int | None, remarks: Remarks
) -> Iterator[Batch]:
    """The draws of a CSV, TSV or whitespace table."""
    blocks = Blocks(source, reading.encoding)
    stream = iter(blocks)
    head, lines = _head(source.name, stream, blocks, reading)
    if all(line.is_comment for line in lines):
        return
    dialect = find_dialect(source.name, lines, selection, reading, remarks)
    reader = _Reader(source, dialect, reading, remarks)
    rows = head.splitlines(keepends=True)
    if len(rows) < dialect.n_skipped:
        return
    body = chain([b"".join(rows[dialect.n_skipped :])], stream)
    del rows
    try:
        yield from reader.read(body, threads or min(_n_cores(), _MOST_THREADS))
    except BadText as error:
        raise Failure(f"{reader.table.place(reader.n_lines + 1)}: {error}") from None
    yield from reader.finish(blocks)


def left_out(where: str) -> str:
    """The warning about a last line that is not counted."""
    return f"{where}: the last line has no line end and looks cut off, so it was left out."


def _n_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _head(
    file: str, stream: Iterator[bytes], blocks: Blocks, reading: Reading
) -> tuple[bytes, list[Line]]:
    """The first blocks, and the lines in them that the dialect is found from."""
    head = b""
    try:
        for block in stream:
            head += block
            lines, is_enough = first_lines(head, reading)
            n_rows = sum(not line.is_comment for line in lines)
            if is_enough or (n_rows > 1 and len(head) > _MOST_SAMPLE_BYTES):
                return head, lines
    except BadText as error:
        raise Failure(f"{file}, line {len(head.splitlines()) + 1}: {error}") from None
    return head, first_lines(head + blocks.tail, reading)[0]


class _Reader:
    def __init__(
        self, source: Source, dialect: Dialect, reading: Reading, remarks: Remarks
    ) -> None:
        self.source, self.dialect, self.reading, self.remarks = source, dialect, reading, remarks
        self.table = Table(source.name, dialect.names, dialect.roles, "line")
        self.cells = _core.CellReader(reading.state_as)
        self.n_lines = dialect.n_skipped
        # The start of a row whose quotes run on into the next block.
        self.unread = b""
        self.recent: deque[bytes] = deque(maxlen=2)
        # How far into the file each block that is read ahead ends, and the current one.
        self.shares: deque[float | None] = deque()
        self.share_read: float | None = None
        self.last_row = 0
        self.first_non_ascii: int | None = None

    def read(self, blocks: Iterator[bytes], threads: int) -> Iterator[Batch]:
        for block, parsed in self._parsed_ahead(self._measured(blocks), threads):
            self.share_read = self.shares.popleft()
            if self.unread:
                block = self.unread + block
                parsed = self._parse(block)
            self.unread = block[len(block) - parsed["n_unread"] :]
            self.recent.append(block)
            yield from self._batches(parsed)
            if len(self.unread) > _blocks.MAX_LINE:
                raise self._open_quote()

    def _measured(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        for block in blocks:
            self.shares.append(self.source.share_read())
            yield block

    def _parse(self, block: bytes) -> dict[str, Any]:
        return self.cells.read_text(block, self.dialect)

    def _parsed_ahead(
        self, blocks: Iterator[bytes], threads: int
    ) -> Iterator[tuple[bytes, dict[str, Any]]]:
        if threads == 1:
            yield from ((block, self._parse(block)) for block in blocks)
            return
        queue: deque[tuple[bytes, Future[dict[str, Any]]]] = deque()
        with ThreadPoolExecutor(threads) as pool:
            try:
                for block in blocks:
                    queue.append((block, pool.submit(self._parse, block)))
                    if len(queue) > threads + 1:
                        block, future = queue.popleft()
                        yield block, future.result()
            except BadText:
                # The lines before it come first, so that the error has its line number.
                yield from ((block, future.result()) for block, future in queue)
                raise
            yield from ((block, future.result()) for block, future in queue)

    def _batches(self, parsed: dict[str, Any]) -> Iterator[Batch]:
        roles, first = self.dialect.roles, self.n_lines + 1
        self.n_lines += parsed["n_lines"]
        if parsed["first_non_ascii"] is not None and self.first_non_ascii is None:
            self.first_non_ascii = first + parsed["first_non_ascii"]
        if n_rows := len(parsed["lines"]):
            self.last_row = first + int(parsed["lines"][-1])
            yield Batch(
                self.table,
                parsed["lines"] + first,
                parsed["hashes"],
                parsed["masses"],
                parsed["f"].reshape(n_rows, -1) if roles.f else None,
                roles.f,
                roles.labels,
                None if roles.count is None else parsed["counts"],
                None if roles.chain is None else parsed["chains"][:, 0],
                self.share_read,
            )
        if parsed["fault"]:
            line, column, problem = parsed["fault"]
            where = self.table.place(first + line, [] if column is None else [column])
            raise Failure(f"{where}: {problem}")

    def _open_quote(self) -> Failure:
        return Failure(f"{self.table.place(self.n_lines + 1)}: a quote is never closed: correct it")

    def finish(self, blocks: Blocks) -> Iterator[Batch]:
        """The last line if it has no line end, and remarks on the whole file."""
        recent = b"".join(self.recent).splitlines()[-_RECENT_LINES:]
        if self.unread and self._parse(self.unread + blocks.tail)["n_unread"]:
            raise self._open_quote()
        if blocks.is_broken:
            self.remarks.warnings.append(
                f"{self.table.place(self.n_lines + 1)}: the file is cut off here, and was read up "
                "to the line before."
            )
        elif blocks.tail.strip():
            yield from self._last_line(self.unread + blocks.tail, recent)
            if self.last_row == self.n_lines + 1:
                recent.append(blocks.tail)
        if blocks.is_guessed and self.first_non_ascii:
            self.remarks.notes.append(
                f"{self.table.place(self.first_non_ascii)}: the file is not UTF-8, so its states "
                "were read as Windows-1252. Give --encoding if they are to merge with others."
            )
        if self.reading.last_line != "keep":
            self._refuse_summary(recent)

    def _refuse_summary(self, recent: list[bytes]) -> None:
        """A spreadsheet's row of totals would count as one very heavy draw."""
        rows = map(self._split, reversed(recent))
        label = next((cells[0] for cells in rows if any(cells)), "")
        if _SUMMARY.fullmatch(label) and sum(label.encode() in line for line in recent) == 1:
            raise Failure(
                f"{self.table.place(self.last_row)}: '{label}' may be a draw or a summary of the "
                "draws: put # before a summary, or pass --last-line keep"
            )

    def _split(self, line: bytes) -> list[str]:
        return _core.split_line(line.decode(), self.dialect.delimiter)

    def _last_line(self, line: bytes, recent: list[bytes]) -> Iterator[Batch]:
        """A running sampler may have cut this line short, even inside a number."""
        parsed, choice = self._parse(line), self.reading.last_line
        where = self.table.place(self.n_lines + 1)
        is_faulty = parsed["fault"] or parsed["n_unread"]
        if choice == "drop" or not (is_faulty or len(parsed["lines"])):
            return
        if choice == "keep" or (parsed["fault"] and not self._may_be_cut(line, parsed["fault"][1])):
            yield from self._batches(parsed)
            if parsed["n_unread"]:
                raise self._open_quote()
            return
        if is_faulty:
            self.remarks.warnings.append(left_out(where))
            return
        is_whole = self._is_whole(line, recent)
        if is_whole is False:
            self.remarks.warnings.append(
                f"{left_out(where)} If it is whole, pass --last-line keep."
            )
            return
        n_warnings = len(self.remarks.warnings)
        yield from (replace(batch, may_be_cut=not is_whole) for batch in self._batches(parsed))
        if not is_whole and len(self.remarks.warnings) == n_warnings:
            self.remarks.warnings.append(
                f"{where}: the last line has no line end, and was counted. If the sampler was "
                "still writing, its last cell may be cut off: pass --last-line drop."
            )

    def _may_be_cut(self, line: bytes, faulty_column: int | None) -> bool:
        """Whether a cut explains the fault: cells are missing, or the last one is bad."""
        n_cells = len(self._split(line))
        return n_cells < self.dialect.widths[0] or faulty_column == n_cells - 1

    def _is_whole(self, line: bytes, recent: list[bytes]) -> bool | None:
        """Whether the last cell is complete, going by the cells above it. ``None`` if unsure."""
        cells, used = self._split(line), self.dialect.roles.used
        if len(cells) - 1 not in used or line.endswith((b'"', b" ", b"\t")):
            return True
        rows = [row for row in map(self._split, recent) if len(row) == len(cells)]
        if any(all(row[j] == cells[j] for j in used) for row in rows):
            return True
        last, above = cells[-1].lstrip("+-"), [row[-1].lstrip("+-") for row in rows]
        if last in above and not any(cell != last and cell.startswith(last) for cell in above):
            return True
        if len(set(above)) == 1:
            return False if above[0].startswith(last) else None
        if len(set(map(len, above))) == 1:
            return len(last) >= len(above[0])
        # Numbers written in full vary in length by a digit or two.
        n_as_short = sum(len(cell) <= len(last) + 2 for cell in above)
        return False if n_as_short < len(above) / 10 else None
