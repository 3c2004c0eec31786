"""Streamed chains outlive restarts, kills, bad batches, Ctrl-C, threads and forks."""

import json
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import dask.bag
import numpy as np
import pytest
import sumwise as sw
from metropolis import metropolis, spin_glass, streamed
from models import assert_same_result
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")

SPACE = spin_glass(0.5)
FIXTURES = ROOT / "tests" / "fixtures"


def everything(chains):
    """The arguments of `update`, with a proposal, counts and a feature."""
    draws = SPACE.at(chains)
    masses = {"log_p": 1.1 * draws["log_p"], "log_q": draws["log_p"]}
    f = {"energy": draws["f"][..., 0], "spin": draws["f"][..., 1]}
    return draws | masses | {"f": f, "zero_mean": draws["f"][..., 0] - SPACE.mean[0]}


@pytest.mark.parametrize(
    "arguments", [SPACE.at, everything, lambda k: {"states": None, "f": 1j * k}]
)
def test_resuming_changes_no_bit(rng, tmp_path, arguments):
    straight, resumed = (sw.ChainAccumulator(3, max_states=200) for _ in range(2))
    for step, batch in enumerate(np.split(rng.choice(2**16, (3, 4200), p=SPACE.pi), 6, axis=1)):
        for stream in (straight, resumed):
            stream.update(**(draws := arguments(batch)))
            if "log_p" in draws:
                stream.score(**{k: v for k, v in arguments(batch ^ 1).items() if k != "zero_mean"})
        resumed.save(tmp_path / "run")
        loaded = sw.ChainAccumulator.load(tmp_path / "run")
        resumed = loaded if step % 2 else pickle.loads(pickle.dumps(resumed))
    assert resumed.estimate(skip=0.1).to_dict() == straight.estimate(skip=0.1).to_dict()


@pytest.mark.parametrize("name", ["chains_series", "chains_states", "chains_everything"])
def test_files_of_version_3_give_their_answers(name):
    stream = sw.ChainAccumulator.load(FIXTURES / f"v3_{name}.sumwise")
    expected = json.loads((FIXTURES / "v3_answers.json").read_text())[name]
    result = stream.estimate()
    assert [stream.n_chains, stream.n_draws, stream.n_states] == expected["sizes"]
    np.testing.assert_allclose(result.plain.value, expected["plain"], rtol=1e-12)
    np.testing.assert_allclose(result.value, expected["value"], rtol=1e-6)


def test_each_kind_of_file_names_its_reader(tmp_path):
    sw.ChainAccumulator().save(tmp_path / "chains")
    sw.Accumulator().save(tmp_path / "draws")
    with pytest.raises(ValueError, match=r"open it with ChainAccumulator\.load"):
        sw.Accumulator.load(tmp_path / "chains")
    with pytest.raises(ValueError, match=r"open it with Accumulator\.load"):
        sw.ChainAccumulator.load(tmp_path / "draws")
    (tmp_path / "cut").write_bytes((FIXTURES / "v3_chains_states.sumwise").read_bytes()[:-9])
    with pytest.raises(ValueError, match="truncated"):
        sw.ChainAccumulator.load(tmp_path / "cut")


@pytest.mark.parametrize("n_draws", [50, 70_000])
@pytest.mark.parametrize(("argument", "bad"), [("f", np.nan), ("log_p", np.inf), ("log_p", 5.0)])
def test_a_bad_batch_is_named_and_leaves_no_trace(rng, n_draws, argument, bad):
    chains = rng.integers(9, size=(2, n_draws))
    stream = streamed(SPACE, chains, max_states=5)
    before, draws = pickle.dumps(stream), SPACE.at(chains)
    draws[argument][1, -7] = bad
    with pytest.raises(ValueError, match=f"{argument} at chain 1, draw {n_draws - 7} "):
        stream.update(**draws)
    assert pickle.dumps(stream) == before


