import itertools

import numpy as np
import pytest
from distributions import ALPHA, assert_fits
from scipy import stats
from sumwise.samplers import multinomial


def repeat(n, p, repeats=3000):
    rng = np.random.default_rng(n)
    return np.array([multinomial(n, p, rng=rng) for _ in range(repeats)])


@pytest.mark.parametrize("n", [1, 4, 18, 45])
def test_the_joint_distribution(n):
    p = np.array([0.3, 0.25, 0.45])
    counts = repeat(n, p, 6000)
    outcomes = [(i, j, n - i - j) for i, j in itertools.product(range(n + 1), repeat=2)]
    seen = np.bincount(counts[:, 0] * (n + 1) + counts[:, 1], minlength=len(outcomes))
    assert_fits(seen, stats.multinomial.pmf(outcomes, n, p))


@pytest.mark.parametrize("mean", [0.004, 0.5, 6, 25, 1000])
def test_equal_categories_have_binomial_counts(mean):
    categories = 10**6 if mean < 1 else 200_000
    n = int(mean * categories)
    seen = np.bincount(multinomial(n, np.ones(categories), rng=1), minlength=2000)
    assert_fits(seen, stats.binom.pmf(np.arange(2000), n, 1 / categories))


@pytest.mark.parametrize("n", [10**18, 2**63 - 1])
def test_huge_n_has_the_exact_sum_the_right_spread_and_random_low_bits(n):
    counts = repeat(n, [0.5, 0.5])
    assert (counts.sum(axis=1) == n).all()
    assert stats.kstest((counts[:, 0] - counts[:, 1]) / n**0.5, "norm").pvalue > ALPHA
    assert_fits(np.bincount(counts[:, 0] % 2), np.ones(2))
    assert_fits(np.bincount(counts[:, 0] % 128), np.ones(128))


def test_huge_n_over_many_categories():
    p = np.random.default_rng(2).exponential(size=50_000) ** 4
    counts = multinomial(10**18, p, rng=2)
    assert counts.sum() == 10**18
    assert_fits(counts, p)


@pytest.mark.parametrize(("n", "rare"), [(2**40, 1e-12), (10**18, 2e-18)])
@pytest.mark.parametrize("position", [0, 1])
def test_a_rare_category_in_either_place(n, rare, position):
    counts = repeat(n, np.roll([rare, 1], position))[:, position]
    assert_fits(np.bincount(counts, minlength=30), stats.poisson.pmf(np.arange(30), n * rare))


@pytest.mark.parametrize("n", [0, 1, 300, 10**5, 10**12])
def test_sparse_lists_the_dense_counts(n):
    p = np.random.default_rng(3).exponential(size=40_000) ** 3
    dense = multinomial(n, p, rng=3)
    indices, counts = multinomial(n, p, sparse=True, rng=3)
    assert dense.dtype == indices.dtype == counts.dtype == np.int64
    assert np.array_equal(indices, np.flatnonzero(dense))
    assert np.array_equal(counts, dense[indices])
