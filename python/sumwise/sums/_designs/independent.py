"""Designs that decide on each unit independently, and so can run over a stream."""

from collections.abc import Callable, Iterable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from sumwise import _core
from sumwise._inputs.numbers import Rng, as_generator, as_reals, as_seed, as_whole_number, require
from sumwise.sums._designs.simple import Listed, for_each_unit
from sumwise.sums._evaluation import tables
from sumwise.sums._samples.sample import Sample
from sumwise.sums._selected.selection import MAX_SELECTIONS, Selection, joined


class _Independent(Listed):
    _repeats: ClassVar[bool]

    def __init__(self, size: int, q: ArrayLike) -> None:
        self.size = as_whole_number("size", size)
        rates = as_reals("q", q)
        if rates.ndim:
            rates = for_each_unit("q", rates, self.size)
        if self._repeats:
            top, cure = MAX_SELECTIONS, "an expected count must be from 0 to 2^32"
        else:
            top, cure = 1, "a chance must be from 0 to 1; cap it at 1, or use Poisson"
        # As unsigned integers, negative floats and NaN lie above all others, so one pass does.
        most = rates.view(np.uint64).max(initial=0).view(np.float64)
        if np.signbit(most) or not most <= top:
            require("q", rates, (rates >= 0) & (rates <= top), cure)
            most = rates.max()  # there was only a −0
        if most * self.size > MAX_SELECTIONS:
            expected = rates.sum() if rates.ndim else most * self.size
            if expected > MAX_SELECTIONS:
                raise ValueError(f"q would select about {expected:.3g} units: the limit is 2^32")
        self._nu = rates.copy() if rates.ndim else float(rates)

    @classmethod
    def from_stream(
        cls, batches: Iterable[Any], q: float | Callable[[Any], ArrayLike], rng: Rng = None
    ) -> Sample:
        """A sample of the rows of a stream of unknown length, in one pass.

        Only the selected rows are kept. They are the sample's ``points``, in the batches' own
        type, and its ``indices`` are their positions in the stream.

        Args:
            batches: Arrays, lists, pandas or polars frames or series, or Arrow batches or tables.
            q: One number for all rows, or a function of a batch that gives one for each row.
            rng: A seed or a NumPy ``Generator``.

        Returns:
            A `Sample`.

        Examples:
            >>> from sumwise import sums
            >>> sample = sums.Bernoulli.from_stream([["a", "b"], ["c"]], q=1.0, rng=0)
            >>> sample.points
            ['a', 'b', 'c']
        """
        generator = as_generator(rng)
        origin = generator.bytes(32)
        # This checks a constant q before the stream is touched, and stands in for an empty stream.
        parts = [cls(0, 0.0 if callable(q) else q)._select(generator, 0)]
        kept: list[Any] = []
        seen = 0
        for number, batch in enumerate(tables.checked(batches)):
            try:
                rate = q(batch) if callable(q) else q
                part = cls(len(batch), rate)._select(generator, 0)
            except (TypeError, ValueError) as error:
                error.add_note(f"This was in batch {number} of the stream.")
                raise
            if len(part.points) or not kept:
                kept.append(tables.take(batch, part.points[:, 0]))
                parts.append(Selection(part.points + seen, part.weights, part.structure))
            seen += len(batch)
        return Sample(
            joined(parts, [""] * len(parts)),
            seen,
            None if callable(q) else cls(seen, q)._frequency,
            origins=(origin,),
            rows=tables.concatenated(kept) if kept else None,
        )

    def _select(self, generator: np.random.Generator, depth: int) -> Selection:
        units = _core.select_independently(self.size, self._nu, self._repeats, as_seed(generator))
        return self._selection(units, repeats=self._repeats, n=None)

    def __repr__(self) -> str:
        q = self._nu if self._each() is None else "..."
        return f"{type(self).__name__}(size={self.size}, q={q})"


class Bernoulli(_Independent):
    """Each unit once with chance ``q``, independently. Survey texts call this Poisson sampling.

    Args:
        size: The number of units, up to 2⁶³ − 1. The points are their numbers, from 0.
        q: One chance for all units, or one for each. Units with 0 are left out of the sum.

    Examples:
        >>> from sumwise import sums
        >>> sums.Bernoulli(10**6, q=0.001).draw(rng=0).total()
        1011000 ± 32000
    """

    __module__ = "sumwise.sums"
    _repeats = False


class Poisson(_Independent):
    """Each unit a Poisson number of times with mean ``q``, independently.

    Args:
        size: The number of units, up to 2⁶³ − 1. The points are their numbers, from 0.
        q: One expected count for all units, or one for each. It may pass 1. Units with 0 are
            left out of the sum.

    Examples:
        >>> from sumwise import sums
        >>> sums.Poisson(3, q=[0.5, 2, 40]).frequency()
        array([ 0.5,  2. , 40. ])
    """

    __module__ = "sumwise.sums"
    _repeats = True
