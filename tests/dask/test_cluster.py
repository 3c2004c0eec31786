"""On worker processes, one of which dies midway."""

import logging
import os

import dask
import dask.array as da
import numpy as np
import pytest
import sumwise as sw
import sumwise.dask
from distributed import Client, LocalCluster, WorkerPlugin
from models import assert_same_result


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=logging.CRITICAL,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    # The cluster gives up on a worker that takes longer to restart, as one does on a busy machine.
    patience = dask.config.set({"distributed.deploy.lost-worker-timeout": "5 minutes"})
    with patience, cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def shard():
    # Local, so that it is pickled by value: workers cannot import a test module.
    def shard(seed):
        states = np.random.default_rng(seed).zipf(1.3, 2000)
        accumulator = sw.Accumulator()
        accumulator.update(states, {"odd": states % 2}, log_p=-1.3 * np.log(states))
        return accumulator

    return shard


def kill_one_worker(client, marker, during):
    """The first worker to start a task of this name dies, with all that it holds."""

    class Die(WorkerPlugin):
        def transition(self, key, start, finish, **kwargs):
            if finish == "executing" and f"sumwise-{during}" in str(key):
                try:
                    marker.touch(exist_ok=False)
                except FileExistsError:
                    return
                os._exit(1)

    client.wait_for_workers(2, timeout=120)
    client.register_plugin(Die(), name="die")


def test_arrays_match_one_pass_when_a_worker_dies_while_routing(client, tmp_path):
    states = da.random.default_rng(0).zipf(1.3, 20_000, chunks=1000)
    draws = {"states": states, "f": da.exp(1j * (states % 7)), "log_p": -1.3 * da.log(states)}
    expected = sw.estimate(**{name: column.compute() for name, column in draws.items()})
    kill_one_worker(client, tmp_path / "died", during="join")
    with client.as_current():
        assert_same_result(sumwise.dask.estimate(**draws, n_partitions=4), expected)
    assert (tmp_path / "died").exists()


def test_futures_match_one_pass_when_a_worker_dies_between_the_passes(client, shard, tmp_path):
    kill_one_worker(client, tmp_path / "died", during="totals")
    futures = client.map(shard, range(6))
    expected = sum(map(shard, range(6)))
    assert_same_result(sumwise.dask.estimate(futures), expected.estimate())
    assert (tmp_path / "died").exists()
    again = sumwise.dask.estimate(futures, method="unbiased")
    assert_same_result(again, expected.estimate(method="unbiased"))
    assert again.labels == ("odd",)


def test_errors_and_the_second_look_at_f_cross_processes(client, shard):
    with pytest.raises(ValueError, match="are one task"):
        sumwise.dask.estimate([client.submit(shard, 0), client.submit(shard, 0)])
    states, f = (da.from_array(np.array(a), chunks=2) for a in ([0, 0, 1], [0, 1e-9, 1]))
    with client.as_current():
        assert sumwise.dask.estimate(states, f, p=np.ones(3)).value == pytest.approx(0.5)
        with pytest.raises(ValueError, match=r"^f\[1\] is 1e-9, but the same state had 0"):
            sumwise.dask.estimate(states, f, p=np.ones(3), tolerance=0, counts=np.array([1, 1, 0]))
