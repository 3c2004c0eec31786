"""Whether the conditionals belong to the draws, and if not, how they differ."""

from collections.abc import Iterator

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise._results.findings import Finding, Kind, Phrase
from sumwise.controls._discrete.pooled import BARE, MIN_CHANGES, WITH_LOG_P, WITH_ORDER, PooledSites
from sumwise.controls._discrete.steepness import best_multiple, steepness_cause
from sumwise.controls._fitting.checks import MEANS_LEVEL, Probe
from sumwise.controls._fitting.columns import Indices
from sumwise.controls._fitting.result import Averaging
from sumwise.controls._fitting.windows import single

# A rare event that was expected this often may still be missing, by a chance of 10⁻⁵.
MISSABLE_EVENTS = 12
# How far one rare event can move the first three terms of a pooled feature.
EVENT_SIZES = np.array([2.0, 20.0, 2.0])
# Pairs are searched among so many columns and at least so many around them, on so many draws.
PAIRED_COLUMNS, NEARBY_COLUMNS, PAIRED_DRAWS = 32, 256, 1024
# A site that never changes is suspect if its chances expect another value this often.
FROZEN_SHARE, FROZEN_DRAWS = 0.02, 30
# A wrong temperature is the commonest mistake, so it has a keener test: its level on each side,
# and the normal score that has that level.
STEEPNESS_LEVEL, STEEPNESS_SCORE = 1e-3, 3.09

MISFIT = Kind(
    "conditionals-misfit",
    "The draws contradict their conditional chances, so those are not used.",
    "The draws do not fit {source} ({evidence}), so no control variates are used. {cause}.",
    "If the chances are those of the sampler's model, then the chains have not converged, and the "
    "plain mean may be wrong too.",
)
UNSPECIFIC = "Check them against the sampler's own model"


def wrong_conditionals(
    sites: PooledSites,
    log_p: Floats | None,
    averaging: Averaging,
    source: str,
    rng: np.random.Generator,
) -> list[Finding]:
    """A warning if the draws contradict their chances, which came from the argument ``source``."""
    if evidence := _frozen_site(sites):
        return [misfit(source, evidence, "If it is held fixed, give its value a chance of 1")]
    chains, slow = averaging.chains, averaging.summaries
    # The second feature is the slope of the chances' log likelihood in a multiple of the log odds.
    slope = sites.features[:, BARE[1]]
    for probe in _probes(sites, log_p, source, rng):
        if evidence := probe.evidence(chains, slow):
            multiple, score = best_multiple(sites, slope.sum())
            cause = steepness_cause(sites, source, multiple) if score > 5 else probe.cause
            return [misfit(source, evidence, cause, multiple)]
    if evidence := Probe("their log odds", slope, level=STEEPNESS_LEVEL).evidence(chains, slow):
        multiple, score = best_multiple(sites, slope.sum())
        # Without rare outcomes that were due, the draws understate the noise; this score does not.
        if score > STEEPNESS_SCORE:
            return [misfit(source, evidence, steepness_cause(sites, source, multiple), multiple)]
    return []


def misfit(source: str, evidence: str, cause: str, multiple: float | None = None) -> Finding:
    """The warning. ``multiple`` is that of the log odds which fits the draws best."""
    return MISFIT(source=Phrase(f"`{source}`"), evidence=evidence, cause=cause, multiple=multiple)


def pooled_probes(features: Floats, events: float, log_p_size: float, cause: str) -> list[Probe]:
    """Features to test, which so many rare ``events`` may be missing from. ``log_p_size`` is the
    spread of log p, or 0 without it, and ``cause`` that of chances not given the other sites.
    """
    of_log_p = "Check that log_p is of the same model and temperature, and is not an energy"
    groups = [
        (BARE, "their residuals", 1.0, UNSPECIFIC),
        (WITH_ORDER, "their residuals times the other sites", 3.0, cause),
        (WITH_LOG_P, "their residuals times log_p", 3 * log_p_size, of_log_p),
    ]
    return [
        Probe(name, features[:, k].copy(), events * EVENT_SIZES[k % 5] * size, MEANS_LEVEL / 9, why)
        for columns, name, size, why in groups
        for k in columns
        if size
    ]


