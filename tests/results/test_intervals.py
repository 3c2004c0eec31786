"""Intervals that are not symmetric, degrees of freedom by component, and functions of results."""

import math
import pickle
import warnings

import numpy as np
import pytest
import sumwise as sw
from scipy import stats
from sumwise._inputs.values import Layout
from sumwise._results.covariance import Diagonal
from sumwise._results.intervals import NeverSeen
from sumwise._results.labels import Names
from sumwise._results.measured import Measured


def made(value, variance, labels=None, **more):
    names = Names(Layout(np.shape(value), False, labels))
    return sw.Estimate(names, Measured(np.ravel(value) * 1.0, Diagonal(variance), **more))


def three_components():
    return made(
        [0, 1, 5],
        [0, 0, 4],
        ("never", "always", "other"),
        degrees_of_freedom=np.array([99.0, 99, 3]),
        rule=NeverSeen(np.full(3, 100.0), np.array([1.0, -1, 0])),
    )


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_rules_and_freedom_survive_indexing_pickling_and_deriving(level):
    chance, half = 1 - (1 - level) ** 0.01, 2 * stats.t(3).ppf((1 + level) / 2)
    expected = np.array([[0, 1 - chance, 5 - half], [chance, 1, 5 + half]])
    result = three_components()
    flipped = result.derive(lambda v: -100 * v)
    for copy in (result, pickle.loads(pickle.dumps(result[::-1]))[::-1]):
        np.testing.assert_allclose(copy.confidence_interval(level), expected)
        assert copy["never"].confidence_interval(level) == pytest.approx((0, chance))
        assert copy["other"].degrees_of_freedom == 3
    for copy in (flipped, pickle.loads(pickle.dumps(flipped))[:]):
        np.testing.assert_allclose(copy.confidence_interval(level), -100 * expected[::-1])
    assert result.derive(lambda v: v[0] + v[2]).degrees_of_freedom == 3


@pytest.mark.parametrize("offset", [0, -1e6, -1e9, 1e11])
def test_a_large_value_does_not_coarsen_the_slope(offset):
    log_z = made(offset, 0.0016**2)
    z = log_z.derive(lambda z: np.exp(z - offset))
    assert z.standard_error == pytest.approx(0.0016, rel=1e-4)
    assert log_z.derive(lambda z: 3.3 * z).standard_error == pytest.approx(3.3 * 0.0016, rel=0.02)
    assert z.derive(lambda z: z + offset).standard_error == pytest.approx(0.0016, rel=0.02)


@pytest.mark.parametrize("error", [1e-4, 0.05])
@pytest.mark.parametrize(
    "step",
    [
        lambda cdf: np.searchsorted(cdf, 0.5),
        lambda cdf: float(cdf[1] > 0.45),
        lambda cdf: np.round(cdf[0], 1),
        lambda cdf: (cdf[0] - 0.2) ** 2,
    ],
)
def test_a_step_or_a_bend_gets_a_warning(step, error):
    variance = np.array([1, 1, 1, 0]) * error**2
    cdf = made([0.2, 0.45, 0.8, 1], variance)
    with pytest.warns(sw.ReliabilityWarning, match="a step or a sharp bend"):
        assert cdf.derive(step).warnings


def test_smooth_and_constant_functions_get_none():
    result = made([0.1, 7], [0.06**2, 0])
    derived = result.derive(lambda v: [math.log(v[0]), v[1], 1])
    np.testing.assert_allclose(derived.standard_error, [0.6, 0, 0], rtol=1e-5)


def test_components_have_a_plain_mean_and_can_be_asked_for():
    result = sw.estimate([0, 0, 1], {"odd": [0, 0, 1], "one": [1, 1, 4]}, p=[2, 2, 1])
    assert "odd" in result
    assert "even" not in result
    assert result["odd"].plain.value == pytest.approx(1 / 3)
    assert result["one"].variance_reduction == result.variance_reduction[1]


def test_stopping_on_the_interval_meets_the_target_and_on_the_standard_error_does_not(rng):
    chances, f, target = np.array([0.5, 0.495, 0.005]), np.array([0.0, 1, 3]), 0.004

    def meets_it(half_width):
        draws = sw.Accumulator()
        while True:
            k = rng.choice(3, 100, p=chances)
            draws.update(k, f[k], p=chances[k])
            with warnings.catch_warnings(action="ignore", category=sw.ReliabilityWarning):
                result = draws.estimate()
            if half_width(result) < target:
                return abs(result.value - chances @ f) < target

    assert np.mean([meets_it(lambda r: 2 * r.standard_error) for _ in range(30)]) < 0.8
    assert (
        np.mean([meets_it(lambda r: np.ptp(r.confidence_interval()) / 2) for _ in range(30)]) > 0.9
    )


def test_a_pickle_from_a_later_version_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(sw.Estimate, "_pickle_version", 99)
        stored = pickle.dumps(three_components())
    with pytest.raises(pickle.UnpicklingError, match=r"version 99 .* upgrade sumwise"):
        pickle.loads(stored)
