"""Chains from files get the numbers and the warnings that they get in Python."""

import warnings
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import sumwise as sw
from metropolis import metropolis, spin_glass
from sumwise.cli._wording import in_command_terms

COLUMNS = "--state state --log-p log_p --f f"
SPACE = spin_glass()


def table(states, steepness=1.0):
    """Rows in the order of time, with the chains interleaved."""
    chain, flat = np.arange(states.size) % len(states), states.T.ravel()
    log_p = steepness * SPACE.log_p[flat]
    return pl.DataFrame({"state": flat, "log_p": log_p, "f": SPACE.f[flat, 0], "chain": chain})


def in_python(chains, steepness=1.0):
    f, log_p = [SPACE.f[c, 0] for c in chains], [steepness * SPACE.log_p[c] for c in chains]
    with warnings.catch_warnings(action="ignore", category=sw.ReliabilityWarning):
        return sw.estimate_chains(list(chains), {"f": f}, log_p=log_p)


def assert_same_numbers(document, expected):
    for ours, theirs in ((document["f"]["f"], expected["f"]), (document["log_z"], expected.log_z)):
        assert ours["value"] == pytest.approx(theirs.value, rel=1e-10)
        assert ours["confidence_interval"] == pytest.approx(theirs.confidence_interval(), rel=1e-8)
    assert (document["n_draws"], document["n_states"]) == (expected.n_draws, expected.n_states)


def assert_as_in_python(document, chains, steepness=1.0):
    expected = in_python(chains, steepness)
    assert_same_numbers(document, expected)
    assert document["warnings"] == in_command_terms(expected.warnings)
    for name, number in expected.to_dict()["diagnostics"].items():
        assert [*np.ravel(document["diagnostics"][name])] == pytest.approx([*np.ravel(number)])


@pytest.mark.parametrize("shape", [(1, 1501), (3, 700), (4, 500), (300, 20)])
def test_a_column_of_chains(command, rng, shape, monkeypatch):
    monkeypatch.setattr("sumwise.cli._readers.blocks.BLOCK_SIZE", 5000)
    states = metropolis(SPACE, shape, rng, thin=4)
    table(states).write_csv("a.csv")
    table(states).write_parquet("a.parquet")
    for name in ("a.csv", "a.parquet"):
        assert_as_in_python(command.json(f"{name} {COLUMNS} --chain chain"), states)


@pytest.mark.parametrize("is_counted", [False, True], ids=["a row a draw", "a row a stay"])
def test_a_log_p_of_the_wrong_sign_is_warned_of(command, rng, is_counted):
    for states in metropolis(SPACE, (5, 4, 1000), rng):
        for k, chain in enumerate(states):
            starts = np.flatnonzero(np.diff(chain, prepend=-1) | (not is_counted))
            rows = table(chain[np.newaxis, starts], steepness=-1)
            rows.with_columns(n=np.diff(starts, append=len(chain))).write_csv(f"{k}.csv")
        document = command.json(f"?.csv {COLUMNS} --count n --chain-per-file")
        assert document["warnings"]
        assert_as_in_python(document, states, steepness=-1)


def test_a_file_for_each_chain_saved_or_not(command, rng):
    states = metropolis(SPACE, (4, 500), rng, thin=8)
    for k, chain in enumerate(states):
        table(chain[np.newaxis]).write_csv(f"{k}.csv")
        command.text(f"estimate {k}.csv {COLUMNS} --save {k}.sumwise")
    assert_same_numbers(command.json(f"?.csv {COLUMNS} --chain-per-file"), in_python(states))
    expected = sw.combine_chains([sw.Accumulator.load(f"{k}.sumwise") for k in range(4)])
    for files in ("?.sumwise", "0.sumwise 1.csv 2.sumwise 3.csv"):
        assert_same_numbers(command.json(f"{files} {COLUMNS} --chain-per-file"), expected)
    assert "at least 4" in command.error("estimate 0.sumwise 1.sumwise --chain-per-file")


def streamed(chains, **settings):
    accumulator = sw.ChainAccumulator(len(chains), **settings)
    accumulator.update(chains, {"f": SPACE.f[chains, 0]}, log_p=SPACE.log_p[chains])
    return accumulator


def test_chains_under_a_cap(command, rng):
    states = metropolis(SPACE, (4, 2000), rng, thin=4)
    table(states).write_csv("a.csv")
    document = command.json(f"a.csv {COLUMNS} --chain chain --max-states 20")
    assert_same_numbers(document, streamed(states, max_states=20).estimate())


def test_chains_that_are_saved_and_merged(command, rng):
    states = metropolis(SPACE, (4, 2000), rng, thin=4)
    for name, half in zip("ab", (states[:2], states[2:]), strict=True):
        table(half).write_csv(f"{name}.csv")
        command.text(f"estimate {name}.csv {COLUMNS} --chain chain --save {name}")
    assert "in 4 chains" in command.text("merge a b -o all")
    both = streamed(states[:2]) + streamed(states[2:])
    for arguments in ("all", "a b"):
        assert_same_numbers(command.json(arguments), both.estimate())
    assert_same_numbers(command.json("all --skip 25%"), both.estimate(skip=0.25))
    assert sw.ChainAccumulator.load("all").n_chains == 4
    document = command.json(f"a b.csv {COLUMNS} --chain chain")
    assert (document["n_draws"], document["diagnostics"]["n_chains"]) == (8000, 4)
    assert document["f"]["f"]["plain"]["value"] == pytest.approx(SPACE.f[states, 0].mean())

    assert "--chain-per-file" in command.error(f"estimate a b.csv {COLUMNS}", status=2)
    assert "leave --max-states out" in command.error("estimate a --max-states 5")
    command.text(f"estimate b.csv {COLUMNS} --save unordered")
    assert "saved as independent draws" in command.error("merge a unordered -o c")
    command.write(Path("a").read_bytes(), "copy")
    assert command.json("a copy")["warnings"]


