"""Intervals for a bounded f, cut to what the mass not drawn leaves possible."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import sumwise as sw
import sumwise.dask

ANSWERS, P = list("aaaaaaab"), [0.97] * 7 + [0.029]
RIGHT = np.array(ANSWERS) == "a"


@pytest.mark.parametrize(
    ("f", "bounds"),
    [
        (RIGHT, None),
        (RIGHT.tolist(), None),
        (lambda answers: [answer == "a" for answer in answers], None),
        (pd.DataFrame({"right": RIGHT}), None),
        (1.0 * RIGHT, (0, 1)),
        ({"right": 1.0 * RIGHT}, {"right": (0, 1)}),
    ],
)
def test_the_interval_is_no_wider_than_the_missing_mass(f, bounds):
    r = sw.estimate(ANSWERS, f, p=P, log_z=0, bounds=bounds)
    assert np.ravel(r.confidence_interval()) == pytest.approx([0.97, 0.971])


def test_only_what_is_known_is_used():
    r = sw.estimate(ANSWERS, {"right": RIGHT, "score": 1.0 * RIGHT}, p=P, log_z=0)
    assert np.diff(r["right"].confidence_interval()) < 0.002
    assert np.diff(r["score"].confidence_interval()) > 0.5
    low, high = sw.estimate(
        ANSWERS, 1.0 * RIGHT, p=P, log_z=0, bounds=(0, None)
    ).confidence_interval()
    assert (low, high) == (pytest.approx(0.97), r["score"].confidence_interval().high)
    assert sw.estimate(ANSWERS, RIGHT, p=P, bounds=(0, 1)).confidence_interval().high == 1
    noisy = sw.estimate(ANSWERS, np.arange(8) > 2, p=P, log_z=0, noisy=True)
    assert np.diff(noisy.confidence_interval()) > 0.5


def test_a_constant_f_is_not_warned_when_little_mass_is_missing():
    r = sw.estimate(ANSWERS, [3] * 8, p=P, log_z=0, bounds=(1, 5))
    assert not r.warnings + r.notes
    assert r.confidence_interval() == pytest.approx((2.998, 3.002))
    with pytest.warns(sw.ReliabilityWarning, match="never varied"):
        sw.estimate(range(100), np.ones(100, bool), p=[1e-9] * 100, log_z=0)


@pytest.mark.parametrize("settings", [{}, {"max_states": 3}, {"compress": True}, {"log_q": True}])
@pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")
def test_the_certain_range_holds_the_truth_in_every_run(settings, rng):
    p = rng.dirichlet(np.full(12, 0.2))
    q = (p + 0.05) / 1.6 if "log_q" in settings else p
    f = rng.random((12, 2)) * [1, 10]
    for k in rng.choice(12, (30, 10), p=q):
        draws = sw.Accumulator(**{} if "log_q" in settings else settings)
        draws.update(k, f[k], p=7 * p[k], log_q=np.log(q[k]) if "log_q" in settings else None)
        r = draws.estimate(log_z=np.log(7), bounds=(0, [1, 10]))
        low, high = r.confidence_interval(1 - 1e-15)
        seen = np.sort(p[np.unique(k)])[::-1][: settings.get("max_states")].sum()
        assert (high - low <= (1 - seen + 1e-6) * np.array([1, 10])).all()
        assert ((low <= p @ f) & (p @ f <= high)).all()


def test_rounding_in_log_p_widens_the_range():
    p = np.array([0.6123, 0.3011, 0.0866])
    k = np.repeat([0, 1, 2], [12, 6, 2])
    r = sw.estimate(k, k == 0, log_p=np.log(p).round(2)[k], log_z=0, log_p_step=0.01)
    low, high = r.confidence_interval()
    assert low < p[0] < high < low + 0.03


def test_an_accumulator_and_dask_give_the_same():
    k, draws = np.array([0] * 7 + [1]), sw.Accumulator()
    draws.update(k, RIGHT, p=P)
    chunks = [da.from_array(np.array(each), 3) for each in (k, RIGHT, P)]
    spread = sumwise.dask.estimate(*chunks[:2], p=chunks[2], log_z=0)
    for r in (draws.estimate(log_z=0, bounds=(0, 1)), spread):
        assert r.confidence_interval() == pytest.approx((0.97, 0.971))


@pytest.mark.parametrize(
    ("f", "bounds", "text"),
    [
        (2.0 * RIGHT, (0, 1), r"f is 2 on a draw, outside the bounds \(0, 1\)"),
        (RIGHT, (1, 0), "low end first"),
        (RIGHT, (0, np.nan), "no NaN"),
        (RIGHT, 1, r"give \(low, high\)"),
        (RIGHT, (0, [1, 1]), "does not fit"),
        (RIGHT, {"x": (0, 1)}, "bounds names 'x'"),
        (1j * RIGHT, (0, 1), "needs a real f"),
        (None, (0, 1), "needs a real f"),
    ],
)
def test_refusals(f, bounds, text):
    with pytest.raises((ValueError, TypeError), match=text):
        sw.estimate(ANSWERS, f, p=P, log_z=0, bounds=bounds)
