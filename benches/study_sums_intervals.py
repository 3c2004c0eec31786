"""Coverage and warnings for subgroups, shares, quantiles, known totals, Sobol points and tails."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats
from sumwise import Estimate, ReliabilityWarning, sums

Generator = np.random.Generator


class Case(NamedTuple):
    """One random estimate and its true value, with the estimate that it is to improve on."""

    run: Callable[[Generator], Estimate]
    truth: Any
    baseline: Callable[[Generator], Estimate] | None = None


def simple(n: int, clusters: int | None = None, strata: int = 1) -> sums.Sample:
    """Rows of equal weight from an endless population."""
    rows = np.arange(n)
    return sums.observed(np.ones(n), rows * strata // n, rows * (clusters or n) // n)


def by_cluster(rng: Generator, n: int, clusters: int) -> np.ndarray:
    """Standard normal values, a fifth of whose variance lies between clusters."""
    return (rng.normal(size=clusters).repeat(n // clusters) + 2 * rng.normal(size=n)) / math.sqrt(5)


def subgroup(strata: int) -> Case:
    sample, inside = simple(600, 60, 30), np.arange(600) < 20 * strata
    return Case(lambda rng: sample.mean(by_cluster(rng, 600, 60), where=inside), 0)


def groups() -> Case:
    sample = simple(600, 60, 10)
    return Case(lambda rng: sample.mean(by_cluster(rng, 600, 60), by=rng.integers(8, size=600)), 0)


def share(chance: float, n: int, clusters: int | None = None) -> Case:
    sample, edge = simple(n, clusters), special.ndtri(chance)
    return Case(lambda rng: sample.mean(by_cluster(rng, n, clusters or n) < edge), chance)


_rng = np.random.default_rng(0)
SIZE = 3000
GUESS = _rng.lognormal(0, 0.6, SIZE)
CLOSE = GUESS * _rng.lognormal(0, 0.15, SIZE)
KIND = np.digitize(GUESS, [0.7, 1, 1.5])
RARE = _rng.permutation(SIZE) < SIZE // 100
WEIGHTED = sums.WithoutReplacement(SIZE, 300, GUESS)


def finite(design: sums.Design, statistic: str, f: np.ndarray, *more: Any) -> Case:
    truth = {"total": np.sum, "mean": np.mean, "quantile": quantile_of}[statistic](f, *more)

    def run(rng: Generator) -> Estimate:
        sample = design.draw(rng)
        return getattr(sample, statistic)(f[sample.points], *more)

    return Case(run, truth)


def quantile_of(f: np.ndarray, q: float) -> float:
    return float(np.quantile(f, q, method="inverted_cdf"))


def quantile(q: float, n: int, clusters: int | None = None, step: float = 0) -> Case:
    sample = simple(n, clusters)

    def rounded(x: Any) -> Any:
        return np.floor(x / step + 0.05) if step else x

    def run(rng: Generator) -> Estimate:
        return sample.quantile(rounded(by_cluster(rng, n, clusters or n)), q)

    return Case(run, rounded(special.ndtri(q)))


def calibrated(x: np.ndarray, totals: Any, n: int, *, by_kind: bool = False) -> Case:
    design = sums.WithoutReplacement(SIZE, n)

    def total(sample: sums.Sample) -> Estimate:
        return sample.total(CLOSE[sample.points], by=KIND[sample.points] if by_kind else None)

    return Case(
        lambda rng: total(design.draw(rng).calibrate(x.__getitem__, totals)),
        np.bincount(KIND, CLOSE) if by_kind else CLOSE.sum(),
        lambda rng: total(design.draw(rng)),
    )


def sobol(distribution: Any, f: Callable[[Any], Any], truth: float, n: int) -> Case:
    even, plain = (sums.Density(distribution, n, qmc=qmc) for qmc in (True, False))
    return Case(lambda rng: even.draw(rng).total(f), truth, lambda rng: plain.draw(rng).total(f))


def bell(x: np.ndarray) -> np.ndarray:
    return np.exp(-(x**2).sum(axis=1))


def reweighted_chain(blocks: int | None) -> Case:
    """A chain on the standard normal with a correlation of 0.9, reweighted to a mean of 0.5."""
    from scipy.signal import lfilter

    def run(rng: Generator) -> Estimate:
        x = lfilter([math.sqrt(1 - 0.9**2)], [1, -0.9], rng.normal(size=5100))[100:]
        clusters = None if blocks is None else np.arange(5000) * blocks // 5000
        return sums.observed(log_weights=x / 2, clusters=clusters).mean(x)

    return Case(run, 0.5)


WITH_ONES = np.column_stack([np.ones(SIZE), GUESS])
CUBE, BELL_IN_CUBE = stats.uniform(np.zeros(5)), (math.sqrt(math.pi) / 2 * math.erf(1)) ** 5
INTERVALS: dict[str, Case] = {
    **{f"mean in {k} of 30 strata, 2 clusters each": subgroup(k) for k in (1, 2, 4)},
    "means of 8 groups across 60 clusters": groups(),
    "share of 1%, n = 300": share(0.01, 300),
    "share of 0.2%, n = 300": share(0.002, 300),
    "share of 50%, n = 30": share(0.5, 30),
    "share of 2%, 20 clusters of 30": share(0.02, 600, 20),
    "share of 1%, unequal weights, n = 300": finite(WEIGHTED, "mean", RARE),
    "count of 1%, unequal weights, n = 300": finite(WEIGHTED, "total", RARE),
    "count of 1%, Bernoulli, n near 300": finite(sums.Bernoulli(SIZE, 0.1), "total", RARE),
    "median, n = 40": quantile(0.5, 40),
    "median, n = 300": quantile(0.5, 300),
    "90% point, n = 200": quantile(0.9, 200),
    "98% point, n = 300": quantile(0.98, 300),
    "quartile, 20 clusters of 30": quantile(0.25, 600, 20),
    "median of whole numbers, n = 200": quantile(0.5, 200, step=1),
    "quartile, unequal weights, n = 300": finite(WEIGHTED, "quantile", CLOSE, 0.25),
    "calibrated to a stand-in, n = 150": calibrated(WITH_ONES, WITH_ONES.sum(axis=0), 150),
    "4 post-strata, n = 150": calibrated(KIND, dict(enumerate(np.bincount(KIND))), 150),
    "4 groups, calibrated, n = 300": calibrated(WITH_ONES, WITH_ONES.sum(0), 300, by_kind=True),
    "Sobol, smooth on a 5-cube, n = 1,024": sobol(CUBE, bell, BELL_IN_CUBE, 1024),
    "Sobol, smooth on a 5-cube, n = 8,192": sobol(CUBE, bell, BELL_IN_CUBE, 8192),
    "Sobol, 3 normal coordinates, n = 1,024": sobol(stats.norm([0] * 3), bell, math.pi**1.5, 1024),
    "Sobol, area of a disc, n = 1,024": sobol(
        stats.uniform([0, 0]), lambda x: (x**2).sum(axis=1) < 1, math.pi / 4, 1024
    ),
    "reweighted chain, 25 blocks as clusters": reweighted_chain(25),
}
MISUSE = {"reweighted chain, no blocks (misuse)": reweighted_chain(None)}


def importance(
    proposal: Any, target: Any, power: int, n: int = 10_000, *, as_weights: bool = False
) -> Case:
    """The self-normalised estimate of a moment."""

    def run(rng: Generator) -> Estimate:
        x = proposal.rvs(n, random_state=rng)
        log = target.logpdf(x) - proposal.logpdf(x)
        sample = sums.observed(np.exp(log)) if as_weights else sums.observed(log_weights=log)
        return sample.mean(x**power)

    return Case(run, target.moment(power))


def skewed(distribution: Any, n: int) -> Case:
    """The total of 3,000 values, spread as evenly as can be over a distribution."""
    f = distribution.ppf((np.arange(SIZE) + 0.5) / SIZE)
    return finite(sums.WithoutReplacement(SIZE, n), "total", f)


NORMAL, T5, GAMMA, LAPLACE = stats.norm(), stats.t(5), stats.gamma(3), stats.norm(2, math.sqrt(2))
LIGHT_PROPOSALS = {
    "t₅ from a normal": importance(NORMAL, T5, 2),
    "t₅ from a normal, as plain weights": importance(NORMAL, T5, 2, as_weights=True),
    "Gamma(3) from its Laplace approximation": importance(LAPLACE, GAMMA, 1),
    "Gamma(3), as plain weights": importance(LAPLACE, GAMMA, 1, as_weights=True),
    "normal from one half as wide": importance(stats.norm(0, 0.5), NORMAL, 2),
}
SOUND_PROPOSALS = {
    "normal from t₅": importance(T5, NORMAL, 2),
    "t₅ from t₃": importance(stats.t(3), T5, 2),
    "Gamma(3) from t₅": importance(stats.t(5, 2, 1.5), GAMMA, 1),
    "normal from one 100 times as wide": importance(stats.norm(0, 100), NORMAL, 2),
}
OTHER_TAILS = {
    "t₅ from a normal, n = 1,000": importance(NORMAL, T5, 2, 1000),
    "Gamma(3) from Laplace, n = 1,000": importance(LAPLACE, GAMMA, 1, 1000),
    "normal from one shifted by 1": importance(stats.norm(1), NORMAL, 1),
    "normal from one shifted by 1.5": importance(stats.norm(1.5), NORMAL, 1),
}
POPULATIONS = {
    "lognormal population, σ = 1.6, n = 40": skewed(stats.lognorm(1.6), 40),
    "lognormal population, σ = 1.6, n = 200": skewed(stats.lognorm(1.6), 200),
    "lognormal population, σ = 1, n = 40": skewed(stats.lognorm(1), 40),
    "exponential population, n = 40": skewed(stats.expon(), 40),
    "exponential population, n = 200": skewed(stats.expon(), 200),
    "normal population, n = 40": skewed(stats.norm(10), 40),
}


def small_subgroup(n: int, sign: int = 1) -> Case:
    sample, inside = simple(300), np.arange(300) < n
    return Case(
        lambda rng: sample.mean(sign * rng.lognormal(size=300), inside), sign * math.exp(0.5)
    )


def gathered(draw_chances: Callable[[Generator], np.ndarray], truth: float) -> Case:
    """A share in 30 clusters of 50, each with a chance of its own."""
    sample = simple(1500, 30)
    return Case(lambda rng: sample.mean(rng.random(1500) < draw_chances(rng).repeat(50)), truth)


def curved(noise: float) -> Case:
    x = stats.lognorm(0.8).ppf((np.arange(SIZE) + 0.5) / SIZE)
    f = x**1.5 * np.random.default_rng(0).lognormal(0, noise, SIZE)
    columns = np.column_stack([np.ones(SIZE), x])

    def run(rng: Generator) -> Estimate:
        sample = sums.WithoutReplacement(SIZE, 30).draw(rng)
        return sample.calibrate(columns[sample.points], columns.sum(0)).total(f[sample.points])

    return Case(run, f.sum())


def judged(no: float, yes: float) -> Case:
    """50 labels, from which a judge differs 2% of the time."""

    def run(rng: Generator) -> Estimate:
        judge = rng.random(50) < 0.7
        labels = np.where(judge ^ (rng.random(50) < 0.02), yes, no)
        return simple(50).calibrate(judge, {True: 35, False: 15}).mean(labels)

    return Case(run, no + 0.692 * (yes - no))


EDGE = 8.03 / 32  # just past the edge of one of the 32 cells of a set of Sobol points
# Student's interval on the design's variance misses in silence in 15% to 60% of these runs.
HARD = {
    "mean of 5 lognormal rows": small_subgroup(5),
    "mean of 10 lognormal rows, negated": small_subgroup(10, -1),
    "share of 3% in a few of 30 clusters": gathered(lambda rng: rng.beta(0.03, 0.97, 30), 0.03),
    "x^1.5 calibrated to a lognormal x, n = 30": curved(0),
    "labels 1 and 5 calibrated to a judge that is 98% right": judged(1, 5),
    "Sobol, a step": sobol(stats.uniform(), lambda x: x + (x < EDGE), 0.5 + EDGE, 512),
    "Sobol, a step in one of 3 coordinates": sobol(
        stats.uniform([0] * 3), lambda x: x.sum(axis=1) + (x[:, 1] < EDGE), 1.5 + EDGE, 512
    ),
    "Sobol, x^−0.4": sobol(stats.uniform(), lambda x: x**-0.4, 1 / 0.6, 512),
}
BEYOND_REACH = {
    "mean of 3 lognormal rows": small_subgroup(3),
    "x^1.5 with 15% noise, calibrated, n = 30": curved(0.15),
    "share of 3%, most of it in 5% of clusters": gathered(
        lambda rng: np.where(rng.random(30) < 0.05, 0.505, 0.005), 0.03
    ),
}


class Outcome(NamedTuple):
    """Shares of the runs, and the mean squared error."""

    covered: float
    warned: float
    silent_misses: float
    squared_error: float


def measure(run: Callable[[Generator], Estimate], truth: Any, repeats: int) -> Outcome:
    rng, rows = np.random.default_rng(1), []
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
        for _ in range(repeats):
            result = run(rng)
            low, high = result.confidence_interval()
            covered, warned = np.mean((low <= truth) & (truth <= high)), bool(result.warnings)
            error = np.mean((result.value - truth) ** 2)
            rows.append((covered, warned, (1 - covered) * (not warned), error))
    return Outcome(*np.mean(rows, axis=0))


def intervals(repeats: int = 400) -> None:
    print("| estimate | covered | warned | variance reduction |\n| --- | --- | --- | --- |")
    for name, (run, truth, baseline) in (INTERVALS | MISUSE).items():
        found, gain = measure(run, truth, repeats), ""
        if baseline:
            ratio = measure(baseline, truth, repeats // 4).squared_error / found.squared_error
            gain = f"{float(f'{ratio:.2g}'):,g}"
        print(f"| {name} | {found.covered:.1%} | {found.warned:.0%} | {gain} |", flush=True)


def tails(repeats: int = 400) -> None:
    print("\n| case | covered | warned | missed in silence |\n| --- | --- | --- | --- |")
    for name, (run, truth, _) in (
        HARD | BEYOND_REACH | POPULATIONS | LIGHT_PROPOSALS | SOUND_PROPOSALS | OTHER_TAILS
    ).items():
        covered, warned, silent, _ = measure(run, truth, repeats)
        print(f"| {name} | {covered:.1%} | {warned:.1%} | {silent:.1%} |", flush=True)


if __name__ == "__main__":
    intervals()
    tails()
