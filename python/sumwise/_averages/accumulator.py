"""Draws streamed into a table, which merges, saves and gives estimates."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from sumwise import _core
from sumwise._averages.independent.covariances import EAGER_WIDTH, LateCovariances, Loans
from sumwise._averages.independent.options import Method, Options, Solver, as_options
from sumwise._averages.independent.result import from_report
from sumwise._averages.table import StateTable
from sumwise._inputs.batch import as_draws, as_quantity
from sumwise._inputs.bounds import Bounds, as_bounds
from sumwise._inputs.numbers import as_whole_number
from sumwise._inputs.settings import about_file, as_settings, optional_count
from sumwise._inputs.values import Layout
from sumwise._results.findings import Finding
from sumwise._results.state_estimate import StateEstimate


class Accumulator:
    """Gathers draws in batches or one at a time, and estimates from them at any time.

    A call that fails or is interrupted leaves it as it was. Several threads may share one.

    Args:
        max_states: Keep only this many states, those of the largest p, so that memory stays
            fixed. The other draws count as they do in a plain mean.
        compress: Keep sums of f over bins of log p in place of each state's f, for an f too
            large to keep. Covariances between components are then unknown.
        tolerance: How far a repeated state's values may differ: absolute on log p, and on each
            component of f relative to its largest size. It is for rounding, not for noise.
        threads: The most threads to use on a batch. By default every core, up to 16.
        noisy: Let f vary within a state, as in `estimate`.
        log_p_step: The step to which log p was rounded, as in `estimate`.

    Examples:
        >>> import sumwise as sw
        >>> sw.Accumulator(max_states=1000)
        <Accumulator of 0 draws and 0 states, max_states=1000>
    """

    __module__ = "sumwise"
    __slots__ = ("__weakref__", "_core", "_loans")

    def __init__(
        self,
        *,
        max_states: int | None = None,
        compress: bool = False,
        tolerance: float = 1e-4,
        threads: int | None = None,
        noisy: bool = False,
        log_p_step: float | None = None,
    ) -> None:
        settings = as_settings(max_states, compress, tolerance, threads, noisy, log_p_step)
        self._core, self._loans = _core.Accumulator(settings), Loans()

    @property
    def n_draws(self) -> int:
        """The number of draws, repeats included."""
        return self._core.n_draws

    @property
    def n_states(self) -> int:
        """The number of distinct states kept."""
        return self._core.n_states

    @property
    def nbytes(self) -> int:
        """The bytes of memory held."""
        return self._core.nbytes()

    def update(
        self,
        states: Any,
        f: Any = None,
        *,
        log_p: Any = None,
        p: Any = None,
        counts: Any = None,
        log_q: Any = None,
    ) -> None:
        """Add a batch of draws. The arguments take the forms that `sumwise.estimate` does.

        Args:
            states: One entry for each draw.
            f: A value for each draw, or a function of a batch of new states.
            log_p: The natural logarithm of each draw's mass, up to a constant.
            p: The mass itself, in place of ``log_p``.
            counts: How often each entry was drawn, if not once.
            log_q: Each draw's log mass under the proposal, if they follow one.

        Examples:
            >>> import sumwise as sw
            >>> sw.Accumulator().update(["A", "A", "B"], [0, 0, 1], p=[2, 2, 1])
        """
        is_plain = p is None and counts is None and log_q is None
        if is_plain and self._core.try_update(states, f, log_p):
            return
        draws = as_draws(states, log_p, p, counts, log_q)
        layout = self._layout()
        self._core.update(draws, as_quantity(f, states, draws, bool(layout and layout.is_complex)))

    def add(
        self,
        state: Any,
        f: Any = None,
        *,
        log_p: Any = None,
        p: Any = None,
        count: int = 1,
        log_q: Any = None,
    ) -> None:
        """Add draws of one state.

        Args:
            state: The state.
            f: Its value. A function still takes a batch, of this one state.
            log_p: The natural logarithm of its mass, up to a constant.
            p: The mass itself, in place of ``log_p``.
            count: How often it was drawn.
            log_q: Its log mass under the proposal, if the draws follow one.

        Examples:
            >>> import sumwise as sw
            >>> sw.Accumulator().add("A", 0.5, p=2, count=3)
        """
        if log_q is None and self._core.try_add(state, f, log_p, p, count):
            return
        is_array = type(state) is np.ndarray
        if f is not None and not callable(f):
            f = {name: [item] for name, item in f.items()} if isinstance(f, Mapping) else [f]
        self.update(
            state[np.newaxis] if is_array else [state],
            f,
            log_p=None if log_p is None else [log_p],
            p=None if p is None else [p],
            counts=[as_whole_number("count", count)],
            log_q=None if log_q is None else [log_q],
        )

    def estimate(
        self,
        *,
        method: Method | None = None,
        log_z: float | None = None,
        solver: Solver = "newton",
        log_z_q: float | None = None,
        bounds: Any = None,
    ) -> StateEstimate:
        """The average of f and log Z, taking the draws as independent. It changes nothing.

        For the draws of Markov chains, use `ChainAccumulator`.

        Args:
            method: The weights, as in `sumwise.estimate`.
            log_z: The logarithm of the sum of p over all states, if it is known.
            solver: The iteration for Z.
            log_z_q: The same as ``log_z``, for the proposal.
            bounds: As in `sumwise.estimate`. A table does not know that f was boolean, so give
                ``(0, 1)`` for that.

        Returns:
            What `sumwise.estimate` gives for all the draws so far.

        Examples:
            >>> import sumwise as sw
            >>> draws = sw.Accumulator()
            >>> draws.update(["A", "A", "B"], [0, 0, 1], p=[2, 2, 1])
            >>> round(draws.estimate().value, 4)
            0.4314
        """
        known = as_bounds(bounds, self._layout()) if self.n_draws else None
        return self._estimate(self._options(method, log_z, solver, log_z_q), bounds=known)

    def table(
        self,
        *,
        method: Method | None = None,
        log_z: float | None = None,
        log_z_q: float | None = None,
    ) -> StateTable:
        """A copy of the table as arrays, with each state's weight under this method.

        Args:
            method: As in `estimate`. The weights add up to 1, less the share of draws past
                ``max_states``.
            log_z: With this they are Horvitz and Thompson's, and add up to 1 only on average.
            log_z_q: The same for draws from a proposal.

        Returns:
            The states in order of hash.

        Examples:
            >>> import sumwise as sw
            >>> sw.Accumulator().table().count
            array([], dtype=int64)
        """
        listing = self._core.listing(self._options(method, log_z, log_z_q=log_z_q))
        layout = self._layout()
        parts = listing.f
        f = layout.assemble(parts.reshape(-1, layout.width)) if layout and parts.size else None
        return StateTable(
            listing.hash, listing.count, listing.log_p, f, listing.weight, listing.log_q
        )

    def merge(self, other: "Accumulator") -> None:
        """Add another accumulator's draws, as if they had all come here. ``a += b`` is the same.

        Args:
            other: It is refused if it disagrees on a state's p or f, or differs in its settings.

        Examples:
            >>> import sumwise as sw
            >>> total, shard = sw.Accumulator(), sw.Accumulator()
            >>> shard.add("A", p=2)
            >>> total.merge(shard)
            >>> total.n_draws
            1
        """
        if not isinstance(other, Accumulator):
            raise TypeError(f"other is a {type(other).__name__}: it must be an Accumulator")
        self._core.merge(other._core)

    def __iadd__(self, other: "Accumulator") -> Self:
        self.merge(other)
        return self

    def __add__(self, other: "Accumulator") -> Self:
        if not isinstance(other, Accumulator):
            return NotImplemented
        total = self if other is self else self.copy()
        total.merge(other)
        return total

    def __radd__(self, other: int) -> Self:
        # sum() starts from 0.
        return self.copy() if isinstance(other, int) and other == 0 else NotImplemented

    def copy(self) -> Self:
        """An independent copy.

        Returns:
            The copy, which takes memory only once either of the two changes.

        Examples:
            >>> import sumwise as sw
            >>> backup = sw.Accumulator().copy()
        """
        return self._around(self._core.copy())

    __copy__ = copy

    def __deepcopy__(self, memo: object) -> Self:
        return self.copy()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint. A signal handler may do so during an update, and gets whole batches.

        Args:
            path: The file. After any failure it is the old one or the new one, whole.

        Examples:
            >>> import sumwise as sw
            >>> sw.Accumulator().save("run.sumwise")
        """
        with about_file(path) as name:
            self._core.save(name)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, threads: int | None = None) -> Self:
        """Read a file written by `save` or by the Rust crate. Loading runs no code from it.

        Args:
            path: The file.
            threads: The most threads to use, which a file does not keep.

        Returns:
            The accumulator as it was saved.

        Examples:
            >>> import sumwise as sw
            >>> sw.Accumulator(noisy=True).save("run.sumwise")
            >>> sw.Accumulator.load("run.sumwise")
            <Accumulator of 0 draws and 0 states, noisy>
        """
        threads = optional_count("threads", threads)
        with about_file(path) as name:
            return cls._around(_core.Accumulator.load(name, threads))

    def __getstate__(self) -> dict[str, Any]:
        return {"saved": self._core.to_bytes(), "threads": self._core.settings().threads}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._core = _core.Accumulator.from_bytes(state["saved"], state["threads"])
        self._loans = Loans()

    def __repr__(self) -> str:
        settings = self._core.settings()
        max_states, compress = settings.max_states, settings.compress
        mode = f", max_states={max_states}" if max_states else ", compressed" if compress else ""
        mode += ", noisy" * settings.noisy + ", from a proposal" * self._core.has_proposal()
        return f"<Accumulator of {self.n_draws:,} draws and {self.n_states:,} states{mode}>"

    @classmethod
    def _around(cls, core: _core.Accumulator) -> Self:
        accumulator = cls.__new__(cls)
        accumulator._core, accumulator._loans = core, Loans()
        return accumulator

    def _options(
        self,
        method: Method | None,
        log_z: object,
        solver: Solver = "newton",
        log_z_q: object = None,
    ) -> Options:
        # With no draws there is a better error to come.
        has_proposal = self._core.has_proposal() or (log_z_q is not None and not self.n_draws)
        return as_options(method, log_z, solver, log_z_q, has_proposal)

    def _estimate(
        self,
        options: Options,
        found: Sequence[Finding] = (),
        *,
        bounds: Bounds | None = None,
        quiet: bool = False,
        report_of: Callable[
            [_core.Accumulator, Options], _core.Report
        ] = _core.Accumulator.estimate,
    ) -> StateEstimate:
        """`estimate`, with some findings of the caller's own."""
        core, layout, late = self._core, self._layout(), None
        is_whole = layout is not None and not self._is_compressed()
        if layout and is_whole and layout.width > EAGER_WIDTH:
            core = core.copy()
            late = LateCovariances(core, options, layout.width)
            self._loans.add(late)
        elif layout and is_whole and layout.width > 1:
            options = options._replace(covariance=True)
        report = report_of(core, options._replace(is_bounded=True) if bounds else options)
        # Read again, in case another thread has only now added the first draw.
        layout = layout or self._layout()
        return from_report(report, layout, options, late, quiet=quiet, found=found, bounds=bounds)

    def _is_compressed(self) -> bool:
        return self._core.settings().compress

    def _layout(self) -> Layout | None:
        parts = self._core.layout()
        return None if parts is None else Layout.from_parts(parts)
