"""`save` treats the path as an ordinary write would."""

import errno
import os
import threading

import pytest
import sumwise as sw

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and owners")


@pytest.fixture
def draws():
    accumulator = sw.Accumulator()
    accumulator.update(["A", "A", "B"], p=[2, 2, 1])
    return accumulator


@posix
def test_links_lead_to_a_file_that_is_not_there_yet(draws, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("runs")
    os.symlink("runs/latest", "link")
    os.symlink("../runs/third", "runs/latest")
    draws.save("link")
    assert all(map(os.path.islink, ["link", "runs/latest"]))
    assert sw.Accumulator.load("runs/third").n_draws == 3
    assert sorted(os.listdir("runs")) == ["latest", "third"]


@posix
@pytest.mark.parametrize(("target", "code"), [("link", errno.ELOOP), ("absent/a", errno.ENOENT)])
def test_a_link_that_leads_nowhere_stays(target, code, draws, tmp_path):
    (tmp_path / "link").symlink_to(target)
    with pytest.raises(OSError, match=os.strerror(code)):
        draws.save(tmp_path / "link")
    assert (tmp_path / "link").is_symlink()


def test_a_read_only_file_is_left_alone(draws, tmp_path):
    path = tmp_path / "final"
    path.write_text("kept")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="final: the file is read-only"):
        draws.save(path)
    assert (path.read_text(), os.listdir(tmp_path)) == ("kept", ["final"])
    path.chmod(0o644)
    draws.save(path)
    assert sw.Accumulator.load(path).n_draws == 3


@posix
def test_the_owner_and_the_group_stay(draws, tmp_path):
    is_root = os.geteuid() == 0
    groups = [4321] if is_root else sorted(set(os.getgroups()) - {os.getegid()})
    if not groups:
        pytest.skip("this user has one group")
    path, owners = tmp_path / "shared", (1234 if is_root else os.geteuid(), groups[0])
    path.touch()
    os.chown(path, *owners)
    path.chmod(0o660)
    draws.save(path)
    found = path.stat()
    assert (found.st_uid, found.st_gid, found.st_mode & 0o777) == (*owners, 0o660)


def test_a_reader_only_delays_a_save(draws, tmp_path):
    path = tmp_path / "watched"
    sw.Accumulator().save(path)
    with path.open("rb") as reader:
        closing = threading.Timer(0.05, reader.close)
        closing.start()
        draws.save(path)
        closing.join()
    assert sw.Accumulator.load(path).n_draws == 3
