import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import sumwise as sw
import sumwise.dask
import xarray as xr
from dask.callbacks import Callback
from hypothesis import given, settings
from hypothesis import strategies as st
from models import assert_same_result, bit_rows, contents, filled, heavy_tailed, part, ring
from sumwise.dask import _graph, _sources, _tasks

SPACE = heavy_tailed(2000)


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def draws(rng):
    return SPACE.draw(3000, rng)


def chunked(draws, size=1000):
    return {name: da.from_array(np.asarray(a), chunks={0: size}) for name, a in draws.items()}


def delayed(accumulators):
    return [dask.delayed(accumulator) for accumulator in accumulators]


def thirds(draws, **settings):
    return [filled(part(draws, slice(k, None, 3)), **settings) for k in range(3)]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"solver": "secant"},
        {"method": "unbiased"},
        {"log_z": SPACE.log_z},
        {"log_z": SPACE.log_z, "method": "horvitz_thompson"},
    ],
)
def test_every_method_matches_one_pass_on_the_default_scheduler(draws, options):
    draws["f"] = np.stack([draws["f"], np.exp(1j * draws["states"])], axis=1)
    with dask.config.set(scheduler=None):
        found = sumwise.dask.estimate(**chunked(draws), **options)
    expected = sw.estimate(**draws, **options)
    assert_same_result(found, expected)
    assert found.missing_mass == pytest.approx(expected.missing_mass, rel=1e-10)
    assert found.diagnostics.n_singletons == expected.diagnostics.n_singletons
    np.testing.assert_allclose(found.covariance, expected.covariance, rtol=1e-9)
    np.testing.assert_allclose(found.plain.covariance, expected.plain.covariance, rtol=1e-9)
    np.testing.assert_allclose(found.confidence_interval(), expected.confidence_interval())


@settings(max_examples=12)
@given(st.lists(st.integers(0, 12), min_size=1, max_size=20).filter(any), st.integers(1, 20))
def test_any_chunks_and_partitions_match_one_pass(sizes, n_partitions):
    draws = SPACE.draw(sum(sizes), np.random.default_rng(0))
    with dask.config.set(scheduler="synchronous"):
        found = sumwise.dask.estimate(**chunked(draws, tuple(sizes)), n_partitions=n_partitions)
    assert_same_result(found, sw.estimate(**draws))


def test_columns_of_other_chunks_or_in_memory_are_aligned(rng):
    draws = SPACE.draw_counts(3000, rng)
    rows = draws["states"][:, None] >> np.arange(11) & 1
    found = sumwise.dask.estimate(
        da.from_array(rows, chunks=(100, 4)),
        da.from_array(draws["f"], chunks=77),
        p=np.exp(draws["log_p"]),
        counts=draws["counts"],
    )
    assert_same_result(found, sw.estimate(**draws))


def test_dataframes_keep_labels_and_are_computed_once(draws):
    frame = pd.DataFrame(draws).assign(name=lambda t: t.states.astype(str), g=lambda t: t.f**2)
    calls = []

    def load(start):
        calls.append(start)
        return frame[start : start + 1000]

    lazy = dd.from_map(load, [0, 1000, 2000], meta=frame[:0])
    lazy = lazy[lazy.states != 5]
    kept = frame[frame.states != 5]
    expected = sw.estimate(kept.name, kept[["f", "g"]], log_p=kept.log_p)
    for states, f in [
        (lazy.name, lazy[["f", "g"]]),
        (lazy[["name", "states"]], {"f": lazy.f, "g": lazy.g}),
        (lazy.states.to_dask_array(), lazy[["f", "g"]]),
    ]:
        calls.clear()
        found = sumwise.dask.estimate(states, f, log_p=lazy.log_p)
        assert_same_result(found, expected)
        assert found.labels == ("f", "g")
        assert sorted(calls) == [0, 1000, 2000] or isinstance(states, da.Array)


def test_chunked_xarray_objects_keep_their_labels(draws):
    data = xr.Dataset({name: ("draw", column) for name, column in draws.items()})
    data["moment"] = data.f ** xr.DataArray([1, 2], coords={"order": [1, 2]})
    lazy = data.chunk(draw=1000)
    for pick in (lambda d: d.f, lambda d: d.moment, lambda d: d[["f", "log_p"]]):
        found = sumwise.dask.estimate(lazy.states, pick(lazy), log_p=lazy.log_p)
        expected = sw.estimate(data.states, pick(data), log_p=data.log_p)
        assert_same_result(found, expected)
        assert found.labels == found.plain.labels == expected.labels is not None


def test_a_function_sees_each_state_once_a_chunk(draws):
    seen = []

    def f(states):
        seen.extend(states)
        return {"value": SPACE.f[states]}

    found = sumwise.dask.estimate(**chunked(draws) | {"f": f})
    assert len(seen) == sum(len(set(chunk)) for chunk in draws["states"].reshape(3, -1))
    assert found["value"].value == pytest.approx(sw.estimate(**draws).value, rel=1e-10)


def test_without_f(draws):
    del draws["f"]
    assert_same_result(sumwise.dask.estimate(**chunked(draws)), sw.estimate(**draws))


