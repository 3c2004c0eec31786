"""Saved files: whole, atomic, and readable for good."""

import errno
import os
import pickle
import struct
import subprocess
import sys
import time
import zlib

import numpy as np
import pytest
import sumwise as sw
from models import assert_same_result, filled
from support import FIXTURES

pytestmark = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and limits")


def sample(kind):
    """The draws in each fixture. The files are never written again, so this must not change."""
    states = np.arange(60)
    draws = {"states": states, "log_p": -np.sqrt(states) / 2, "counts": 1 + 20 // (1 + states)}
    pair = {"size": states / 8, "öddness": states % 2}
    proposed = draws | {
        "log_p": np.where(states == 3, -np.inf, -states / 7),
        "log_q": draws["log_p"],
    }
    twice = {name: np.tile(column, 2) for name, column in draws.items()}
    twice["f"] = np.cos(np.outer(np.arange(120), [1, 2, 3]))
    return {
        "plain": lambda: filled(draws | {"f": states / 8}),
        "no_f": lambda: filled(draws, tolerance=0.5),
        "capped": lambda: filled(draws | {"f": pair}, max_states=10),
        "compressed": lambda: filled(draws | {"f": pair}, compress=True),
        "complex": lambda: filled(draws | {"f": np.multiply.outer(states, [[1j, 2 - 1j]])}),
        "noisy": lambda: filled(twice, noisy=True, log_p_step=0.01),
        "proposal": lambda: filled(proposed | {"f": pair}),
        "everything": lambda: filled(
            twice | {"log_q": -twice["states"] / 30}, noisy=True, max_states=10
        ),
    }[kind]()


FIRST_KINDS = ["plain", "no_f", "capped", "compressed", "complex"]
KINDS = [*FIRST_KINDS, "noisy", "proposal", "everything"]
STORED = [*((1, kind) for kind in FIRST_KINDS), *((2, kind) for kind in KINDS)]


def assert_same(found, expected):
    assert repr(found) == repr(expected)
    np.testing.assert_array_equal(found.table().hash, expected.table().hash)
    found, expected = found.estimate(), expected.estimate()
    assert_same_result(found, expected, rel=1e-12)
    assert found.labels == expected.labels
    if expected.value is not None:
        np.testing.assert_allclose(found.covariance, expected.covariance, rtol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_round_trips(kind, tmp_path):
    original = sample(kind)
    original.save(tmp_path / "a")
    assert_same(sw.Accumulator.load(tmp_path / "a", threads=3), original)
    assert_same(pickle.loads(pickle.dumps(original)), original)
    assert os.listdir(tmp_path) == ["a"]


@pytest.mark.parametrize(("version", "kind"), STORED)
def test_stored_files_open_and_go_on(version, kind):
    loaded, expected = sw.Accumulator.load(FIXTURES / f"v{version}_{kind}.sumwise"), sample(kind)
    assert_same(loaded, expected)
    f = None if kind == "no_f" else np.zeros_like(expected.estimate().value)
    for each in (loaded, expected):
        each.add(0, f, log_p=0, log_q=0 if kind in ("proposal", "everything") else None)
    assert_same(loaded, expected)
    if kind != "compressed":
        assert_same(loaded + sample(kind), sample(kind) + expected)


def test_version_1_pickles_open():
    accumulator, result = pickle.loads((FIXTURES / "v1.pickle").read_bytes())
    assert_same(accumulator, sample("capped"))
    assert_same_result(result, accumulator.estimate())
    assert str(result["size"]) == str(accumulator.estimate()["size"])
    assert "log Z" in str(result)
    assert_has_every_field(result, accumulator.estimate())


def sample_chains():
    states = np.arange(200).reshape(4, 50) ** 2 % 211 % 60
    return sw.estimate_chains(states, {"size": states, "odd": states % 2}, log_p=-states / 50)


def test_version_1_results_of_chains_open():
    result, expected = pickle.loads((FIXTURES / "v1_chains.pickle").read_bytes()), sample_chains()
    assert_same_result(result, expected)
    assert_has_every_field(result, expected)
    np.testing.assert_allclose(result.covariance, expected.covariance)


def assert_has_every_field(stored, fresh):
    assert vars(stored).keys() == vars(fresh).keys()
    assert all(hasattr(stored.diagnostics, name) for name in vars(fresh.diagnostics))


def test_an_empty_accumulator_keeps_its_settings():
    loaded = pickle.loads(pickle.dumps(sw.Accumulator(max_states=1)))
    loaded.update([1, 2], [[1, 2], [3, 4]], p=[1, 2])
    assert (loaded.n_draws, loaded.n_states) == (2, 1)


def sealed(body, version=1):
    """A file as docs/file-format.md specifies it."""
    start = struct.pack("<8sIQ", b"\x89SUMWISE", version, 28 + len(body))
    start += struct.pack("<I", zlib.crc32(start))
    return start + body + struct.pack("<I", zlib.crc32(start + body))


def body_of_base(n_states=2, axes=()):
    body = struct.pack(f"<d{7 + len(axes)}Q", 1e-4, 0, 0, 1, len(axes), *axes, 0, 3, n_states)
    for (high, low), *rest in zip(
        sw.hash_states(["A", "B"]), [2, 1], np.log([2, 1]), [0, 1], strict=True
    ):
        body += struct.pack("<3Q2d", low, high, *rest)
    return body


def load_bytes(data, folder):
    (folder / "file").write_bytes(data)
    return sw.Accumulator.load(folder / "file")


def test_a_file_written_from_the_specification(tmp_path):
    assert load_bytes(sealed(body_of_base()), tmp_path).estimate().value == pytest.approx(
        0.43141374905979496
    )


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"state,log_p\n1,0\n", "not a saved sumwise"),
        (pickle.dumps(1), "not a saved sumwise"),
        (sealed(b"", version=4), "version 4, newer.*upgrade"),
        (sealed(body_of_base()) + b"\0", "altered"),
        (sealed(body_of_base(n_states=2**59)), "altered.*length"),
        (sealed(body_of_base(axes=[2**28])), "altered.*length"),
    ],
)
def test_bad_files_say_what_they_are(data, message, tmp_path):
    with pytest.raises(ValueError, match=f"file: .*{message}"):
        load_bytes(data, tmp_path)


