"""Reads the files of a run in turn, and passes each row through one table."""

import os
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from sumwise._averages.independent.enumeration import enumeration_findings
from sumwise._inputs.batch import CoreDraws
from sumwise._inputs.faults import Fault, fault_of
from sumwise._inputs.states import hash_states
from sumwise._inputs.values import Layout
from sumwise._results.display import counted
from sumwise.cli._errors import Failure, Misuse
from sumwise.cli._findings import (
    LINE_LEFT_OUT,
    PASSED_OVER,
    UNFINISHED,
    WARM_UP,
    WRONG_COLUMNS,
    Remarks,
)
from sumwise.cli._gathering.comparing import FileSummary, FileWatch
from sumwise.cli._gathering.heaviest import HeaviestStates
from sumwise.cli._gathering.quantities import Arrangement, arrange
from sumwise.cli._gathering.rounding import FirstEnergies
from sumwise.cli._gathering.saved import add_saved
from sumwise.cli._gathering.warm_up import WarmUp
from sumwise.cli._options import GatherOptions
from sumwise.cli._pools import POOLS
from sumwise.cli._readers import read_batches
from sumwise.cli._readers.batch import Header, ReadOptions, RowBatch
from sumwise.cli._readers.columns import is_counter_name
from sumwise.cli._readers.sources import Source, display_name, is_saved, opened
from sumwise.cli._report.progress import with_progress
from sumwise.cli._wording import refused_draw, with_flags

# So few labels are taken for chains, whatever they look like.
_FEW_CHAINS = 64


