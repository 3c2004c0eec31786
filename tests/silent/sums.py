"""Samples of finite populations and integrals, whose truths are sums and closed forms."""

import itertools

import numpy as np
from scipy import special, stats
from silent.study import Cell
from sumwise import sums


def cells(rng):
    for kind in itertools.cycle([design, subgroup, share, calibrated, sobol, quantile, evidence]):
        yield kind(rng)


def population(rng, size, most_skew):
    """Values around a guess at them, moved by a random a·f + b."""
    skew = rng.uniform(0.1, most_skew)
    guess = rng.lognormal(0, 0.8 * skew, size)
    f = guess * rng.lognormal(0, 0.6 * skew, size)
    return f"skew {skew:.2f}", guess, rng.choice([-3, 1, 1e4]) * (f + rng.choice([0, 0, 5]))


def design(rng):
    name, guess, f = population(rng, 4000, 0.6)
    n, tiles = int(rng.choice([30, 100, 400])), sums.WithoutReplacement(200, 20)
    designs = [
        sums.WithoutReplacement(4000, n, guess),
        sums.WithReplacement(4000, n),
        sums.Bernoulli(4000, n / 4000),
        sums.Stratified.allocated(n, labels=guess > 1),
        sums.MultiStage(tiles, sums.WithoutReplacement(20, 2 + n // 25)),
    ]
    chosen = designs[rng.integers(len(designs))]

    def run(rng):
        sample = chosen.draw(rng)
        own = f[sample.points if sample.points.ndim == 1 else sample.points @ [20, 1]]
        return [(sample.total(own), f.sum()), (sample.mean(own), f.mean())]

    return Cell(f"{type(chosen).__name__}, n = {n}, {name}", run)


def subgroup(rng):
    sigma, n, sign = rng.uniform(0.2, 1), rng.integers(5, 21), rng.choice([-1, 1])
    sample, truth = sums.observed(np.full(200, 50.0)), sign * np.exp(sigma**2 / 2)

    def run(rng):
        f = sign * rng.lognormal(0, sigma, 200)
        groups = sample.mean(f, by=np.arange(200) % (200 // n))
        return [(sample.mean(f, where=np.arange(200) < n), truth), (groups, truth)]

    return Cell(f"subgroups of {n} rows, skew {sigma:.2f}", run)


def share(rng):
    """Each cluster has its own chance, from a beta distribution."""
    chance, likeness = rng.choice([0.03, 0.1, 0.4, 0.95]), rng.choice([0.01, 0.1, 0.3])
    n_clusters, size = rng.choice([30, 60]), rng.choice([10, 40])
    sample = sums.observed(clusters=np.arange(n_clusters).repeat(size))

    def run(rng):
        rates = rng.beta(*np.array([chance, 1 - chance]) * (1 / likeness - 1), n_clusters)
        f = rng.random(len(sample)) < rates.repeat(size)
        return [(sample.mean(f), chance), (sample.total(f), chance * len(sample))]

    return Cell(f"share of {chance}, {n_clusters} clusters of {size}, alike by {likeness}", run)


def calibrated(rng):
    """Totals of variables of whole clusters, and post-strata that cut across those."""
    n_clusters, size = rng.choice([20, 40, 100]), rng.choice([1, 10])
    n_totals, skew = rng.integers(1, 4), rng.uniform(0.1, 0.5)
    x = rng.lognormal(0, skew, (2000, n_totals)).repeat(size, axis=0)
    kind = rng.integers(2, size=len(x)) if size > 1 else np.zeros(len(x), int)
    f = x.sum(axis=1) * rng.lognormal(0, 0.1, 2000).repeat(size) + kind
    chosen = sums.MultiStage(
        sums.WithoutReplacement(2000, n_clusters), sums.WithoutReplacement(size, size)
    )
    sample, counts = chosen.draw(0), dict(enumerate(np.bincount(kind)))

    def run(rng):
        rows = sample.points @ [size, 1]
        rows += size * (rng.choice(2000, n_clusters, False).repeat(size) - sample.points[:, 0])
        fitted = sample.calibrate(x[rows], x.sum(axis=0)).calibrate(kind[rows], counts)
        by_kind = fitted.total(f[rows], by=kind[rows])
        return [(fitted.mean(f[rows]), f.mean()), (by_kind, np.bincount(kind, f))]

    return Cell(f"{n_totals} totals, {n_clusters} clusters of {size}, skew {skew:.2f}", run)


def sobol(rng):
    """A smooth part, and in one coordinate a pole or a step just past the edge of a cell."""
    n, width = 2 ** rng.integers(9, 13), rng.integers(1, 4)
    edge = (rng.integers(1, n // 16) + rng.choice([0.03, 0.15, 0.5])) * 16 / n
    power = rng.uniform(0.1, 0.4)
    name, rough, truth = [
        ("nothing", lambda u: 0 * u, 0),
        (f"a step at {edge:.5f}", lambda u: u < edge, edge),
        (f"a pole of order {power:.2f}", lambda u: u**-power, 1 / (1 - power)),
    ][rng.integers(3)]
    chosen = sums.Density(stats.uniform(np.zeros(width)), n, qmc=True)

    def run(rng):
        sample = chosen.draw(rng)
        x = sample.points.reshape(n, width)
        f = np.sin(x).mean(axis=1) + rough(x[:, -1])
        return [(sample.total(f), 1 - np.cos(1) + truth)]

    return Cell(f"{n} Sobol points in {width} dimensions, and {name}", run)


def quantile(rng):
    n, q, step = rng.choice([300, 1000]), rng.choice([0.2, 0.5, 0.9]), rng.choice([1e-9, 0.5])
    sample = sums.observed(rng.uniform(1, 3, n), clusters=np.arange(n) // 5)
    truth = np.floor(special.ndtri(q) / step + 0.1)

    def run(rng):
        x = 0.5 * rng.normal(size=n // 5).repeat(5) + np.sqrt(0.75) * rng.normal(size=n)
        return [(sample.quantile(np.floor(x / step + 0.1), q, by=np.arange(n) % 2), truth)]

    return Cell(f"quantile {q} of {n} rows, in steps of {step}", run)


def evidence(rng):
    """A normal likelihood far below the range of a float, under a proposal with heavy tails."""
    n, width, shift = rng.choice([300, 3000]), rng.uniform(0.3, 1.5), rng.uniform(0, 1)
    chosen = sums.Density(stats.t(4), n)
    truth = -2000 + np.log(width * np.sqrt(2 * np.pi))

    def run(rng):
        target = chosen.draw(rng).reweight(lambda x: -2000 - ((x - shift) / width) ** 2 / 2)
        return [(target.log_total(), truth), (target.mean(target.points), shift)]

    return Cell(f"evidence from {n} draws, width {width:.2f}, shift {shift:.2f}", run)
