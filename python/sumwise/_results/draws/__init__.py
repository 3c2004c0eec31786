"""Answers other than the mean of f, from the draws that a result has kept."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from sumwise._checks.baseline import FAR_FROM_BASELINE
from sumwise._checks.constant import Constant
from sumwise._inputs.numbers import Floats, Integers, as_real, as_whole_number, require
from sumwise._inputs.subgroups import stacked_layout
from sumwise._inputs.values import Layout
from sumwise._pickles import Versioned
from sumwise._results.covariance import Bound
from sumwise._results.display import counts_of
from sumwise._results.draws.kept import Kept as Kept
from sumwise._results.draws.kept import own_copy
from sumwise._results.draws.means import Sets
from sumwise._results.draws.tails import quantiles, tail_means
from sumwise._results.draws.top import likeliest
from sumwise._results.estimate import Estimate, ImprovedEstimate
from sumwise._results.findings import Finding
from sumwise._results.finish import add_findings, finish
from sumwise._results.labels import component_name
from sumwise._results.measured import Measured
from sumwise._results.warnings import warn
from sumwise._results.woodruff import as_levels

Result = TypeVar("Result", bound=ImprovedEstimate)


def keep(result: Result, kept: Kept) -> Result:
    """The result, with ``draws``."""
    result._draws = KeptDraws(replace(kept, states=own_copy(kept.states)), result)
    return result


class KeptDraws(Versioned):
    """The draws behind a result, as ``r.draws`` after ``keep_draws=True``.

    Each answer has the error bar and the findings of the estimator that made the result. Its f,
    ``where`` and ``by`` must depend on the state alone. Each is a function of a batch of states,
    or has an entry for each draw, laid out as log p was. After `estimate_groups`, each group is
    answered for itself, along a first axis.

    Attributes:
        weights: Each draw's weight, laid out as log p was.

    Examples:
        >>> import numpy as np
        >>> import sumwise as sw
        >>> k = np.random.default_rng(0).geometric(0.5, 10_000)  # p(k) = 1/2ᵏ
        >>> draws = sw.estimate(k, log_p=k * np.log(0.5), keep_draws=True).draws
        >>> draws.quantile(k, 0.99).value
        7.0
    """

    __module__ = "sumwise"

    def __init__(self, kept: Kept, result: ImprovedEstimate) -> None:
        self._kept, self._run = kept, result._run()
        self._log_z: Estimate | None = None if kept.groups else getattr(result, "log_z", None)
        # That the masses do not fit the draws may show in one f, and spoils every other.
        self._inherited = [w for w in result.warnings if w.code == FAR_FROM_BASELINE.code]

    @property
    def weights(self) -> Any:
        """Each draw's weight, laid out as log p was, in a new array.

        Their sum with f is the estimate of its mean. They add up to 1, within each group if there
        are groups, unless the method is ``"horvitz_thompson"``. With a known Z a few may be
        negative.
        """
        return self._kept.shaped(self._kept.weights.copy())

    def mean(self, f: Any, where: Any = None, by: Any = None) -> Estimate:
        """The average of another f, over all states or within subgroups.

        Args:
            f: As for the estimator.
            where: True for the states to average over. f is not needed on the others.
            by: A label for each state, or several columns of them. The result has a first axis
                over the labels that were drawn, in sorted order.

        Returns:
            Without ``where`` and ``by``, what the estimator gives for this f. Otherwise an
            `Estimate` of the conditional means.

        Examples:
            >>> import numpy as np
            >>> import sumwise as sw
            >>> k = np.random.default_rng(0).geometric(0.5, 10_000)
            >>> draws = sw.estimate(k, log_p=k * np.log(0.5), keep_draws=True).draws
            >>> draws.mean(k, by=k % 2).value.round(1)  # exactly 8/3 and 5/3
            array([2.7, 1.7])
        """
        sets, values, layout = self._read(f, where, by)
        if where is None and by is None:
            return self._adopted(self._kept.again(values, layout))

        def term(states: Integers, _: Integers, k: int) -> Floats:
            return values[:, k][states]

        each = 1 + layout.is_complex
        measured = sets.means(
            term, [component_name(layout, k // each) for k in range(layout.width)]
        )
        found = sets.findings(layout.width)
        return self._answer(sets.layout(layout), measured, found, sets.constant(values))

    def quantile(self, f: Any, q: Any, where: Any = None, by: Any = None) -> Estimate:
        """The least value of f that has a chance ``q`` at or below it: a value at risk.

        Args:
            f: As for `mean`, but real.
            q: A chance from 0 to 1, such as 0.5 for the median, or a list of them.
            where: As for `mean`.
            by: As for `mean`.

        Returns:
            An `Estimate` with Woodruff's interval, and an axis over ``q`` if that is a list. The
            standard error follows from the width of the 95% interval, so it is 0 where that holds
            one value. An end is infinite if too few draws lie beyond the quantile to bound it.

        Examples:
            >>> import numpy as np
            >>> import sumwise as sw
            >>> k = np.random.default_rng(0).geometric(0.5, 10_000)
            >>> draws = sw.estimate(k, log_p=k * np.log(0.5), keep_draws=True).draws
            >>> draws.quantile(k, [0.6, 0.9]).value
            array([2., 4.])
        """
        return self._at_levels(quantiles, f, as_levels(q), where, by)

    def tail_mean(self, f: Any, q: Any, where: Any = None, by: Any = None) -> Estimate:
        """The mean of f over its highest values, of chance 1 − q: an expected shortfall.

        Of the states that tie at the quantile, just enough count to make up that chance. For the
        lowest values, give −f.

        Args:
            f: As for `quantile`.
            q: A chance from 0 to below 1, such as 0.99, or a list of them.
            where: As for `mean`.
            by: As for `mean`.

        Returns:
            An `Estimate` shaped as that of `quantile`. Its interval reaches further up than down.

        Examples:
            >>> import numpy as np
            >>> import sumwise as sw
            >>> k = np.random.default_rng(0).geometric(0.5, 10_000)
            >>> draws = sw.estimate(k, log_p=k * np.log(0.5), keep_draws=True).draws
            >>> round(draws.tail_mean(k, 0.75).value, 1)  # exactly 4
            4.0
        """
        levels = as_levels(q)
        require("q", levels, levels < 1, "it must be below 1, to leave a tail")
        return self._at_levels(tail_means, f, levels, where, by)

    def top(self, k: int | None = None, *, mass: float | None = None) -> tuple[Any, Estimate]:
        """The likeliest states that were drawn, and their chances.

        Args:
            k: How many, at most. By default 10.
            mass: In place of ``k``: the fewest states whose chances add up to this, which is a
                credible set.

        Returns:
            The states, likeliest first, in the kind of container that they came in, and an
            `Estimate` of p/Z for each. States of equal mass are in the order first drawn. After
            `estimate_groups`, the groups' lists follow each other, with labels.

        Examples:
            >>> import numpy as np
            >>> import sumwise as sw
            >>> k = np.random.default_rng(0).geometric(0.5, 10_000)
            >>> draws = sw.estimate(k, log_p=k * np.log(0.5), keep_draws=True).draws
            >>> states, chances = draws.top(mass=0.8)
            >>> states, chances.value.round(3)
            (array([1, 2, 3]), array([0.5  , 0.25 , 0.125]))
        """
        if mass is None:
            k = as_whole_number("k", 10 if k is None else k, 1)
        elif k is not None:
            raise TypeError("k and mass were both given: pass one of them")
        elif not 0 < (mass := as_real("mass", mass)) <= 1:
            raise ValueError(f"mass is {mass}: give a number above 0 and up to 1, such as 0.95")
        if self._kept.states is None:
            raise ValueError("no states were given, so none can be listed: pass them too")
        log_z = self._log_z._measured if self._log_z else Measured(np.zeros(1), Bound(0.0))
        chosen, layout, measured, found = likeliest(self._kept, log_z, k, mass)
        found += self._log_z._findings() if self._log_z else ()
        return self._kept.some_states(chosen), self._answer(layout, measured, found)

    def __repr__(self) -> str:
        return f"<KeptDraws: {counts_of(self._run['n_draws'], len(self._kept.firsts))}>"

    def _lay_out(self, leading: tuple[int, ...] | Integers) -> None:
        """Hold the rows as an adapter's library does."""
        self._kept = replace(self._kept, leading=leading)

    def _read(self, f: Any, where: Any, by: Any) -> tuple[Sets, Floats, Layout]:
        sets = Sets(self._kept, self._kept.subgroups(where, by))
        needed = np.zeros(len(self._kept.firsts), bool)
        needed[sets.states] = True
        if not needed.any():
            raise ValueError("where is false for every draw: widen it, or draw more where it holds")
        return sets, *self._kept.values(f, needed)

    def _at_levels(
        self,
        answer: Callable[[Sets, Floats, Floats], tuple[Measured, list[Finding]]],
        f: Any,
        levels: Floats,
        where: Any,
        by: Any,
    ) -> Estimate:
        sets, values, layout = self._read(f, where, by)
        if layout.is_complex:
            raise TypeError("f is complex, so it has no order: pass its real part or its modulus")
        if levels.ndim:
            layout = stacked_layout([f"{level:.15g}" for level in levels], layout)
        measured, found = answer(sets, values, levels.reshape(-1))
        return self._answer(sets.layout(layout), measured, sets.findings(layout.width) + found)

    def _answer(
        self,
        layout: Layout,
        measured: Measured,
        found: list[Finding],
        constant: Constant | None = None,
    ) -> Estimate:
        run = {name: self._run[name] for name in ("n_draws", "diagnostics")}
        return self._adopted(
            finish(Estimate, layout, measured, found, constant=constant, quiet=True, **run)
        )

    def _adopted(self, answer: Estimate) -> Estimate:
        """A new result as one of these draws, with its warnings issued."""
        for each in answer._with_parts():
            each._origins = self._run["origins"]
        codes = {each.code for each in answer._findings()}
        add_findings(answer, [each for each in self._inherited if each.code not in codes])
        warn(answer.warnings)
        return answer
