"""Each flag gives what the library gives, and the output is safe for programs and terminals."""

import os
import re
import subprocess
import sys
import tracemalloc
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import polars as pl
import pytest
import sumwise as sw
from models import CRITICAL_BETA, ising
from support import ROOT

COLUMNS = "--state state --log-p log_p --f e,m"


@pytest.fixture
def draws(command, rng):
    """Ising draws, as the library's arguments and as draws.csv, a.csv and b.csv."""
    draws = ising().draw(2000, rng)
    log_p, (e, m) = draws["log_p"], draws["f"].T
    columns = {"state": draws["states"], "log_p": log_p, "p": np.exp(log_p), "e": e, "m": m}
    frame = pl.DataFrame(columns)
    frame.write_csv("draws.csv")
    frame[:700].write_csv("a.csv")
    frame[700:].select(reversed(frame.columns)).write_csv("b.csv")
    return draws


def assert_same(document, result):
    for key in ("value", "standard_error"):
        assert [f[key] for f in document["f"].values()] == pytest.approx(getattr(result, key))
        assert document["log_z"][key] == pytest.approx(getattr(result.log_z, key))
    assert (document["n_draws"], document["n_states"]) == (result.n_draws, result.n_states)


@pytest.mark.parametrize(
    "arguments",
    [
        f"draws.csv {COLUMNS}",
        f"draws.csv {COLUMNS} --threads 1",
        f"a.csv b.csv {COLUMNS}",
        f"'[ab].csv' {COLUMNS}",
        "a.csv b.csv --state state --log-p log_p --f '[em]'",
        "draws.csv --state STATE --log-p 'Log P' --f e --f m",
        "draws.csv --state 1 --p 3 --f 4-",
        f"draws.csv --state 'st*' --energy e --beta {16 * CRITICAL_BETA} --f 4-5",
    ],
)
def test_ways_to_give_the_same_draws(command, draws, arguments):
    assert_same(command.json(arguments), sw.estimate(**draws))


@pytest.mark.parametrize("method", ["unbiased", "calibrated", "horvitz_thompson"])
def test_methods(command, draws, method):
    log_z = None if method == "unbiased" else float(ising().log_z)
    flags = f"--method {method}" + (f" --log-z {log_z}" if log_z else "")
    expected = sw.estimate(**draws, method=method, log_z=log_z)
    assert_same(command.json(f"draws.csv {COLUMNS} {flags}"), expected)


def test_counts_a_cap_and_a_tolerance(command, draws):
    pl.read_csv("draws.csv").group_by(pl.all()).len().write_csv("counted.csv")
    assert_same(command.json(f"counted.csv {COLUMNS} --count len"), sw.estimate(**draws))
    capped = sw.Accumulator(max_states=40)
    capped.update(**draws)
    assert_same(command.json(f"draws.csv {COLUMNS} --max-states 40"), capped.estimate())
    command.write("s,l\na,0\na,0.01\n")
    assert "raise --tolerance" in command.error("estimate draws.csv --state s --log-p l")
    assert command.json("draws.csv --state s --log-p l --tolerance 0.1")["n_states"] == 1


def test_save_merge_and_go_on(command, draws):
    expected = sw.estimate(**draws)
    for name in "ab":
        command.text(f"estimate {name}.csv {COLUMNS} --save {name}.sumwise")
    assert "all.sumwise: 2,000 draws" in command.text("merge a.sumwise b.sumwise -o all.sumwise")
    assert sw.Accumulator.load("all.sumwise").estimate().labels == ("e", "m")
    for arguments in ("all.sumwise", "a.sumwise b.sumwise", f"b.csv a.sumwise {COLUMNS}"):
        assert_same(command.json(arguments), expected)
    assert "not used" in command.json(f"all.sumwise {COLUMNS}")["notes"][0]
    command.pipe(Path("all.sumwise").read_bytes())
    assert_same(command.json("-"), expected)
    command.text(f"estimate a.sumwise b.csv {COLUMNS} --save a.sumwise --overwrite")
    assert_same(command.json("a.sumwise"), expected)