def test_covariances_of_a_wide_f_are_given_when_asked_for(draws):
    draws["f"] = np.cos(draws["states"][:, None] * np.arange(1, 66))
    unasked = sumwise.dask.estimate(**chunked(draws))
    assert np.isnan(unasked.covariance[0, 1])
    assert "covariance=True" in repr(unasked)
    asked = sumwise.dask.estimate(**chunked(draws), covariance=True)
    np.testing.assert_allclose(asked.covariance, sw.estimate(**draws).covariance, atol=1e-15)


@pytest.mark.parametrize("chunks", [(1, 1, 1), (2, 1)])
@pytest.mark.parametrize("large", [1.0, 1j])
def test_noise_in_f_is_judged_by_its_scale_over_all_states(chunks, large):
    draws = {"states": [0, 0, 1], "f": [1e-17, -1e-17, large], "p": [2, 2, 1]}
    found = sumwise.dask.estimate(**chunked(draws, chunks), n_partitions=16)
    assert_same_result(found, sw.estimate(**draws))
    with pytest.raises(ValueError, match=r"is -1e-17.*had 1e-17") as raised:
        sumwise.dask.estimate(**chunked(draws | {"counts": [1, 1, 0]}, chunks))
    assert raised.type is ValueError


def test_noise_between_accumulators_is_judged_likewise():
    shards = [filled({"states": [s], "f": [f], "p": [1]}) for s, f in [(0, 0), (0, 1e-9), (1, 1)]]
    assert sumwise.dask.estimate(delayed(shards), n_partitions=16).value == pytest.approx(0.5)


@pytest.mark.parametrize("settings", [{}, {"max_states": 50}, {"tolerance": 0}])
def test_accumulators_match_their_sum_and_stay_as_they_were(draws, settings):
    shards = [sw.Accumulator(), *thirds(draws, **settings)]
    before = [contents(shard) for shard in shards]
    assert_same_result(sumwise.dask.estimate(delayed(shards)), filled(draws, **settings).estimate())
    assert [contents(shard) for shard in shards] == before


def test_compressed_shards_must_not_overlap(draws):
    apart = [filled(part(draws, draws["states"] % 3 == k), compress=True) for k in range(3)]
    assert_same_result(sumwise.dask.estimate(delayed(apart)), sw.estimate(**draws), rel=1e-5)
    with pytest.raises(ValueError, match="would count twice"):
        sumwise.dask.estimate(delayed(thirds(draws, compress=True)))


@pytest.mark.parametrize(
    ("other", "settings", "text"),
    [
        ({"p": [3]}, {}, "across chunks, log_p of the state with hash [0-9a-f]{32} is"),
        ({"f": {"a": [2]}}, {}, r"f of the state .* is 2.0, but the same state had 1.0"),
        ({"states": [9], "f": {"b": [1]}}, {}, 'labelled "b"'),
        ({"states": [9], "f": None}, {}, "f is absent"),
        ({"states": [9], "f": {"a": [1j]}}, {}, "f is complex"),
        ({}, {"max_states": 5}, "the same settings"),
        ({}, {"tolerance": 1}, "the same settings"),
    ],
)
def test_shards_that_do_not_fit_are_refused(other, settings, text):
    one = {"states": [0], "f": {"a": [1]}, "p": [1]}
    with pytest.raises(ValueError, match=text):
        sumwise.dask.estimate(delayed([filled(one), filled(one | other, **settings)]))


def test_a_bad_draw_is_named_by_its_place(draws):
    draws["log_p"][2345] = np.nan
    with pytest.raises(ValueError, match=r"^log_p\[2345\] is NaN"):
        sumwise.dask.estimate(**chunked(draws))
    lazy = dd.from_pandas(pd.DataFrame(draws), npartitions=3)
    with pytest.raises(ValueError, match=r"^in chunk 2, log_p\[345\] is NaN"):
        sumwise.dask.estimate(lazy.states, log_p=lazy.log_p)
    with pytest.raises(ValueError, match=r"(?s)counts\[0\] is -1.*about chunk 1"):
        sumwise.dask.estimate(**chunked({"states": [0, 0], "p": [1, 1], "counts": [1, -1]}, 1))


def test_bad_arguments():
    ones, shard = da.ones(4, chunks=2), dask.delayed(sw.Accumulator)()
    column = dd.from_pandas(pd.Series(np.ones(5)), npartitions=4)
    for arguments, error, text in [
        ({"states": np.ones(4), "p": ones}, TypeError, "use sumwise.estimate"),
        ({"states": ones}, TypeError, "exactly one of"),
        ({"states": ones, "p": ones[:3]}, ValueError, "p has 3 entries"),
        ({"states": ones, "p": column}, ValueError, "p has 5 entries"),
        ({"states": ones, "p": ones, "f": {"a": 1}}, TypeError, r"f\['a'\] is a int"),
        ({"states": ones, "p": ones, "n_partitions": 0}, ValueError, "n_partitions is 0"),
        ({"states": ones, "p": ones, "tolerance": -1}, ValueError, "tolerance is -1"),
        ({"states": ones, "p": ones, "covariance": "no"}, TypeError, "covariance is"),
        ({"states": ones, "p": ones, "log_z": -9}, ValueError, "already have log mass"),
        ({"states": ones[:0], "p": ones[:0]}, ValueError, "nothing was drawn"),
        ({"states": []}, ValueError, "states is empty"),
        ({"states": [sw.Accumulator()]}, TypeError, r"sum\(accumulators\)"),
        ({"states": [shard, shard]}, ValueError, "would count twice"),
        ({"states": [shard], "f": len}, TypeError, "f is given"),
        ({"states": [dask.delayed(int)()]}, TypeError, r"states\[0\] gave a int"),
    ]:
        with pytest.raises(error, match=text):
            sumwise.dask.estimate(**arguments)


