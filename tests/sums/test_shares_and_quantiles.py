"""Intervals for booleans and for quantiles, against the exact ones of simple samples."""

import pickle
import runpy
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats
from sumwise import ReliabilityWarning, sums
from support import ROOT

CASES = runpy.run_path(str(ROOT / "benches" / "study_sums.py"))["CASES"]
N = 300
SIMPLE = sums.observed(np.full(N, 10.0))
ROWS = np.arange(N)


@pytest.mark.parametrize("level", [0.8, 0.95])
@pytest.mark.parametrize("cases", [1, 3, 150, 298])
def test_a_simple_samples_share_has_clopper_and_pearsons_interval(cases, level):
    exact = np.array(stats.binomtest(cases, N).proportion_ci(level))
    for f in (cases > ROWS, (cases > ROWS) * 1.0, lambda rows: rows < cases):
        # The variance's n − 1 costs one trial.
        np.testing.assert_allclose(SIMPLE.mean(f).confidence_interval(level), exact, rtol=0.02)
    np.testing.assert_allclose(SIMPLE.total(f).confidence_interval(level), 3000 * exact, rtol=0.02)


def test_a_count_from_a_sample_of_random_size_has_garwoods_interval():
    sample = sums.observed(np.full(N, 10.0), selection="poisson")
    exact = 10 * stats.chi2.ppf([0.025, 0.975], [6, 8]) / 2
    np.testing.assert_allclose(sample.total(ROWS < 3).confidence_interval(), exact, rtol=1e-3)


@pytest.mark.parametrize(
    "kind",
    [np.array, list, pd.Series, pl.Series, pa.array, lambda x: lambda rows: np.array(x)[rows]],
)
def test_a_boolean_never_seen_may_still_happen(kind):
    reach = 1 - 0.025 ** (1 / N)
    with pytest.warns(ReliabilityWarning, match="never varied from 0"):
        never = SIMPLE.mean(kind([False] * N))
    with pytest.warns(ReliabilityWarning, match="never varied from 1"):
        always = SIMPLE.total(kind([True] * N))
    assert never.confidence_interval() == pytest.approx((0, reach))
    assert always.confidence_interval() == pytest.approx((3000 * (1 - reach), 3000))


def test_only_the_boolean_components_change_and_they_keep_their_intervals():
    result = pickle.loads(pickle.dumps(SIMPLE.mean(pd.DataFrame({"y": ROWS, "rare": ROWS < 2}))))
    assert result["y"].confidence_interval() == pytest.approx(
        SIMPLE.mean(ROWS).confidence_interval()
    )
    low, high = SIMPLE.mean(ROWS < 2).confidence_interval()
    assert result["rare"].confidence_interval() == pytest.approx((low, high))
    percent = result.derive(lambda mean: 100 * mean[1])
    assert percent.confidence_interval() == pytest.approx((100 * low, 100 * high))
    assert SIMPLE.total().confidence_interval() == (3000, 3000)


def test_a_tiny_chance_under_a_tilted_proposal_keeps_its_narrow_interval():
    sample = sums.Density(stats.norm(9), 4000).draw(0).reweight(stats.norm())
    result = sample.total(lambda x: x > 9)
    low, high = result.confidence_interval()
    reach = np.array([result.value - low, high - result.value]) / result.standard_error
    np.testing.assert_allclose(reach, 1.96, rtol=0.06)


def test_quantiles_are_numpys_inverted_distribution(rng):
    weights, f = rng.uniform(1, 3, N), rng.normal(size=(N, 2))
    levels = [0.1, 0.25, 0.5]
    result = sums.observed(weights).quantile({"a": f[:, 0], "b": f[:, 1]}, levels)
    expected = np.quantile(f, levels, axis=0, weights=weights, method="inverted_cdf")
    np.testing.assert_array_equal(result.value, expected)
    part = pickle.loads(pickle.dumps(result))["0.25, b"]
    alone = sums.observed(weights).quantile(f[:, 1], 0.25)
    assert part.confidence_interval(0.8) == alone.confidence_interval(0.8)
    assert SIMPLE.quantile(ROWS, [0.1, 0.3, 0.7]).value.tolist() == [29, 89, 209]
    assert SIMPLE.quantile(ROWS, 0.5, where=ROWS >= 100).value == 199


