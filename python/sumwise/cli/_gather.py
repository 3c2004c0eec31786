"""All the files of one run, gathered into an accumulator."""

import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from sumwise import _core
from sumwise._averages.accumulator import Accumulator
from sumwise._inputs.numbers import contiguous
from sumwise._inputs.values import Layout
from sumwise._results.display import printable
from sumwise.cli._chains import Chains
from sumwise.cli._draws import Draws
from sumwise.cli._errors import Failure, Misuse, in_flags, listed, with_flags
from sumwise.cli._overlap import Witness
from sumwise.cli._readers.batch import Batch, Reading, Remarks
from sumwise.cli._readers.columns import Selection, folded
from sumwise.cli._readers.sources import Source, is_saved, opened
from sumwise.cli._readers.text import left_out, text_batches


@dataclass(frozen=True)
class Plan:
    """What to read, and how to keep it. Without a ``selection`` only saved files can be read."""

    selection: Selection | None = None
    reading: Reading | None = None
    beta: float | None = None
    by_chain: bool = False
    chain_per_file: bool = False
    max_states: int | None = None
    tolerance: float | None = None
    threads: int | None = None


class Gathered:
    """The draws of some files, and what is to be said about them."""

    def __init__(self, paths: Sequence[str], plan: Plan, if_table: str) -> None:
        """Reads the files. ``if_table`` is the cure for a table that the plan cannot read."""
        self.plan, self.remarks, self._if_table = plan, Remarks(), if_table
        self.total = self._empty(plan.max_states, False, 1e-4)
        self.chains = Chains(self.total.copy()) if plan.by_chain else None
        self.state_columns: list[str] = []
        self._n_parts: tuple[str, int] | None = None
        self._largest: Witness | None = None
        self._is_watching = len(paths) > 1
        # Saved files come first, so that the tables take on their settings and their f.
        for path in sorted(paths, key=lambda path: not is_saved(path)):
            with opened(path) as source:
                self._read(source)
        if plan.selection and self.total.n_draws and not self.state_columns:
            self.remarks.notes.append("The column options were not used: all the draws were saved.")

    def _empty(self, max_states: int | None, compress: bool, tolerance: float) -> Accumulator:
        plan = self.plan
        return Accumulator(
            max_states=max_states,
            compress=compress,
            tolerance=tolerance if plan.tolerance is None else plan.tolerance,
            threads=plan.threads,
        )

    def _read(self, source: Source) -> None:
        before = self.total.n_draws
        if self.chains and self.plan.chain_per_file:
            self.chains.forget_labels()
        witness = self._read_saved(source) if source.kind == "saved" else self._read_table(source)
        if self.total.n_draws == before:
            self.remarks.notes.append(f"{source.name} holds no draws.")
        elif self._is_watching:
            self._compare(witness)

    def _witness(self, source: Source) -> Witness:
        return Witness(source.name, source.kind, self.total._core.settings()[2])

    def _compare(self, witness: Witness) -> None:
        largest = self._largest
        # Chains may rightly stay apart for long, and have checks of their own.
        is_comparable = largest and not (self.chains and largest.kind == witness.kind)
        if largest and is_comparable and (warning := witness.disagreement(largest)):
            self.remarks.warnings.append(warning)
            self._is_watching = False
        if largest is None or witness.n_draws > largest.n_draws:
            self._largest = witness

    def _read_saved(self, source: Source) -> Witness:
        plan = self.plan
        if source.path:
            saved = Accumulator.load(source.path, threads=plan.threads)
        else:
            data = source.seekable().read()
            saved = Accumulator._around(_core.Accumulator.from_bytes(data, plan.threads))
        max_states, compress, tolerance, _ = saved._core.settings()
        for flag, given, kept in (
            ("--max-states", plan.max_states, max_states),
            ("--tolerance", plan.tolerance, tolerance),
        ):
            if given not in (None, kept):
                raise ValueError(f"it was not saved with {flag} {given}: leave that option out")
        if self.chains and not plan.chain_per_file:
            raise ValueError("it has no column of chains: if it is one, pass --chain-per-file")
        if self.chains and (max_states or compress):
            raise ValueError("it is capped or compressed, but a chain needs every state and its f")
        if self.total.n_draws == 0 and saved.n_draws:
            self.total = self._empty(max_states, compress, tolerance)
            self.chains = Chains(self.total.copy()) if self.chains else None
        witness = self._witness(source)
        if saved.n_draws:
            if self._is_watching:
                witness.add_saved(saved)
            if self.total.n_draws:
                with in_flags():
                    self.total.merge(saved)
            else:
                self.total = saved
            if self.chains:
                self.chains.add_saved(saved)
        return witness

    def _read_table(self, source: Source) -> Witness:
        witness = self._witness(source)
        with ExitStack() as stack:
            batches = stack.enter_context(closing(self._batches(source)))  # type: ignore[type-var]
            bar = stack.enter_context(_progress_bar(source.name)) if sys.stderr.isatty() else None
            for batch in batches:
                self._check_state_columns(batch, source.kind)
                draws = self._draws(batch)
                if not self._add(batch, draws):
                    continue
                if self._is_watching:
                    witness.add(draws)
                if self.chains:
                    self.chains.add(draws, batch.chains)
                if bar is not None:
                    rows = bar.n + len(draws)
                    bar.total = round(rows / batch.share_read) if batch.share_read else None
                    bar.update(len(draws))
        return witness

    def _batches(self, source: Source) -> Iterator[Batch]:
        selection, reading = self.plan.selection, self.plan.reading
        if selection is None or reading is None:
            raise Misuse(f"{source.name} is not a saved accumulator: {self._if_table}")
        if source.kind == "parquet":
            from sumwise.cli._readers.parquet import parquet_batches

            return parquet_batches(source, selection, reading)
        if source.kind == "npz":
            from sumwise.cli._readers.npz import npz_batches

            return npz_batches(source, selection, reading)
        return text_batches(source, selection, reading, self.plan.threads, self.remarks)

    def _check_state_columns(self, batch: Batch, kind: str) -> None:
        table = batch.table
        state = table.roles.state
        if not self.state_columns:
            self.state_columns = [table.names[j].strip() or f"{j + 1}" for j in state]
        # In the other formats one column may hold many parts.
        if kind == "text":
            file, n_parts = self._n_parts = self._n_parts or (table.file, len(state))
            if n_parts != len(state):
                raise Failure(
                    f"{table.file}: --state means {len(state)} of its columns but {n_parts} in "
                    f"{file}: give the same columns in both"
                )

    def _draws(self, batch: Batch) -> Draws:
        assert self.plan.selection is not None
        masses = batch.masses
        if self.plan.beta is not None:
            with np.errstate(all="ignore"):
                masses = -self.plan.beta * masses
        are_logs = self.plan.selection.mass_flag != "--p"
        order, layout = self._layout(batch)
        f = None
        if batch.f is not None and layout is not None:
            values = batch.f if order == sorted(order) else batch.f[:, order]
            f = contiguous(values, np.complex128 if layout.is_complex else np.float64)
            f = f.view(np.float64)
        return Draws(batch.hashes, masses, are_logs, batch.counts, f, layout)

    def _layout(self, batch: Batch) -> tuple[list[int], Layout | None]:
        """The order in which to take the components of f, and their layout in earlier draws."""
        labels, earlier = tuple(batch.labels), self.total._layout()
        order = list(range(len(labels)))
        is_complex = batch.f is not None and batch.f.dtype.kind == "c"
        if earlier is None and not (labels and self.total.n_draws):
            shape = () if len(labels) == 1 else (len(labels),)
            return order, Layout(shape, is_complex, labels) if labels else None
        if earlier and np.prod(earlier.shape) == len(labels) and earlier.is_complex >= is_complex:
            is_unnamed = not any(batch.table.names)
            if earlier.labels in (None, labels) or is_unnamed:
                return order, Layout(earlier.shape, earlier.is_complex, earlier.labels or labels)
            positions = {folded(label): j for j, label in enumerate(labels)}
            order = [positions.get(folded(label), -1) for label in earlier.labels or ()]
            if sorted(order) == list(range(len(labels))):
                return order, earlier
        theirs = listed(earlier.labels or [f"of shape {earlier.shape}"]) if earlier else "absent"
        raise Failure(
            f"{batch.table.file}: f is {'complex ' * is_complex}{listed(labels) or 'absent'}, but "
            f"in the other files it is {theirs}: give the same with --f"
        )

    def _add(self, batch: Batch, draws: Draws) -> bool:
        """Adds the draws to the total, unless they are a last line that turns out to be cut."""
        try:
            draws.add_to(self.total)
        except ValueError as error:
            if not hasattr(error, "_draw"):
                raise
            if not batch.may_be_cut:
                raise self._restated(batch, draws, *error._draw) from None
            self.remarks.warnings.append(left_out(batch.table.place(int(batch.rows[0]))))
            return False
        return True

    def _restated(
        self, batch: Batch, draws: Draws, argument: str, position: int, problem: str
    ) -> Failure:
        """The core's error about a draw, in terms of the file and the options."""
        roles = batch.table.roles
        columns = {"states": roles.state, "counts": [roles.count or 0]}.get(argument, [roles.mass])
        if argument == "f" and draws.layout:
            part = re.search(r" in real part (\d+) of \d+", problem)
            component = int(part[1]) // (1 + draws.layout.is_complex) if part else 0
            columns = [batch.f_columns[self._layout(batch)[0][component]]]
            problem = problem.replace(part[0], "") if part else problem
        subject = "-beta * energy" if argument == "log_p" and self.plan.beta else argument
        where = batch.table.place(int(batch.rows[position]), columns)
        return Failure(f"{where}: {with_flags(f'{subject} {problem}')}")


def _progress_bar(file: str) -> Any:
    from tqdm import tqdm

    name = printable(os.path.basename(file))
    return tqdm(desc=name, unit=" rows", unit_scale=True, leave=False)
