"""Which state a row is: the same in every format, and the same as in Python, for good."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sumwise as sw

pytestmark = pytest.mark.usefixtures("any_block_size")


def saved_states(command, arguments):
    command.text(f"estimate {arguments} --save out.sumwise")
    return set(map(tuple, sw.Accumulator.load("out.sumwise").table().hash.tolist()))


def hashes(states):
    return {tuple(sw.hash_states([state])[0].tolist()) for state in states}


CELLS = {
    "1": 1,
    "-7": -7,
    "01": "01",
    "001": "001",
    "NA": "NA",
    "nan": "nan",
    "inf": "inf",
    "null": "null",
    "1e3": "1e3",
    "2.5": 2.5,
    "3.0D+00": 3,
    "False": 0,
    str(2**53 + 1): 2**53 + 1,
    str(2**70): 2**70,
    str(2**70 + 1): 2**70 + 1,
    "1" * 20: int("1" * 20),
    "1" * 21: "1" * 21,
    "1" * 200 + "0": "1" * 200 + "0",
    "0" * 200 + "1": "0" * 200 + "1",
    "+-+-": "+-+-",
    "über": "über",
}


@pytest.mark.parametrize("name", ["draws.csv", "draws.parquet", "draws.npz"])
def test_cells_are_the_documented_states(command, name):
    columns = {"s": list(CELLS), "p": [1.0] * len(CELLS)}
    pl.DataFrame(columns).write_csv("draws.csv")
    pl.DataFrame(columns).write_parquet("draws.parquet")
    np.savez("draws.npz", **columns)
    assert saved_states(command, f"{name} --state s --p p") == hashes(CELLS.values())
    assert saved_states(command, f"{name} --state s --p p --state-as text") == hashes(CELLS)


def test_padded_numbers_on_request(command):
    command.write("s,p\n01,1\n1,1\n1.0,1\nx,1\n")
    assert saved_states(command, "draws.csv --state s --p p --state-as number") == hashes([1, "x"])


def test_rows_of_spins_are_one_state_in_every_format(command, rng):
    spins, p = rng.choice(np.int8([-1, 1]), size=(12, 11)), np.ones(12)
    wide = pl.DataFrame({f"s{j}": spins[:, j] for j in range(11)} | {"p": p})
    wide.write_csv("wide.csv")
    wide.cast(pl.Float32).write_csv("floats.csv")
    wide.select(reversed(wide.columns)).write_csv("reversed.csv")
    wide.write_parquet("wide.parquet")
    wide.cast({"s1": pl.Float64, "s2": pl.String}).write_parquet("mixed.parquet")
    pl.DataFrame({"s": spins, "p": p}).write_parquet("arrays.parquet")
    pl.DataFrame({"s": spins.tolist(), "p": p}).write_parquet("lists.parquet")
    np.savetxt("wide.dat", wide.to_numpy(), header=" ".join(wide.columns))
    np.savez("rows.npz", s=spins, p=p)
    np.savez_compressed("fortran.npz", s=np.asfortranarray(spins, ">i4"), p=p)
    Path("packed.gz").write_bytes(gzip.compress(Path("wide.parquet").read_bytes()))
    for path in sorted(Path().iterdir()):
        assert saved_states(command, f"{path} --state 's*' --p p") == hashes(spins), path


@pytest.mark.parametrize(
    "states",
    [
        [True, False],
        [0.1, -0.0, 1e-300, 1e22],
        np.uint64([2**64 - 1, 2**63, 5]),
        ["01", "1", "NA"],
        pd.Categorical(["01", "10", "x"]),
    ],
    ids=repr,
)
def test_csv_and_parquet_merge_to_the_same_states(command, states):
    frame = pd.DataFrame({"s": states, "t": "x", "p": 1.0})
    frame.to_csv("a.csv", index=False)
    frame.to_parquet("a.parquet")
    for state in ("s", "s,t"):
        result = command.json(f"a.csv a.parquet --state {state} --p p")
        assert (result["n_draws"], result["n_states"]) == (2 * len(frame), len(frame))


def test_token_lists_and_bytes(command):
    for states in ([[1, 2], [1, 2, 0], [], [3, 4]], [b"a", b"a\0", b"1"]):
        pl.DataFrame({"s": states, "p": 1.0}).write_parquet("a.parquet")
        assert saved_states(command, "a.parquet --state s --p p") == hashes(states)


def test_files_that_name_states_differently_are_noticed(command):
    draws = sw.Accumulator()
    draws.update(["10", "11"], p=[1, 1], counts=[50, 50])
    draws.save("strings.sumwise")
    command.write("s,p,n\n10,1,50\n11,1,50\n")
    line = "draws.csv strings.sumwise --state s --p p --count n"
    assert "--state-as text" in command.json(line)["warnings"][0]
    result = command.json(f"{line} --state-as text")
    assert (result["n_states"], result["warnings"]) == (2, [])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"s": [1, 2, None]}, "row 3, column 1 (s): the value is missing"),
        ({"s": [[1], [2], [3, None]]}, "row 3, column 1 (s): the value is missing"),
        ({"s": [1.0, 2.0, np.nan]}, "row 3, column 1 (s): NaN is no state"),
        ({"s": [{"a": 1}] * 3}, "column 1 (s): it has type struct"),
        ({"p": [1.0, 1.0, -1.0]}, "row 3, column 2 (p): p is -1.0"),
        ({"p": ["1", "1", "x"]}, "row 3, column 2 (p): 'x' is not a number"),
        ({"f": [[1, 2], [1, 2], [1, np.inf]]}, "row 3, column 3 (f): f is inf"),
        ({"n": [1, 1, 1.5]}, "row 3, column 4 (n): the count is 1.5"),
        ({"n": [1, 1, -1]}, "row 3, column 4 (n): the count is -1"),
    ],
)
def test_errors_in_parquet_name_row_and_column(command, columns, message):
    sound = {"s": [1, 2, 3], "p": 1.0, "f": 0.0, "n": 1}
    pl.DataFrame(sound | columns, strict=False).write_parquet("a.parquet")
    error = command.error("estimate a.parquet --state s --p p --f f --count n")
    assert f"a.parquet, {message}" in error


@pytest.mark.parametrize("sound", [b"state", np.float64(0.3).tobytes()], ids=["name", "number"])
def test_damaged_parquet(command, sound):
    frame = pd.DataFrame({"state": [1], "p": [0.3]})
    content = frame.to_parquet(compression=None, write_page_checksum=True)
    command.write(content.replace(sound, b"\xff" + sound[1:]), "a.parquet")
    assert "file is damaged" in command.error("estimate a.parquet --state state --p p")


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"s": np.array([1, "a"], dtype=object)}, "column 1 (s): it has type object"),
        ({"s": np.arange(3)}, "column 1 (s): it has shape (3,), but p has 2 rows"),
        ({"p": 1.0}, "column 2 (p): it is one value"),
        ({"p": np.ones((2, 5))}, "column 2 (p): each row has shape (5,)"),
    ],
)
def test_errors_in_npz_name_the_array(command, arrays, message):
    np.savez("a.npz", **{"s": [1, 2], "p": [1, 1]} | arrays)
    assert f"a.npz, {message}" in command.error("estimate a.npz --state s --p p")