def test_the_quartiles_of_a_simple_sample_are_correlated_by_a_third():
    covariance = SIMPLE.quantile(ROWS, [0.25, 0.75]).covariance
    assert covariance[0, 1] / np.sqrt(np.prod(np.diag(covariance))) == pytest.approx(1 / 3)


def test_a_far_quantile_lies_between_order_statistics_or_is_unbounded():
    # Of 300 draws, 288 or fewer lie below the 98% point 1.9% of the time, and 299 or more 1.7%.
    assert SIMPLE.quantile(ROWS + 1, 0.98).confidence_interval() == pytest.approx((289, 299), abs=1)
    with pytest.warns(ReliabilityWarning, match="beyond the quantile 0.999"):
        result = SIMPLE.quantile(ROWS + 1, 0.999)
    assert (result.value, result.confidence_interval().high) == (N, np.inf)
    assert np.isnan(result.standard_error)


def test_ties_a_census_and_no_points():
    assert SIMPLE.quantile(ROWS >= 145, 0.5).confidence_interval() == (0, 1)
    assert SIMPLE.quantile(ROWS >= 30, 0.5).confidence_interval() == (1, 1)
    census = sums.WithoutReplacement(5, 5).draw(0).quantile(np.square, [0, 0.5, 1])
    np.testing.assert_array_equal(census.confidence_interval(), [[0, 4, 16]] * 2)
    with pytest.warns(ReliabilityWarning, match="no mean or quantile"):
        assert np.isnan(SIMPLE.quantile(ROWS, 0.5, where=ROWS < 0).value)
    with pytest.warns(ReliabilityWarning, match="only one unit"):
        lone = sums.observed(strata=list("aab")).quantile([1, 2, 3], 0.5)
    assert np.isnan([lone.standard_error, *lone.confidence_interval()]).all()


@pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")
@pytest.mark.parametrize("calibrate", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_a_groups_median_reads_back_the_interval_of_the_share_below_it(name, calibrate, rng):
    sample = CASES[name][0](rng)
    n = len(sample)
    if calibrate:
        sample = sample.calibrate(np.c_[np.ones(n), rng.normal(size=n)], [sample.weights.sum(), 0])
    f, group = rng.normal(size=(n, 2)), (rng.random(n) < 0.2) * 1
    result = sample.quantile(f, [0.45, 0.5, *np.linspace(0, 1, 20)], by=group)
    assert result.labels[:3] == ("0, 0.45, [0]", "0, 0.45, [1]", "0, 0.5, [0]")
    alone = sample.quantile(f, [0.45, 0.5], where=group == 1)
    np.testing.assert_allclose(alone.covariance, result[1, :2].covariance, atol=1e-12)
    median = result[0, 1, 1]
    share = sample.mean(2.0 + (f[:, 1] <= median.value), where=group == 0)
    assert median._measured.rule.error == pytest.approx(np.sqrt(share._measured.whole_variance()))
    assert median.degrees_of_freedom == share.degrees_of_freedom


def test_a_group_with_no_values_leaves_the_others_their_quantiles():
    f = np.where(ROWS // 100 == 1, np.nan, ROWS)
    with pytest.warns(ReliabilityWarning, match="for '1', so there is no mean or quantile"):
        result = SIMPLE.quantile(f, 0.5, by=ROWS // 100, nan_policy="omit")
    np.testing.assert_array_equal(result.value, [49, np.nan, 249])
    assert not result["2"].warnings


def test_many_levels_need_no_column_for_each(rng):
    f = rng.normal(size=20_000)
    tracemalloc.start()
    sums.observed(np.ones(f.size)).quantile(f, np.linspace(0.01, 0.99, 2000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * f.nbytes


def test_bad_quantiles():
    with pytest.raises(ValueError, match=r"q\[1\] is 50.0: it must be from 0 to 1"):
        SIMPLE.quantile(ROWS, [0.5, 50])
    with pytest.raises(TypeError, match="f is complex"):
        SIMPLE.quantile(ROWS * 1j, 0.5)
