import math
import pickle
import tracemalloc

import numpy as np
import pytest
from sumwise import ReliabilityWarning, join, sums
from support import FIXTURES

SAMPLE = sums.WithoutReplacement(1000, 30).draw(0)
VALUES = np.random.default_rng(0).normal(size=30)


def test_an_empty_sample_has_total_zero_and_a_warning():
    sample = sums.Bernoulli(10, 1e-9).draw(0)
    with pytest.warns(ReliabilityWarning, match="came out empty"):
        total, mean = sample.total(lambda x: {"a": x, "b": x}), sample.mean(lambda x: x[0])
    assert total["b"].value == 0
    assert np.isnan([*total.standard_error, mean.value]).all()


def test_a_column_of_ones_counts_the_units_exactly():
    assert SAMPLE.total(np.ones(30)).confidence_interval() == pytest.approx((1000, 1000))


@pytest.mark.parametrize("statistic", [SAMPLE.total, SAMPLE.mean])
def test_nothing_seen_is_not_certainty(statistic):
    for value in (0, 0.1, -1):
        with pytest.warns(ReliabilityWarning, match=f"f never varied from {value},"):
            assert statistic(np.full(30, value)).standard_error == 0
    with pytest.warns(ReliabilityWarning, match="'loss' never varied"):
        result = statistic({"cost": VALUES + 0j, "loss": np.zeros(30)})
    assert not result["cost"].warnings
    reach = statistic(np.arange(30)).value / 14.5 * (1 - 0.05 ** (1 / 30))
    assert result["loss"].confidence_interval().high == pytest.approx(reach)
    census = sums.WithoutReplacement(3, 3).draw(0)
    assert getattr(census, statistic.__name__)([False] * 3).confidence_interval() == (0, 0)


@pytest.mark.parametrize("statistic", [SAMPLE.total, SAMPLE.mean])
def test_components_of_very_different_size_keep_full_precision(statistic):
    alone, both = statistic(VALUES), statistic(VALUES[:, None] * [1, 1e60])
    np.testing.assert_allclose(both.value, alone.value * np.array([1, 1e60]), rtol=1e-14)
    np.testing.assert_allclose(both.standard_error / [1, 1e60], alone.standard_error, rtol=1e-14)
    assert statistic(VALUES + 1e9).standard_error == pytest.approx(alone.standard_error, rel=1e-6)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_a_variance_out_of_range_is_unknown(scale):
    with pytest.warns(ReliabilityWarning, match="variance (is outside the range|underflows)"):
        result = SAMPLE.total(VALUES[:, None] * [1, scale])
    assert result.value[1] / scale == pytest.approx(result.value[0])
    assert np.isnan(result.covariance).tolist() == [[False, True], [True, True]]


def test_shaped_and_complex_values():
    values = np.random.default_rng(1).normal(size=(30, 2, 3, 2)) @ [1, 1j]
    result = SAMPLE.mean(values)
    np.testing.assert_allclose(result.value, values.mean(axis=0))
    expected = np.cov(values.reshape(30, 6).T) * (1 - 30 / 1000) / 30
    np.testing.assert_allclose(result.covariance.reshape(6, 6), expected, atol=1e-15)


def test_a_wide_f_needs_no_square_matrix():
    values = np.random.default_rng(2).normal(size=(30, 20_000))
    tracemalloc.start()
    pair = SAMPLE.total(values)[:2].covariance
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * values.nbytes
    np.testing.assert_allclose(pair, SAMPLE.total(values[:, :2]).covariance)


def test_a_subgroup_through_derive_is_the_mean_with_the_rest_omitted():
    inside = SAMPLE.points % 2 == 0
    ratio = SAMPLE.total({"sum": VALUES * inside, "count": inside}).derive(lambda t: t[0] / t[1])
    mean = SAMPLE.mean(np.where(inside, VALUES, np.nan), nan_policy="omit")
    assert (ratio.value, ratio.standard_error) == pytest.approx((mean.value, mean.standard_error))


def test_a_mean_within_one_unit_has_no_standard_error():
    sample = sums.observed(clusters=[1, 1, 2])
    with pytest.warns(ReliabilityWarning, match="one selected unit"):
        assert math.isnan(sample.mean([1, 2, np.nan], nan_policy="omit").standard_error)
    with pytest.warns(ReliabilityWarning, match="no mean"):
        assert math.isnan(sample.mean([np.nan] * 3, nan_policy="omit").value)


