"""Every sample that a design can give, with its probability, on small populations.

The core's selection is replaced by the textbook law of each design. `test_selection` shows that the
core draws from those same laws.
"""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats
from sumwise import _core, sums
from sumwise.sums import Bernoulli, MultiStage, Poisson, Stratified
from sumwise.sums import WithoutReplacement as Without
from sumwise.sums import WithReplacement as With


def law_with_replacement(size, n, p):
    p = np.ones(size) / size if p is None else p / p.sum()
    law = Counter()
    for draws in itertools.product(range(size), repeat=n):
        law[tuple(sorted(draws))] += math.prod(p[list(draws)])
    return law


def law_without_replacement(size, n, chances):
    chances = np.full(size, n / size) if chances is None else chances
    law = {}
    for units in itertools.combinations(range(size), n):
        inside = np.isin(np.arange(size), units)
        flips = np.where(inside, chances, 1 - chances).prod()
        law[units] = flips * (1 - chances[inside]).sum() if n < size else 1.0
    return {units: mass / sum(law.values()) for units, mass in law.items()}


def law_of_independent_units(size, q, repeats):
    counts = np.array(list(itertools.product(range(13 if repeats else 2), repeat=size)), int)
    masses = (stats.poisson if repeats else stats.bernoulli).pmf(counts, q).prod(axis=1)
    return {tuple(np.arange(size).repeat(row)): m for row, m in zip(counts, masses, strict=True)}


LAWS = {
    "select_with_replacement": law_with_replacement,
    "select_without_replacement": law_without_replacement,
    "select_independently": law_of_independent_units,
}


def every_sample(draw, monkeypatch):
    """Walks the tree of the core's outcomes, replaying `draw` once for each leaf."""
    path, widths, masses, laws = [], [], [], {}

    def scripted(law):
        def select(*arguments):
            key = repr((law, arguments[:-1]))
            if key not in laws:
                laws[key] = [pair for pair in law(*arguments[:-1]).items() if pair[1] > 1e-16]
            if len(widths) == len(path):
                path.append(0)
            units, mass = laws[key][path[len(widths)]]
            widths.append(len(laws[key]))
            masses.append(mass)
            return np.array(units, dtype=np.int64)

        return select

    for name, law in LAWS.items():
        monkeypatch.setattr(_core, name, scripted(law))
    rng = np.random.default_rng(0)
    while True:
        widths.clear()
        masses.clear()
        sample = draw(rng)
        yield math.prod(masses), sample
        while path and path[-1] == widths[len(path) - 1] - 1:
            path.pop()
        if not path:
            return
        path[-1] += 1


def f(points):
    code = (points[:, None] if points.ndim == 1 else points) @ [1.0, 2.3, 4.1][
        : points[:1].size or 1
    ]
    return np.stack([2 + np.sin(3 * code) + code, np.cos(code)], axis=-1)


def grid(*shape):
    return np.array(list(np.ndindex(shape)))


def merged(*designs):
    return lambda rng: sums.merge([design.draw(rng) for design in designs])


UNEVEN = np.array([(tile, pixel) for tile in range(3) for pixel in range(tile + 2)])
CASES = {
    "with": (With(4, 3).draw, grid(4)),
    "with, weighted": (With(4, 2, p=[1, 2, 3, 9]).draw, grid(4)),
    "without": (Without(6, 3).draw, grid(6)),
    "without, one certain": (Without(5, 3, p=[1, 1, 9, 1, 1]).draw, grid(5)),
    "bernoulli": (Bernoulli(4, 0.3).draw, grid(4)),
    "bernoulli, weighted": (Bernoulli(4, [0.2, 1, 0.5, 0.9]).draw, grid(4)),
    "poisson": (Poisson(2, 0.3).draw, grid(2)),
    "poisson, weighted": (Poisson(2, [0.1, 0.4]).draw, grid(2)),
    "strata": (Stratified([Without(3, 2), With(2, 2, [1, 3]), Bernoulli(2, 0.4)]).draw, grid(7)),
    "labelled strata": (
        Stratified({"a": Without(3, 2), "b": With(2, 2, [1, 3])}, labels=list("babaa")).draw,
        grid(5),
    ),
    "without, without": (MultiStage(Without(3, 2), lambda u: Without(u + 2, 2)).draw, UNEVEN),
    "with, one each": (MultiStage(With(3, 2, [1, 2, 4]), lambda u: Without(u + 2, 1)).draw, UNEVEN),
    "bernoulli, with": (MultiStage(Bernoulli(3, [0.3, 1, 0.6]), With(2, 2)).draw, grid(3, 2)),
    "without, bernoulli": (MultiStage(Without(3, 2), Bernoulli(2, 0.4)).draw, grid(3, 2)),
    "three stages, inside": (
        MultiStage(Without(3, 2), lambda u: MultiStage(Bernoulli(1, 0.7), Without(3, 2))).draw,
        grid(3, 1, 3),
    ),
    "three stages, outside": (
        MultiStage(MultiStage(Without(3, 2), Bernoulli(1, 0.7)), lambda u: Without(3, 2)).draw,
        grid(3, 1, 3),
    ),
    "strata of stages": (
        Stratified([MultiStage(Without(3, 2), With(2, 2)), Without(3, 2)]).draw,
        np.array([*grid(3, 2), (3, 0), (4, 0), (5, 0)]),
    ),
    "stages of strata": (
        MultiStage(
            Stratified([Without(1, 1), Bernoulli(1, 0.5)]),
            Stratified([Without(3, 2), Bernoulli(1, 0.5)]),
        ).draw,
        grid(2, 4),
    ),
    "merged": (merged(With(3, 2, [1, 0, 5]), Bernoulli(3, [0, 0.5, 0.2]), Without(3, 2)), grid(3)),
    "merged stages": (
        merged(MultiStage(Without(3, 2), Bernoulli(1, 0.6)), MultiStage(With(3, 2), With(1, 1))),
        grid(3, 1),
    ),
    "thinned": (
        lambda rng: Bernoulli(3, [0.4, 1, 0.7]).draw(rng).thin(lambda x: 1 / (x + 2)),
        grid(3),
    ),
    "thinned, merged": (
        lambda rng: sums.merge([Bernoulli(3, 0.8).draw(rng).thin(0.5), Without(3, 2).draw(rng)]),
        grid(3),
    ),
    "partitions": (
        lambda rng: sums.concatenate([Bernoulli(2, 0.3).draw(rng), Without(3, 2).draw(rng)]),
        grid(5),
    ),
    "stream": (lambda rng: Bernoulli.from_stream([np.arange(2), np.arange(2, 4)], 0.4), grid(4)),
}


