"""A file that cannot be read is refused with the true cause, and the cure works."""

import gzip
import io
import json
import pickle
import sqlite3
import tarfile
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from scipy import io as scipy_io


def zipped(*members):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for member in members:
            archive.writestr(member, "s,p\n")
    return content.getvalue()


def written(write):
    write(content := io.BytesIO())
    return content.getvalue()


def tar(stream):
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("draws.csv"))


def sqlite():
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute("create table draws (s, p)")
        return database.serialize()


COUNTS = {f"{k:020b}": k for k in range(50_000)}
KINDS = {
    "an Excel workbook": zipped("[Content_Types].xml", "xl/workbook.xml"),
    "an OpenDocument file": zipped("mimetype", "content.xml"),
    "a PyTorch file": zipped("draws/data.pkl"),
    "a zip file with no NumPy arrays": zipped("draws.csv"),
    "a tar archive": written(tar),
    "a .npy file": written(lambda stream: np.save(stream, [1])),
    "a Python pickle": pickle.dumps({"s": [1]}),
    "a MATLAB file": written(lambda stream: scipy_io.savemat(stream, {"s": [1]})),
    "an SQLite database": sqlite(),
    "a classic NetCDF file": b"CDF\x01" + bytes(28),
    "an R data file": gzip.compress(b"X\n\0\0\0\x03\0\x04\x03\x01"),
    "an XML or HTML document": "<?xml version='1.0'?>\n<draws/>\n".encode("utf-16"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_foreign_file_is_named(command, kind):
    command.write(KINDS[kind])
    assert f"draws.csv: it is {kind}" in command.error("estimate draws.csv --state s --p p")


DOCUMENTS = {
    "counts": json.dumps({"00": 5, "01": 2, "10": 1}),
    "long counts": json.dumps(COUNTS) + "\n",
    "indented": json.dumps(COUNTS, indent=1),
    "columns": json.dumps({"s": [1, 2], "p": [1, 1]}),
    "records": json.dumps([{"s": 1, "p": 1}] * 3, indent=2),
    "long records": json.dumps([{"s": 1, "p": 1}] * 20_000),
    "deep": "[" * 100_000,
}


@pytest.mark.parametrize("document", DOCUMENTS)
@pytest.mark.parametrize("columns", ["--state s --p p", "--state 1 --count 2 --p 3"])
def test_a_json_document_is_named(command, document, columns):
    command.write(DOCUMENTS[document])
    assert "it is one JSON document" in command.error(f"estimate draws.csv {columns}")


@pytest.mark.parametrize(
    "content",
    [
        "[1, 0]\t2\n[1, 0]\t2\n",
        '{"a": 1}\t2\n{"a": 1}\t2\n',
        '{"beta": "hot"}\na,2\na,2\n',
        "{1},2\n{1},2\n",
    ],
)
def test_a_table_may_start_as_json_does(command, content):
    command.write(content)
    assert command.json("draws.csv --state 1 --p 2")["n_draws"] == 2


@pytest.mark.parametrize("header", ["", "# a b c d p\n"])
@pytest.mark.parametrize("state", ["1-4 --p 5", "1-2 --p 3"])
def test_fortran_that_wraps_its_rows(command, header, state):
    command.write(header + "   1  -1   1\n   1   0.5\n  -1  -1   1\n   1   0.25\n" * 3)
    error = command.error(f"estimate draws.csv --state {state}")
    assert f"line {1 + bool(header)}: each draw wraps over 2 lines" in error
    assert "paste -d ' ' - -" in error


def test_json_lines_under_a_title(command):
    command.write("# run 7\n" + '{"s": 1, "p": 1}\n' * 2)
    assert "line 2: JSON Lines seem to start" in command.error("estimate draws.csv --state s --p p")


def test_fortran_repeat_counts(command):
    command.write(" 1,  -1,  1,  -1,  0.5\n 4*-1,  0.25\n 2*1,  2*-1,  0.5\n")
    error = command.error("estimate draws.csv --state 1-4 --p 5")
    assert "line 2: '4*-1' is a Fortran repeat count" in error


def test_a_header_far_down_a_log(command):
    log = "".join(f"variable t{k} equal {k}\n" for k in range(150)) + "print PotEng\n"
    command.write(log + "  Step id PotEng\n" + "  0 7 -1.5\n" * 3)
    line = "draws.csv --state id --energy PotEng --beta 1"
    assert "line 152: this looks like the header" in command.error(f"estimate {line}")
    assert command.json(f"{line} --header-line 152")["n_draws"] == 3


@pytest.mark.parametrize(
    "state",
    [
        str(np.arange(2000) % 2),
        repr(np.ones((50, 50), bool)),
        "tensor([1., 0.,  ..., 1.])",
        "[1, 2, … 9]",
        "(0, 1, 1, ...",
    ],
    ids=["numpy", "matrix", "torch", "polars", "pandas"],
)
def test_an_array_that_was_printed_shortened(command, state):
    command.write(f's,p\n[1 0],1\n"{state}",1\n')
    error = command.error("estimate draws.csv --state s --p p")
    assert "line 3, column 1 (s)" in error
    assert "printed shortened" in error


def test_text_may_have_brackets_and_dots(command):
    command.write("s,p\n[Music] ... and so,1\n[...],1\n1 2 ... 9,1\n")
    assert command.json("draws.csv --state s --p p")["n_states"] == 3


def test_a_disagreement_is_shown_in_the_files_own_numbers(command):
    Path("a.csv").write_text("s,e\na,1.5\na,2.5\n")
    error = command.error("estimate a.csv --state s --energy e --beta 0.3")
    assert "line 3, column 2 (e): energy is 2.5, but the same state had 1.5 before" in error
