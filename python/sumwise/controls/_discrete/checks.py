"""Whether the conditionals belong to the draws, and if not, how they differ."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise._results.findings import Finding, Kind, Phrase
from sumwise.controls._discrete.pooled import BARE, WITH_LOG_P, WITH_ORDER, PooledFeatures
from sumwise.controls._discrete.sites import MIN_CHANGES, Sites
from sumwise.controls._fitting.checks import off_centre
from sumwise.controls._fitting.columns import Indices
from sumwise.controls._fitting.error_bars import measure_mixing

# A rare event that was expected this often may still be missing, by a chance of 10⁻⁵.
MISSABLE_EVENTS = 12
# How far one rare event can move the first three terms of a pooled feature.
EVENT_SIZES = np.array([2.0, 20.0, 2.0])
# Pairs are searched among so many columns and all others, on so many draws.
PAIRED_COLUMNS, PAIRED_DRAWS = 32, 1024
# A site that never changes is suspect if its chances expect another value this often.
FROZEN_SHARE, FROZEN_DRAWS = 0.02, 30
STEEPNESS_CHANCES = 2**20

MISFIT = Kind(
    "conditionals-misfit",
    "The draws contradict their conditional chances, so the estimate is the plain mean.",
    "The draws do not fit {source} ({evidence}), so this is the plain mean. {cause}.",
    "If the chances are those of the sampler's model, then the chains have not converged, and the "
    "plain mean may be wrong too.",
)


class _Probe(NamedTuple):
    """A series over the draws whose mean is zero if the conditionals are right."""

    name: str
    series: Floats
    slack: float  # how far rare events that were never drawn could move its sum
    tried: int  # the number of series that it was picked from
    cause: str


def wrong_conditionals(
    sites: Sites,
    pooled: PooledFeatures,
    log_p: Floats | None,
    chains: int,
    source: str,
    rng: np.random.Generator,
) -> list[Finding]:
    """A warning if the draws contradict their chances, which came from the argument ``source``."""
    evidence, cause = _frozen_site(sites), "If it is held fixed, give its value a chance of 1"
    if not evidence:
        for probe in _probes(sites, pooled, log_p, source, rng):
            if evidence := _evidence(probe, chains):
                cause = _wrong_steepness(sites, source) or probe.cause
                break
        else:
            return []
    return [MISFIT(source=Phrase(f"`{source}`"), evidence=evidence, cause=cause)]


def _evidence(probe: _Probe, chains: int) -> str | None:
    n, total = len(probe.series), probe.series.sum()
    # Most probes are plainly fine, without the work of measuring their autocorrelation.
    if abs(total) - probe.slack <= 2 * np.sqrt(n) * probe.series.std():
        return None
    series = np.sign(total) * probe.series - probe.slack / n
    return off_centre({probe.name: series}, measure_mixing([series[:, None]], chains), probe.tried)


def _probes(
    sites: Sites,
    pooled: PooledFeatures,
    log_p: Floats | None,
    source: str,
    rng: np.random.Generator,
) -> Iterator[_Probe]:
    """The series to test, those first whose failure best tells the cause."""
    unspecific = f"Check {source} against the sampler's own model"
    if source != "conditionals":
        dependent = unspecific
    elif sites.given_earlier:
        dependent = "Put the sites in the order in which they were drawn"
    else:
        dependent = (
            "Compute them from each finished draw, not in the middle of a sweep; or, if they are "
            'given the earlier sites only, pass given="earlier"'
        )
    slacks = EVENT_SIZES * (2 + _missing_rare_events(sites))

    def pooled_probes(columns: Indices, name: str, size: float, cause: str) -> Iterator[_Probe]:
        for column in columns:
            yield _Probe(name, pooled.columns[:, column], slacks[column % 5] * size, 9, cause)

    yield from pooled_probes(BARE, "their residuals", 1, unspecific)
    if sites.lively.size:
        yield _worst_site(sites, unspecific)
        yield from _worst_pair(sites, dependent, rng)
    yield from pooled_probes(WITH_ORDER, "their residuals times the other sites", 3, dependent)
    if log_p is not None and not sites.given_earlier:
        cause = "Check that log_p is of the same model and temperature, and is not an energy"
        size = 3 * max(float(np.std(log_p - log_p[0])), 1.0)
        yield from pooled_probes(WITH_LOG_P, "their residuals times log_p", size, cause)


def _missing_rare_events(sites: Sites) -> float:
    """How far the rarely drawn outcomes, all together, fall short of their expected number."""
    tally = sites.tally
    is_rare, is_usual = tally.changes < MIN_CHANGES, tally.seen > len(sites.codes) / 2
    shortfall = np.where(is_usual, -1, 1) * (tally.expected - tally.seen)
    return float(abs(shortfall[is_rare].sum()))


def _stays(sites: Sites, columns: Indices) -> Floats:
    """For how many draws in a row each column's rarer outcome lasts, once it comes."""
    seen = sites.tally.seen[columns]
    stays: Floats = 2 * np.minimum(seen, len(sites.codes) - seen) / sites.tally.changes[columns]
    return stays


