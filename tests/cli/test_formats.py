"""Every format gives the answer and the state hashes of CSV, or an error that says where."""

import gzip
import json
import sys
from pathlib import Path

import h5py
import numpy as np
import polars as pl
import pyarrow as pa
import pytest
import sumwise as sw
from pyarrow import feather

pytestmark = pytest.mark.usefixtures("any_block_size")

COLUMNS = "--state s --log-p l --f f --count n"


def write_hdf5(frame, name, text=None, **settings):
    with h5py.File(name, "w") as file:
        for column in frame:
            values = column.to_numpy()
            if column.dtype == pl.String:
                values = np.array([item.encode() for item in column], text or h5py.string_dtype())
            file.create_dataset(f"run/{column.name}", data=values, **settings)


def zstd(content):
    return pa.compress(content, "zstd", asbytes=True)


WRITERS = {
    "JSON Lines": pl.DataFrame.write_ndjson,
    "JSON Lines from PowerShell": lambda frame, name: Path(name).write_bytes(
        frame.write_ndjson().replace("\n", "\r\n\r\n").encode("utf-16")
    ),
    "Arrow file": pl.DataFrame.write_ipc,
    "Arrow stream": lambda frame, name: frame.write_ipc_stream(name, compression="zstd"),
    "Feather": lambda frame, name: feather.write_feather(frame.to_arrow(), name, chunksize=3),
    "HDF5": write_hdf5,
    "HDF5 in chunks": lambda frame, name: write_hdf5(frame, name, "S16", compression="gzip"),
    "zstd": lambda frame, name: Path(name).write_bytes(
        zstd(frame[:2].write_csv().encode()) + zstd(frame[2:].write_csv().encode())
    ),
}


def saved(command, arguments):
    command.text(f"estimate {arguments} --save out.sumwise")
    return Path("out.sumwise").read_bytes()


@pytest.mark.parametrize("any_block_size", [16], indirect=True)
@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize(
    "states",
    [
        [-1, 2**53, 2**53 + 1],
        [0.1, 2.0, 1e22],
        ["01", "1", "é 2024-01-01"],
        np.uint64([2**64 - 1, 2**63, 5]),
    ],
    ids=["integers", "reals", "text", "unsigned"],
)
def test_the_same_table_as_from_csv(command, kind, states):
    rows = pl.DataFrame({"s": states, "l": np.log([3, 2, 1]), "f": [True, False, True], "n": 2})
    rows = rows[[0, 1, 0, 2, 0, 1]]
    rows.write_csv("a.csv")
    WRITERS[kind](rows, "a")
    expected = saved(command, f"a.csv {COLUMNS}")
    assert saved(command, f"a {COLUMNS}") == expected
    content = Path("a").read_bytes()
    command.pipe(content if kind == "zstd" else gzip.compress(content))
    assert saved(command, f"- {COLUMNS}") == expected


def json_lines(*rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


def hashes(command, arguments):
    saved(command, arguments)
    return set(map(tuple, sw.Accumulator.load("out.sumwise").table().hash.tolist()))


@pytest.mark.parametrize(
    "states",
    [
        [0.5, 2**53, 2**53 + 1],
        [1, 2**70, 2**70 + 1, 2.5],
        [42, "unknown", True],
        ["2024-01-01", "2024-01-01 00:00:00"],
        [[], [1, 2], [1, 2, 0], [2**64, "a"]],
        [[[1, 0], [0, 1]], [[0, 0], [0, 1]]],
    ],
    ids=repr,
)
def test_json_states_are_exact_whatever_comes_first(command, states):
    command.write(json_lines(*({"s": s, "p": 1, "other": [{}, s]} for s in states)))
    expected = {tuple(sw.hash_states([state])[0].tolist()) for state in states}
    assert hashes(command, "draws.csv --state s --p p") == expected


def test_json_keys_may_nest_and_come_in_any_order(command):
    first = {"out": {"text": "a", "score": {"p": 2}}, "f": 0}
    command.write(json_lines(first, first, {"f": True, "out": {"score": {"p": "1"}, "text": "b"}}))
    document = command.json("draws.csv --state text --p out.score.p --f f")
    assert document["f"]["f"]["value"] == pytest.approx(0.43141374905979496)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('{"s": 1}', ", column 2 (p): the value is missing"),
        ('{"s": null, "p": 1}', ", column 1 (s): the value is missing"),
        ('{"s": 1, "p": "x"}', ", column 2 (p): 'x' is not a number"),
        ('{"s": 1, "p": NaN}', ", column 2 (p): p is NaN"),
        ('{"s": {"a": 1}, "p": 1}', ", column 1 (s): "),
        ('{"s": 1, "p": 1', ": the line is not JSON"),
        ('{"s": 1, "p": 1} {"s": 1, "p": 1}', ": the line is not JSON"),
        ("null", ": the line is no JSON object"),
    ],
)
def test_errors_in_json_name_the_line(command, line, message):
    sound = json_lines({"s": 1, "p": 1})
    command.write(f"{sound}\n{sound}{line}\n{sound}")
    assert f"draws.csv, line 4{message}" in command.error("estimate draws.csv --state s --p p")


def test_json_that_is_still_being_written(command):
    text, line = json_lines(*[{"s": 1, "p": 0.25}] * 3), "draws.csv --state s --p p"
    command.write(text[:-3])
    document = command.json(line)
    assert document["n_draws"] == 2
    assert "line 3: the last line has no line end and looks cut off" in document["warnings"][0]
    command.write(text[:-1])
    assert (command.json(line)["n_draws"], command.json(line)["warnings"]) == (3, [])
    assert command.json(f"{line} --last-line drop")["n_draws"] == 2


