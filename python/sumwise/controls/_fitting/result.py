"""From f and its corrections to an estimate with an error bar."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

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
from sumwise.controls._fitting.columns import Flags, moments, reach
from sumwise.controls._fitting.error_bars import Mixing, Spectra, slowest
from sumwise.controls._fitting.folds import MIN_DRAWS, Corrections
from sumwise.controls._fitting.unseen import Unseen, is_exact, tail_variance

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
        self._spectra = Spectra(len(values), chains)
        self.mixing = self._mixing_with(self.y, self._of_y.spread, self.summaries)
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
        unseen: Unseen | None = None,
    ) -> ImprovedEstimate:
        """The estimate, once its warnings are issued."""
        n, found = len(self.y), [*findings, *self.of_chains]
        series, helped, mixing = self.start, np.zeros_like(self.started), self.mixing
        fold_covariance = none = np.zeros(self.layout.width)
        if corrections is not None:
            series, helped, fold_covariance = corrections.applied(self.start)
        of_y = self._of_y
        left = of_y if series is self.y else moments(series)
        if (changed := helped | self.started).any():
            # What is left can be slower still. But the rounding left by an exact fit is no guide.
            mixing = self._mixing_with(series, left.spread * (changed & ~is_exact(left)))
        elif n < MIN_DRAWS:
            found.append(TOO_FEW_TO_FIT())
        elif corrections is not None:
            found.append(NO_HELP())
        if self.chains == 1 and self.mixing.frequencies is not None:
            found.append(TAKEN_AS_CHAIN())

        is_constant, worth = of_y.spread == 0, self.mixing.effective_size
        beyond = changed * unseen.variance(of_y, left, n) if unseen else none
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
            baseline=Baseline(plain, reach(of_y) * self.spread / worth),
            constant=Constant(is_constant & ~self.started, worth),
        )

    def _mixing_with(self, series: Floats, spread: Floats, *more: Floats) -> Mixing:
        judged = slowest(series, spread, self._most_judged)
        passed_over = int(np.count_nonzero(spread)) - judged.shape[1]
        return self._spectra.mixing_with([*more, judged], passed_over)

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
            allowance = (np.sqrt(tail_variance(found, len(series)) + unseen) * self.spread) ** 2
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