def test_ctrl_c_in_a_long_batch_leaves_it_out_and_a_handler_can_save(rng, tmp_path):
    stream = streamed(SPACE, rng.integers(9, size=(1, 100)))
    before, states = pickle.dumps(stream), np.arange(150_000) // 3

    def handler(*_):
        stream.save(tmp_path / "run")
        raise KeyboardInterrupt

    def f(new):
        if new[-1] > 49_000:
            signal.raise_signal(signal.SIGINT)
        return SPACE.f[new]

    usual = signal.signal(signal.SIGINT, handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            stream.update(states, f, log_p=SPACE.log_p[states])
    finally:
        signal.signal(signal.SIGINT, usual)
    assert pickle.dumps(stream) == before
    assert sw.ChainAccumulator.load(tmp_path / "run").n_draws == 100


def test_a_kill_leaves_a_whole_file(tmp_path):
    code = """
import sys, numpy as np, sumwise as sw
stream, k = sw.ChainAccumulator(), np.arange(5000)
while True:
    stream.update(k, k, log_p=-k / 1e3)
    stream.save(sys.argv[1])
    print(flush=True)
"""
    with subprocess.Popen(
        [sys.executable, "-c", code, tmp_path / "run"], stdout=subprocess.PIPE
    ) as run:
        assert run.stdout.read(5)
        run.kill()
    stream = sw.ChainAccumulator.load(tmp_path / "run")
    assert stream.n_draws % 5000 == 0
    assert stream.estimate().plain.value == pytest.approx(2499.5)


def test_threads_lose_no_batch(rng):
    batches = [rng.integers(500, size=size) for size in [100, 140_000] * 4]
    stream = sw.ChainAccumulator(max_states=100)

    def work(states):
        stream.update(**SPACE.at(states))
        return stream.estimate().n_draws

    with ThreadPoolExecutor(4) as pool:
        assert max(pool.map(work, batches)) == stream.n_draws == 4 * 140_100
    expected = SPACE.f[np.concatenate(batches)].mean(axis=0)
    np.testing.assert_allclose(stream.estimate().plain.value, expected)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_carries_on(rng):
    chains = rng.integers(2**16, size=(1, 100_000))
    stream = streamed(SPACE, chains, threads=2)

    def child():
        stream.update(**SPACE.at(chains[0]))
        os._exit(stream.estimate().n_draws != 200_000)

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join(60)
    assert (process.exitcode, stream.n_draws) == (0, 100_000)


def test_a_dask_reduction(rng):
    chains = metropolis(SPACE, (12, 300), rng)
    jobs = dask.bag.from_sequence(range(12), npartitions=5).map(
        lambda k: streamed(SPACE, chains[[k]])
    )
    total = jobs.sum(split_every=2).compute(scheduler="threads")
    assert total.n_chains == 12
    result = total.estimate()
    np.testing.assert_allclose(result.plain.value, SPACE.f[chains].mean(axis=(0, 1)))
    assert (abs(result.value - SPACE.mean) < 4 * result.standard_error).all()


def test_a_sum_carries_on_and_leaves_its_parts_alone(rng):
    chains = metropolis(SPACE, (2, 900), rng)
    first, second = (streamed(SPACE, [chain[:500]]) for chain in chains)
    both = sw.ChainAccumulator() + first + second
    both.update(**SPACE.at(chains[:, 500:]))
    assert_same_result(both.estimate(), streamed(SPACE, chains).estimate())
    assert first.n_draws == second.n_draws == 500


def test_what_cannot_be_added(rng):
    chains = metropolis(SPACE, (1, 4000), rng)
    stream, series = streamed(SPACE, chains), sw.ChainAccumulator()
    series.update(None, SPACE.f[chains[0]])
    for other, words in [
        (stream, "same accumulator"),
        (series, "log_p is absent here"),
        (streamed(SPACE, chains, max_states=9), "max_states is 100000 in one"),
    ]:
        with pytest.raises(ValueError, match=words):
            stream + other
    with pytest.raises(TypeError):
        stream + sw.Accumulator()
    assert "copied-chains" in [each.code for each in (stream + stream.copy()).estimate().warnings]


def test_memory_stays_as_it_is(rng):
    stream, series, sizes = sw.ChainAccumulator(max_states=1000), sw.ChainAccumulator(), []
    for count in (1, 1, 1, 100, 10**4):
        states, counts = rng.integers(2**16, size=30_000), np.full(30_000, count)
        stream.update(**SPACE.at(states), counts=counts)
        series.update(None, SPACE.f[states], counts=counts)
        sizes.append([stream.nbytes, series.nbytes])
    assert (np.max(sizes, axis=0) < [4e6, 6e4]).all()
    assert (np.divide(sizes[-1], sizes[1]) < 1.2).all()
