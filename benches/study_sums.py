"""The coverage of 95% intervals under each kind of design, for a table in docs/methods/sums.md."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from sumwise import ReliabilityWarning, sums
from sumwise.sums import Bernoulli, Density, MultiStage, Poisson, Stratified
from sumwise.sums import WithoutReplacement as Without
from sumwise.sums import WithReplacement as With

TILES, PIXELS = 40, 50
SIZE = TILES * PIXELS
_rng = np.random.default_rng(0)
# A guess at each unit's value, and the value itself: skewed, and alike within a tile.
GUESS = _rng.uniform(1, 3, TILES).repeat(PIXELS) * _rng.uniform(0.5, 1.5, SIZE)
F = GUESS * _rng.gamma(8, 1 / 8, SIZE)
Q = 150 * GUESS / GUESS.sum()
TILE_GUESS = GUESS.reshape(TILES, PIXELS).sum(axis=1)

Draw = Callable[[np.random.Generator], sums.Sample]
Case = tuple[Draw, Callable[[Any], Any], tuple[float, float]]


def finite(*designs: sums.Design, then: Callable[..., sums.Sample] | None = None) -> Case:
    def draw(rng: np.random.Generator) -> sums.Sample:
        samples = [design.draw(rng) for design in designs]
        sample = sums.merge(samples) if len(samples) > 1 else samples[0]
        return then(sample, rng) if then else sample

    return draw, lambda x: F[x if x.ndim == 1 else x @ [PIXELS, 1]], (F.sum(), F.mean())


def expectation(proposal: Any, n: int) -> Case:
    """E[cos x] under the standard normal."""
    design = Density(proposal, n)

    def log_p(x: np.ndarray) -> np.ndarray:
        return -(x**2 + math.log(2 * math.pi)) / 2

    return lambda rng: design.draw(rng).reweight(log_p), np.cos, (math.exp(-0.5),) * 2


CASES: dict[str, Case] = {
    "with replacement": finite(With(SIZE, 150)),
    "with replacement, weighted": finite(With(SIZE, 150, GUESS)),
    "without replacement": finite(Without(SIZE, 600)),
    "without replacement, weighted, some certain": finite(Without(SIZE, 1000, GUESS)),
    "Bernoulli, weighted": finite(Bernoulli(SIZE, Q)),
    "Poisson, thinned": finite(Poisson(SIZE, 0.2), then=lambda s, rng: s.thin(0.4, rng)),
    "stratified": finite(Stratified.allocated(150, labels=np.digitize(GUESS, [1.5, 2.5]))),
    "two stages, 12 tiles": finite(MultiStage(Without(TILES, 12, TILE_GUESS), Without(PIXELS, 5))),
    "strata of two stages": finite(
        Stratified([MultiStage(With(TILES // 2, 6), Bernoulli(PIXELS, 0.2))] * 2)
    ),
    "three designs merged": finite(With(SIZE, 50, GUESS), Bernoulli(SIZE, 0.02), Without(SIZE, 60)),
    "integral": (Density(stats.beta(1, 1.2), 150).draw, lambda x: (1 - x) ** 2, (1 / 3, 1 / 3)),
    "likelihood ratio": expectation(stats.norm(0.3, 1.5), 150),
}


def measure(name: str, repeats: int, rng: np.random.Generator) -> tuple[Any, Any, float]:
    """For the total and the mean: coverage, and rms error bar over rms error. Then how often
    either came with a warning."""
    draw, f, truth = CASES[name]
    rows, warned = [], 0
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
        for _ in range(repeats):
            sample = draw(rng)
            values = f(sample.points)
            results = sample.total(values), sample.mean(values)
            rows.append([(r.value, r.standard_error, r.degrees_of_freedom) for r in results])
            warned += any(result.warnings for result in results)
    value, error, freedom = np.moveaxis(rows, -1, 0)
    covered = np.abs(value - truth) <= stats.t.ppf(0.975, freedom) * error
    honesty = np.sqrt((error**2).mean(axis=0) / ((value - truth) ** 2).mean(axis=0))
    return covered.mean(axis=0), honesty, warned / repeats


if __name__ == "__main__":
    print("| design | total covered | mean covered | total's error bar / error |")
    print("| --- | --- | --- | --- |")
    for name in CASES:
        coverage, honesty, _ = measure(name, 2000, np.random.default_rng(1))
        print(f"| {name} | {coverage[0]:.1%} | {coverage[1]:.1%} | {honesty[0]:.2f} |")
