import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sumwise import ReliabilityWarning, sums
from sumwise.sums import Bernoulli, Density, MultiStage, Poisson, Stratified
from sumwise.sums import WithoutReplacement as Without
from sumwise.sums import WithReplacement as With

P = np.arange(1.0, 41.0) ** 2
LABELS = np.arange(40) % 3
PIXELS = np.array(list(np.ndindex(8, 5)))


@pytest.mark.parametrize(
    ("design", "points"),
    [
        (Without(40, 25, P), np.arange(40)),
        (Stratified.allocated(12, labels=LABELS, standard_deviations=[1, 2, 5]), np.arange(40)),
        (Stratified([With(10, 9, P[:10]), Poisson(30, P[:30] / 300 + 0.1)]), np.arange(40)),
        (MultiStage(With(8, 3, P[:8] + 20), lambda u: Without(5, 3, P[:5] + 5 * u + 3)), PIXELS),
        (Stratified([MultiStage(Without(4, 2), Bernoulli(5, q)) for q in (0.3, 0.8)]), PIXELS),
    ],
    ids=repr,
)
def test_selections_are_as_frequent_as_the_design_says(design, points):
    rng, draws = np.random.default_rng(2), 700
    counts = np.zeros((draws, 40))
    for row in counts:
        sample = design.draw(rng)
        row += np.bincount(sample.points if points.ndim == 1 else sample.points @ [5, 1], None, 40)
    np.testing.assert_allclose(sample.weights, 1 / design.frequency(sample.points))
    expected = design.frequency(points)
    error = np.sqrt(np.maximum(counts.var(axis=0), expected * (1 - expected)) / draws)
    assert (np.abs(counts.mean(axis=0) - expected) <= stats.norm.isf(1e-4 / 80) * error).all()


def test_sizes_past_the_cap_are_certain():
    assert Without(3, 2, p=[1, 1, 8]).frequency().tolist() == [0.5, 0.5, 1]
    assert Without(3, 2, p=[1e308, 1e308, 0]).frequency().tolist() == [1, 1, 0]
    assert Without(4, 3, p=[1e-300, 1e-300, 1e200, 1]).frequency().tolist() == [0.5, 0.5, 1, 1]


def test_a_large_weighted_sample_keeps_its_size_and_its_chances():
    p = np.random.default_rng(3).lognormal(0, 2, 200_000)
    design = Without(len(p), 50_000, p)
    chances, points = design.frequency(), design.draw(4).points
    assert len(np.unique(points)) == 50_000
    for band in np.array_split(np.argsort(chances), 10):
        spread = math.sqrt((chances[band] * (1 - chances[band])).sum())
        assert abs(np.isin(points, band).sum() - chances[band].sum()) <= 4.5 * spread


@pytest.mark.parametrize(
    "design",
    [With(10**18, 2000), Without(1e18, 2000), Bernoulli(10**18, 2e-15), Poisson(10**18, 2e-15)],
    ids=repr,
)
def test_a_population_may_be_huge(design):
    sample = design.draw(5)
    assert stats.kstest(sample.points / 1e18, "uniform").pvalue > 1e-4
    odd = sample.total(lambda x: x % 2)
    assert abs(odd.value - 5e17) < 4 * odd.standard_error
    assert design.frequency(10**18 - 1) == pytest.approx(2e-15, abs=0)


def test_huge_unit_numbers_survive_strata_and_stages():
    design = Stratified([Without(2**62, 2), MultiStage(Without(1, 1), Without(2**62, 2))])
    points = design.draw(0).points
    assert points[2:, 0].tolist() == [2**62] * 2
    assert design.frequency(points).tolist() == [2.0**-61] * 4
    with pytest.raises(ValueError, match=r"at most 2\^53"):
        MultiStage(Without(2**62, 2), Density(stats.norm(), 2)).draw(0)


@pytest.mark.parametrize(
    ("design", "start"),
    [
        (With(99, 4), [46, 17, 47, 16]),
        (Without(99, 4), [16, 17, 46, 47]),
        (Without(40, 4, P), [25, 31, 33, 39]),
        (With(40, 4, P), [22, 26, 26, 35]),
        (Bernoulli(99, 0.04), [16, 47]),
        (Poisson(99, 0.04), [47, 16]),
        (Bernoulli(40, P / 5e3), [18, 25, 30, 31]),
        (Poisson(40, P / 5e3), [29, 37]),
        (With(10**18, 2), [172247575938294129, 169655064930412696]),
        (Without(10**4, 500), [39, 62, 63, 80]),
    ],
)
def test_seeded_samples_are_pinned(design, start):
    assert design.draw(7).points[:4].tolist() == start


def test_a_design_cannot_be_changed_under_its_frequencies():
    with pytest.raises(AttributeError, match="n cannot change"):
        With(40, 5, P).n = 10
    with pytest.raises(TypeError):
        Stratified([With(4, 2)]).designs[0] = With(9, 2)


def test_a_design_keeps_its_own_copy_of_the_chances():
    q = np.full(3, 0.5)
    designs = [Bernoulli(3, q), With(3, 3, q), Without(3, 3, q)]
    q[0] = 0
    for design in designs:
        design.frequency()[0] = 0
    assert [design.frequency(0) for design in designs] == [0.5, 1, 1]