def moments(draw, monkeypatch):
    """The total's mean and covariance, and the mean of the estimated covariance."""
    masses, totals, covariances = [], [], []
    for mass, sample in every_sample(draw, monkeypatch):
        masses.append(mass)
        if not len(sample):  # the formula gives 0 here, which the package declines to show
            totals.append(np.zeros(2))
            covariances.append(np.zeros((2, 2)))
            continue
        result = sample.total(f(sample.points))
        totals.append(result.value)
        covariances.append(result.covariance)
    assert sum(masses) == pytest.approx(1, abs=1e-13)
    return (
        np.average(totals, axis=0, weights=masses),
        np.cov(np.transpose(totals), aweights=masses, bias=True),
        np.average(covariances, axis=0, weights=masses),
    )


@pytest.mark.filterwarnings("ignore:Components 0 and 1 are zero outside one")  # samples of one unit
@pytest.mark.parametrize("name", CASES)
def test_the_total_and_its_covariance_are_unbiased(name, monkeypatch):
    draw, population = CASES[name]
    mean, covariance, estimated = moments(draw, monkeypatch)
    np.testing.assert_allclose(mean, f(population).sum(axis=0), rtol=1e-11)
    np.testing.assert_allclose(estimated, covariance, rtol=1e-10)


def test_unequal_chances_give_an_unbiased_total_and_an_approximate_variance(monkeypatch):
    design = Without(9, 4, p=np.arange(2, 11))
    sample = design.draw(0)
    terms, c = f(sample.points)[:, 0] * sample.weights, 1 - 1 / sample.weights
    devilles = c @ (terms - np.average(terms, weights=c)) ** 2 / (1 - ((c / c.sum()) ** 2).sum())
    assert sample.total(f).standard_error[0] ** 2 == pytest.approx(devilles)

    mean, covariance, estimated = moments(design.draw, monkeypatch)
    np.testing.assert_allclose(mean, f(grid(9)).sum(axis=0), rtol=1e-12)
    # Theory promises no more than closeness. These are the biases that the manual quotes.
    assert np.diag(estimated / covariance).round(2).tolist() == [1.04, 0.89]


SIMPLE = {
    "with": (With(3, 3), law_with_replacement(3, 3, None)),
    "with p": (With(3, 2, [1, 0, 3]), law_with_replacement(3, 2, np.array([1, 0, 3]))),
    "without, dense": (Without(5, 2), law_without_replacement(5, 2, None)),
    "without, sparse": (Without(16, 2), law_without_replacement(16, 2, None)),
    "sampford, by coins": (
        Without(4, 2, [1, 2, 8, 9]),
        law_without_replacement(4, 2, np.array([1, 2, 8, 9]) / 10),
    ),
    "sampford, by ranks": (
        Without(6, 3, [2, 3, 4, 6, 7, 8]),
        law_without_replacement(6, 3, np.array([2, 3, 4, 6, 7, 8]) / 10),
    ),
    "bernoulli": (Bernoulli(3, 0.3), law_of_independent_units(3, 0.3, False)),
    "bernoulli q": (Bernoulli(3, [0.2, 1, 0.6]), law_of_independent_units(3, [0.2, 1, 0.6], False)),
    "poisson": (Poisson(2, 0.7), law_of_independent_units(2, 0.7, True)),
    "poisson q": (Poisson(3, [1.3, 0, 0.2]), law_of_independent_units(3, [1.3, 0, 0.2], True)),
}


@pytest.mark.parametrize("name", SIMPLE)
def test_selection(name):
    design, law = SIMPLE[name]
    rng, draws = np.random.default_rng(1), 2000
    seen = Counter(tuple(sorted(design.draw(rng).points.tolist())) for _ in range(draws))
    assert all(law[units] > 0 for units in seen)
    common = [units for units in law if law[units] * draws >= 5]
    observed = [seen[units] for units in common]
    expected = [law[units] * draws for units in common]
    rare = draws - sum(expected)
    statistic = sum((o - e) ** 2 / e for o, e in zip(observed, expected, strict=True))
    statistic += (draws - sum(observed) - rare) ** 2 / max(rare, 1)
    assert stats.chi2.sf(statistic, len(common) - (rare < 1)) > 1e-4
