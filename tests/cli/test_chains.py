"""Chains from files get the numbers and the warnings that they get in Python."""

import warnings
from dataclasses import asdict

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
    found = {key: np.nan if item is None else item for key, item in document["diagnostics"].items()}
    numbers = {k: np.nan if v is None else v for k, v in asdict(expected.diagnostics).items()}
    assert found == pytest.approx(numbers, nan_ok=True)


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
    for files in ("0.csv 1.csv 2.csv 3.csv", "0.sumwise 1.csv 2.sumwise 3.csv"):
        assert_same_numbers(command.json(f"{files} {COLUMNS} --chain-per-file"), in_python(states))
    assert "at least 4" in command.error("estimate 0.sumwise 1.sumwise --chain-per-file")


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
        monkeypatch.setattr(f"sumwise.cli._gathering.pools.{pool}.add", fail)
    assert cure in command.error(f"estimate a.csv {COLUMNS} {flags}")