def _probes(
    sites: PooledSites, log_p: Floats | None, source: str, rng: np.random.Generator
) -> Iterator[Probe]:
    """The series to test, those first whose failure best tells the cause."""
    if source != "conditionals":
        cause = UNSPECIFIC
    elif sites.given_earlier:
        cause = "Put the sites in the order in which they were drawn"
    else:
        cause = (
            "Compute them from each finished draw, not in the middle of a sweep; or, if they are "
            'given the earlier sites only, pass given="earlier"'
        )
    size = 0.0 if log_p is None or sites.given_earlier else max(np.std(log_p - log_p[0]), 1.0)
    pooled = pooled_probes(sites.features, 2 + _missing_rare_events(sites), float(size), cause)
    yield from pooled[: len(BARE)]
    if sites.lively.size:
        yield _worst_site(sites)
        yield from _worst_pair(sites, cause, rng)
    yield from pooled[len(BARE) :]


def _missing_rare_events(sites: PooledSites) -> float:
    """How far the rarely drawn outcomes, all together, fall short of their expected number."""
    is_rare, is_usual = sites.changes < MIN_CHANGES, sites.seen > len(sites.codes) / 2
    shortfall = np.where(is_usual, -1, 1) * (sites.expected - sites.seen)
    return float(abs(shortfall[is_rare].sum()))


def _stays(sites: PooledSites, columns: Indices) -> Floats:
    """For how many draws in a row each column's rarer outcome lasts, once it comes."""
    seen = sites.seen[columns]
    stays: Floats = 2 * np.minimum(seen, len(sites.codes) - seen) / sites.changes[columns]
    return stays


def _worst_site(sites: PooledSites) -> Probe:
    lively = sites.lively
    stays = _stays(sites, lively)
    gaps = np.abs(sites.seen - sites.expected)[lively] / stays - MISSABLE_EVENTS
    worst = np.argmax(gaps / np.sqrt(sites.changes[lively]), keepdims=True)
    series = sites.residuals(lively[worst])[:, 0]
    name = f"the residual of site {sites.site_of(lively[worst])[0]}"
    return Probe(
        name, series, MISSABLE_EVENTS * stays[worst][0], MEANS_LEVEL / len(lively), UNSPECIFIC
    )


def _worst_pair(sites: PooledSites, cause: str, rng: np.random.Generator) -> Iterator[Probe]:
    """The residual that goes most with a site that it was conditioned on."""
    n, lively = len(sites.codes), sites.lively
    nearby = max(NEARBY_COLUMNS, len(lively) // 4)
    if len(lively) > nearby:
        lively = np.roll(lively, rng.integers(len(lively)))[:nearby]
    rows = np.sort(rng.choice(n, min(n, PAIRED_DRAWS), replace=False))
    changes = sites.changes[lively]
    own = rng.choice(lively, min(len(lively), PAIRED_COLUMNS), False, changes / changes.sum())
    means = (sites.seen[lively] / n).astype(np.float32)
    residuals = sites.residuals(own, single(rows)).astype(np.float32)
    others = sites.outcomes(lively, rows).astype(np.float32)
    others -= means
    # The 1 keeps a pair of rare outcomes from standing out.
    scores = (residuals.T @ others) ** 2
    scores /= np.square(residuals).T @ np.square(others, out=others) + 1
    gaps = sites.site_of(own)[:, None] - sites.site_of(lively)
    scores *= gaps > 0 if sites.given_earlier else gaps != 0
    if scores.any():
        i, j = np.unravel_index(np.argmax(scores), scores.shape)
        pair = np.array([own[i], lively[j]])
        series = sites.residuals(pair[:1]) * (sites.outcomes(pair[1:]) - means[j])
        name = "the residual of site {} times site {}".format(*sites.site_of(pair))
        slack = MISSABLE_EVENTS * _stays(sites, pair).max()
        yield Probe(name, series[:, 0], slack, MEANS_LEVEL / scores.size, cause)


def _frozen_site(sites: PooledSites) -> str | None:
    n = len(sites.codes)
    gaps = np.where(sites.changes == 0, np.abs(sites.expected - sites.seen), 0.0)
    worst = np.argmax(gaps, keepdims=True)
    if gaps.max() <= max(FROZEN_DRAWS, FROZEN_SHARE * n):
        return None
    return (
        f"site {sites.site_of(worst)[0]} never takes a value that is expected in "
        f"{gaps.max() / n:.0%} of the draws"
    )
