"""From f and its corrections to an estimate with an error bar."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sumwise._checks.baseline import Baseline
from sumwise._checks.chains import chain_findings, review_chains
from sumwise._checks.constant import Constant, never_varied
from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout
from sumwise._pickles import Versioned
from sumwise._results.covariance import Lazy, Parts, correlated_as
from sumwise._results.estimate import ImprovedEstimate
from sumwise._results.findings import Finding, Kind
from sumwise._results.finish import finish
from sumwise._results.measured import Measured
from sumwise.controls._fitting.columns import Flags, centre_and_spread
from sumwise.controls._fitting.error_bars import Mixing, measure_mixing
from sumwise.controls._fitting.folds import MIN_DRAWS, Corrections

TAIL_ALLOWANCE = 6
# A fit that leaves less than this share of the variance is exact but for rounding.
EXACT_FIT = 1e-8

TOO_FEW_TO_FIT = Kind(
    "too-few-to-fit",
    "Control variates need at least 15 draws.",
    f"Features need at least {MIN_DRAWS} draws, so this is the plain mean.",
    is_warning=False,
)
NO_HELP = Kind(
    "features-did-not-help",
    "No feature lowered the error, so the estimate is the plain mean.",
    "The features did not help, so this is the plain mean.",
    is_warning=False,
    spares_baseline=True,
)
TAKEN_AS_CHAIN = Kind(
    "taken-as-chain",
    "Draws with no axis of chains are autocorrelated, and count as one chain.",
    "The draws are autocorrelated, so the error bars treat them as one chain.",
    is_warning=False,
)


@dataclass(frozen=True)
class ControlDiagnostics(Versioned):
    """How an estimate with control variates was reached.

    Attributes:
        n_chains: The number of chains. Independent draws count as one.
        r_hat: The largest R̂ between chains, or stretches of them, over f, log p and the draws.
        autocorrelation_time: Shaped like f, in draws: N over it is the effective number of draws
            behind the plain mean. 1 if the draws pass for independent.
        is_corrected: Shaped like f. False where the estimate is the plain mean.

    Examples:
        >>> import numpy as np
        >>> from sumwise import controls
        >>> x = np.random.default_rng(0).standard_normal(200)
        >>> found = controls.estimate(x, x**2, score=-x, rng=0).diagnostics
        >>> found.autocorrelation_time, found.is_corrected
        (1.0, True)
    """

    __module__ = "sumwise.controls"

    n_chains: int
    r_hat: float
    autocorrelation_time: Any
    is_corrected: Any


class Averaging:
    """The averaging of one f over some draws, with what is learnt about it on the way.

    Attributes:
        y: f's real parts, standardised, with a row for each draw.
        start: What the features are to correct: ``y``, or something with the same mean.
        started: For each part, whether ``start`` differs from ``y``.
        mixing: The dependence among the draws.
        of_chains: The findings of the review of chains.
    """

    def __init__(
        self, values: Floats, layout: Layout, summaries: Mapping[str, Floats], chains: int
    ) -> None:
        """``summaries`` are standardised columns in which slow mixing would show, by our word
        for them, with log p first.
        """
        self.layout, self.chains = layout, chains
        self.centre, self.spread = centre_and_spread(values)
        self.y = self.start = (values - self.centre) / self.spread
        self.started = np.zeros(layout.width, bool)
        self._summaries = np.hstack(list(summaries.values()))
        self.mixing = measure_mixing([self._summaries, self.y], chains)
        names = [name for name, each in {**summaries, "f": self.y}.items() for _ in each.T]
        lengths = np.full(chains, len(values) // chains)
        self._review = review_chains(np.hstack([self._summaries, self.y]), lengths)
        # Moving draws with no axis of chains and no autocorrelation are no chain at all.
        is_chain = chains > 1 or self.mixing.frequencies is not None or not self._review.has_moved
        self.of_chains = chain_findings(self._review, names.__getitem__) if is_chain else []

    def result(
        self,
        corrections: Corrections | None,
        findings: Sequence[Finding],
        *,
        jumps: float = 0.0,
        jumps_if_exact: float = 0.0,
    ) -> ImprovedEstimate:
        """The estimate, once its warnings are issued.

        A fit may fail at a state that was never drawn. The interval of a corrected part allows
        for ``jumps`` typical jumps of f in one draw, or ``jumps_if_exact`` if it fits every draw.
        """
        n, found = len(self.y), [*findings, *self.of_chains]
        series, helped, mixing = self.start, np.zeros_like(self.started), self.mixing
        fold_covariance = np.zeros(self.layout.width)
        if corrections is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                series, helped = corrections.applied(self.start)
                fold_covariance = np.where(helped, corrections.fold_covariance(), 0.0)
        is_exact = series.var(axis=0) <= EXACT_FIT
        if (changed := helped | self.started).any():
            # What is left can be slower still. But the rounding left by an exact fit is no guide.
            left = series[:, changed & ~is_exact]
            mixing = measure_mixing([self._summaries, self.y, left], self.chains)
        elif n < MIN_DRAWS:
            found.append(TOO_FEW_TO_FIT())
        elif corrections is not None:
            found.append(NO_HELP())
        if self.chains == 1 and self.mixing.frequencies is not None:
            found.append(TAKEN_AS_CHAIN())

        is_constant, worth = ~self.y.any(axis=0), self.mixing.effective_size
        jump = _typical_jump(self.y, is_constant) * np.maximum(jumps, jumps_if_exact * is_exact)
        # A constant part that starts from its chances is known well, but its plain mean is not.
        rule, _ = never_varied(
            self.layout, self.centre, Constant(is_constant & self.started, worth)
        )
        plain = self._measured(self.y, mixing)._replace(rule=rule)
        return finish(
            ImprovedEstimate,
            self.layout,
            self._measured(series, mixing, fold_covariance, changed * (jump / n) ** 2),
            found,
            n_draws=n,
            diagnostics=self._diagnostics(changed),
            baseline=Baseline(plain, np.abs(self.y).max(axis=0) * self.spread / worth),
            constant=Constant(is_constant & ~self.started, worth),
        )

    def _measured(
        self, series: Floats, mixing: Mixing, extra: Floats | float = 0, unseen: Floats | float = 0
    ) -> Measured:
        variance = (mixing.deviations(series) ** 2).sum(axis=0)
        # The extra variance is at most as much again, and keeps the correlations.
        share = np.divide(extra, variance, out=np.zeros_like(variance), where=variance > 0)
        scales = self.spread * np.sqrt(1 + share.clip(0, 1))

        def between(parts: Parts, slopes: Floats | None = None) -> Floats:
            columns = series[:, parts] * scales[parts]
            deviations = mixing.deviations(columns if slopes is None else columns @ slopes.T)
            return deviations.T @ deviations

        with np.errstate(over="ignore"):
            errors = Lazy((np.sqrt(variance) * scales) ** 2, between, between)
            allowance = (np.sqrt(_tail_allowance(series) + unseen) * self.spread) ** 2
        return Measured(
            self.centre + series.mean(axis=0) * self.spread,
            errors,
            {"unseen": correlated_as(errors, allowance)},
            max(mixing.degrees_of_freedom, 1),
        )

    def _diagnostics(self, changed: Flags) -> ControlDiagnostics:
        def by_component(parts: Any) -> Any:
            shaped = np.fmax.reduce(parts.reshape(*self.layout.shape, -1), axis=-1)
            return shaped if self.layout.shape else shaped.item()

        times = self._review.autocorrelation_time[-self.layout.width :]
        times = np.ones_like(times) if self.mixing.frequencies is None else times
        r_hat = float(self._review.r_hat.max())
        return ControlDiagnostics(self.chains, r_hat, by_component(times), by_component(changed))


def _tail_allowance(series: Floats) -> Floats:
    """Variance for the draws not yet seen, judged by how far the largest exceeds a normal's.

    A good fit leaves its error in the tails, and a sample that missed them looks too precise.
    """
    n = len(series)
    squares = (series - series.mean(axis=0)) ** 2
    excess: Floats = squares.max(axis=0) - 2 * math.log(2 * n) * squares.mean(axis=0)
    allowance: Floats = TAIL_ALLOWANCE * excess.clip(0) / n**2
    return allowance


def _typical_jump(y: Floats, is_constant: Flags) -> Floats:
    """How far each standardised part moves when it moves. For two values it is their gap."""
    jump: Floats = np.divide(2, np.abs(y).mean(axis=0), out=is_constant * 1.0, where=~is_constant)
    return jump
