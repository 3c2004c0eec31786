"""The table holds what a group-by would, however the draws arrive."""

import numpy as np
import pandas as pd
import pytest
import sumwise as sw
from models import assert_same_result, contents, filled, heavy_tailed, part

pytestmark = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")


def batch(states, width=None):
    f = (
        np.sin(states)
        if width is None
        else np.sin(np.multiply.outer(states, np.arange(1, width + 1)))
    )
    return {"states": states, "f": f, "log_p": np.cos(states)}


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize("width", [None, 3])
@pytest.mark.parametrize("dtype", [np.int64, np.int32])
@pytest.mark.parametrize("n_possible", [50, 30_000, 10**9])
def test_the_table_equals_a_group_by(threads, width, dtype, n_possible, rng):
    draws = batch(rng.integers(n_possible, size=150_000).astype(dtype), width)
    draws["log_p"] = draws["log_p"] + 1e-6 * rng.integers(2, size=150_000)
    accumulator = sw.Accumulator(threads=threads)
    for piece in (slice(100_000), slice(100_000, 101_000), slice(101_000, None)):
        accumulator.update(**part(draws, piece))
    distinct, first, counts = np.unique(draws["states"], return_index=True, return_counts=True)
    hashes = sw.hash_states(distinct)
    order = np.lexsort(hashes.T[::-1])
    table = accumulator.table()
    assert (accumulator.n_draws, accumulator.n_states) == (150_000, len(distinct))
    np.testing.assert_array_equal(table.hash, hashes[order])
    np.testing.assert_array_equal(table.count, counts[order])
    np.testing.assert_array_equal(table.log_p, draws["log_p"][first][order])
    np.testing.assert_array_equal(table["f"], draws["f"][first][order])


def test_a_table_in_huge_pages_grows_and_is_undone():
    accumulator = filled(batch(np.arange(300_000)), threads=1)
    before, nbytes = contents(accumulator), accumulator.nbytes
    more = batch(np.arange(700_000))
    more["log_p"][-1] = np.nan
    with pytest.raises(ValueError, match="699999"):
        accumulator.update(**more)
    assert (contents(accumulator), accumulator.nbytes) == (before, nbytes)
    accumulator.update(**part(more, slice(-1)))
    assert (accumulator.n_states, accumulator.table().count.sum()) == (699_999, 999_999)


@pytest.mark.parametrize("n_states", [30_000, 60_000, 110_000, 270_000])
def test_a_large_batch_gives_back_its_spare_room(n_states):
    accumulator = filled(batch(np.arange(300_000) % n_states), threads=1)
    assert accumulator.nbytes <= 64 * n_states
    accumulator.update(**batch(np.arange(n_states + 20_000)))
    assert accumulator.nbytes <= 64 * (n_states + 20_000)
    assert accumulator.table().count.sum() == 320_000 + n_states


@pytest.mark.parametrize("column", ["log_p", "f"])
@pytest.mark.parametrize("size", [300, 50_000])
def test_one_wrong_value_among_exact_repeats_is_found(column, size, rng):
    accumulator = filled(batch(np.arange(1000)))
    before = contents(accumulator)
    for position in (0, 63, 64, 255, size - 1):
        draws = batch(rng.integers(20, size=size))
        draws[column][position] += 0.01
        with pytest.raises(ValueError, match=rf"{column}\[{position}\]"):
            accumulator.update(**draws)
        assert contents(accumulator) == before


