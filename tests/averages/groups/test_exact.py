"""The estimate and its variance against every sample that a small group could have."""

import itertools
import math
import warnings

import numpy as np
import pytest
import sumwise as sw
from scipy import stats

F = np.array([[0.3, 1.0], [-1.2, 0.0], [2.5, 0.0], [7.0, 1.0], [-4.0, 1.0]])
MASSES = {
    "uneven": [0.5, 0.25, 0.15, 0.07, 0.03],
    "flat": [0.2] * 5,
    "one weight dominates": [0.999, 1e-3 - 1e-9 - 1e-30, 1e-9, 1e-30, 1e-300],
}


def every_sample(pi, n, f=F, **options):
    """Each sample's chance, and the result that has each as a group."""
    draws = itertools.combinations_with_replacement(range(len(pi)), n)
    counts = np.array([np.bincount(each, minlength=len(pi)) for each in draws])
    chances = np.exp([stats.multinomial.logpmf(c, n, pi) for c in counts])
    k = np.broadcast_to(np.arange(len(pi)), counts.shape)
    with warnings.catch_warnings(action="ignore", category=sw.ReliabilityWarning):
        return chances, sw.estimate_groups(k, f[k], p=np.array(pi)[k], counts=counts, **options)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 7])
@pytest.mark.parametrize("pi", MASSES.values(), ids=MASSES)
def test_the_value_is_unbiased(pi, n):
    chances, r = every_sample(pi, n)
    np.testing.assert_allclose(chances @ r.value, pi @ F, atol=1e-13)
    np.testing.assert_allclose(chances @ r.plain.value, pi @ F, atol=1e-13)


@pytest.mark.parametrize("n", [2, 3, 4, 7])
@pytest.mark.parametrize("pi", MASSES.values(), ids=MASSES)
@pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")
def test_the_covariance_is_unbiased(pi, n):
    chances, r = every_sample(pi, n)
    errors = r.value - pi @ F
    exact = (chances * errors.T) @ errors
    # A mean's variance adds those of the groups under its squared weights.
    roots = np.sqrt(chances)
    np.testing.assert_allclose(r.mean(roots).covariance * roots.sum() ** 2, exact, atol=1e-12)
    derived = r.derive(lambda m: roots @ m).covariance
    np.testing.assert_allclose(derived, exact, rtol=1e-5, atol=1e-10)


def by_definition(pi, f, draws):
    terms = []
    for i, x in enumerate(draws):
        seen, n = np.unique(np.delete(draws, i)), len(draws) - 1
        missed = (1 - pi[seen]) ** n
        baseline = np.average(f[seen], weights=pi[seen] ** 2 * missed / (1 - missed) ** 2)
        own = (x not in seen) * (f[x] - baseline)
        terms.append(pi[seen] @ f[seen] + (1 - pi[seen].sum()) * baseline + own)
    return np.mean(terms)


def test_the_value_is_that_of_the_formula_and_the_weights_give_it(rng):
    pi, f = rng.dirichlet(np.full(30, 0.4)), rng.normal(size=30)
    k = rng.choice(30, (40, 12), p=pi)
    r = sw.estimate_groups(k, f[k], p=pi[k], keep_draws=True)
    np.testing.assert_allclose(r.value, [by_definition(pi, f, each) for each in k], atol=1e-12)
    np.testing.assert_allclose((r.draws.weights * f[k]).sum(axis=1), r.value, atol=1e-13)
    np.testing.assert_allclose(r.draws.weights.sum(axis=1), 1)
    np.testing.assert_allclose(r.draws.mean(f[k]).standard_error, r.standard_error)


def test_a_constant_of_each_group_changes_no_error_bar(rng):
    k = rng.geometric(0.4, (50, 8))
    log_p, offsets = stats.geom.logpmf(k, 0.4), rng.normal(size=(50, 1)) * 1e6
    plain, moved = (sw.estimate_groups(k, k + c, log_p=log_p) for c in (0, offsets))
    np.testing.assert_allclose(moved.value - offsets[:, 0], plain.value, atol=1e-8)
    assert moved.mean().standard_error == pytest.approx(plain.mean().standard_error, rel=1e-7)


def test_the_variance_of_large_groups_is_that_between_them(rng):
    # About 370 states are drawn once in each, which is past the limit for pairs.
    k, f = rng.integers(1000, size=(1500, 1000)), rng.normal(size=1000)
    r = sw.estimate_groups(k, f[k], p=np.full(k.shape, 1e-3))
    assert np.mean(r.standard_error**2) == pytest.approx(np.var(r.value - f.mean()), rel=0.12)


def test_huge_counts_and_one_draw():
    counts = [[5 * 10**14 + 10**7, 5 * 10**14], [1, 0]]
    r = sw.estimate_groups([[0, 1]] * 2, [[0, 4], [3, 9]], p=[[0.5, 0.5]] * 2, counts=counts)
    assert list(r.value) == [2, 3]
    assert r.standard_error[0] == pytest.approx(0, abs=1e-12)
    assert math.isnan(r.standard_error[1])
    assert r.mean().standard_error == pytest.approx(0.5)


@pytest.mark.parametrize("pi", MASSES.values(), ids=MASSES)
def test_intervals_stay_within_what_is_certain(pi):
    chances, r = every_sample(pi, 6, F[:, 1] > 0, log_p_step=0)
    low, high = r.confidence_interval()
    assert (high - low <= r.missing_mass + 1e-9).all()
    assert chances @ ((low <= pi @ F[:, 1]) & (pi @ F[:, 1] <= high)) > 0.95


@pytest.mark.parametrize("scale", [1e-130, 1e130])
def test_error_bars_scale_with_f_and_are_never_0_where_mass_is_missing(scale, rng):
    k = rng.geometric(0.5, (50, 8))
    one, scaled = (sw.estimate_groups(k, c * k, log_p=k * np.log(0.5)) for c in (1, scale))
    ends = np.multiply(one.mean().confidence_interval(), scale)
    np.testing.assert_allclose(scaled.mean().confidence_interval(), ends)
    assert all(one.mean(only).standard_error > 0 for only in np.eye(50))