class Gathering:
    """The draws of some files, and what is to be said about them.

    Attributes:
        header: That of the first table with draws.
        layout: That of f, if there is one.
    """

    def __init__(self, options: GatherOptions, reading: ReadOptions | None, if_table: str) -> None:
        """Without ``reading`` only saved files can be read, and ``if_table`` is the cure."""
        self.options, self.reading, self._if_table = options, reading, if_table
        self.pool = POOLS[options.kind](options)
        self.remarks, self._warm_up = Remarks(), WarmUp(options)
        self.header: Header | None = None
        self._first_text: Header | None = None
        self.layout: Layout | None = None
        self.heaviest = HeaviestStates(options.top)
        self._energies = None if options.beta is None else FirstEnergies(options.beta)

    def read(self, paths: Sequence[str]) -> None:
        """Reads all the files of the run."""
        # Saved files come first, so that the tables take on their settings and their f.
        paths = sorted(paths, key=lambda path: not is_saved(path))
        self.remarks += self.options.ladder.misordered(paths)
        if self._warm_up.is_share:
            self._measure(paths)
        are_independent = self.options.kind == "independent"
        has_states = self.reading is None or bool(self.reading.columns.state)
        watch = FileWatch(
            self.remarks, are_independent, has_states and self.options.kind != "groups"
        )
        for number, path in enumerate(paths):
            with opened(path) as source:
                summary = watch.begin(source.name, source.kind) if len(paths) > 1 else None
                n_before, n_dropped = self.pool.n_draws, self._warm_up.n_dropped
                self.pool.begin_file(number)
                if source.kind == "saved":
                    self._read_saved(source, summary)
                else:
                    with self._naming_filler():
                        self._read_table(source, number, summary)
            if self.pool.n_draws == n_before:
                after = " after the warm-up" if self._warm_up.n_dropped > n_dropped else ""
                self.remarks.append(PASSED_OVER(seen=f"{source.name} holds no draws{after}"))
            elif summary and summary.n_draws:
                watch.end(summary)
        watch.finish()
        has_proposal = self.header is not None and "--log-q" in self.header.roles.flags
        self.remarks += self.heaviest.misspellings(are_independent and not has_proposal)
        self._state_rounding()
        self._check_chain_column()
        self._check_enumeration()
        if n_dropped := self._warm_up.n_dropped:
            self.remarks.append(PASSED_OVER(seen=f"--skip dropped {counted(n_dropped, 'draw')}"))
        if self.reading and self.pool.n_draws and not self.header:
            seen = "The column options were not used: all the draws were saved"
            self.remarks.append(PASSED_OVER(seen=seen))

    @contextmanager
    def _naming_filler(self) -> Iterator[None]:
        """Filler that is read as draws may be refused for another reason first."""
        n_earlier = len(self.remarks)
        try:
            yield
        except Failure as failure:
            causes = [each for each in self.remarks[n_earlier:] if each.code == UNFINISHED.code]
            if not causes:
                raise
            raise Failure(f"{causes[0]} This may explain: {failure}") from None

    def _measure(self, paths: Sequence[str]) -> None:
        for path in paths:
            if path == "-" or not os.path.isfile(path):
                raise Misuse(
                    f"{display_name(path)} can be read only once, but a share for --skip needs the "
                    "number of draws first: give --skip a number of draws"
                )
        for number, path in enumerate(paths):
            with opened(path) as source:
                if source.kind != "saved":
                    for batch in self._batches(source, number, Remarks()):
                        self._warm_up.measure(number, batch)
        self._warm_up.end_measuring()

    def _batches(self, source: Source, number: int, remarks: Remarks) -> Generator[RowBatch]:
        if self.reading is None:
            raise Misuse(f"{source.name} is not a saved accumulator: {self._if_table}")
        with closing(read_batches(source, self.reading, remarks)) as batches:
            for batch in with_progress(source.name, batches):
                yield self.options.ladder.with_betas(number, batch)

    def _read_saved(self, source: Source, summary: FileSummary | None) -> None:
        layout = add_saved(source, self.pool, summary)
        self.layout = self.layout or layout
        note = PASSED_OVER(seen="--skip does not act on what was saved")
        if self.options.skip and note not in self.remarks:
            self.remarks.append(note)

    def _read_table(self, source: Source, number: int, summary: FileSummary | None) -> None:
        header, n_dropped = None, self._warm_up.n_dropped
        with closing(self._batches(source, number, self.remarks)) as batches:
            for whole in batches:
                if header is None:
                    self._check_header(header := whole.header)
                if len(batch := self._warm_up.trimmed(number, whole)):
                    self._add(batch, summary)
        if header and header.n_warm_up > self._warm_up.n_dropped - n_dropped:
            more = "" if self.options.chain_per_file else " and --chain-per-file"
            cure = f"pass --skip {header.n_warm_up}{more} to drop them."
            self.remarks.once(WARM_UP(where=source.name, n_draws=header.n_warm_up, cure=cure))

    def _check_header(self, header: Header) -> None:
        self.header = self.header or header
        if header.has_single_cells:
            first = self._first_text = self._first_text or header
            if len(first.roles.state) != len(header.roles.state):
                raise Failure(
                    f"{header.file}: --state means {len(header.roles.state)} of its columns but "
                    f"{len(first.roles.state)} in {first.file}: give the same columns in both"
                )

    def _add(self, batch: RowBatch, summary: FileSummary | None) -> None:
        """Adds the rows to the pool, unless they are a last line that turns out to be cut."""
        draws, f = self._draws(batch), arrange(batch, self.layout, not self.pool.n_draws)
        try:
            self.pool.add(draws, f.values(batch), batch)
        except ValueError as error:
            if (fault := fault_of(error)) is None:
                raise ValueError(with_flags(error)) from None
            if not batch.may_be_cut or self.options.kind == "tempered":
                raise self._refused_row(fault, batch, f) from None
            self.remarks.append(
                LINE_LEFT_OUT(where=batch.header.place(int(batch.rows[0])), cure="")
            )
            return
        self.layout = f.layout
        if self._energies:
            self._energies.add(batch)
        if draws is None:
            # With no states, a copy shows in the numbers.
            if summary:
                numbers: Any = batch.reals.get("--energy", batch.f)
                summary.add(hash_states(np.real(numbers)), np.zeros(len(batch)), batch.counts)
            return
        with np.errstate(all="ignore"):
            log_p = draws.masses if draws.are_logs else np.log(draws.masses)
        if self.options.kind != "groups":
            self.heaviest.add(batch, -log_p if self.options.kind == "tempered" else log_p)
        if summary:
            summary.add(batch.hashes, log_p if draws.log_q is None else draws.log_q, batch.counts)

    def _draws(self, batch: RowBatch) -> CoreDraws | None:
        if not batch.header.roles.state:
            return None
        reals, masses = batch.reals, next(iter(batch.reals.values()))
        if self.options.beta is not None:
            with np.errstate(all="ignore"):
                masses = -self.options.beta * masses
        states = "hashes", batch.hashes
        return CoreDraws(states, masses, "--p" not in reals, batch.counts, reals.get("--log-q"))

    def _refused_row(self, fault: Fault, batch: RowBatch, f: Arrangement) -> Failure:
        """The library's error about a draw, in terms of the file and the options."""
        roles, name, scale = batch.header.roles, fault.argument, 1.0
        columns = {
            "states": roles.state,
            "counts": [roles.count or 0],
            "log_q": roles.reals[1:],
            "beta": roles.reals[1:],
        }.get(name, roles.reals[:1])
        if name == "f":
            columns = [f.column(batch, fault.part or 0)]
        if name == "log_p" and self.options.beta:
            name, scale = "energy", -self.options.beta
        subject = name.replace("_", " ")
        problem = refused_draw(fault, subject, self.options.kind == "independent", scale)
        where = batch.header.place(int(batch.rows[fault.position or 0]), columns)
        return Failure(f"{where}: {problem}")

    def _check_chain_column(self) -> None:
        """With steps for chains, neighbouring draws would count as independent."""
        if self.header is None or (column := self.header.roles.chain) is None:
            return
        n_chains, name = self.pool.n_chains, self.header.names[column]
        is_step = bool(name) and is_counter_name(name)
        if n_chains > _FEW_CHAINS and (is_step or self.pool.n_draws < 2 * n_chains):
            self.remarks.append(
                WRONG_COLUMNS(
                    where=self.header.place(None, [column]),
                    seen=f"its {n_chains:,} labels look like steps, and not chains",
                    cure="If so the error bar is too small: give the column that numbers the "
                    "chains, or pass --chain-per-file if a file is one chain.",
                )
            )

    def _check_enumeration(self) -> None:
        """An exact solver lists each state of its spins once, which is no sample."""
        if self.header is None or self.options.kind != "independent":
            return
        n_draws, n_spins = self.pool.total.n_draws, len(self.header.roles.state)
        if n_draws == 2**n_spins:
            self.remarks += enumeration_findings(n_draws, self.pool.total.n_states, n_spins)

    def _state_rounding(self) -> None:
        """Tells the library how log p was rounded, if the user or the energies have told."""
        options, step = self.options, self.options.log_p_step
        if options.beta is not None and options.energy_step is not None:
            step = abs(options.beta) * options.energy_step
        if step is None and self._energies and (found := self._energies.log_p_step()) is not None:
            step = max(found, self.pool.total._core.settings().log_p_step or 0)
        if step is not None:
            self.pool.total._core.state_log_p_step(step)
