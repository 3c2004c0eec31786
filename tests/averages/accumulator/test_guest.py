"""Living in someone else's process: threads, forks, signals and tight memory."""

import itertools
import pickle
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from models import filled

pytestmark = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork, timers and /proc")

PRELUDE = """
import os, signal, sys, time, numpy as np, sumwise as sw
def batch(start, stop):
    states = np.arange(start, stop)
    return {"states": states, "f": states % 5, "log_p": np.zeros(stop - start, np.int8)}
"""


def output_of(script, folder):
    """Runs in a process of its own, which may hang or die without harm."""
    (folder / "script.py").write_text(PRELUDE + textwrap.dedent(script))
    run = subprocess.run(
        [sys.executable, folder / "script.py"], capture_output=True, text=True, timeout=120
    )
    assert run.returncode == 0, run.stderr
    return run.stdout.split()


def batch(states):
    return {"states": states, "f": np.sin(states), "log_p": np.cos(states)}


def test_threads_update_and_read_one_accumulator():
    shared = filled(batch(np.arange(2)))

    def work(seed):
        rng = np.random.default_rng(seed)
        for _ in range(10):
            shared.update(**batch(rng.integers(50_000, size=20_000)))
            shared.update(**batch(rng.integers(50_000, size=1000)) | {"f": np.sin})
            for _ in range(100):
                shared.add(0, 0.0, log_p=1.0)
            shared.merge(filled(batch(np.arange(900))))
            assert shared.estimate().n_draws <= shared.table().count.sum()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    assert shared.n_draws == shared.table().count.sum() == 2 + 40 * 22_000


def test_merges_in_opposite_orders_do_not_wait_on_each_other():
    for _ in range(20):
        a, b = filled(batch(np.arange(5000))), filled(batch(np.arange(5000)))
        merges = [
            threading.Thread(target=x.merge, args=[y], daemon=True) for x, y in [(a, b), (b, a)]
        ]
        for merge in merges:
            merge.start()
        for merge in merges:
            merge.join(30)
        assert sorted([a.n_draws, b.n_draws]) == [10_000, 15_000]


@linux
def test_the_gil_is_released_and_one_thread_starts_none(tmp_path):
    script = """
        import threading
        sys.setswitchinterval(1000)
        draws, accumulator, seen = batch(0, 2_000_000), sw.Accumulator(threads=1), set()
        def work():
            accumulator.update(**draws)
            accumulator.estimate()
        before = len(os.listdir("/proc/self/task"))
        worker = threading.Thread(target=work)
        worker.start()
        print(accumulator.n_draws)
        while worker.is_alive():
            seen.add(len(os.listdir("/proc/self/task")) - before)
        print(max(seen))
    """
    assert output_of(script, tmp_path) == ["0", "1"]


@linux
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_child_processes(method, tmp_path):
    script = f"""
        import multiprocessing
        def grow(accumulator):
            accumulator.update(**batch(0, 200_000))
            return accumulator
        if __name__ == "__main__":
            parent = grow(sw.Accumulator(threads=2))
            with multiprocessing.get_context("{method}").Pool(1) as pool:
                print(pool.apply(grow, [parent]).n_draws)
    """
    assert output_of(script, tmp_path) == ["400000"]


@linux
def test_a_fork_in_the_middle_of_an_update_is_an_error_not_a_hang(tmp_path):
    script = """
        import threading
        accumulator, inside, done = sw.Accumulator(), threading.Event(), threading.Event()
        def f(states):
            inside.set()
            done.wait()
            return states
        threading.Thread(target=lambda: accumulator.add(1, f, p=1)).start()
        inside.wait()
        if os.fork() == 0:
            try:
                accumulator.estimate()
            except RuntimeError as error:
                print("forked" in str(error), flush=True)
            os._exit(0)
        os.wait()
        done.set()
    """
    assert output_of(script, tmp_path) == ["True"]