def test_every_cut_and_every_changed_byte_is_noticed(tmp_path):
    data = (FIXTURES / "v1_capped.sumwise").read_bytes()
    for at in range(len(data)):
        with pytest.raises(ValueError, match="truncated"):
            load_bytes(data[:at], tmp_path)
        with pytest.raises(ValueError, match="altered" if at >= 8 else "not a saved"):
            load_bytes(data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1 :], tmp_path)


def test_file_errors_name_the_path(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        sw.Accumulator.load(tmp_path / "absent")
    with pytest.raises(FileNotFoundError, match="absent"):
        sw.Accumulator().save(tmp_path / "absent" / "file")
    with pytest.raises(IsADirectoryError):
        sw.Accumulator().save(tmp_path)


@posix
def test_saving_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(mode=0o600)
    link.symlink_to(target)
    sample("plain").save(link)
    assert link.is_symlink()
    assert (sw.Accumulator.load(target).n_states, target.stat().st_mode & 0o777) == (60, 0o600)


@posix
def test_a_full_disk_leaves_the_old_file(tmp_path):
    import resource

    sample("capped").save(tmp_path / "a")
    before, limits = (tmp_path / "a").read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match=os.strerror(errno.EFBIG)):
            sample("plain").save(tmp_path / "a")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert ((tmp_path / "a").read_bytes(), os.listdir(tmp_path)) == (before, ["a"])


SAVE_FOR_EVER = """
import sys, numpy as np, sumwise as sw
draws = sw.Accumulator()
draws.update(np.arange(100_000), log_p=np.zeros(100_000))
for _ in range(10_000):
    draws.save(sys.argv[1])
    print(flush=True)
"""


@pytest.mark.parametrize("delay", [0.001, 0.004, 0.02])
def test_a_kill_leaves_a_whole_file(delay, tmp_path):
    command = [sys.executable, "-c", SAVE_FOR_EVER, tmp_path / "a"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as saver:
        saver.stdout.readline()
        time.sleep(delay)
        saver.kill()
    assert sw.Accumulator.load(tmp_path / "a").n_draws == 100_000
