"""No reader leaves rows unread, or takes filler for draws, without saying so."""

import bz2
import gzip
import io
import lzma
import os
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import polars as pl
import pyarrow as pa
import pytest

with warnings.catch_warnings(action="ignore"):  # about the NumPy that it was built with
    import netCDF4

COLUMNS = "--state s --log-p l --f f"


def draws(n_draws, rng):
    k = rng.integers(1, 9, n_draws)
    return {"s": k, "l": np.full(n_draws, -2.0), "f": 70.0 + k}


def mean_of(document):
    return document["f"]["f"]["plain"]["value"]


def codes(document):
    return [each["code"] for each in document["findings"] if each["is_warning"]]


def arrow_stream(columns, **options):
    sink, table = io.BytesIO(), pa.table(columns)
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(**options)) as out:
        out.write_table(table, 40)
    return sink.getvalue()


def csv(columns):
    return pl.DataFrame(columns).write_csv().encode()


def hdf5(columns, path):
    with h5py.File(path, "w") as file:
        file.update(columns)


def written(write):
    def content(columns):
        write(columns, "part.npz")
        return Path("part.npz").read_bytes()

    return content


APPENDED = {
    "Arrow streams": arrow_stream,
    "Arrow streams of before 0.15": lambda c: arrow_stream(c, use_legacy_format=True),
    "Arrow streams of polars": lambda c: pl.DataFrame(c).write_ipc_stream(None).getvalue(),
    "padded Arrow streams": lambda c: arrow_stream(c) + bytes(9000),
    "gzip": lambda c: gzip.compress(csv(c)) + bytes(4),
    "bzip2": lambda c: bz2.compress(csv(c)) + bytes(70_000),
    "xz": lambda c: lzma.compress(csv(c)) + bytes(4),
    "zstd": lambda c: pa.compress(csv(c), "zstd", asbytes=True),
}
WHOLE = {
    "Feather": written(lambda c, path: pl.DataFrame(c).write_ipc(path)),
    "Parquet": written(lambda c, path: pl.DataFrame(c).write_parquet(path)),
    "npz": written(lambda c, path: np.savez(path, **c)),
    "HDF5": written(hdf5),
}


@pytest.mark.parametrize("kind", APPENDED)
def test_parts_that_were_appended_are_all_read(command, rng, kind):
    parts = [draws(n, rng) for n in (100, 100, 50)]
    command.write(b"".join(map(APPENDED[kind], parts)), "a")
    document = command.json(f"a {COLUMNS}")
    assert (document["n_draws"], codes(document)) == (250, [])
    assert mean_of(document) == pytest.approx(np.concatenate([c["f"] for c in parts]).mean())


@pytest.mark.parametrize("kind", WHOLE)
@pytest.mark.parametrize("sizes", [(100, 100), (100, 3), (3, 100), (50_000, 0)])
def test_files_that_were_joined_are_refused(command, rng, kind, sizes):
    first, second = (WHOLE[kind](draws(n, rng)) for n in sizes)
    command.write(first, "a")
    assert command.json(f"a {COLUMNS}")["n_draws"] == sizes[0]
    command.write(first + second, "a")
    assert "several files joined" in command.error(f"estimate a {COLUMNS}")


@pytest.mark.parametrize("kind", APPENDED | WHOLE)
def test_other_data_at_the_end_is_reported(command, rng, kind):
    command.write((APPENDED | WHOLE)[kind](draws(100, rng)) + csv(draws(100, rng)), "a")
    if kind == "HDF5":  # as in a file that is still being written
        assert codes(command.json(f"a {COLUMNS}")) == ["file-unfinished"]
    else:
        assert command.error(f"estimate a {COLUMNS}").startswith("sumwise: a: ")


@pytest.mark.parametrize("compress", [bz2.compress, lzma.compress, gzip.compress])
def test_a_later_part_that_is_damaged(command, rng, compress):
    part = compress(csv(draws(100, rng)))
    command.write(part + b"?" + part[1:], "a")
    assert "damaged" in command.error(f"estimate a {COLUMNS}")


def test_saved_accumulators_that_were_joined(command, rng):
    command.write(csv(draws(100, rng)))
    command.text(f"estimate draws.csv {COLUMNS} --save a")
    command.write(Path("a").read_bytes() * 2, "a")
    assert command.error("estimate a").startswith("sumwise: a: ")


def test_arrays_that_were_saved_in_turn_to_one_member(command, rng):
    with zipfile.ZipFile("a.npz", "w") as archive:
        for name, values in draws(100, rng).items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, values[:50])
                np.save(member, values[50:])
    assert "more data follows the array" in command.error(f"estimate a.npz {COLUMNS}")