def test_no_task_holds_the_whole_table(rng):
    sizes, states = [], rng.integers(4000, size=8000)

    def record(key, result, *_):
        if isinstance(result, _tasks.Partition):
            sizes.append(result.accumulator.n_states)

    with Callback(posttask=record):
        result = sumwise.dask.estimate(**chunked({"states": states, "p": 0 * states + 1}, 200))
    assert result.n_states == len(set(states))
    assert max(sizes) < 2 * result.n_states / 16


def test_the_graph_of_a_thousand_chunks_stays_small():
    ones = da.ones(1000, chunks=1)
    graph = _graph.Graph(_sources.of_draws({"states": ones, "p": ones}, 0.0))
    n_partitions = _graph.default_partitions(1000)
    _graph.add_estimate(graph, n_partitions, _tasks.NO_SCALE, _tasks.Choices(), None)
    assert len(graph.tasks) < 10_000
    assert max(len(task.dependencies) for task in graph.tasks.values()) <= _graph.FAN_IN


def test_partitions_of_two_runs_of_a_chunk_do_not_mix(draws):
    runs = [_tasks.Shards().table(0, _tasks.NO_SCALE, shard) for shard in thirds(draws)[:2]]
    halves = [_tasks.join(_tasks.NO_SCALE, _tasks.split(runs[k], 1, 2)[k]) for k in (0, 1)]
    profiles = [_tasks.profile(half, _tasks.Choices(), None) for half in halves]
    with pytest.raises(RuntimeError, match="gave other draws"):
        _tasks.merge_profiles(*profiles)
    with pytest.raises(RuntimeError, match="gave other draws"):
        _tasks.totals(halves[0], profiles[1])


@pytest.mark.parametrize("n_partitions", [3, 40])
@pytest.mark.parametrize(("noisy", "has_proposal"), [(True, False), (False, True), (True, True)])
def test_a_noisy_f_and_a_proposal_match_one_pass(draws, noisy, has_proposal, n_partitions, rng):
    draws["f"] = draws["f"][:, None] + np.arange(2) + noisy * rng.normal(size=(3000, 2))
    options = {"log_p_step": 0.01}
    if has_proposal:
        draws |= {"log_p": 1.1 * draws["log_p"], "log_q": draws["log_p"]}
    known = {"log_z_q": SPACE.log_z} if has_proposal else {}
    expected = sw.estimate(**draws, noisy=noisy, **options, **known)
    shards = delayed(thirds(draws, noisy=noisy, **options))
    for found in (
        sumwise.dask.estimate(**chunked(draws), noisy=noisy, **options, **known),
        sumwise.dask.estimate(shards, n_partitions=n_partitions, **known),
    ):
        assert_same_result(found, expected, rel=1e-9)
        np.testing.assert_allclose(found.covariance, expected.covariance, rtol=1e-8)
        np.testing.assert_allclose(found.confidence_interval(), expected.confidence_interval())


def test_rounding_and_what_the_tolerance_let_through_reach_the_result(draws, rng):
    rounded = draws | {"log_p": draws["log_p"].round(1)}
    found, expected = sumwise.dask.estimate(**chunked(rounded)), sw.estimate(**rounded)
    assert found.notes == expected.notes != ()
    assert found.confidence_interval() == pytest.approx(expected.confidence_interval())
    draws["f"] = draws["f"] + 0.1 * rng.normal(size=3000)
    with pytest.warns(sw.ReliabilityWarning, match="differed within the tolerance"):
        sumwise.dask.estimate(**chunked(draws, 3000), tolerance=1, n_partitions=16)


def test_an_array_and_columns_of_one_parquet_dataset(draws, tmp_path):
    for k, rows in enumerate(np.split(np.arange(3000), [900, 2000])):
        pd.DataFrame(part(draws, rows)).to_parquet(tmp_path / f"{k}.parquet")
    frame = dd.read_parquet(tmp_path)
    found = sumwise.dask.estimate(frame[["states"]].values, frame.f, log_p=frame.log_p)
    assert_same_result(found, sw.estimate(**draws))
    assert found.labels == ("f",)


def test_a_list_of_every_state_is_not_taken_for_draws():
    listed = {"states": bit_rows(8), "log_p": ring(8, 2.0).log_p}
    with pytest.warns(sw.ReliabilityWarning, match="a list of states"):
        sumwise.dask.estimate(**chunked(listed, 100))
