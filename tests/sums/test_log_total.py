import pickle

import numpy as np
import pytest
from scipy import special, stats
from sumwise import ReliabilityWarning, join, sums

SAMPLE = sums.MultiStage(sums.WithoutReplacement(900, 60), sums.Bernoulli(10, 0.5)).draw(0)
LOGS = np.random.default_rng(0).uniform(size=(len(SAMPLE), 2))


@pytest.mark.parametrize("calibrate", [False, True])
def test_it_is_the_logarithm_of_the_total_at_any_offset(calibrate):
    sample, by = SAMPLE, np.arange(len(SAMPLE)) % 3
    if calibrate:
        sample = sample.calibrate(np.ones(len(sample)), 9000)
    offsets = np.array([[-2000, 0], [5000, 1], [0, -900]])
    found = pickle.loads(pickle.dumps(sample.log_total(LOGS + offsets[by], by=by)))
    expected = sample.total(np.exp(LOGS), by=by).derive(np.log)
    np.testing.assert_allclose(found.value - offsets, expected.value)
    np.testing.assert_allclose(found.covariance, expected.covariance, atol=1e-9)


def test_a_bayes_factor_far_below_the_range_of_a_float():
    design = sums.Density(stats.t(5), 4000)
    narrow = design.draw(0).log_total(lambda x: -2000 - 2 * x**2)
    half = design.draw(1).reweight(lambda x: np.where(x > 0, -2001 - x**2 / 2, -np.inf)).log_total()
    factor = join({"a": narrow, "b": half}).derive(lambda m: m["a"] - m["b"])
    assert abs(factor.value - 1) < 3 * factor.standard_error < 0.1


def test_minus_infinity_is_a_term_of_zero_and_can_be_kept():
    def log_f(points):
        return np.where(points[:, 1] < 5, -np.inf, -points[:, 1])

    expected = special.logsumexp(log_f(SAMPLE.points), b=SAMPLE.weights)
    assert SAMPLE.log_total(log_f).value == pytest.approx(expected)
    assert SAMPLE.log_total(log_f, resume=True).notes[0].code == "values-reused"
    with pytest.raises(ValueError, match="f is -inf"):
        SAMPLE.total(log_f, resume=True)


def test_a_total_of_zero_has_no_error_bar():
    with pytest.warns(ReliabilityWarning, match="not above 0"):
        result = SAMPLE.log_total(np.c_[LOGS[:, 0], np.full(len(SAMPLE), -np.inf)])
    assert result.value[1] == -np.inf
    assert np.isnan(result.standard_error).tolist() == [False, True]
    assert not result[0].warnings


def test_bad_logarithms():
    with pytest.raises(ValueError, match=r"log_f\[0\] is inf"):
        SAMPLE.log_total(np.full(len(SAMPLE), np.inf))
    with pytest.raises(TypeError, match="log_f is complex"):
        SAMPLE.log_total(LOGS * 1j)