@pytest.mark.parametrize(
    "line",
    [
        f"estimate a.csv {COLUMNS} --save a.csv --overwrite",
        f"estimate --save a.csv b.csv {COLUMNS}",
        f"estimate a.sumwise b.csv {COLUMNS} --save ./a.sumwise",
        f"estimate a.csv {COLUMNS} --plot link.png",
        f"estimate a.csv {COLUMNS} --plot new.png --save new.png",
        "merge a.sumwise b.sumwise -o b.sumwise",
        "merge a.sumwise b.sumwise -o a.csv",
        "merge a.sumwise ./a.sumwise -o new.sumwise",
    ],
)
def test_no_input_is_lost_or_doubled(command, draws, line):
    for name in "ab":
        command.text(f"estimate {name}.csv {COLUMNS} --save {name}.sumwise")
    os.link("a.csv", "link.png")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    command.error(line, status=2)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("", 2, "give its columns with --state"),
        ("--state state", 2, "exactly one of --log-p, --p and --energy"),
        ("--state state --energy e", 2, "--energy and --beta go together"),
        (f"{COLUMNS} --method calibrated", 2, "--method 'calibrated' needs --log-z"),
        (f"{COLUMNS} --log-z nan", 2, "--log-z is nan"),
        (f"{COLUMNS} --log-z -5", 1, "--log-z is -5.0, but"),
        (f"{COLUMNS} --max-states 0", 2, "--max-states"),
        (f"{COLUMNS} --max-states {2**70}", 2, "--max-states"),
        (f"{COLUMNS} --chain-per-file --log-z 0", 2, "--log-z is for independent draws"),
        (f"{COLUMNS} --chain-per-file --save x --top 3", 2, "cannot be used with --save on chains"),
        (f"{COLUMNS} --plot x.csv", 2, "no picture format"),
        (f"{COLUMNS} --save absent/x", 2, "a directory that exists"),
        (f"{COLUMNS} --encoding rot13", 2, "--encoding rot13 is unknown"),
        (f"{COLUMNS} --jsno", 2, "--json"),
        (f"{COLUMNS} absent.csv", 1, "absent.csv: No such file"),
        (f"{COLUMNS} m", 1, "put a comma before it"),
        ("--state state --log-p '*p'", 1, "--log-p *p means columns 2, 3"),
        ("--state a.csv b.csv --log-p 2", 1, "a pattern needs quotes"),
        ("--state 9 --log-p 2", 1, "--state 9 matches no column"),
    ],
)
def test_bad_options(command, draws, flags, status, message):
    assert message in command.error(f"estimate draws.csv {flags}", status)


def test_files_that_do_not_go_together(command, draws):
    command.text(f"estimate a.csv {COLUMNS} --save a.sumwise")
    command.text(f"estimate b.csv {COLUMNS} --save capped.sumwise --max-states 9")
    command.text("estimate b.csv --state state --energy e --beta 1 --f e,m --save hot.sumwise")
    assert "capped.sumwise: it was saved with --max-states 9" in command.error(
        "merge a.sumwise capped.sumwise -o x"
    )
    assert "the same state had" in command.error("merge a.sumwise hot.sumwise -o x")
    assert "with --f" in command.error("estimate a.sumwise b.csv --state state --log-p log_p --f e")
    assert "--save" in command.error("merge a.sumwise b.csv -o x", status=2)
    command.write(Path("a.sumwise").read_bytes()[:-9], "cut.sumwise")
    assert "cut.sumwise: the saved accumulator is truncated" in command.error(
        "estimate cut.sumwise"
    )
    assert not Path("x").exists()


