"""Sequences from a model of the next symbol, drawn by splitting counts among prefixes."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sumwise import _core
from sumwise._inputs.numbers import Floats, Integers, Rng, as_reals, as_whole_number, first_true
from sumwise._pickles import Versioned
from sumwise._results.warnings import warn
from sumwise.samplers._arguments import RunSettings, as_settings

# Without batch_size, a call gets at most this many prefixes and returns at most this many numbers.
BATCH_PREFIXES = 4096
BATCH_NUMBERS = 2**22
# Without max_prefixes, the result may take this many 8-byte words: 1 GiB. A sequence takes one for
# each symbol, and some more for its count, its log p and the list that may hold it.
RESULT_WORDS = 2**27
WORDS_BESIDE_SYMBOLS = 16


@dataclass(frozen=True, eq=False)
class Sequences(Versioned):
    """The distinct sequences among the draws of `autoregressive`, shortest first.

    Sequences of one length are in lexicographic order.

    Attributes:
        states: An int64 array with a row for each sequence; or, if ``end`` was given, a list of
            lists.
        counts: How often each was drawn. They sum to ``n``.
        log_p: Each one's normalised log probability, so log Z is 0.

    Examples:
        >>> import numpy as np
        >>> from sumwise import samplers
        >>> s = samplers.autoregressive(lambda x: np.zeros((len(x), 2)), 2, n=1000, end=0, rng=0)
        >>> s.states, np.exp(s.log_p).round(2).tolist()
        ([[0], [1, 0], [1, 1]], [0.5, 0.25, 0.25])
    """

    __module__ = "sumwise.samplers"

    states: Integers | list[list[int]]
    counts: Integers
    log_p: Floats

    def __repr__(self) -> str:
        return f"<Sequences: {len(self.counts):,} distinct in {self.counts.sum():,} draws>"


class _Prefixes(NamedTuple):
    """Distinct prefixes of one length, in the narrowest dtype that holds their symbols."""

    symbols: NDArray[Any]
    counts: Integers
    log_p: Floats
    parents: Integers  # each one's position among the prefixes that are a symbol shorter

    def rows(self, which: slice | NDArray[np.bool_]) -> "_Prefixes":
        return _Prefixes._make(field[which] for field in self)


def autoregressive(
    conditional: Callable[..., ArrayLike],
    length: int,
    n: int,
    rng: Rng = None,
    *,
    end: int | Collection[int] | None = None,
    max_prefixes: int | None = None,
    batch_size: int | None = None,
    threads: int | None = None,
    parents: bool = False,
) -> Sequences:
    """Draw ``n`` independent sequences, at a cost that follows the distinct prefixes and not ``n``.

    Args:
        conditional: Takes distinct prefixes of one length t, as an int64 array of shape
            ``(batch, t)``, and returns the next symbol's log probabilities, of shape
            ``(batch, symbols)``. The first call has shape ``(1, 0)``. Each row is normalised here,
            so logits will do; −inf forbids a symbol.
        length: The number of symbols in a sequence, or with ``end`` the most.
        n: The number of draws, up to 2⁶³ − 1.
        rng: A seed or a NumPy ``Generator``, which advances.
        end: A symbol, or several, that ends a sequence and stays as its last item. A sequence
            that reaches ``length`` without one is kept as it is.
        max_prefixes: Raise ``ValueError`` as soon as there are more distinct prefixes than this,
            counting ended sequences. The default is as many as make a result of 1 GiB.
        batch_size: The most prefixes in one call. The default is 4096, or fewer so that a call
            returns at most 2²² numbers. It does not change the draws.
        threads: The most threads that split counts. It does not change the draws.
        parents: If true, the call is ``conditional(prefixes, parents)``, so that a model can
            reuse its work on shorter prefixes, such as a key-value cache. ``parents[i]`` is the
            row of ``prefixes[i, :-1]`` among all the prefixes of that length, counted through
            their batches in the order of the calls. In the first call it is ``[0]``.

    Returns:
        The distinct sequences, with their counts and log probabilities.

    Warns:
        ReliabilityWarning: If ``conditional`` seems to return probabilities, not their logarithms.

    Examples:
        >>> import numpy as np
        >>> from sumwise import samplers
        >>> coins = samplers.autoregressive(lambda x: np.zeros((len(x), 2)), 3, n=10**12, rng=0)
        >>> coins.states.shape, int(coins.counts.sum())
        ((8, 3), 1000000000000)

    References:
        Barrett, Malyshev and Lvovsky (2022), [Autoregressive neural-network wavefunctions for
        ab initio quantum chemistry](https://arxiv.org/abs/2109.12606).
    """
    if not callable(conditional):
        kind = type(conditional).__name__
        raise TypeError(f"conditional must be a function of a batch of prefixes, not {kind}")
    length, n = as_whole_number("length", length), as_whole_number("n", n)
    if max_prefixes is not None:
        max_prefixes = as_whole_number("max_prefixes", max_prefixes, 1)
    if batch_size is not None:
        batch_size = as_whole_number("batch_size", batch_size, 1)
    if not isinstance(parents, bool | np.bool_):
        raise TypeError(f"parents must be True or False, not {type(parents).__name__}")
    ends = _as_ends(end)
    model = _Model(conditional, bool(parents), ends, batch_size, as_settings(rng, threads))
    limit = _Limit(max_prefixes, length, can_end=bool(ends))

    no_symbols = np.empty((1, 0), np.uint8)
    root = _Prefixes(no_symbols, np.array([n], np.int64), np.zeros(1), np.zeros(1, np.int64))
    live = root.rows(root.counts > 0)
    ended = []
    while len(live.counts) and live.symbols.shape[1] < length:
        live = model.extend(live, limit)
        may_end_early = ends and live.symbols.shape[1] < length
        if may_end_early and (done := np.isin(live.symbols[:, -1], ends)).any():
            ended.append(live.rows(done))
            limit.reserve(ended[-1])
            live = live.rows(~done)
    warn(model.warnings())

    if end is None:
        states = live.symbols.astype(np.int64).reshape(len(live.counts), length)
        return Sequences(states, live.counts, live.log_p)
    groups = [*ended, live]
    # Lists that share one object for each symbol take a fifth of the room.
    alphabet = np.arange(model.symbols).astype(object)
    return Sequences(
        [row for group in groups for row in alphabet[group.symbols].tolist()],
        np.concatenate([group.counts for group in groups]),
        np.concatenate([group.log_p for group in groups]),
    )


def _as_ends(end: Any) -> list[int]:
    if end is None:
        return []
    several = isinstance(end, Collection) and getattr(end, "ndim", 1) > 0
    return [as_whole_number("end", symbol) for symbol in (end if several else [end])]


class _Model:
    """The user's ``conditional``, called in batches and checked."""

    def __init__(
        self,
        conditional: Callable[..., ArrayLike],
        wants_parents: bool,
        ends: list[int],
        batch_size: int | None,
        settings: RunSettings,
    ) -> None:
        self.symbols = 0  # until the first call tells
        self._conditional = conditional
        self._wants_parents = wants_parents
        self._ends = ends
        self._batch_size = batch_size
        self._settings = settings
        self._prefixes_split = 0
        self._looks_like_p = True

    def extend(self, prefixes: _Prefixes, limit: "_Limit") -> _Prefixes:
        """Share each prefix's count among the prefixes that are one symbol longer."""
        fitting = BATCH_NUMBERS // max(self.symbols, 1)
        size = self._batch_size or max(1, min(BATCH_PREFIXES, fitting))
        parts, found = [], 0
        for start in range(0, len(prefixes.counts), size):
            batch = prefixes.rows(slice(start, start + size))
            branches = _core.branch(
                self._next_log_p(batch), batch.counts, self._prefixes_split, self._settings
            )
            self._prefixes_split += len(batch.counts)
            found += len(branches.counts)
            limit.check(found, batch.symbols.shape[1] + 1)
            last = branches.symbols.astype(np.min_scalar_type(self.symbols - 1))
            symbols = np.column_stack([batch.symbols[branches.prefixes], last])
            log_p = batch.log_p[branches.prefixes] + branches.log_p
            parts.append(_Prefixes(symbols, branches.counts, log_p, start + branches.prefixes))
        return _Prefixes(*map(np.concatenate, zip(*parts, strict=True)))

    def warnings(self) -> list[str]:
        """What seems wrong with the answers so far."""
        if not (self._looks_like_p and self.symbols > 1):
            return []
        return [
            "every row from conditional is non-negative and sums to 1, like probabilities, but "
            "was taken as logarithms: return np.log(p), or subtract 1 if these are logits"
        ]

    def _next_log_p(self, batch: _Prefixes) -> Floats:
        prefixes = batch.symbols
        parents = [batch.parents.copy()] if self._wants_parents else []
        answer = self._conditional(prefixes.astype(np.int64), *parents)
        log_p = as_reals("conditional(prefixes)", answer)
        if not self.symbols and log_p.ndim == 2 and log_p.size:
            self.symbols = log_p.shape[1]
            if max(self._ends, default=0) >= self.symbols:
                raise ValueError(
                    f"end is {max(self._ends)}, but conditional has {self.symbols} symbols: "
                    "give the index of one of them"
                )
        if log_p.shape != (len(prefixes), self.symbols) or not self.symbols:
            raise ValueError(
                f"conditional returned shape {log_p.shape} for prefixes of shape {prefixes.shape}: "
                f"return shape ({len(prefixes)}, {self.symbols or 'symbols'}), a row for each "
                "prefix, with -inf for any symbol that cannot come next"
            )
        _check_rows(log_p, prefixes)
        self._looks_like_p = self._looks_like_p and bool(
            0 <= log_p.min() <= log_p.max() <= 1 and np.allclose(log_p.sum(axis=1), 1, atol=0.01)
        )
        return log_p


def _check_rows(log_p: Floats, prefixes: NDArray[Any]) -> None:
    if not log_p.max() < np.inf:
        row, symbol = first_true(~(log_p < np.inf))
        raise ValueError(
            f"conditional returned {log_p[row, symbol]} for symbol {symbol} after the prefix "
            f"{prefixes[row].tolist()}: it must be finite, or -inf to forbid the symbol"
        )
    if log_p.min() == -np.inf and (stuck := (log_p == -np.inf).all(axis=1)).any():
        raise ValueError(
            f"conditional returned -inf for every symbol after the prefix "
            f"{prefixes[stuck][0].tolist()}: allow one, or forbid the symbol that led there"
        )


class _Limit:
    """The user's ``max_prefixes``, or else the bound on the size of the result."""

    def __init__(self, max_prefixes: int | None, length: int, can_end: bool) -> None:
        self._max_prefixes = max_prefixes
        self._length = length
        self._can_end = can_end
        self._ended = self._ended_words = 0

    def reserve(self, ended: _Prefixes) -> None:
        """Count sequences that have ended against the limit from now on."""
        self._ended += len(ended.counts)
        self._ended_words += ended.symbols.size + len(ended.counts) * WORDS_BESIDE_SYMBOLS

    def check(self, live: int, depth: int) -> None:
        """Refuse ``live`` prefixes of ``depth`` symbols if they are too many."""
        if self._max_prefixes is None:
            # Prefixes never merge, so without an end symbol each will reach the full length.
            words = (depth if self._can_end else self._length) + WORDS_BESIDE_SYMBOLS
            most = self._ended + (RESULT_WORDS - self._ended_words) // words
            bound = f"the {most:,} that fit in 1 GiB"
        else:
            most = self._max_prefixes
            bound = f"max_prefixes = {most:,}"
        if self._ended + live > most:
            raise ValueError(
                f"at symbol {depth} of {self._length} there are more distinct prefixes than "
                f"{bound}: lower n or length, or raise max_prefixes"
            )