def test_a_bare_series(command, rng):
    x = rng.normal(size=(2, 4000)).cumsum(axis=1)
    x = x[:, 10:] - x[:, :-10]  # each is a sum of ten steps
    expected = sw.estimate_chains(None, {"x": x})["x"]
    pl.DataFrame({"x": x.T.ravel(), "c": np.arange(x.size) % 2}).write_csv("a.csv")
    np.savez("a.npz", x=x, c=[0, 1])
    for k in range(2):
        np.savetxt(f"{k}.dat", x[k], header="x")
    for source in ("a.csv --chain c", "a.npz --chain c", "?.dat --chain-per-file"):
        found = command.json(f"{source} --f x")["f"]["x"]
        assert found["confidence_interval"] == pytest.approx(expected.confidence_interval())
    shown = command.text("estimate 0.dat --chain-per-file --f 1 --skip 90 --save a --plot a.svg")
    assert "draws in a block" in Path("a.svg").read_text()
    assert "3,900 draws in 1 chain; autocorrelation time" in shown
    assert "log Z" not in shown + command.text("estimate a")
    assert "--f and --chain-per-file" in command.error("estimate 0.dat --f x", status=2)


def test_a_bad_row_among_streamed_chains_is_pointed_at(command):
    command.write("s,l,f,c\na,0,1,x\nb,0,2,y\nb,0,nan,x\na,0,1,y\n")
    for flags in ("--state s --log-p l --max-states 9", ""):
        error = command.error(f"estimate draws.csv --f f --chain c {flags}")
        assert "line 4, column 3 (f): f is NaN" in error


def test_streamed_chains_allow_for_rounded_energies(command, rng):
    states = metropolis(SPACE, (4, 2000), rng, thin=4)
    rows = table(states).with_columns(e=(100.001 - pl.col("log_p") / 0.37).round(2))
    rows.write_csv("a.csv")
    line = "a.csv --state state --energy e --beta 0.37 --f f --chain chain --max-states 99"
    assert command.json(line)["diagnostics"]["log_p_step"] == pytest.approx(0.0037)


def test_a_chain_goes_on_in_the_next_file(command, rng):
    states = metropolis(SPACE, (4, 500), rng, thin=8)
    table(states[:, :200]).write_csv("a.csv")
    table(states[:, 200:]).write_parquet("b.parquet")
    line = f"a.csv b.parquet {COLUMNS} --chain chain"
    assert_as_in_python(command.json(line), states)
    assert_as_in_python(command.json(f"{line} --skip 250"), states[:, 250:])
    assert_as_in_python(command.json(f"{line} --skip 10%"), states[:, 50:])
    pieces = [*states[:, 20:200], *states[:, 230:]]
    assert_as_in_python(command.json(f"{line} --skip 0.1 --chain-per-file"), pieces)


def test_warm_up_and_unnamed_chains_are_warned_of(command, rng):
    states = metropolis(SPACE, (8, 500), rng, start=np.argmin(SPACE.log_p))
    table(states).write_csv("a.csv")
    assert "--skip" in command.json(f"a.csv {COLUMNS} --chain chain")["warnings"][-1]
    assert "--chain" in command.json(f"a.csv {COLUMNS}")["warnings"][0]


def test_round_off_where_f_is_zero(command):
    rows = "a,1,1e-16,1\na,1,0,2\nb,1,4,1\na,1,-1e-16,2\nb,1,4,2\na,1,0,1\n"
    command.write("s,p,f,c\n" + rows * 20)
    assert command.json("draws.csv --state s --p p --f f --chain c")["n_states"] == 2


def test_steps_are_no_chains(command, rng):
    rows = table(metropolis(SPACE, (2, 200), rng))
    rows.with_columns(k=np.arange(400), step=np.arange(400) // 2).write_csv("a.csv")
    for column in ("k", "step"):
        warning = command.json(f"a.csv {COLUMNS} --chain {column}")["warnings"][0]
        assert "labels look like steps" in warning


def test_over_a_million_chains(command):
    k = np.arange(1_000_001)
    np.savez("a.npz", s=k % 2, p=np.ones(len(k)), k=k)
    assert command.json("a.npz --state s --p p --chain k")["diagnostics"]["n_chains"] == len(k)


@pytest.mark.parametrize(("flags", "cure"), [("", "--max-states"), ("--chain chain", "k-th row")])
def test_the_cure_for_a_lack_of_memory_suits_the_draws(command, rng, monkeypatch, flags, cure):
    def fail(*_):
        raise MemoryError

    table(metropolis(SPACE, (4, 10), rng)).write_csv("a.csv")
    for pool in ("IndependentPool", "ChainPool"):
        monkeypatch.setattr(f"sumwise.cli._pools.{pool}.add", fail)
    assert cure in command.error(f"estimate a.csv {COLUMNS} {flags}")