def test_json_has_these_keys_for_good(command, draws):
    document = command.json(f"draws.csv {COLUMNS}")
    counts, numbers = {"n_draws", "n_states"}, {"value", "standard_error", "confidence_interval"}
    assert set(document) >= {"f", "log_z", "missing_mass", "notes", "warnings", *counts}
    assert set(document["log_z"]) >= numbers
    assert set(document["f"]["m"]) >= {"plain", "variance_reduction", *numbers}
    assert {"method", "p_value", "z_temperature"} <= set(document["diagnostics"])
    m = sw.estimate(**draws)[1]
    assert document["f"]["m"]["confidence_interval"] == pytest.approx(m.confidence_interval())
    assert document["f"]["m"]["plain"]["value"] == pytest.approx(draws["f"][:, 1].mean())


def test_what_is_unknown_is_null(command):
    command.write("s,p,f\na,1,0\nb,1,1\n")
    document = command.json("draws.csv --state s --p p --f f")
    assert document["log_z"]["value"] is document["log_z"]["standard_error"] is None
    assert "--count" in document["notes"][0]
    assert re.search("log Z +undetermined", command.text("estimate draws.csv --state s --p p"))


def test_complex_and_vector_f(command):
    np.savez("a.npz", s=[1, 1, 2], p=[2, 2, 1], z=[[0, 1j], [0, 1j], [1 + 2j, 1j]])
    f = command.json("a.npz --state s --p p --f z")["f"]
    assert f["z[0]"]["value"] == pytest.approx({"real": 0.43141375, "imag": 0.8628275})
    assert "z[1]" in command.text("estimate a.npz --state s --p p --f z")


def test_warnings_name_flags(command, draws):
    (warning,) = command.json("draws.csv --state state --energy e --beta 1 --log-z 30")["warnings"]
    assert "--chain" in warning
    assert "--log-z is too" in warning
    assert "_" not in warning


def test_users_text_cannot_drive_the_terminal(command):
    label = "\x1b]0;log_z\x07\u202e"
    command.write(f"s,{label},p\na,0,2\na,0,2\nb,1,1\n", "\x1b[2J\n.csv")
    line = "'\x1b[2J\n.csv' --state 1-2 --p p --f 2"
    assert command.text(f"estimate {line}").replace("\n", "").isprintable()
    assert list(command.json(line)["f"]) == [label]
    assert "\\x1b]0;log_z" in command.error(f"estimate {line} --count n")


def test_plot(command, draws):
    command.text(f"estimate draws.csv {COLUMNS} --plot a.svg")
    assert re.search("observed count.*weight.*replayed", Path("a.svg").read_text(), re.DOTALL)


@pytest.mark.parametrize(
    ("flags", "n_panels"),
    [
        ("--max-states 40", 2),
        ("--noisy", 2),
        ("--log-q log_p --log-z-q 20", 3),
        ("--chain-per-file", 1),
    ],
)
def test_plot_leaves_out_what_does_not_apply(command, draws, monkeypatch, flags, n_panels):
    saved = []
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda it, *_, **__: saved.append(it))
    command.text(f"estimate draws.csv {COLUMNS} {flags} --plot a.png")
    assert [len(figure.axes) for figure in saved] == [n_panels]


def test_a_missing_extra_is_named(command, monkeypatch):
    pl.DataFrame({"s": [1], "p": [1]}).write_parquet("a.parquet")
    for module in ("arrow", "parquet"):
        monkeypatch.delitem(sys.modules, f"sumwise.cli._readers.typed.{module}", raising=False)
    for package in ("pyarrow", "click"):
        monkeypatch.setitem(sys.modules, package, None)
        error = command.error("estimate a.parquet --state s --p p")
        assert f"needs {package}: pip install 'sumwise[cli]'" in error


