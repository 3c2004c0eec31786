"""Text as people save it gives the answer of a clean file, or an error that says where and why."""

import bz2
import gzip
import lzma
import re
import zlib

import pytest

pytestmark = pytest.mark.usefixtures("any_block_size")

# The draws A, A, B with masses 2 : 2 : 1, whose estimate is known in closed form.
CLEAN = "state,p,f\né,0.5,0.0\né,0.5,0.0\nb,0.25,1.0\n"
ROWS = CLEAN.partition("\n")[2]
SPACED = ROWS.replace(",", "   ")
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
COLUMNS = "--state state --p p --f f"


def assert_is_base(result):
    (f,) = result["f"].values()
    assert f["value"] == pytest.approx(0.43141374905979496, abs=1e-12)
    assert (result["n_draws"], result["n_states"]) == (3, 2)


FORMS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "joined gzips": gzip.compress(CLEAN[:15].encode()) + gzip.compress(CLEAN[15:].encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": "state,p,f\né,0.5,0.0\nb,0.25,1.0\né,0.5,0.0",
    "ctrl-z": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": 'state,p,f\né,"0,5",0\né,"0,5",0\nb,"0,25",1\n',
    "sep=": "sep=;\n" + GERMAN,
    "blank lines": "\n\n" + CLEAN.replace("\n", "\n \n,,\n"),
    "comments": "# seed 1, beta 2\n" + CLEAN.replace("\n", "\n# state, p and f go on\n"),
    "title": "Run 7, second try\nbeta,0.4,hot\n\n" + CLEAN,
    "header's case and spaces": " STATE , P,\u00a0F \n" + ROWS,
    "padded cells": CLEAN.replace(",", " ,  "),
    "zero padding": CLEAN.replace("é,", "é\0\0,", 1),
    "quotes": 'state,"p","f"\n"a,""\n","0.5",0\n"a,""\n",0.5,0\nb,0.25,1\n',
    "header of two lines": 'state,p,f,"a\nnote"\n' + ROWS.replace("\n", ",x\n"),
    "title with a quote": 'Run "7\n' + CLEAN,
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "index column": ",state,p,f\n0,a,0.5,0\n1,a,0.5,0\n2,b,0.25,1\n",
    "joined files": "state,p,f\na,0.5,0\n\ufeffstate,p,f\na,0.5,0\nb,0.25,1\n",
    "decomposed accent": CLEAN.replace("é", "e\u0301", 1),
    "# header": "# made by a sampler\n# state p f\n# -----\n" + SPACED,
    "#header": "#state\tp\tf\n" + SPACED,
    "# columns:": "# columns: state, p, f\n" + SPACED,
    "PLUMED": "#! FIELDS state p f\n#! SET max_f 1\n" + SPACED + "#! FIELDS state p f\n",
    "R's row names": '"state" "p" "f"\n"1" "a" 0.5 0\n"2" "a" 0.5 0\n"5" "b" 0.25 1\n',
    "indicators": "state,p,f\na,0.5,False\na,0.5,FALSE\nb,0.25,true\n",
    "logicals": "# state p F\n a 0.5 F\n# state p F\n a 0.5 F\n b 0.25 T\n",
    "fortran": " # state p f\n  1  0.5D+00  0.0d0\n  1  5.0D-01  0.1-300\n  2  .25E+00  1.0Q+00\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_saved_forms_give_the_clean_answer(command, form):
    command.write(FORMS[form])
    result = command.json(f"draws.csv {COLUMNS}")
    assert_is_base(result)
    assert list(result["f"]) == ["f"]
    assert not result["warnings"]


@pytest.mark.parametrize("form", FORMS)
def test_columns_by_number_pass_over_titles_and_headers(command, form):
    command.write(FORMS[form])
    state = 2 if form in ("index column", "R's row names") else 1
    line = f"draws.csv --state {state} --p {state + 1} --f {state + 2}"
    if form == "title":
        line += " --header-line 4"
    assert_is_base(command.json(line))


@pytest.mark.parametrize("form", ["clean", "gzip", "utf-16"])
def test_standard_input(command, form):
    content = FORMS[form]
    command.pipe(content.encode() if isinstance(content, str) else content)
    assert_is_base(command.json(f"- {COLUMNS}"))


@pytest.mark.parametrize(
    ("content", "complaint", "flags"),
    [
        ("state;p;f\na;0.500;0\na;0.500;0\nb;0.250;1.000\n", None, ""),
        ("state;p;f\na;2.000;0\na;2.000;0\nb;1.000;1\n", "line 2, column 2", "--decimal ."),
        ("state\tp\tf\na\t2,000\t0\na\t2,000\t0\nb\t1,000\t1\n", "line 2, column 2", "--decimal ,"),
        ("state,p,f\n.#,2,0\n.#,2,0\n#.,1,1\n", "line 4", "--comment none"),
        ("state,p,f\n#.,2,0\n#.,2,0\n##,1,1\n", "line 2", "--comment none"),
        ("state,p,f\n1.1,2,0\n1.1,2,0\n1.10,1,1\n", "column 1", "--state-as text"),
        ("state,p,f\n1,2,0\n1.0,2,0\n2,1,1\n", "column 1", "--state-as number"),
        ("state,p,f\n+1,2,0\n1,2,0\n2,1,1\n", "column 1", "--state-as number"),
        ("state,p,f\na,2,0\na,2,0\n,1,1\n", "line 4, column 1", "--state-as text"),
        ("state,p,f\na,2,0\na,2,0\nTotal,1,1\n", "line 4", "--last-line keep"),
        ("c,1,1\n" + CLEAN, "line 1", "--header-line 2"),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(command, content, complaint, flags):
    command.write(content)
    if complaint:
        message = command.error(f"estimate draws.csv {COLUMNS}")
        assert complaint in message
        assert flags in message
    assert_is_base(command.json(f"draws.csv {COLUMNS} {flags}"))


def test_commas_within_cells_that_spaces_separate(command):
    command.write("1,2,3,4 2 0\n1,2,3,4 2 0\n4,3,2,1 1 1\n")
    line = "draws.csv --state 1 --p 2 --f 3"
    assert "--delimiter whitespace" in command.error(f"estimate {line}")
    assert_is_base(command.json(f"{line} --delimiter whitespace"))


def test_row_names_without_quotes(command, monkeypatch):
    monkeypatch.setattr("sumwise.cli._readers.text.lines.SAMPLE_LINES", 100)
    rows = "".join(f"{k + 1} {k % 2} 1\n" for k in range(10))
    command.write(f"state p\n{rows}")
    assert command.json("draws.csv --state state --p p")["n_states"] == 2
    command.write(f"step state\n{rows}")
    assert "name every column" in command.error("estimate draws.csv --state state --p step")


def test_thousands_of_columns(command, monkeypatch):
    monkeypatch.setattr("sumwise.cli._readers.blocks.BLOCK_SIZE", 1 << 16)
    header = "title\n" + " ".join(f"s{j}" for j in range(4000)) + " p\n"
    command.write(header + "".join("-1 " * 3999 + f"{k % 5} 1\n" for k in range(20)))
    result = command.json("draws.csv --state 's*' --p p")
    assert (result["n_draws"], result["n_states"]) == (20, 5)


def test_columns_whose_names_are_numbers(command):
    command.write("0,1,2,p\n1,0,0,2\n1,0,0,2\n0,0,1,1\n")
    for columns in ("--state 0,1 --f 2", "--state 1-2 --f 3-3"):
        assert_is_base(command.json(f"draws.csv --p p {columns}"))
    error = command.error("estimate draws.csv --p p --state 1,2,3")
    assert "2 is a column's name but 3 can only be a position" in error


@pytest.mark.parametrize(
    ("state", "is_doubtful"),
    [("1.10101E+15", True), (f"{2.0**60:.18e}", True), ("1.234567e+06", False), ("1e+05", False)],
)
def test_states_that_have_lost_digits(command, state, is_doubtful):
    command.write(CLEAN.replace("é", state))
    warnings = command.json(f"draws.csv {COLUMNS}")["warnings"]
    assert ["line 2, column 1 (state)" in warning for warning in warnings] == [True] * is_doubtful
    assert not command.json(f"draws.csv {COLUMNS} --state-as number")["warnings"]


def test_other_code_pages_delimiters_and_comments(command):
    command.write(CLEAN.replace("state", "код").replace("é", "ж").encode("cp1251"))
    assert "--encoding" in command.error("estimate draws.csv --state код --p p")
    assert_is_base(command.json("draws.csv --state код --p p --f f --encoding cp1251"))
    command.write(CLEAN.replace(",", ":") + "! done\n")
    assert "--delimiter" in command.error(f"estimate draws.csv {COLUMNS}")
    assert_is_base(command.json(f"draws.csv {COLUMNS} --delimiter : --comment !"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("c,abc,1", ", column 2 (p): 'abc' is not a number"),
        ("c,1,", ", column 3 (f): the cell is empty"),
        ("c,1,*****", ", column 3 (f): '*****' is not a number: it overflowed its Fortran"),
        ('c,1,"1,234.5"', ", column 3 (f): '1,234.5' is not a number: save the file without thou"),
        ("c,1,\x1b[2J", ", column 3 (f): '\\x1b[2J' is not"),
        ("c,1,(1+2j)", ", column 3 (f): '(1+2j)' is not a number: write a complex f as two"),
        ('c,1,"(1,2)"', ", column 3 (f): '(1,2)' is not a number: write a complex f as two"),
        ("c,True,1", ", column 2 (p): 'True' is not a number"),
        ("# state f p", ": the columns change here"),
        ("#! FIELDS state p g", ": the columns change here"),
        ("c,1,nan", ", column 3 (f): f is NaN"),
        ("c,0,1", ", column 2 (p): p is 0.0: it must be above 0 and finite (pass --log-p"),
        ("b,0.5,1", ", column 2 (p): p is 0.5, but the same state had 0.25 before"),
        ("b,0.25,2", ", column 3 (f): f is 2.0, but the same state had 1.0 before"),
        ("c,1", ": the line has 2 cells, but the table has 3 columns"),
        ("c,1,0,5", ": the line has 4 cells"),
        ('"c,1,1', ": a quote is never closed"),
    ],
)
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_errors_name_file_line_and_column(command, line, message, end):
    command.write(f"# title\n{CLEAN}\n{line}\n{ROWS}".replace("\n", end))
    assert f"sumwise: draws.csv, line 7{message}" in command.error(f"estimate draws.csv {COLUMNS}")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "there are no draws"),
        ("state,p,f\n", "there are no draws"),
        ("# state p f\n", "there are no draws"),
        ("config,p,f\na,1,1\n", "line 1: --state state matches no column; the columns are config,"),
        ("state,p,f,f\na,1,1,2\n", "line 1: --f f could be any of columns 3, 4"),
        ("0,1,p\n0,1,2\n", "line 1: --state state matches no column; the columns are 0, 1, p"),
        ("state p f\n1 5 2 0\n2 6 1 1\n", "line 1: the header has 3 names, but the rows have 4"),
        (ROWS, "the columns have no names"),
        (bytes(range(8)) * 9, "not text"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"PAR1\x15 and no more", "damaged or not yet finished"),
        (b"PK\x03\x04 and no more", "damaged or not yet finished"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-8] + bytes(8), "compressed data is damaged"),
    ],
)
def test_files_without_usable_draws(command, content, message):
    command.write(content)
    error = command.error(f"estimate draws.csv {COLUMNS}")
    assert error.startswith("sumwise: draws.csv")
    assert message in error