def _worst_site(sites: Sites, cause: str) -> _Probe:
    tally, lively = sites.tally, sites.lively
    stays = _stays(sites, lively)
    gaps = np.abs(tally.seen - tally.expected)[lively] / stays - MISSABLE_EVENTS
    worst = np.argmax(gaps / np.sqrt(tally.changes[lively]), keepdims=True)
    series = sites.residuals(lively[worst], np.arange(len(sites.codes)))[:, 0]
    name = f"the residual of site {sites.site_of(lively[worst])[0]}"
    return _Probe(name, series, MISSABLE_EVENTS * stays[worst][0], len(lively), cause)


def _worst_pair(sites: Sites, cause: str, rng: np.random.Generator) -> Iterator[_Probe]:
    """The residual that goes most with a site that it was conditioned on."""
    n, lively = len(sites.codes), sites.lively
    rows = np.sort(rng.choice(n, min(n, PAIRED_DRAWS), replace=False))
    changes = sites.tally.changes[lively]
    own = rng.choice(lively, min(len(lively), PAIRED_COLUMNS), False, changes / changes.sum())
    means = (sites.tally.seen[lively] / n).astype(np.float32)
    residuals = sites.residuals(own, rows).astype(np.float32)
    others = sites.outcomes(lively, rows) - means
    # The 1 keeps a pair of rare outcomes from standing out.
    scores = (residuals.T @ others) ** 2 / (np.square(residuals).T @ np.square(others) + 1)
    gaps = sites.site_of(own)[:, None] - sites.site_of(lively)
    scores *= gaps > 0 if sites.given_earlier else gaps != 0
    if scores.any():
        i, j = np.unravel_index(np.argmax(scores), scores.shape)
        pair = np.array([own[i], lively[j]])
        series = sites.residuals(pair[:1], np.arange(n)) * (sites.outcomes(pair[1:]) - means[j])
        name = "the residual of site {} times site {}".format(*sites.site_of(pair))
        slack = MISSABLE_EVENTS * _stays(sites, pair).max()
        yield _Probe(name, series[:, 0], slack, scores.size, cause)


def _frozen_site(sites: Sites) -> str | None:
    tally, n = sites.tally, len(sites.codes)
    gaps = np.where(tally.changes == 0, np.abs(tally.expected - tally.seen), 0.0)
    worst = np.argmax(gaps, keepdims=True)
    if gaps.max() <= max(FROZEN_DRAWS, FROZEN_SHARE * n):
        return None
    return (
        f"site {sites.site_of(worst)[0]} never takes a value that is expected in "
        f"{gaps.max() / n:.0%} of the draws"
    )


def _wrong_steepness(sites: Sites, source: str) -> str | None:
    """The cause, if the draws clearly prefer the chances raised to some power other than 1."""
    from scipy.optimize import brentq
    from scipy.special import softmax

    step = -(-sites.chances.size // STEEPNESS_CHANCES)
    codes = sites.codes[::step].ravel()
    chances = sites.chances[::step].reshape(len(codes), -1).T.astype(np.float64, order="C")
    if len(chances) == 1:
        chances = np.vstack([1 - chances, chances])
    logs = np.log(chances + 1e-16)
    drawn = logs[codes, np.arange(len(codes))].sum()
    # A value that a site lacks stays impossible at any power.
    barred = np.where((chances == 0) & (len(chances) > 2), -np.inf, 0.0)

    def slope(power: float) -> float:
        return float(drawn - (softmax(power * logs + barred, axis=0) * logs).sum())

    information = (chances * (logs - (chances * logs).sum(axis=0)) ** 2).sum()
    if slope(1) ** 2 <= 25 * information + 1e-9 or not slope(-20) > 0 > slope(20):
        return None
    power = brentq(slope, -20, 20, xtol=1e-3)
    if power < -0.5 and source == "log_p":
        return "It seems to have the wrong sign: pass −β·energy, not the energy"
    if power < -0.5 and len(chances) == 2:
        return "They seem to be the chances of the lower value: pass 1 − conditionals"
    if power < 0.2:
        return "They say almost nothing of these draws: check the order of draws, sites and values"
    return (
        f"The draws fit log odds that are {power:.3g} times as large: check the temperature, and "
        "for a factor of 2"
    )
