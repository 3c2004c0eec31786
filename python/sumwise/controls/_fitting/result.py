"""From f and its corrections to an estimate with an error bar."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sumwise._inputs.numbers import Floats, first_true, place
from sumwise._inputs.values import Layout
from sumwise._results.estimate import Estimate, ImprovedEstimate
from sumwise._results.intervals import NeverSeen
from sumwise._results.warnings import warn
from sumwise.controls._fitting.columns import Flags, centre_and_spread
from sumwise.controls._fitting.error_bars import Mixing, measure_mixing
from sumwise.controls._fitting.folds import MIN_DRAWS, Corrections

TAIL_ALLOWANCE = 6


class Averaging:
    """The averaging of one f over some draws, with what is learnt about it on the way.

    Attributes:
        y: f's real parts, standardised, with a row for each draw.
        start: What the features are to correct: ``y``, or something with the same mean.
        started: For each part, whether ``start`` differs from ``y``.
        mixing: The dependence among the draws.
    """

    def __init__(self, values: Floats, layout: Layout, summaries: Floats, chains: int) -> None:
        """``summaries`` are standardised series in which slow mixing would show."""
        self.layout, self.chains = layout, chains
        self.centre, self.spread = centre_and_spread(values)
        self.y = self.start = (values - self.centre) / self.spread
        self.started = np.zeros(layout.width, bool)
        self._summaries = summaries
        self.mixing = measure_mixing([summaries, self.y], chains)

    def result(
        self, corrections: Corrections | None, doubts: Sequence[str], *, jumps: bool = False
    ) -> ImprovedEstimate:
        """The estimate, once its warnings are issued.

        ``jumps`` says that the space is discrete, where a fit that is exact at every draw may
        still fail at a state that was never drawn.
        """
        n, notes = len(self.y), []
        series, helped, mixing = self.start, np.zeros_like(self.started), self.mixing
        fold_covariance = np.zeros(self.layout.width)
        if corrections is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                series, helped = corrections.applied(self.start)
                fold_covariance = np.where(helped, corrections.fold_covariance(), 0.0)
        if (changed := helped | self.started).any():
            # What is left can be slower still. But the rounding left by an exact fit is no guide.
            left = series[:, changed & (series.var(axis=0) > 1e-8)]
            mixing = measure_mixing([self._summaries, self.y, left], self.chains)
        elif n < MIN_DRAWS:
            notes.append(f"features need at least {MIN_DRAWS} draws, so this is the plain mean")
        elif corrections is not None:
            notes.append("the features did not help, so this is the plain mean")
        if self.chains == 1 and self.mixing.frequencies is not None:
            notes.append("the draws are autocorrelated, so the error bars treat them as one chain")

        constant = self._constant_parts()
        doubts = [*doubts, *self._nothing_seen(constant & ~self.started)]
        warn(doubts)
        # Only for an f of 0 and 1 is it known how far an unseen value would lie.
        is_indicator = constant & np.isin(self.centre, (0, 1)) & (not self.layout.is_complex)
        shift = np.where(is_indicator, 1 - 2 * self.centre, 0.0)
        never_seen = NeverSeen(np.full(len(shift), self.mixing.effective_size), shift)
        none = np.zeros(len(shift))
        unseen = changed * (_typical_jump(self.y, is_indicator) / n) ** 2 if jumps else none
        return ImprovedEstimate(
            self.layout,
            **self._summary(series, mixing, fold_covariance, unseen),
            interval_rule=NeverSeen(never_seen.n_draws, shift * ~self.started),
            plain=Estimate(
                self.layout, **self._summary(self.y, mixing, none, none), interval_rule=never_seen
            ),
            notes=notes,
            warnings=doubts,
        )

    def _summary(
        self, series: Floats, mixing: Mixing, extra_variance: Floats, unseen: Floats
    ) -> dict[str, Any]:
        deviations = _widened(mixing.deviations(series), extra_variance) * self.spread
        with np.errstate(over="ignore"):
            return {
                "parts": self.centre + series.mean(axis=0) * self.spread,
                "variance": (deviations**2).sum(axis=0),
                "covariance": lambda some: deviations[:, some].T @ deviations[:, some],
                "allowance": (_tail_allowance(series) + unseen) * self.spread**2,
                "degrees_of_freedom": max(mixing.degrees_of_freedom, 1),
            }

    def _constant_parts(self) -> Flags:
        """The parts of those components that are the same at every draw."""
        parts_each = 1 + self.layout.is_complex
        moves = self.y.any(axis=0).reshape(-1, parts_each).any(axis=1)
        return np.repeat(~moves & (len(self.y) > 1), parts_each)

    def _nothing_seen(self, constant: Flags) -> list[str]:
        if not constant.any():
            return []
        layout = self.layout
        components = constant[:: 1 + layout.is_complex]
        index = first_true(components.reshape(layout.shape))
        name = f"f[{layout.labels[components.argmax()]!r}]" if layout.labels else place("f", index)
        others = f" (and {components.sum() - 1:,} more are constant)" * int(components.sum() > 1)
        return [
            f"{name} is {layout.assemble(self.centre)[index]:g} at every draw{others}, so its "
            "standard error of 0 proves nothing: other values may have a chance of up to "
            f"{min(3 / self.mixing.effective_size, 1):.2g}. If f can vary, draw more; if not, "
            "leave it out"
        ]


def _widened(deviations: Floats, extra_variance: Floats) -> Floats:
    """Stretch each column to hold more variance, at most as much again, keeping correlations."""
    variance = (deviations**2).sum(axis=0)
    ratio = np.divide(extra_variance, variance, out=np.zeros_like(variance), where=variance > 0)
    stretch: Floats = np.sqrt(1 + np.clip(ratio, 0, 1))
    return deviations * stretch


def _tail_allowance(series: Floats) -> Floats:
    """Variance for the draws not yet seen, judged by how far the largest exceeds a normal's.

    A good fit leaves its error in the tails, and a sample that missed them looks too precise.
    """
    n = len(series)
    squares = (series - series.mean(axis=0)) ** 2
    excess: Floats = squares.max(axis=0) - 2 * math.log(2 * n) * squares.mean(axis=0)
    allowance: Floats = TAIL_ALLOWANCE * excess.clip(0) / n**2
    return allowance


def _typical_jump(y: Floats, is_indicator: Flags) -> Floats:
    """How far each standardised part moves when it moves. For two values it is their gap."""
    size = np.abs(y).mean(axis=0)
    jump: Floats = np.divide(2, size, out=is_indicator * 1.0, where=size > 0)
    return jump