def test_inner_designs_are_built_once_and_only_for_selected_units():
    built = []

    def inner(tile):
        built.append(tile)
        return Without(1000, 2)

    sample = MultiStage(With(10**9, 3), inner).draw(0)
    assert built == sample.points[::2, 0].tolist()
    built.clear()
    sample = MultiStage(With(1, 3), inner).draw(0)
    assert built == [0]
    assert len(np.unique(sample.points[:, 1])) == 6


def test_a_lone_inner_unit_is_named():
    design = Stratified({"sea": MultiStage(Without(2, 2), lambda u: Without(9, 2 - u))})
    with pytest.warns(ReliabilityWarning, match="unit 1 of stratum 'sea' has only one"):
        assert math.isnan(design.draw(0).total().standard_error)


def test_degrees_of_freedom_come_from_the_first_uncertain_stage():
    def freedom(design):
        return design.draw(0).total().degrees_of_freedom

    assert freedom(Stratified([Without(9, 4), With(9, 3), Without(5, 5)])) == 5
    assert freedom(MultiStage(Without(9, 4), Without(9, 6))) == 3
    assert freedom(MultiStage(Without(4, 4), Without(9, 6))) == 20
    assert freedom(Without(4, 4)) == math.inf


def test_empty_tiles_and_empty_first_stages():
    design = MultiStage(Without(3, 3), lambda u: Without(2 * u, 2 * u))
    assert design.draw(0).total().value == 6
    assert MultiStage(Bernoulli(5, 0), lambda u: 1 / 0).draw(0).points.shape == (0, 2)


@pytest.mark.parametrize("seed", range(20))
def test_allocation_has_the_least_variance(seed):
    rng = np.random.default_rng(seed)
    sizes, spreads = rng.integers(1, 12, 3), rng.choice([0, 1, 1, 2.5, 30], 3)
    spreads[2] += 1e-3  # so that not all are zero
    n = rng.integers(np.minimum(sizes, 2).sum(), sizes.sum() + 1)
    options = itertools.product(*(range(min(size, 2), size + 1) for size in sizes))
    options = [counts for counts in options if sum(counts) == n]
    counts = sums.allocate(sizes, n, standard_deviations=spreads)
    assert tuple(counts) in options
    variances = ((sizes * spreads) ** 2 / options).sum(axis=1)
    assert variances[options.index(tuple(counts))] == pytest.approx(variances.min(), rel=1e-12)


def test_allocation_by_name():
    sizes = pd.Series({"b": 600, "a": 300, "c": 100})
    assert sums.allocate(sizes, 100) == {"b": 60, "a": 30, "c": 10}
    neyman = sums.allocate(sizes, 120, standard_deviations={"c": 3, "b": 1, "a": 1})
    assert neyman == {"b": 60, "a": 30, "c": 30}
    assert sums.allocate([10**18] * 3, 10**9).tolist() == [333333334, 333333333, 333333333]
    design = Stratified.allocated(100, sizes=sizes)
    assert design.frequency([0, 600, 999]).tolist() == [0.1] * 3


def endless(unit):
    return MultiStage(Without(1, 1), endless)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Bernoulli(5, 1.6), ValueError, "q is 1.6: a chance must be from 0 to 1"),
        (lambda: Bernoulli(2, [0.5, np.nan]), ValueError, r"q\[1\] is nan"),
        (lambda: Poisson(2, [-1, 1]), ValueError, r"q\[0\] is -1"),
        (lambda: Poisson(10**18, 1), ValueError, "about 1e.18 units"),
        (lambda: With(3, 2, [1, 2]), ValueError, "each of 3 units"),
        (lambda: With(2, 2, [1, -2]), ValueError, r"p\[1\] is -2"),
        (lambda: With(2, 2, [0, 0]), ValueError, "zero everywhere"),
        (lambda: With(2, 2**40), ValueError, "n is 1099511627776"),
        (lambda: With(2.5, 2), ValueError, "size is 2.5"),
        (lambda: Without(3, 0), ValueError, "n is 0"),
        (lambda: Without(3, 4), ValueError, "n is 4, but size is 3"),
        (lambda: Without(3, 2, [1, 0, 0]), ValueError, "positive for 1 units"),
        (lambda: Without(3, 2).frequency([0, 3]), ValueError, r"points\[1\] is 3"),
        (lambda: Without(3, 2).frequency([0.5]), ValueError, "whole number"),
        (lambda: Without(10**18, 2).frequency(), TypeError, "too many points"),
        (lambda: Stratified([]), ValueError, "empty"),
        (lambda: Stratified([3]), TypeError, r"designs\[0\] must be a design"),
        (lambda: Stratified([With(2**62, 2)] * 2), ValueError, "the limit"),
        (lambda: Stratified([With(2, 2)], labels=[0, 0, 0]), ValueError, "3 units have that label"),
        (lambda: Stratified([With(1, 2)], labels=[0, 1]), ValueError, "no entry for stratum 1"),
        (lambda: Stratified([With(2, 2), Density(stats.norm(), 2)]), TypeError, "every stratum"),
        (lambda: sums.allocate([5, 5], 3), ValueError, "need 4 selections"),
        (lambda: sums.allocate([5, 5], 6, standard_deviations=[1]), ValueError, "each of 2"),
        (lambda: MultiStage(With(1, 2), lambda u: 5).draw(), TypeError, r"inner\(0\) must be"),
        (lambda: MultiStage(With(2, 2), With(2, 2)).frequency([1]), ValueError, "last axis"),
        (lambda: endless(0).draw(), ValueError, "more than 32 deep"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()