@pytest.mark.parametrize("rest", ["x" * 300, '"' + "x\n" * 150], ids=["line", "quote"])
def test_an_endless_row_is_refused(command, monkeypatch, rest):
    monkeypatch.setattr("sumwise.cli._readers.blocks.BLOCK_SIZE", 16)
    monkeypatch.setattr("sumwise.cli._readers.blocks.MAX_LINE", 100)
    command.write(CLEAN + rest)
    error = command.error(f"estimate draws.csv {COLUMNS}")
    assert re.search("line 5: (the line is longer than|a quote is never closed)", error)


RUNNING = "state,f,log_p\n" + "".join(f"é{k},{k},{-k / 7 - 10:.6e}\n" for k in range(9))


def test_a_line_cut_anywhere_is_reported_and_left_out(command):
    line, last = "draws.csv --state state --log-p log_p --f f", "é9,9,-1.128571e+01".encode()
    command.write(RUNNING)
    before = command.json(line)
    for cut in range(1, len(last)):
        command.write(RUNNING.encode() + last[:cut])
        result = command.json(line)
        (warning,) = result["warnings"]
        assert warning.startswith("draws.csv, line 11: ")
        assert "cut off" in warning
        assert result | {"warnings": [], "findings": result["findings"][1:]} == before
    command.write(RUNNING.encode() + last)
    assert (command.json(line)["n_draws"], command.json(line)["warnings"]) == (10, [])
    assert command.json(f"{line} --last-line drop") == before


def test_a_last_line_that_may_be_whole(command):
    command.write("state,p,f\na,2,0.125\na,2,0.125\nb,1,1\nc,1,0.5")
    result = command.json(f"draws.csv {COLUMNS}")
    assert result["n_draws"] == 4
    assert "--last-line drop" in result["warnings"][0]
    assert not command.json(f"draws.csv {COLUMNS} --last-line keep")["warnings"]
    command.write("state,p,f\na,2,0.125\nb,1,1\na,2,0.1")
    assert command.json(f"draws.csv {COLUMNS}")["n_draws"] == 2


def test_a_fault_that_no_cut_explains_is_an_error(command):
    command.write(CLEAN + "c,abc,1.0")
    assert "line 5, column 2" in command.error(f"estimate draws.csv {COLUMNS}")


def test_gzip_that_is_still_being_written(command):
    packer = zlib.compressobj(wbits=31)
    command.write(packer.compress(f"{CLEAN}c,0.1,1".encode()) + packer.flush(zlib.Z_SYNC_FLUSH))
    result = command.json(f"draws.csv {COLUMNS}")
    assert_is_base(result)
    assert "line 5: the file is cut off" in result["warnings"][0]