@linux
@pytest.mark.parametrize("settings", [{}, {"max_states": 100}, {"compress": True}])
def test_ctrl_c_stops_a_long_batch_and_undoes_it(settings, tmp_path):
    # 16 GB of untouched pages take no memory. A NaN ends them, which only an unstopped run meets.
    script = f"""
        import mmap
        accumulator = sw.Accumulator(**{settings})
        accumulator.update(**batch(0, 1000))
        before = accumulator.__getstate__()
        n = 2**21
        pages = mmap.mmap(-1, n * 8192, mmap.MAP_PRIVATE, mmap.PROT_READ)
        rows = np.frombuffer(pages, np.int8).reshape(n, -1)
        log_p = np.zeros(n)
        log_p[-1] = np.nan
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        try:
            accumulator.update(rows, np.zeros(n), log_p=log_p)
        except KeyboardInterrupt as stop:
            print(stop.__context__, accumulator.__getstate__() == before)
    """
    assert output_of(script, tmp_path) == ["None", "True"]


@linux
@pytest.mark.parametrize("spare_megabytes", [8, 30, 70])
def test_running_out_of_memory_leaves_the_table_intact(spare_megabytes, tmp_path):
    script = f"""
        import resource
        accumulator, other, more = sw.Accumulator(), sw.Accumulator(), batch(0, 5_000_000)
        accumulator.update(**batch(0, 100_000))
        other.update(**more)
        before = accumulator.__getstate__()
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        limits = resource.getrlimit(resource.RLIMIT_AS)
        resource.setrlimit(resource.RLIMIT_AS, (used + {spare_megabytes} * 2**20, limits[1]))
        for attempt in [
            lambda: accumulator.update(**more), lambda: accumulator.merge(other),
            lambda: other + accumulator, other.table, other.__getstate__,
        ]:
            try:
                attempt()
            except MemoryError:
                print("refused")
        other.save(sys.argv[0] + ".saved")
        resource.setrlimit(resource.RLIMIT_AS, limits)
        os.remove(sys.argv[0] + ".saved")
        print(accumulator.__getstate__() == before)
    """
    assert output_of(script, tmp_path) == ["refused"] * 5 + ["True"]


@linux
@pytest.mark.parametrize("settings", [{}, {"max_states": 50}, {"compress": True}, {"noisy": True}])
def test_a_signal_handler_saves_the_whole_batches(settings, tmp_path):
    script = f"""
        import mmap
        accumulator = sw.Accumulator(**{settings})
        n = 2**21
        rows = np.frombuffer(mmap.mmap(-1, n * 8192, mmap.MAP_PRIVATE, mmap.PROT_READ), np.int8)
        rows, log_p = rows.reshape(n, -1), np.append(np.zeros(n - 1), np.nan)
        accumulator.update(rows[:3], np.zeros(3), log_p=log_p[:3])
        accumulator.update(**batch(0, 1000))
        accumulator.save(sys.argv[0] + ".before")
        def warned(*_):
            accumulator.save(sys.argv[0] + ".during")
            sys.exit()
        signal.signal(signal.SIGALRM, warned)
        signal.setitimer(signal.ITIMER_REAL, 0.1)
        accumulator.update(rows, np.zeros(n), log_p=log_p)
    """
    output_of(script, tmp_path)
    during, before = (tmp_path / f"script.py.{when}" for when in ("during", "before"))
    assert during.read_bytes() == before.read_bytes()


@pytest.mark.parametrize("n_before", [0, 5])
def test_a_checkpoint_from_within_f_holds_the_whole_batches(n_before):
    outer, inner, seen = filled(batch(np.arange(n_before))), filled(batch(np.arange(2))), []

    def saving(states):
        seen.append(pickle.loads(pickle.dumps(outer)).n_draws)
        return np.sin(states)

    def updating_another(states):
        inner.update(**batch(states + 100) | {"f": saving})
        return saving(states)

    outer.update(**batch(np.arange(20)) | {"f": updating_another})
    assert (seen, outer.n_draws) == ([n_before] * 2, n_before + 20)


@pytest.mark.parametrize("settings", [{}, {"max_states": 100}])
def test_counts_that_change_during_an_update_leave_a_file_that_loads(settings):
    draws, counts = batch(np.arange(400_000)), np.ones(400_000, np.int64)
    accumulator, done = filled(batch(np.arange(2)), **settings), threading.Event()

    def refill():
        for count in itertools.cycle([2, 0, 5]):
            counts.fill(count)
            if done.is_set():
                return

    with ThreadPoolExecutor(1) as pool:
        pool.submit(refill)
        try:
            for _ in range(5):
                accumulator.update(**draws, counts=counts)
        finally:
            done.set()
    assert pickle.loads(pickle.dumps(accumulator)).n_draws == accumulator.n_draws