def test_an_arrow_stream_whose_writer_was_killed(command, rng):
    killed = arrow_stream(draws(100, rng))[:-8]
    command.write(killed, "a")
    document = command.json(f"a {COLUMNS}")
    assert (document["n_draws"], codes(document)) == (100, ["file-unfinished"])
    command.write(killed + arrow_stream(draws(60, rng)), "a")
    assert command.json(f"a {COLUMNS}")["n_draws"] == 160
    command.write(arrow_stream(draws(9, rng)) + arrow_stream({"x": [1], **draws(1, rng)}), "a")
    assert "the columns change" in command.error(f"estimate a {COLUMNS}")


def test_zstd_with_a_long_window(command):
    # A frame with a window of 2^28 bytes, and one block that is stored as it is.
    text = b"s,p\na,1\n"
    block = (len(text) << 3 | 1).to_bytes(3, "little") + text
    command.write(b"\x28\xb5\x2f\xfd\x00" + bytes([18 << 3]) + block)
    assert "zstd -dc --long=31" in command.error("estimate draws.csv --state s --p p")


def test_trees_are_refused_by_name(command):
    command.write("#NEXUS\n[ID: 42]\nbegin trees;\n  tree gen.0 = [&U] (1:0.02,2:0.02);\nend;\n")
    assert "NEXUS" in command.error("estimate draws.csv --state 5 --log-p 2")


def netcdf(kind, stored, attributes, states=None, **settings):
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("draw", len(stored))
        states = np.arange(len(stored)) if states is None else states
        file.createVariable("s", states.dtype, "draw")[:] = states
        file.createVariable("l", "f8", "draw")[:] = -1.0
        variable = file.createVariable("f", kind, "draw", **settings)
        variable.set_auto_maskandscale(False)
        variable[:] = stored
        variable.setncatts(attributes)
    with netCDF4.Dataset("a.nc") as file, warnings.catch_warnings(action="ignore"):
        return file["f"][:]


@pytest.mark.parametrize(
    ("kind", "stored", "attributes", "settings"),
    [
        ("i1", [5, -56, -1], {"_Unsigned": "true"}, {}),
        ("i1", [5, -56, -1], {"_Unsigned": "false"}, {}),
        ("i1", [5, -56, -1], {"_Unsigned": "true", "scale_factor": 0.5}, {"fill_value": -1}),
        (">i2", [5, -56, 7], {"_Unsigned": "True", "add_offset": 2.0}, {"endian": "big"}),
        ("i1", [5, -56, -6], {"_Unsigned": "true", "valid_range": np.int8([0, -50])}, {}),
        ("i2", [5, -32767, 7], {}, {}),
        ("i2", [5, -32767, 7], {}, {"fill_value": False}),
        ("i2", [5, -32767, 7], {}, {"fill_value": 9}),
        ("i1", [5, -127, 7], {}, {"fill_value": False}),
        *(
            (k, [5, 6, netCDF4.default_fillvals[k]], {}, {})
            for k in ["u2", "i4", "u4", "i8", "u8", "f4", "f8"]
        ),
        ("f8", [5, -999, 7], {"valid_min": 0.0}, {}),
        ("f4", [5, 6, 7], {"valid_min": 5.0, "valid_max": 7.0}, {}),
        ("i2", [5, 6, 70], {"valid_max": np.int16(10), "scale_factor": 0.1}, {}),
        ("i2", [5, 6, 70], {"valid_range": np.int16([0, 99]), "valid_max": np.int16(9)}, {}),
        ("i2", [5, 6, 7], {"valid_min": 5.5, "missing_value": "none"}, {}),
        ("i4", [5, -2, 7], {"missing_value": np.int32([-1, -2])}, {}),
    ],
)
def test_netcdf_is_read_as_its_own_library_reads_it(command, kind, stored, attributes, settings):
    expected = netcdf(kind, np.array(stored, kind), attributes, **settings)
    if np.ma.is_masked(expected):
        row = np.argmax(expected.mask) + 1
        error = command.error(f"estimate a.nc {COLUMNS}")
        assert f"row {row}, column 2 (f): the value is missing" in error
    else:
        document = command.json(f"a.nc {COLUMNS}")
        assert mean_of(document) == pytest.approx(expected.mean())
        assert "file-unfinished" not in codes(document)