def test_ctrl_c_saves_nothing(command, draws, monkeypatch, capsys):
    interrupt = Mock(side_effect=KeyboardInterrupt)
    monkeypatch.setattr("sumwise.cli._pools.IndependentPool.add", interrupt)
    assert sw.cli.main(f"estimate draws.csv {COLUMNS} --save run".split()) == 130
    assert capsys.readouterr() == ("", "\nsumwise: interrupted\n")
    assert not Path("run").exists()


def test_progress_shows_on_a_terminal_and_spares_the_output(command, draws, monkeypatch, capsys):
    quiet = command.text(f"estimate draws.csv {COLUMNS}")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert sw.cli.main(f"estimate draws.csv {COLUMNS}".split()) == 0
    out, err = capsys.readouterr()
    assert out == quiet
    assert re.search("draws.csv: .* rows", err)


def test_progress_knows_the_number_of_rows_while_threads_read_ahead(command, monkeypatch):
    totals = []
    monkeypatch.setattr("sumwise.cli._readers.blocks.BLOCK_SIZE", 1000)
    monkeypatch.setattr("tqdm.tqdm.update", lambda bar, n: totals.append(bar.total / (bar.n + n)))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    command.write("s,p\n" + "a,1\n" * 2499)
    assert sw.cli.main(["estimate", "draws.csv", "--state=s", "--p=p", "--threads=4"]) == 0
    assert totals == pytest.approx(10 / np.arange(1, 11), rel=0.01)


@pytest.mark.parametrize("flags", ["", "--chain-per-file"])
def test_the_file_is_never_held_whole(command, monkeypatch, flags):
    monkeypatch.setattr("sumwise.cli._readers.blocks.BLOCK_SIZE", 1 << 14)
    line = f"draws.csv --state s --p p --threads 2 {flags}"
    rows = "".join(f"{k % 7:030},1\n" for k in range(100))
    command.write("s,p\n" + rows)
    command.json(line)  # So that imports are not counted.
    command.write("s,p\n" + rows * 1000)
    tracemalloc.start()
    n_draws, peak = command.json(line)["n_draws"], tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert n_draws == 100_000
    assert peak < Path("draws.csv").stat().st_size / 5


def test_json_is_what_python_gives(command, draws):
    expected = sw.estimate(**draws | {"f": dict(zip("em", draws["f"].T, strict=True))})
    assert command.json(f"draws.csv {COLUMNS}") == expected.to_dict()


def test_columns_named_like_options_keep_their_names(command):
    command.write("s,p,method,tolerance\n" + "a,2,1,3\na,2,1,3\nb,1,1,3\n" * 20)
    (found,) = command.json("draws.csv --state s --p p --f method,tolerance")["findings"]
    assert (found["code"], "--" in found["text"]) == ("never-varied", False)
    assert re.search("method.*tolerance", found["text"])
    for name in ("method", "tolerance"):
        command.text(f"estimate draws.csv --state s --p p --f {name} --save {name}")
    assert "--" not in command.error("merge method tolerance -o both")


def test_as_a_process_in_a_pipe(command, draws):
    line = [sys.executable, "-X", "importtime", "-m", "sumwise", "estimate", *COLUMNS.split()]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    run = subprocess.run(
        line, input=Path("draws.csv").read_bytes(), capture_output=True, env=environment
    )
    assert run.returncode == 0
    assert b"+/-" in run.stdout
    assert not re.search(b"scipy|pyarrow|matplotlib", run.stderr)


def test_the_manual_has_every_flag_and_its_example_runs(command):
    page = (ROOT / "docs" / "command.md").read_text()
    flags = re.findall(r"--[a-z-]+", command.text("estimate --help") + command.text("merge -h"))
    assert set(flags) - {"--help"} <= set(re.findall(r"--[a-z-]+", page))
    example = r"\$ cat (\S+)\n(.*?)\$ sumwise (.*?)\n(.*?)```"
    name, content, line, output = re.search(example, page, re.DOTALL).groups()
    command.write(content, name)
    assert command.text(line) == output
