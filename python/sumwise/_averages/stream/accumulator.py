"""Chains streamed in order into sums over blocks and a capped table."""

import os
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from sumwise import _core
from sumwise._averages.chains.options import Options, as_options
from sumwise._averages.stream.features import Features, as_stream_features
from sumwise._averages.stream.feeding import feed
from sumwise._averages.stream.result import from_stream
from sumwise._inputs.numbers import as_real, as_whole_number
from sumwise._inputs.settings import about_file, as_settings, optional_count
from sumwise._inputs.stream import StreamBatch, as_batch

_DRIFT_CURE = "Drop the warm-up with `skip`={skip:.2g}."


class ChainAccumulator:
    """Gathers the draws of Markov chains in order, in memory that does not grow with them.

    With f alone it is a binning analysis. With states and their masses it also sums the heaviest
    states exactly, and finds log Z. With ``conditionals`` or ``zero_mean`` it applies control
    variates. All the batches must bring the same arguments.

    A call that fails or is interrupted leaves it as it was. Several threads may share one.

    Args:
        n_chains: The independent chains. With more than one, every argument has leading axes
            ``(chains, draws)``, or is a list with an entry for each chain.
        max_states: Keep only this many states, those of the largest p; or with ``None``, all. The
            other draws count as they do in a plain mean.
        tolerance: How far a repeated state's values may differ, as in `Accumulator`.
        threads: The most threads to use on a batch.
        log_p_step: The step to which log p was rounded, as in `estimate`.

    Examples:
        A series that keeps 0.9 of its last value has an autocorrelation time of 19.

        >>> import numpy as np
        >>> import sumwise as sw
        >>> from scipy.signal import lfilter
        >>> x = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=1_000_000))
        >>> chain = sw.ChainAccumulator()
        >>> for batch in np.split(x, 100):
        ...     chain.update(None, batch)
        >>> r = chain.estimate()
        >>> round(r.standard_error, 2), round(r.diagnostics.autocorrelation_time)
        (0.01, 19)
    """

    __module__ = "sumwise"
    __slots__ = ("__weakref__", "_core")

    def __init__(
        self,
        n_chains: int = 1,
        max_states: int | None = 100_000,
        *,
        tolerance: float = 1e-4,
        threads: int | None = None,
        log_p_step: float | None = None,
    ) -> None:
        settings = as_settings(max_states, False, tolerance, threads, False, log_p_step)
        self._core = _core.Stream(as_whole_number("n_chains", n_chains, low=1), settings)

    @property
    def n_chains(self) -> int:
        """The number of chains."""
        return self._core.sizes()[0]

    @property
    def n_draws(self) -> int:
        """The number of draws in all the chains."""
        return self._core.sizes()[1]

    @property
    def n_states(self) -> int:
        """The number of distinct states kept."""
        return self._core.sizes()[2]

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
        log_q: Any = None,
        counts: Any = None,
        conditionals: Any = None,
        zero_mean: Any = None,
    ) -> None:
        """Add the chains' next draws, in the forms that `estimate_chains` takes.

        Args:
            states: One entry for each draw, or ``None`` for a bare series.
            f: A value for each draw, or a function of a batch of states.
            log_p: The natural logarithm of each draw's mass, up to a constant.
            p: The mass itself, in place of ``log_p``.
            log_q: Each draw's log mass under the proposal, if the chains follow one.
            counts: How many steps in a row the chain stayed at each entry, if not one.
            conditionals: Each site's distribution given the others, as `controls.estimate_discrete`
                takes it.
            zero_mean: For each draw, features whose mean is known to be 0 under the distribution
                that the chains follow.

        Examples:
            >>> import sumwise as sw
            >>> sw.ChainAccumulator().update(["A", "B", "A"], [0, 1, 0], p=[2, 1, 2])
        """
        n_chains = self.n_chains
        batch = as_batch(n_chains, states, f, log_p, p, log_q, counts)
        self._take(batch, as_stream_features(batch, states, conditionals, zero_mean, n_chains > 1))

    def add(
        self,
        state: Any,
        f: Any = None,
        *,
        log_p: Any = None,
        p: Any = None,
        log_q: Any = None,
        count: Any = None,
        conditionals: Any = None,
        zero_mean: Any = None,
    ) -> None:
        """Add one step. With several chains, each argument has an entry for each.

        Args:
            state: The state, or ``None`` for a bare series.
            f: Its value. A function still takes a batch.
            log_p: The natural logarithm of its mass, up to a constant.
            p: The mass itself, in place of ``log_p``.
            log_q: Its log mass under the proposal.
            count: How many steps in a row the chain stayed there, if not one.
            conditionals: As in `update`.
            zero_mean: As in `update`.

        Examples:
            >>> import sumwise as sw
            >>> sw.ChainAccumulator().add("A", 0.5, log_p=-1.0)
        """
        is_plain = p is log_q is count is conditionals is zero_mean is None
        if is_plain and self._core.try_add(state, f, log_p):
            return
        axis = int(self.n_chains > 1)
        given = {"log_p": log_p, "p": p, "log_q": log_q, "counts": count}
        given |= {"conditionals": conditionals, "zero_mean": zero_mean}
        self.update(
            _one_step(state, axis),
            _one_step(f, axis),
            **{k: _one_step(v, axis) for k, v in given.items()},
        )

    def score(
        self, states: Any, f: Any = None, *, log_p: Any = None, p: Any = None, log_q: Any = None
    ) -> None:
        """Add states that the chains evaluated but need not have visited, such as proposals.

        They are no draws, but their masses sharpen the estimate. They belong to the draws that were
        added since the last such call, so call this after `update` or `add`, with the states in
        order. The same number for each draw, accepted proposals included, is of most use.

        Args:
            states: As in `update`.
            f: Likewise.
            log_p: Likewise. It must be finite: leave out states of no mass, or give the present
                state in their place.
            p: Likewise.
            log_q: Likewise.

        Examples:
            >>> import sumwise as sw
            >>> chain = sw.ChainAccumulator()
            >>> chain.update(["A", "A"], [0, 0], p=[2, 2])
            >>> chain.score(["B", "C"], [1, 5], p=[1, 0.1])
            >>> chain.n_draws, chain.n_states
            (2, 3)
        """
        if states is None or (log_p is None and p is None):
            raise ValueError("score needs states and their masses: give log_p or p")
        batch = as_batch(self.n_chains, states, f, log_p, p, log_q, None)
        self._take(batch._replace(is_scored=True))

    def estimate(self, *, skip: float = 0.0, log_z_q: float | None = None) -> Any:
        """The average of f over all the draws so far. It changes nothing.

        Args:
            skip: The share of each chain to drop as warm-up. It is rounded up to what was kept
                apart, and the result's ``n_draws`` says how many are left.
            log_z_q: The logarithm of the sum of the proposal's masses, if it is known.

        Returns:
            With masses a `StateEstimate`, and otherwise an `ImprovedEstimate`. Its
            ``diagnostics`` are `ChainDiagnostics`.

        Warns:
            ReliabilityWarning: As `estimate_chains` does.

        Examples:
            >>> import sumwise as sw
            >>> chain = sw.ChainAccumulator()
            >>> chain.update(None, [9, 1, 3, 2, 2, 3, 1, 2, 3, 1])
            >>> chain.estimate(skip=0.1).value
            2.0
        """
        return self._estimate(as_real("skip", skip), as_options(log_z_q), _DRIFT_CURE)

    def __add__(self, other: "ChainAccumulator") -> Self:
        """The chains of both, as independent. One without draws adds no chains."""
        if not isinstance(other, ChainAccumulator):
            return NotImplemented
        if not (self.n_draws and other.n_draws):
            return self._around((other if other.n_draws else self)._core.copy())
        return self._around(self._core.joined(other._core))

    def __radd__(self, other: int) -> Self:
        # sum() starts from 0.
        return self.copy() if isinstance(other, int) and other == 0 else NotImplemented

    def copy(self) -> Self:
        """An independent copy.

        Returns:
            The copy, which takes memory only once either of the two changes.

        Examples:
            >>> import sumwise as sw
            >>> backup = sw.ChainAccumulator().copy()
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
            >>> sw.ChainAccumulator().save("chain.sumwise")
        """
        with about_file(path) as name:
            self._core.save(name)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, threads: int | None = None) -> Self:
        """Read a file written by `save`. Loading runs no code from it.

        Args:
            path: The file.
            threads: The most threads to use, which a file does not keep.

        Returns:
            The accumulator as it was saved, ready for the chains' next draws.

        Examples:
            >>> import sumwise as sw
            >>> sw.ChainAccumulator(4).save("chain.sumwise")
            >>> sw.ChainAccumulator.load("chain.sumwise")
            <ChainAccumulator of 0 draws in 4 chains and 0 states, max_states=100000>
        """
        threads = optional_count("threads", threads)
        with about_file(path) as name:
            return cls._around(_core.Stream.load(name, threads))

    def __getstate__(self) -> dict[str, Any]:
        return {"saved": self._core.to_bytes(), "threads": self._core.settings().threads}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._core = _core.Stream.from_bytes(state["saved"], state["threads"])

    def __repr__(self) -> str:
        n_chains, n_draws, n_states = self._core.sizes()
        chains = f" in {n_chains:,} chains" * (n_chains > 1)
        states = f"{n_states:,} states, max_states={self._core.settings().max_states}"
        return f"<ChainAccumulator of {n_draws:,} draws{chains} and {states}>"

    @classmethod
    def _around(cls, core: _core.Stream) -> Self:
        accumulator = cls.__new__(cls)
        accumulator._core = core
        return accumulator

    def _take(self, batch: StreamBatch, features: Features | None = None) -> None:
        """Adds a batch of any of the chains."""
        feed(self._core, batch, features)

    def _grow(self, n_chains: int) -> None:
        """Adds so many chains without draws, for a caller that meets them as it reads."""
        self._core = self._core.joined(_core.Stream(n_chains, self._core.settings()))

    def _estimate(self, skip: float, options: Options, drift_cure: str | None) -> Any:
        return from_stream(self._core.copy(), skip, options, drift_cure)


def _one_step(data: Any, axis: int) -> Any:
    """An argument of `add`, with an axis of draws at this place."""
    if data is None or callable(data):
        return data
    if isinstance(data, Mapping):
        return {name: _one_step(item, axis) for name, item in data.items()}
    if getattr(data, "ndim", 0) > 0 and hasattr(data, "reshape"):
        return data[:, None] if axis else data[None]
    if axis and not np.iterable(data):
        raise ValueError("the accumulator has several chains: give add an entry for each")
    return [[item] for item in data] if axis else [data]