def test_a_subgroup_within_one_unit_is_warned():
    sample = sums.observed([5] * 6, clusters=[0, 0, 1, 1, 2, 2])
    with pytest.warns(ReliabilityWarning, match="'sum' and 'count' are zero outside one"):
        sample.total({"all": [1] * 6, "sum": [3, 9, 0, 0, 0, 0], "count": [1, 1, 0, 0, 0, 0]})
    assert not sample.total({"sum": [3, 0, 9, 0, 0, 0], "count": [1, 0, 1, 0, 0, 0]}).warnings
    assert not sums.observed([5] * 3).total(np.eye(3)).warnings


def test_a_constant_target_changes_no_mean():
    sample = sums.observed([1, 2, 3])
    assert sample.reweight([1e17] * 3).mean([6, 0, 0]).value == pytest.approx(1)


def test_self_normalised_weights_far_out_of_range():
    sample = sums.observed(log_weights=[-1500, -1500 + math.log(3)])
    assert sample.mean([0, 4]).value == pytest.approx(3, rel=1e-12)
    with pytest.warns(ReliabilityWarning, match="total is outside the range"):
        assert math.isnan(sample.total([0, 4]).standard_error)
    assert sums.observed(log_weights=[800, 800]).total([1e-300, 2e-300]).value == pytest.approx(
        3 * math.exp(800 - 300 * math.log(10))
    )


@pytest.mark.parametrize(
    "sample", [sums.observed(log_weights=[0, -50, -50]), sums.observed(np.exp([0, -50, -50]))]
)
def test_one_dominant_weight(sample):
    assert sample.effective_size == 1
    with pytest.warns(ReliabilityWarning, match="effective sample size is 1 of 3") as caught:
        assert "dominate" in sample.mean([1, 2, 3]).warnings[0]
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("f", "options", "error", "message"),
    [
        ([1, 2], {}, ValueError, r"must start with \(30,\)"),
        (np.full(30, np.inf), {"nan_policy": "omit"}, ValueError, r"f\[0\] is inf"),
        (VALUES, {"nan_policy": "propagate"}, ValueError, "nan_policy is"),
        (VALUES, {"workers": 2}, TypeError, "no keyword 'workers'"),
        (np.sin, {"executor": 4}, TypeError, "executor must be"),
        (np.sin, {"batch_size": 0}, ValueError, "batch_size is 0"),
        (np.sum, {}, ValueError, r"f\(points\) has shape \(\)"),
    ],
)
def test_bad_arguments(f, options, error, message):
    with pytest.raises(error, match=message):
        SAMPLE.total(f, **options)


def test_results_that_share_points_cannot_be_joined():
    other, seen = sums.WithoutReplacement(1000, 30).draw(1), sums.observed(np.ones(30))
    for first, second in [
        (SAMPLE, SAMPLE),
        (SAMPLE, sums.merge([other, SAMPLE])),
        (SAMPLE, sums.WithReplacement(1000, 40).draw(0)),
        (seen, pickle.loads(pickle.dumps(seen)).calibrate(np.ones(30), 31)),
        (seen, sums.concatenate([other, seen])),
    ]:
        with pytest.raises(ValueError, match="same draws"):
            join({"a": first.mean(np.sin), "b": second.quantile(np.cos, 0.5)})
    both = join({"a": SAMPLE.mean(np.sin), "b": other.mean(np.sin), "c": seen.mean(np.sin)})
    assert both.n_draws == 90


def test_points_and_weights_cannot_be_changed_by_accident():
    for array in (SAMPLE.points, SAMPLE.weights):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


def test_stored_pickles_still_open():
    def stored_f(points):
        unit = points if points.ndim == 1 else points.sum(axis=1)
        return {"a": unit + 1, "b": np.cos(unit)}

    stored = pickle.loads((FIXTURES / "v1_sums.pickle").read_bytes())
    for sample, result in stored["samples"]:
        again = sample.total(lambda points: stored_f(points), resume=True)
        assert "no longer gives" not in str(again)
        np.testing.assert_allclose(again.value, result.value)
        np.testing.assert_allclose(again.covariance, result.covariance)
    for design, points, frequency in stored["designs"]:
        np.testing.assert_allclose(design.frequency(points), frequency)
        sample = design.draw(0)
        np.testing.assert_allclose(design.frequency(sample.points), 1 / sample.weights)
    assert stored["plan"][0].sample_sizes(relative_error=0.1) == stored["plan"][1]