def test_zstd_that_breaks_off(command, monkeypatch):
    monkeypatch.setattr("sumwise.cli._readers.blocks.BLOCK_SIZE", 1 << 16)
    command.write(zstd(b"s,p\n" + b"a,1\n" * 50_000) + zstd(b"b,1\n" * 100)[:-3])
    document = command.json("draws.csv --state s --p p")
    assert 45_000 < document["n_draws"] <= 50_000
    assert "the file is cut off here" in document["warnings"][0]


@pytest.mark.parametrize("kind", ["Arrow file", "Arrow stream", "HDF5"])
def test_an_unfinished_file(command, kind):
    WRITERS[kind](pl.DataFrame({"s": range(100), "p": 1.0}), "a")
    command.write(Path("a").read_bytes()[:-40], "a")
    assert "not yet finished" in command.error("estimate a --state s --p p")


def test_lists_of_categories_in_several_row_groups(command):
    states = [["a", "b"], ["c"], ["b", "a"], ["d"]]
    rows = pl.DataFrame({"s": states, "p": 1.0}).cast({"s": pl.List(pl.Categorical)})
    rows.write_parquet("a.parquet", row_group_size=2)
    expected = set(map(tuple, sw.hash_states(states).tolist()))
    assert hashes(command, "a.parquet --state s --p p") == expected


def test_integers_of_128_bits(command):
    rows = pl.DataFrame({"s": [1, 1], "p": 1.0, "id": pl.Series([1, 2**100], dtype=pl.Int128)})
    rows.write_parquet("a.parquet")
    rows.write_ipc("a.arrow")
    assert command.json("a.parquet --state s --p p")["n_draws"] == 2
    error = command.error("estimate a.parquet --state id --p p")
    assert "column 3 (id): pyarrow cannot read 128-bit integers" in error
    assert "a type that pyarrow cannot read" in command.error("estimate a.arrow --state s --p p")


def test_hdf5_paths_tables_and_lists(command):
    states = [[1, 2], [1, 2, 0], [3]]
    with h5py.File("a.h5", "w") as file:
        file["hot/table"] = np.array([(k, 1.0) for k in range(3)], [("k", ">i2"), ("p", "f4")])
        file["cold/p"] = np.ones(3)
        tokens = file.create_dataset("tokens", (3,), h5py.vlen_dtype("i4"))
        for i, state in enumerate(states):
            tokens[i] = state
    expected = set(map(tuple, sw.hash_states(states).tolist()))
    assert hashes(command, "a.h5 --state /tokens --p table/p") == expected
    assert command.json("a.h5 --state k --p /cold/p")["n_states"] == 3
    assert "any of cold/p, hot/table/p" in command.error("estimate a.h5 --state k --p p")


def test_netcdfs_packed_and_missing_values(command):
    with h5py.File("a.nc", "w") as file:
        file["s"], file["p"], file["f"] = [1, 1, 2], [2, 2, 1], np.int16([-2, -2, 0])
        file["f"].attrs.update(scale_factor=[0.5], add_offset=[1.0], _FillValue=[-99])
        file["g"] = [0, -99, 1]
        file["g"].attrs["_FillValue"] = [-99]
        file.create_dataset("planned", (3,), "f8", chunks=(2,))[:2] = 0
    value = command.json("a.nc --state s --p p --f f")["f"]["f"]["value"]
    assert value == pytest.approx(0.43141374905979496)
    error = command.error("estimate a.nc --state s --p p --f g")
    assert "row 2, column 2 (g): the value is missing" in error
    assert "never written" in command.json("a.nc --state s --log-p planned")["warnings"][0]


@pytest.mark.parametrize("axes", [(0, 1), (1, 0)], ids=["chains first", "draws first"])
def test_arrays_with_an_axis_for_the_chains(command, rng, axes):
    spins = rng.choice([-1, 1], (4, 30, 3))
    log_p, m = np.zeros((4, 30)), spins.sum(axis=2)
    expected = sw.estimate_chains(spins, m, log_p=log_p)
    arrays = {"z": spins.transpose(*axes, 2), "lp": log_p.transpose(axes), "m": m.transpose(axes)}
    arrays = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    np.savez("a.npz", chain=[*"abcd"], **arrays)
    with h5py.File("a.nc", "w") as file:
        file.update({f"posterior/{name}": array for name, array in arrays.items()})
        chain = file.create_dataset("posterior/chain", (4,), "f4")
        chain.make_scale("This is a netCDF dimension but not a netCDF variable.  4")
    for name in ("a.npz", "a.nc"):
        found = command.json(f"{name} --state z --log-p lp --f m --chain chain")["f"]["m"]
        assert found["confidence_interval"] == pytest.approx(expected.confidence_interval())
        assert "give --chain" in command.error(f"estimate {name} --state z --log-p lp")


@pytest.mark.parametrize(
    ("kind", "package", "extra"),
    [("HDF5", "h5py", "hdf5"), *((k, "pyarrow", "cli") for k in ("zstd", "JSON Lines", "Feather"))],
)
def test_a_missing_package_gets_its_install_command(command, monkeypatch, kind, package, extra):
    WRITERS[kind](pl.DataFrame({"s": [1, 2, 3], "p": 1}), "a")
    for module in ("arrow", "hdf5", "ipc", "json_lines"):
        monkeypatch.delitem(sys.modules, f"sumwise.cli._readers.typed.{module}", raising=False)
    monkeypatch.setitem(sys.modules, package, None)
    error = command.error("estimate a --state s --p p")
    assert f"needs {package}: pip install 'sumwise[{extra}]'" in error