def test_netcdfs_default_filler_where_it_may_be_a_true_value(command):
    netcdf("f8", [1, 2, 3], {}, states=np.uint16([0, 1, 0xFFFF]))
    assert not codes(command.json(f"a.nc {COLUMNS}"))
    netcdf("u1", [1, 255, 3], {})
    assert "it holds 255" in command.json(f"a.nc {COLUMNS}")["warnings"][0]


def report(command, arguments):
    """All that the command says, whether it ends in an error or not."""
    try:
        return " ".join(command.json(arguments)["warnings"])
    except AssertionError:
        return command.error(f"estimate {arguments}")


@pytest.mark.parametrize(
    "settings", [{}, {"chunks": (500,)}, {"chunks": (4000,)}, {"fillvalue": 5}]
)
@pytest.mark.parametrize(("short", "n_written"), [("slf", 3000), ("slf", 3999), ("f", 3000)])
def test_hdf5_with_room_for_more_draws(command, rng, settings, short, n_written):
    with h5py.File("a.h5", "w") as file:
        for name, values in draws(4000, rng).items():
            n_rows = n_written if name in short else 4000
            file.create_dataset(name, (4000,), values.dtype, **settings)[:n_rows] = values[:n_rows]
    assert "never written" in report(command, f"a.h5 {COLUMNS}")


@pytest.mark.parametrize("order", ["chains first", "draws first", "table"])
def test_chains_that_stopped_early(command, rng, order):
    columns = {name: values.reshape(4, 500) for name, values in draws(2000, rng).items()}
    for values in columns.values():
        values[2, 450:] = 0
    if order == "table":
        columns = {"rows": np.rec.fromarrays([*columns.values()], names=[*columns])}
    hdf5(
        {k: v.T if order == "draws first" else v for k, v in columns.items()} | {"c": range(4)}, "a"
    )
    assert "never written" in report(command, f"a {COLUMNS} --chain c")


def test_netcdf_with_room_for_more_draws(command, rng):
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("draw", 400)
        for name, values in draws(300, rng).items():
            file.createVariable(name, values.dtype, "draw")[:300] = values
    assert "row 301" in command.error(f"estimate a.nc {COLUMNS}")


@pytest.mark.parametrize("beta", [0.01, 0.7, 4])
def test_true_zeros_are_not_taken_for_filler(command, rng, beta):
    n_warned = 0
    for level in rng.geometric(1 - np.exp(-beta), (30, 300)) - 1:
        hdf5({"s": level, "l": -beta * level, "f": level}, "a")
        n_warned += "file-unfinished" in codes(command.json(f"a {COLUMNS}"))
    assert n_warned <= 1


@pytest.mark.parametrize("size", [512, 1 << 17])
def test_hdf5_after_a_user_block(command, rng, size):
    with h5py.File("a", "w", userblock_size=size) as file:
        file.update(draws(100, rng))
    with open("a", "r+b") as file:
        file.write(b"made by a sampler\n")
    document = command.json(f"a {COLUMNS}")
    assert (document["n_draws"], codes(document)) == (100, [])


@pytest.mark.parametrize("libver", ["earliest", "latest"])
def test_hdf5_that_its_writer_still_has_open(command, rng, libver):
    with h5py.File("a", "w", libver=libver) as file:
        file.update(draws(100, rng) | {"loop": h5py.SoftLink("/loop")})
        file.flush()
        assert command.json(f"a {COLUMNS}")["n_draws"] == 100
        line = [sys.executable, "-m", "sumwise", "estimate", "a", *COLUMNS.split()]
        assert b"100 draws" in subprocess.check_output(line)


def test_hdf5s_links_and_virtual_datasets(command, rng):
    columns = draws(100, rng)
    os.mkdir("out")
    hdf5({"f": columns["f"]}, "out/other")
    with h5py.File("out/a", "w") as file:
        file.update({"run/s": columns["s"], "run/l": columns["l"], "run/up": h5py.SoftLink("/")})
        file["latest"], file["state"] = h5py.SoftLink("/run"), h5py.SoftLink("/run/s")
        file["twin"], file["outer"] = file["run/l"], h5py.ExternalLink("other", "f")
        layout = h5py.VirtualLayout((100,), "f8")
        layout[:] = h5py.VirtualSource("other", "f", (100,))
        file.create_virtual_dataset("f", layout)
    for flags in (COLUMNS, "--state state --log-p latest/l --f f", "--state run/s --p outer --f f"):
        assert mean_of(command.json(f"out/a {flags}")) == pytest.approx(columns["f"].mean())
    os.remove("out/other")
    assert "f in other, which cannot be read" in command.error(f"estimate out/a {COLUMNS}")
    assert "outer leads nowhere" in command.error("estimate out/a --state state --p outer")
