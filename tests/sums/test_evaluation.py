import itertools
import multiprocessing
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from sumwise import sums
from sumwise._results import progress
from sumwise.sums._evaluation.staleness import MAX_CHECKS


class Costly:
    """The square root, which logs its points and raises `error` once on meeting `trap`."""

    def __init__(self, trap=None, error=RuntimeError):
        self.seen, self.trap, self.error = [], trap, error

    def __call__(self, points):
        if self.trap in points.tolist():
            self.trap = None
            raise self.error
        self.seen += points.tolist()
        return np.sqrt(points)


@pytest.fixture
def sample():
    return sums.WithReplacement(300, 500).draw(0)


def assert_paid_once(f, sample, checks=0, **options):
    assert sample.total(f, **options).value == sample.total(np.sqrt(sample.points)).value
    assert_seen_once(f, sample, checks)


def assert_seen_once(f, sample, checks=0):
    """But for the few points of each check."""
    distinct = np.unique(sample.points).tolist()
    assert sorted(set(f.seen)) == distinct
    assert len(f.seen) <= len(distinct) + checks * MAX_CHECKS


def test_each_distinct_point_is_evaluated_once(sample):
    f = Costly()
    assert_paid_once(f, sample)
    assert "from an earlier call" in sample.mean(f, resume=True).notes[0]
    np.testing.assert_array_equal(sample.evaluate(f, resume=True), np.sqrt(sample.points))
    assert_paid_once(f, sample, 3, resume=True)


def test_a_failed_call_can_start_afresh(sample):
    f = Costly(sample.points[250])
    with pytest.raises(RuntimeError):
        sample.total(f)
    f.seen.clear()
    assert_paid_once(f, sample, resume=False)


def test_parameters_changed_in_place_never_get_stale_values(sample):
    settings, slope = {"scale": 1}, np.ones(1)
    once = sample.total(sample.points).value

    def f(x):
        return x * slope * settings["scale"]

    assert sample.total(f).value == once
    slope *= 2
    assert sample.total(f).value == 2 * once
    settings["scale"] = 2
    assert sample.total(f).value == 4 * once


def test_a_finished_function_lends_no_values_to_another(sample):
    sample.total(np.cos)
    assert_paid_once(Costly(), sample, resume=True)


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize("threads", [0, 3])
def test_a_second_call_resumes(sample, error, threads):
    f = Costly(sample.points[250], error)
    with ThreadPoolExecutor(3) as pool:
        options = {"executor": pool if threads else None, "batch_size": 7}
        with pytest.raises(error) as caught:
            sample.total(f, **options)
        assert "keeps f's values at" in caught.value.__notes__[0]
        assert len(f.seen) > 50
        assert_paid_once(f, sample, 1, **options)


def test_a_batch_still_running_at_a_failure_is_not_paid_again():
    sample, f = sums.WithoutReplacement(200, 200).draw(0), Costly(trap=100)
    begun, release = threading.Event(), threading.Event()

    def slow(points):
        if points[0] == 0:
            begun.set()
            release.wait(30)
        begun.wait(30)
        return f(points)

    with ThreadPoolExecutor(2) as pool:
        with pytest.raises(RuntimeError):
            sample.total(slow, executor=pool, batch_size=100)
        release.set()
        sample.total(slow, executor=pool)
    assert_seen_once(f, sample, 1)


@pytest.mark.parametrize("resume", [None, True])
@pytest.mark.parametrize(
    "model",
    [
        lambda x, k: x * k,
        lambda x, k: 1e9 + x + k,
        lambda x, k: x > 100 + 5 * k,
        lambda x, k: x % 50 == k,
        lambda x, k: np.where(x > 290, x * k, x),
        lambda x, k: {"same": x, "changed": 1e-30 * x * k},
    ],
)
def test_a_setting_changed_after_a_failure_renews_the_values(sample, model, resume):
    setting, calls = [1], itertools.count()

    def f(points):
        if next(calls) == 15:
            raise RuntimeError
        return model(points, setting[0])

    with pytest.raises(RuntimeError):
        sample.evaluate(f, batch_size=10)
    setting[0] = 2
    result = sample.mean(f, resume=resume)
    np.testing.assert_array_equal(result.value, sample.mean(model(sample.points, 2)).value)
    assert "no longer gives" in result.notes[0]


