"""Rows of delimited text. Threads parse the blocks ahead, and the rows come out in order."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from itertools import chain

from sumwise import _core
from sumwise.cli._errors import Failure
from sumwise.cli._findings import (
    COMMENT_SKIPPED,
    ENCODING,
    LINE_COUNTED,
    LINE_LEFT_OUT,
    UNFINISHED,
    Remarks,
)
from sumwise.cli._readers.batch import Header, ReadOptions, RowBatch
from sumwise.cli._readers.blocks import CUT_OFF, BadText, Blocks, is_too_long
from sumwise.cli._readers.faults import described
from sumwise.cli._readers.sources import Source
from sumwise.cli._readers.text.causes import fortran_habit, late_header, late_json
from sumwise.cli._readers.text.dialect import Dialect, find_dialect
from sumwise.cli._readers.text.last_line import is_summary, is_whole
from sumwise.cli._readers.text.lines import Line, Sample, comment_marker, first_lines
from sumwise.cli._readers.text.search import NoHeader

# More than this parse faster than one table takes the rows.
_MOST_PARSERS = 8
_MOST_SAMPLE_BYTES = 8 << 20
# How many lines a last line without a line end is compared with.
_RECENT_LINES = 1000


def text_batches(source: Source, options: ReadOptions, remarks: Remarks) -> Generator[RowBatch]:
    """The rows of a CSV, TSV or whitespace table."""
    blocks = Blocks(source, options.encoding)
    stream = iter(blocks)
    head, lines = _head(source.name, stream, blocks, options)
    sample = Sample(source.name, lines, comment_marker(options))
    if not sample.rows:
        return
    try:
        dialect, header = find_dialect(sample, options, remarks)
    except NoHeader as failure:
        is_sought = options.header_line is None and options.columns.needs_names
        cause = late_header(sample, head, options.columns) if is_sought else None
        raise late_json(sample) or cause or fortran_habit(sample) or failure from None
    rows = head.splitlines(keepends=True)
    if len(rows) < dialect.n_skipped:
        return
    body = chain([b"".join(rows[dialect.n_skipped :])], stream)
    del rows
    reader = _TextReader(source, dialect, header, options, remarks)
    try:
        yield from reader.read(body, options.threads or min(_n_cores(), _MOST_PARSERS))
        yield from reader.finish(blocks)
    except BadText as error:
        raise Failure(f"{header.place(reader.n_lines + 1)}: {error}") from None
    except Failure as failure:
        raise fortran_habit(sample) or failure from None


def _n_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _head(
    file: str, stream: Iterator[bytes], blocks: Blocks, options: ReadOptions
) -> tuple[bytes, list[Line]]:
    """The first blocks, and the lines in them that the dialect is found from."""
    head = b""
    try:
        for block in stream:
            head += block
            lines, is_enough = first_lines(head, options)
            n_rows = sum(not line.is_comment for line in lines)
            if is_enough or (n_rows > 1 and len(head) > _MOST_SAMPLE_BYTES):
                return head, lines
    except BadText as error:
        raise Failure(f"{file}, line {len(head.splitlines()) + 1}: {error}") from None
    return head, first_lines(head + blocks.tail, options)[0]


class _TextReader:
    def __init__(
        self,
        source: Source,
        dialect: Dialect,
        header: Header,
        options: ReadOptions,
        remarks: Remarks,
    ) -> None:
        self.source, self.dialect, self.header, self.remarks = source, dialect, header, remarks
        self.last_line, self.cells = options.last_line, _core.CellReader(options.state_as)
        self.n_lines = dialect.n_skipped
        # The start of a row whose quotes run on into the next block.
        self.unread = b""
        self.recent: deque[bytes] = deque(maxlen=2)
        # How far into the file each block that is read ahead ends, and the current one.
        self.shares: deque[float | None] = deque()
        self.share_read: float | None = None
        self.last_row = 0
        self.first_non_ascii: int | None = None

    def read(self, blocks: Iterator[bytes], threads: int) -> Iterator[RowBatch]:
        for block, parsed in self._parsed_ahead(self._measured(blocks), threads):
            self.share_read = self.shares.popleft()
            if self.unread:
                block = self.unread + block
                parsed = self._parse(block)
            self.unread = block[len(block) - parsed.n_unread :]
            self.recent.append(block)
            yield from self._batches(block, parsed)
            if is_too_long(len(self.unread)):
                raise self._open_quote()

    def _measured(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        for block in blocks:
            self.shares.append(self.source.share_read())
            yield block

    def _parse(self, block: bytes) -> _core.ParsedRows:
        return self.cells.read_text(block, self.dialect)

    def _parsed_ahead(
        self, blocks: Iterator[bytes], threads: int
    ) -> Iterator[tuple[bytes, _core.ParsedRows]]:
        if threads == 1:
            yield from ((block, self._parse(block)) for block in blocks)
            return
        queue: deque[tuple[bytes, Future[_core.ParsedRows]]] = deque()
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

    def _batches(self, block: bytes, parsed: _core.ParsedRows) -> Iterator[RowBatch]:
        roles, first = self.dialect.roles, self.n_lines + 1
        self.n_lines += parsed.n_lines
        if parsed.first_non_ascii is not None and self.first_non_ascii is None:
            self.first_non_ascii = first + parsed.first_non_ascii
        if parsed.first_like_draw is not None:
            where = self.header.place(first + parsed.first_like_draw)
            self.remarks.once(COMMENT_SKIPPED(where=where))
        if n_rows := len(parsed.lines):
            self.last_row = first + int(parsed.lines[-1])
            yield RowBatch(
                self.header,
                rows=parsed.lines + first,
                hashes=parsed.hashes,
                reals=dict(zip(roles.flags, parsed.reals, strict=True)),
                f=parsed.f.reshape(n_rows, -1) if roles.f else None,
                f_columns=roles.f,
                labels=roles.labels,
                counts=None if roles.count is None else parsed.counts,
                chains=None if roles.chain is None else parsed.chains[:, 0].copy(),
                cells=partial(self._cells, cache(block.splitlines), first),
                share_read=self.share_read,
            )
        if fault := parsed.fault:
            columns = [] if fault.column is None else [fault.column]
            problem = described(fault, self.dialect.point, self.dialect.least_width)
            raise Failure(f"{self.header.place(first + fault.row, columns)}: {problem}")

    def _cells(
        self, lines: Callable[[], list[bytes]], first: int, row: int, columns: Sequence[int]
    ) -> list[str]:
        line = lines()[row - first]
        if line.count(b'"') % 2:  # the row may run on
            line = b"\n".join(lines()[row - first : row - first + _RECENT_LINES])
        cells = self._split(line)
        return [cells[j].lstrip("\ufeff") for j in columns if j < len(cells)]

    def _open_quote(self) -> Failure:
        where = self.header.place(self.n_lines + 1)
        return Failure(f"{where}: a quote is never closed: correct it")

    def _split(self, line: bytes) -> list[str]:
        return _core.split_line(line.decode(), self.dialect.delimiter)

    def finish(self, blocks: Blocks) -> Iterator[RowBatch]:
        """The last line if it has no line end, and remarks on the whole file."""
        recent = b"".join(self.recent).splitlines()[-_RECENT_LINES:]
        if self.unread and self._parse(self.unread + blocks.tail).n_unread:
            raise self._open_quote()
        if blocks.is_broken:
            self.remarks.append(UNFINISHED(where=self.header.place(self.n_lines + 1), seen=CUT_OFF))
        elif blocks.tail.strip():
            yield from self._last_line(self.unread + blocks.tail, recent)
            if self.last_row == self.n_lines + 1:
                recent.append(blocks.tail)
        if blocks.is_guessed and self.first_non_ascii:
            self.remarks.append(ENCODING(where=self.header.place(self.first_non_ascii)))
        label = next((cells[0] for cells in map(self._split, reversed(recent)) if any(cells)), "")
        # A spreadsheet's row of totals would count as one very heavy draw.
        if self.last_line != "keep" and is_summary(label, recent):
            raise Failure(
                f"{self.header.place(self.last_row)}: '{label}' may be a draw or a summary of the "
                "draws: remove a summary, or pass --last-line keep if it is a draw"
            )

    def _last_line(self, line: bytes, recent: list[bytes]) -> Iterator[RowBatch]:
        """A running sampler may have cut this line short, even inside a number."""
        parsed, cells, remarks = self._parse(line), self._split(line), self.remarks
        where = self.header.place(self.n_lines + 1)
        fault, is_faulty = parsed.fault, parsed.fault or parsed.n_unread
        if self.last_line == "drop" or not (is_faulty or len(parsed.lines)):
            return
        # A cut explains only cells that are missing, or a bad last one.
        is_short = len(cells) < self.dialect.least_width
        if self.last_line == "keep" or (fault and not is_short and fault.column != len(cells) - 1):
            yield from self._batches(line, parsed)
            if parsed.n_unread:
                raise self._open_quote()
            return
        if is_faulty:
            remarks.append(LINE_LEFT_OUT(where=where, cure=""))
            return
        is_closed = line.endswith((b'"', b" ", b"\t"))
        verdict = is_closed or is_whole(cells, [*map(self._split, recent)], self.dialect.roles.used)
        if verdict is False:
            remarks.append(LINE_LEFT_OUT(where=where))
            return
        n_remarks = len(remarks)
        yield from (replace(batch, may_be_cut=not verdict) for batch in self._batches(line, parsed))
        if not verdict and len(remarks) == n_remarks:
            remarks.append(LINE_COUNTED(where=where))
