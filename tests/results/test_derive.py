"""Functions of a result: labels, allowances, poles, and terms that cancel."""

import warnings

import numpy as np
import pytest
import sumwise as sw
from contract.estimators import CHANCES, ENERGY, SPINS, Source, independent, noisy
from scipy import stats
from sumwise import sums
from support import covers


def means(f):
    return sums.observed(weights=np.ones(len(f))).mean(f)


def moments(offset):
    return lambda k: {"m1": ENERGY[k] + offset, "m2": (ENERGY[k] + offset) ** 2}


def test_labels_and_positions_give_the_same(rng):
    result = independent(Source(rng), moments(0))
    by_label = result.derive(lambda m: m["m2"] - m["m1"] ** 2)
    for fn in (lambda m: m[1] - m[0] ** 2, lambda m: m["m2"] - m[0] ** 2):
        assert result.derive(fn).confidence_interval() == by_label.confidence_interval()
    assert result["m1"].derive(lambda m: m["m1"]).value == result.value[0]
    with pytest.raises(KeyError, match=r"no component is labelled 'm3'.*'m1', 'm2'"):
        result.derive(lambda m: m["m3"])


def test_a_function_that_needs_no_labels_gets_a_plain_array(rng):
    seen = set()
    independent(Source(rng), moments(0)).derive(lambda m: seen.add(type(m)) or m.sum())
    assert seen == {np.ndarray}


@pytest.mark.parametrize("estimator", [independent, noisy])
@pytest.mark.parametrize("offset", [-1e3, 1e4])
@pytest.mark.parametrize("power", [1, 0.5, -1])
def test_a_large_offset_changes_nothing_in_a_variance(estimator, offset, power):
    near, far = (
        estimator(Source(np.random.default_rng(0)), moments(each)).derive(
            lambda m: (m["m2"] - m["m1"] ** 2) ** power
        )
        for each in (0, offset)
    )
    assert far.standard_error == pytest.approx(near.standard_error, rel=0.02)
    low, high = far.confidence_interval()
    assert 1.9 < (high - low) / 2 / far.standard_error < 2.3


def test_a_mean_of_spins_allows_for_the_rounding_that_they_share(rng):
    couplings = np.triu(0.25 + 0.05 * rng.normal(size=(12, 12)), 1)
    log_p = ((SPINS @ couplings) * SPINS).sum(axis=1) + SPINS @ rng.normal(0, 0.01, 12)
    covered = []
    for _ in range(40):
        chances = np.exp(log_p + SPINS @ rng.normal(0, 0.01, 12))
        counts = rng.multinomial(10_000, chances / chances.sum())
        k = np.flatnonzero(counts)
        result = sw.estimate(k, SPINS[k], log_p=np.log(chances[k]).round(2), counts=counts[k])
        covered.append(covers(result.derive(np.mean), np.average(SPINS.mean(1), weights=chances)))
    assert np.mean(covered) >= 0.85


@pytest.mark.parametrize("n_terms", [1, 30])
@pytest.mark.parametrize("distance", [0.4, 2])
def test_a_ratio_near_its_pole_is_warned_or_covers(distance, n_terms, rng):
    """The denominator is a sum, whose truth lies ``distance`` standard errors from 0."""
    denominator, silent, codes = distance * np.sqrt(n_terms / 100), [], set()
    for _ in range(40):
        f = rng.normal([5, *[denominator / n_terms] * n_terms], 1, (100, n_terms + 1))
        with warnings.catch_warnings(action="ignore", category=sw.ReliabilityWarning):
            ratio = means(f).derive(lambda m: m[0] / m[1:].sum())
        silent.append(not ratio.warnings and not covers(ratio, 5 / denominator))
        codes |= {each.code for each in ratio.warnings}
    assert np.mean(silent) <= 0.1
    assert codes == {"derive-near-pole"}


def test_a_steep_function_is_no_pole(rng):
    result = means(rng.normal(0, 6, 100))
    assert result.derive(np.exp).standard_error == pytest.approx(
        np.exp(result.value) * result.standard_error
    )


@pytest.mark.parametrize("log_z", [-400, -2000, 400, 2000])
def test_a_z_past_the_range_of_floats_never_looks_exact(log_z, rng):
    k = Source(rng).draws()
    result = sw.estimate(k, log_p=log_z - ENERGY[k]).log_z
    with warnings.catch_warnings(action="ignore"):
        z = result.derive(np.exp)
    assert z.warnings or not np.isfinite(z.standard_error)


def test_a_sum_with_no_covariances_says_so(rng):
    table = rng.normal(size=(len(ENERGY), 70))
    derived = noisy(Source(rng), table.__getitem__).derive(lambda m: [m[0], m.sum()])
    assert list(np.isnan(derived.standard_error)) == [False, True]
    assert [derived[k].notes[-1].code == "derive-error-unknown" for k in (0, 1)] == [False, True]


def test_a_sum_of_rare_shares_is_lopsided_as_theirs_are():
    k = np.arange(5000)
    both = means(np.c_[k < 2, k >= 4997]).derive(np.sum).confidence_interval()
    exact = stats.binomtest(5, 5000).proportion_ci()
    assert exact.high <= both.high < 1.15 * exact.high
    assert both.low == pytest.approx(exact.low, abs=0.1 * exact.high)


def test_each_part_keeps_the_findings_of_what_it_depends_on(rng):
    with pytest.warns(sw.ReliabilityWarning, match="never varied"):
        result = independent(
            Source(rng), lambda k: {"e": ENERGY[k], "a": 0 * k + 5, "b": 0 * k + 5}
        )
    derived = result.derive(lambda m: {"e": 2 * m["e"], "gap": m["a"] - m["b"], "is": m["a"] > 0})
    assert list(derived.to_frame()["warnings"]) == ["", "never-varied", "never-varied"]
    assert not result.derive(lambda m: m["e"] ** 2).warnings
    assert covers(derived["e"], 2 * CHANCES @ ENERGY, 0.999)