@pytest.mark.parametrize("first", [lambda x: x + 1, lambda x: x > 280, lambda x: x < 0])
def test_a_pickled_sample_checks_a_lambda_against_anothers_values(sample, first):
    sample.evaluate(first)
    loaded = pickle.loads(pickle.dumps(sample))
    values = loaded.evaluate(lambda x: x // 10 == 15, resume=True)
    np.testing.assert_array_equal(values, sample.points // 10 == 15)


def test_rounding_that_depends_on_the_batch_is_no_change(sample):
    def f(points):
        return np.sqrt(points + 1) * (1 + 1e-7 * (len(points) % 3))

    sample.total(f)
    assert "from an earlier call" in sample.total(f, resume=True).notes[0]


def test_one_stale_sample_among_many_merged_is_found():
    scale = [1]

    def f(points):
        return points * scale[0]

    samples = [sums.Poisson(1000, 0.01).draw(seed) for seed in range(30)]
    for number, sample in enumerate(samples):
        scale[0] = 1.001 if number == 17 else 1
        sample.evaluate(f)
    merged = sums.merge(samples)
    np.testing.assert_array_equal(merged.evaluate(f, resume=True), merged.points)


def test_f_is_paid_for_only_inside_a_subgroup_and_once_for_two(sample):
    f, low = Costly(), sample.points < 100
    sample.mean(f, where=low)
    assert max(f.seen) < 100
    sample.mean(f, where=~low)
    assert_paid_once(f, sample, 2, resume=True)


def test_a_repaired_function_or_a_pickled_sample_resumes_on_request(sample):
    broken, repaired = Costly(sample.points[250]), Costly()
    with pytest.raises(RuntimeError):
        sample.total(broken, batch_size=10)
    repaired.seen += broken.seen
    assert_paid_once(repaired, pickle.loads(pickle.dumps(sample)), 1, resume=True)


def test_a_pickled_sample_never_swaps_the_values_of_its_functions(sample):
    f = Costly()
    functions = [f, np.cos, lambda x: x + 1, lambda x: x + 2]
    expected = [sample.total(function).value for function in functions]
    loaded = pickle.loads(pickle.dumps(sample))
    assert loaded.total(np.sin, resume=True).value == sample.total(np.sin).value
    assert [loaded.total(function, resume=True).value for function in functions] == expected
    assert_seen_once(f, sample, 1)


def test_a_lambda_written_again_is_the_same_function(sample):
    f = Costly()
    for _ in range(2):
        sample.total(lambda x: f(x), resume=True)
    assert_seen_once(f, sample, 1)


def test_changed_parameters_never_get_stale_values(sample):
    class Model:
        def predict(self, x):
            return x * self.scale

    def helper(x):
        return x * scale

    def f(x):
        return helper(x)

    model, once = Model(), sample.total(sample.points).value
    for scale in (1, 2, 4):
        model.scale = scale
        for function in (f, model.predict, lambda x: model.predict(x), lambda x, k=scale: x * k):
            assert sample.total(function, resume=True).value == once * scale


def test_nan_stops_early_and_only_its_point_is_tried_again(sample):
    f, bad = Costly(), [sample.points[20]]

    def flaky(points):
        return np.where(np.isin(points, bad), np.nan, f(points))

    with pytest.raises(ValueError, match=f"f is nan at the point {bad[0]}"):
        sample.total(flaky, batch_size=10)
    assert len(f.seen) <= 30
    assert "left out" in sample.total(flaky, nan_policy="omit").notes[-1]
    f.seen.remove(bad.pop())
    assert sample.total(flaky, resume=True).value == sample.total(np.sqrt).value
    assert_seen_once(f, sample, 2)


def test_merged_thinned_and_reweighted_samples_keep_what_was_paid():
    f, first, second = Costly(), *(sums.Poisson(100, 0.5).draw(seed) for seed in (0, 1))
    first.total(f)
    merged = sums.merge([first, second])
    assert_paid_once(f, merged, 1, resume=True)
    f.seen.clear()
    merged.thin(0.5, 0).total(f, resume=True)
    merged.reweight(np.cos).mean(f, resume=True)
    assert len(f.seen) <= 2 * (MAX_CHECKS + 2)


def test_batches_may_turn_complex_but_not_change_shape(sample):
    values = sample.evaluate(lambda x: np.emath.sqrt(100.0 - x), batch_size=10)
    np.testing.assert_array_equal(values, np.emath.sqrt(100.0 - sample.points))
    with pytest.raises(ValueError, match="then of shape"):
        sample.total(lambda x: np.outer(x, x))


def test_f_may_overwrite_its_argument(sample):
    before = sample.points.copy()
    sample.total(lambda x: np.negative(x, out=x))
    np.testing.assert_array_equal(sample.points, before)


def test_processes(sample):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        values = sample.evaluate(np.sqrt, executor=pool)
    np.testing.assert_array_equal(values, np.sqrt(sample.points))


def test_dask(sample, tmp_path):
    distributed = pytest.importorskip("distributed")
    repaired = tmp_path / "repaired"

    def f(points):
        if points.max() > 250 and not repaired.exists():
            raise RuntimeError
        return np.sqrt(points)

    local = {
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.Client(n_workers=1, **local) as client:
        with pytest.raises(RuntimeError):
            sample.total(f, executor=client, batch_size=50)
        repaired.touch()
        values = sample.evaluate(f, executor=client.get_executor(), batch_size=50)
    np.testing.assert_array_equal(values, np.sqrt(sample.points))


def test_only_long_work_shows_a_bar(sample, capsys, monkeypatch):
    sample.total(np.sin)
    monkeypatch.setattr(progress, "SECONDS_BEFORE_BAR", 0)
    sample.total(np.cos, progress=False)
    assert not capsys.readouterr().err
    sample.total(np.tanh)
    assert "100%" in capsys.readouterr().err