@pytest.mark.parametrize("settings", [{}, {"max_states": 100}, {"compress": True}])
@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("size", [10, 2000, 100_000])
@pytest.mark.parametrize("width", [None, 2])
def test_the_first_fault_is_named_and_all_is_undone(settings, threads, size, width, rng):
    first = batch(rng.integers(20_000, size=30_000), width)
    accumulator = filled(first, threads=threads, **settings)
    untouched = filled(first, threads=threads, **settings)
    good = batch(rng.integers(60_000, size=size), width)
    bad = good | {"log_p": good["log_p"].copy()}
    bad["log_p"][size * 7 // 10 :] = np.inf
    with pytest.raises(ValueError, match=rf"log_p\[{size * 7 // 10}\]"):
        accumulator.update(**bad)
    assert_same_result(accumulator.estimate(), untouched.estimate())
    for each in (accumulator, untouched):
        each.update(**good)
    np.testing.assert_array_equal(accumulator.table().count, untouched.table().count)


@pytest.mark.parametrize("width", [None, 1, 3])
def test_one_at_a_time_equals_a_batch(width, rng):
    draws = batch(rng.integers(300, size=1000), width)
    accumulator = sw.Accumulator()
    for i, (state, f, log_p) in enumerate(zip(*draws.values(), strict=True)):
        if i % 2:
            accumulator.add(state, f, log_p=log_p)
        else:
            accumulator.add(int(state), f.tolist(), p=np.exp(log_p))
    assert_same_result(accumulator.estimate(), sw.estimate(**draws))


@pytest.mark.parametrize(
    "change",
    [
        {"f": 2.0},
        {"f": [1.0]},
        {"f": None},
        {"log_p": 1.0},
        {"state": 7, "f": np.nan},
        {"count": -1},
        {"count": 2**63 - 1},
    ],
)
def test_a_bad_draw_is_refused(change):
    accumulator, draw = sw.Accumulator(), {"state": 0, "f": 1.0, "log_p": 0.0}
    accumulator.add(**draw)
    before = contents(accumulator)
    with pytest.raises(ValueError, match=list(change)[-1]):
        accumulator.add(**draw | change)
    assert contents(accumulator) == before


@pytest.mark.parametrize("settings", [{"threads": 1}, {"threads": 3}, {"compress": True}])
def test_a_function_is_paid_for_once_a_state(settings, rng):
    paid = []

    def f(states):
        paid.extend(states.tolist())
        return batch(states, 2)["f"]

    draws = batch(rng.integers(20_000, size=60_000), 2)
    accumulator = sw.Accumulator(**settings)
    for piece in (slice(40_000), slice(40_000, None), slice(0)):
        accumulator.update(**part(draws, piece) | {"f": f})
    accumulator.add(draws["states"][0], f, log_p=draws["log_p"][0], count=0)
    assert paid == pd.unique(draws["states"]).tolist()
    np.testing.assert_allclose(accumulator.estimate().value, sw.estimate(**draws).value, atol=1e-9)


@pytest.mark.parametrize("raised", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_from_f_changes_nothing(raised):
    def f(states):
        raise raised

    accumulator = filled(batch(np.arange(5)))
    before = contents(accumulator)
    with pytest.raises(raised):
        accumulator.update(**batch(np.arange(3, 900)) | {"f": f})
    assert contents(accumulator) == before


def test_f_may_read_the_counters_and_nothing_else():
    accumulator = filled(batch(np.arange(5)))
    accumulator.add(9, lambda states: [accumulator.n_draws], log_p=0)
    assert 5 in accumulator.table().f
    with pytest.raises(RuntimeError, match="during its own update"):
        accumulator.add(10, lambda states: [accumulator.estimate().value], log_p=0)


@pytest.mark.parametrize(
    ("method", "log_z"), [("self_consistent", None), ("unbiased", None), ("horvitz_thompson", 2.0)]
)
def test_the_weights_give_the_estimate(method, log_z, rng):
    accumulator = filled(heavy_tailed().draw(5000, rng))
    table = accumulator.table(method=method, log_z=log_z)
    result = accumulator.estimate(method=method, log_z=log_z)
    assert table.weight @ table.f == pytest.approx(result.value, abs=1e-13)
    if log_z is None:
        assert table.weight.sum() == pytest.approx(1, abs=1e-12)


def test_complex_f_of_any_shape(rng):
    draws = batch(rng.integers(300, size=1000), 12)
    real = sw.estimate(**draws)
    accumulator = filled(draws | {"f": draws["f"].view(complex).reshape(-1, 2, 3)})
    result = accumulator.estimate()
    np.testing.assert_allclose(result.value, real.value.view(complex).reshape(2, 3))
    variance = (real.standard_error**2).reshape(2, 3, 2).sum(axis=-1)
    np.testing.assert_allclose(result.standard_error**2, variance)
    accumulator.add(-1, np.ones((2, 3)), log_p=0)
    assert accumulator.table().f.dtype == complex


def test_columns_in_another_order_are_refused():
    accumulator = sw.Accumulator()
    accumulator.update([1], pd.DataFrame({"a": [1], "b": [2]}), p=[1])
    accumulator.add(2, {"a": 1, "b": 2}, p=1)
    with pytest.raises(ValueError, match='labelled "b" here but "a"'):
        accumulator.update([3], pd.DataFrame({"b": [2], "a": [1]}), p=[1])
    assert accumulator.estimate().labels == ("a", "b")


@pytest.mark.parametrize("width", [9, 30])
def test_results_that_are_kept_do_not_each_keep_a_table(width, rng):
    accumulator, results, expected = sw.Accumulator(), [], []
    for _ in range(6):
        accumulator.update(**batch(rng.integers(10**4, size=2000), width))
        results.append(accumulator.estimate())
        expected.append(accumulator.copy().estimate().covariance)
    sources = [result._measured.covariance._between.func.__self__._source for result in results]
    assert sum(isinstance(source, sw._core.Accumulator) for source in sources) == 2
    np.testing.assert_allclose([result.covariance for result in results], expected, atol=1e-18)
