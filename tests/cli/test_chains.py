"""Chains from files, against the library and against exact answers."""

import numpy as np
import polars as pl
import pytest
import sumwise as sw
from metropolis import metropolis, spin_glass
from scipy import stats

COLUMNS = "--state state --log-p log_p --f f"
SPACE = spin_glass()


def table(states):
    """Rows in the order of time, with the chains interleaved."""
    chain, flat = np.arange(states.size) % len(states), states.T.ravel()
    columns = {"state": flat, "log_p": SPACE.log_p[flat], "f": SPACE.f[flat, 0], "chain": chain}
    return pl.DataFrame(columns)


def assert_as_in_python(document, states):
    expected = sw.estimate_chains(states, SPACE.f[states, 0], log_p=SPACE.log_p[states])
    for ours, theirs in ((document["f"]["f"], expected), (document["log_z"], expected.log_z)):
        assert ours["value"] == pytest.approx(theirs.value)
        assert ours["confidence_interval"] == pytest.approx(theirs.confidence_interval())
    assert document["diagnostics"]["n_chains"] == len(states)


@pytest.mark.parametrize("shape", [(1, 2048), (2, 1024), (4, 500), (40, 100)])
def test_a_column_of_chains(command, rng, shape, monkeypatch):
    monkeypatch.setattr("sumwise.cli._readers.blocks.BLOCK_SIZE", 5000)
    states = metropolis(SPACE, shape, rng, thin=8)
    table(states).write_csv("a.csv")
    table(states).write_parquet("a.parquet")
    for name in ("a.csv", "a.parquet"):
        assert_as_in_python(command.json(f"{name} {COLUMNS} --chain chain"), states)


def test_a_file_for_each_chain_saved_or_not(command, rng):
    states = metropolis(SPACE, (4, 500), rng, thin=8)
    for k, chain in enumerate(states):
        table(chain[np.newaxis]).write_csv(f"{k}.csv")
        command.text(f"estimate {k}.csv {COLUMNS} --save {k}.sumwise")
    for files in ("0.csv 1.csv 2.csv 3.csv", "0.sumwise 1.csv 2.sumwise 3.csv"):
        assert_as_in_python(command.json(f"{files} {COLUMNS} --chain-per-file"), states)
    assert "at least 4 chains" in command.error("estimate 0.sumwise 1.sumwise --chain-per-file")


def test_a_chain_goes_on_in_the_next_file(command, rng):
    states = metropolis(SPACE, (4, 500), rng, thin=8)
    table(states[:, :200]).write_csv("a.csv")
    table(states[:, 200:]).write_parquet("b.parquet")
    assert_as_in_python(command.json(f"a.csv b.parquet {COLUMNS} --chain chain"), states)


def test_warm_up_and_unnamed_chains_are_warned_of(command, rng):
    states = metropolis(SPACE, (8, 500), rng, start=np.argmin(SPACE.log_p))
    table(states).write_csv("a.csv")
    assert "first sixteenth" in command.json(f"a.csv {COLUMNS} --chain chain")["warnings"][-1]
    assert "--chain" in command.json(f"a.csv {COLUMNS}")["warnings"][0]


@pytest.mark.parametrize("shape", [(1, 1500), (20, 75)], ids=["uneven blocks", "shared tables"])
def test_coverage_where_the_folds_differ_from_pythons(command, rng, shape, monkeypatch):
    monkeypatch.setattr("sumwise.cli._chains._MOST_APART", 8)
    repeats, n_covered = 150, 0
    for states in metropolis(SPACE, (repeats, *shape), rng, thin=6):
        np.savez("a.npz", **table(states).to_dict())
        low, high = command.json(f"a.npz {COLUMNS} --chain chain")["f"]["f"]["confidence_interval"]
        n_covered += low <= SPACE.mean[0] <= high
    assert stats.binom.cdf(n_covered, repeats, 0.95) > 1e-3
