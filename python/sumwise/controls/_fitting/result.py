"""From f and its corrections to an estimate with an error bar."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sumwise import _core
from sumwise._checks.baseline import Baseline
from sumwise._checks.chains import chain_findings, review_chains
from sumwise._checks.constant import Constant, never_varied
from sumwise._inputs.numbers import MAX_COUNT, Floats
from sumwise._inputs.values import Layout
from sumwise._pickles import Versioned
from sumwise._results.covariance import Lazy, Parts, correlated_as
from sumwise._results.estimate import ImprovedEstimate
from sumwise._results.findings import Finding, Kind
from sumwise._results.finish import finish
from sumwise._results.measured import Measured
from sumwise.controls._fitting.columns import Flags, moments
from sumwise.controls._fitting.error_bars import Mixing, measure_mixing, slowest
from sumwise.controls._fitting.folds import MIN_DRAWS, Corrections

# In units of the largest squared residual: of its excess over a normal sample's, and of all of it
# where the fit is close and the tails are heavy.
TAIL_ALLOWANCE, CLOSE_FIT_ALLOWANCE = 6, 34
# A fit that leaves less than this share of the variance is exact but for rounding.
EXACT_FIT = 1e-8
# With so many jumps, a 95% interval reaches three of them in n draws.
RULE_OF_THREE = 3 / 1.96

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


class Unseen(NamedTuple):
    """A fit may fail at states that were never drawn. So the interval of a corrected part allows
    for some typical jumps of f in one draw.
    """

    jumps: float = 0.0
    jumps_if_exact: float = 0.0  # if it fits every draw
    past_the_ends: bool = False  # whether a jump may reach twice as far as f ever did
    heavy_tails: bool = False  # whether p has a tail heavier than a Gaussian's


_NOTHING_UNSEEN = Unseen()


class Averaging:
    """The averaging of one f over some draws, with what is learnt about it on the way.

    Attributes:
        moments: Those of f's real parts.
        y: f's real parts, standardised, with a row for each draw.
        start: What the features are to correct: ``y``, or something with the same mean.
        started: For each part, whether ``start`` differs from ``y``.
        summaries: The other series in which slow mixing would show.
        mixing: The dependence among the draws.
        of_chains: The findings of the review of chains.
        r_hat: Its largest R̂.
        times: Its autocorrelation time for each part.
    """

    def __init__(
        self,
        values: Floats,
        layout: Layout,
        summaries: Mapping[str, Floats],
        chains: int,
        most_judged: int = MAX_COUNT,
    ) -> None:
        """``summaries`` are standardised columns in which slow mixing would show, by our word
        for them, with log p first. To save time, only the ``most_judged`` parts of f that look
        slowest join them.
        """
        self.layout, self.chains, self._most_judged = layout, chains, most_judged
        self.moments = moments(values)
        self.spread = np.where(self.moments.spread > 0, self.moments.spread, 1.0)
        self.y = self.start = values - self.moments.mean
        self.y /= self.spread
        self.started = np.zeros(layout.width, bool)
        self.summaries = np.hstack(list(summaries.values()))
        self._of_y = _rescaled(self.moments, self.spread)
        self._slowest = slowest(self.y, self._of_y.spread, most_judged)
        self.mixing = self._mixing()
        self.of_chains: list[Finding] = []
        self.r_hat, self.times = 1.0, np.ones(layout.width)
        # Moving draws with no axis of chains and no autocorrelation are no chain at all.
        if chains > 1 or self.mixing.frequencies is not None or not self.summaries.any():
            names = [name for name, each in {**summaries, "f": self.y}.items() for _ in each.T]
            lengths = np.full(chains, len(values) // chains)
            review = review_chains(np.hstack([self.summaries, self.y]), lengths)
            self.of_chains = chain_findings(review, names.__getitem__)
            self.r_hat = float(review.r_hat.max())
            self.times = review.autocorrelation_time[-layout.width :]

    def has_two_values(self) -> Flags:
        """The parts with at most two values: only they have all the variance their range allows."""
        found = self.moments
        most = (found.high - found.mean) / self.spread * ((found.mean - found.low) / self.spread)
        return np.asarray(most < 1 + 1e-6)

    def result(
        self,
        corrections: Corrections | None,
        findings: Sequence[Finding],
        unseen: Unseen = _NOTHING_UNSEEN,
    ) -> ImprovedEstimate:
        """The estimate, once its warnings are issued."""
        n, found = len(self.y), [*findings, *self.of_chains]
        series, helped, mixing = self.start, np.zeros_like(self.started), self.mixing
        fold_covariance = none = np.zeros(self.layout.width)
        if corrections is not None:
            series, helped, fold_covariance = corrections.applied(self.start)
        of_y = self._of_y
        left = of_y if series is self.y else moments(series)
        is_exact = left.spread**2 <= EXACT_FIT
        if (changed := helped | self.started).any():
            # What is left can be slower still. But the rounding left by an exact fit is no guide.
            mixing = self._mixing(
                slowest(series, left.spread * (changed & ~is_exact), self._most_judged)
            )
        elif n < MIN_DRAWS:
            found.append(TOO_FEW_TO_FIT())
        elif corrections is not None:
            found.append(NO_HELP())
        if self.chains == 1 and self.mixing.frequencies is not None:
            found.append(TAKEN_AS_CHAIN())

        is_constant, worth = of_y.spread == 0, self.mixing.effective_size
        # How far a part moves when it moves. For two values it is their gap.
        jump = np.divide(2, of_y.mean_distance, out=is_constant * 1.0, where=~is_constant)
        jump = np.maximum(jump, 2 * _reach(of_y) * unseen.past_the_ends)
        jump *= changed * np.maximum(unseen.jumps, unseen.jumps_if_exact * is_exact)
        beyond = (jump / n) ** 2 + changed * unseen.heavy_tails * _close_fit_allowance(left, n)
        # A constant part that starts from its chances is known well, but its plain mean is not.
        known = Constant(is_constant & self.started, worth)
        rule, _ = never_varied(self.layout, self.moments.mean, known)
        plain = self._measured(self.y, of_y, mixing, none, none)._replace(rule=rule)
        return finish(
            ImprovedEstimate,
            self.layout,
            self._measured(series, left, mixing, fold_covariance, beyond),
            found,
            n_draws=n,
            diagnostics=self._diagnostics(changed),
            baseline=Baseline(plain, _reach(of_y) * self.spread / worth),
            constant=Constant(is_constant & ~self.started, worth),
        )

    def _mixing(self, *left: Floats) -> Mixing:
        passed_over = (np.count_nonzero(self._of_y.spread) - self._slowest.shape[1]) * (
            1 + len(left)
        )
        return measure_mixing([self.summaries, self._slowest, *left], self.chains, int(passed_over))

    def _measured(
        self, series: Floats, found: _core.Report, mixing: Mixing, extra: Floats, unseen: Floats
    ) -> Measured:
        variance = mixing.variance(series, found.spread)
        # The extra variance is at most as much again, and keeps the correlations.
        share = np.divide(extra, variance, out=np.zeros_like(variance), where=variance > 0)
        scales = self.spread * np.sqrt(1 + share.clip(0, 1))

        def between(parts: Parts, slopes: Floats | None = None) -> Floats:
            columns = series[:, parts] * scales[parts]
            deviations = mixing.deviations(columns if slopes is None else columns @ slopes.T)
            return deviations.T @ deviations

        with np.errstate(over="ignore"):
            errors = Lazy((np.sqrt(variance) * scales) ** 2, between, between)
            allowance = (np.sqrt(_tail_allowance(found, len(series)) + unseen) * self.spread) ** 2
        return Measured(
            self.moments.mean + found.mean * self.spread,
            errors,
            {"unseen": correlated_as(errors, allowance)},
            max(mixing.degrees_of_freedom, 1),
        )

    def _diagnostics(self, changed: Flags) -> ControlDiagnostics:
        def by_component(parts: Any) -> Any:
            shaped = np.fmax.reduce(parts.reshape(*self.layout.shape, -1), axis=-1)
            return shaped if self.layout.shape else shaped.item()

        times, is_corrected = by_component(self.times), by_component(changed)
        return ControlDiagnostics(self.chains, self.r_hat, times, is_corrected)


def _rescaled(found: _core.Report, spread: Floats) -> _core.Report:
    """The moments of columns once they are centred, and divided by ``spread``."""
    rescaled = copy.copy(found)
    for name, each in vars(found).items():
        setattr(rescaled, name, (each - found.mean * (name in ("mean", "low", "high"))) / spread)
    return rescaled


def _tail_allowance(found: _core.Report, n: int) -> Floats:
    """Variance for the draws not yet seen, judged by how far the largest exceeds a normal's.

    A good fit leaves its error in the tails, and a sample that missed them looks too precise.
    """
    excess = _reach(found) ** 2 - 2 * math.log(2 * n) * found.spread**2
    allowance: Floats = TAIL_ALLOWANCE * excess.clip(0) / n**2
    return allowance


def _close_fit_allowance(found: _core.Report, n: int) -> Floats:
    """Once less is left than one draw's worth of f's variance, the error lies past the draws."""
    closeness = np.maximum(n * found.spread**2, 1) ** -2.0
    allowance: Floats = CLOSE_FIT_ALLOWANCE * closeness * (_reach(found) / n) ** 2
    return allowance


def _reach(found: _core.Report) -> Floats:
    reach: Floats = np.maximum(found.high - found.mean, found.mean - found.low)
    return reach
