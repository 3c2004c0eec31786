"""Hard numbers get the library's answers when they come through a file."""

import json
import math
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from sumwise.cli import main

# The draws A, A, B with masses 2 : 2 : 1.
BASE = {"s": [1, 1, 2], "l": np.log([2, 2, 1]), "f": [0.0, 0.0, 1.0], "n": 1}
MEAN, LOG_Z = 0.43141374905979496, 1.3950617536382437
COLUMNS = "--state s --log-p l --f f --count n"


@pytest.fixture(params=["csv", "parquet", "npz"])
def write(request, command):
    """Writes BASE with some columns changed, and returns the file's name."""

    def write(stem="a", **changes):
        frame, name = pl.DataFrame(BASE | changes), f"{stem}.{request.param}"
        if request.param == "npz":
            np.savez(name, **frame.to_dict())
        else:
            getattr(frame, f"write_{request.param}")(name)
        return name

    return write


def numbers(document):
    return document["f"]["f"]["value"], document["log_z"]["value"], document["n_states"]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"s": [0.0, -0.0, 1.0]},
        {"s": [2**53, 2**53, 2**53 + 1]},
        {"f": [False, False, True]},
        {"s": [1, 2, 3], "l": [math.log(2), 0, -math.inf], "f": [0, 1, 5], "n": [2, 1, 0]},
    ],
    ids=["plain", "signed zeros", "past doubles", "indicators", "a count of 0"],
)
def test_the_known_answer(command, write, changes):
    found = numbers(command.json(f"{write(**changes)} {COLUMNS}"))
    assert found == pytest.approx((MEAN, LOG_Z, 2), abs=1e-12)


@pytest.mark.parametrize("shift", [1000, -1000])
def test_a_constant_in_log_p(command, write, shift):
    found = numbers(command.json(f"{write(l=BASE['l'] + shift)} {COLUMNS}"))
    assert found == pytest.approx((MEAN, LOG_Z + shift, 2), abs=1e-10)


def test_a_constant_in_f(command, write):
    near = command.json(f"{write()} {COLUMNS}")["f"]["f"]
    far = command.json(f"{write(f=[1e9, 1e9, 1e9 + 1])} {COLUMNS}")["f"]["f"]
    assert far["value"] - 1e9 == pytest.approx(MEAN, abs=1e-6)
    assert far["standard_error"] == pytest.approx(near["standard_error"], rel=1e-6)


def test_single_precision_noise(command, write):
    name = write(l=BASE["l"] + np.array([0, 1e-6, 0]))
    assert numbers(command.json(f"{name} {COLUMNS}")) == pytest.approx((MEAN, LOG_Z, 2), abs=1e-5)


def test_the_same_bits_signed_and_unsigned_are_two_states(command, write):
    a, b = write("a", s=[-1] * 3, l=0, f=0), write("b", s=np.uint64([2**64 - 1] * 3), l=0, f=0)
    assert command.json(f"{a} {b} {COLUMNS}")["n_states"] == 2


def test_an_empty_file_in_any_position(command, write):
    full, empty = write(), write("empty", **dict.fromkeys(BASE, np.empty(0)))
    command.write("", "nothing")
    for files in (f"{empty} nothing {full}", f"{full} {empty} nothing"):
        document = command.json(f"{files} {COLUMNS}")
        assert numbers(document) == pytest.approx((MEAN, LOG_Z, 2))
        assert f"{empty} holds no draws." in document["notes"]


def test_one_state_five_times(command, write):
    line = f"{write(s=[1] * 5, l=3, f=7)} --state s --p l --f f"
    assert numbers(command.json(line)) == pytest.approx((7, math.log(3), 1))
    assert "7 ± 0" in command.text(f"estimate {line}")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"s": [2, 1, 1], "l": [0, 0, 1], "f": 0},
            "2 (l): log p is 1.0, but the same state had 0.0",
        ),
        ({"s": [2, 1, 1], "l": 0, "f": [0, 0, 1]}, "3 (f): f is 1.0, but the same state had 0.0"),
        ({"l": np.array([0, 0, np.nan])}, "2 (l): log p is NaN"),
        ({"l": np.array([0, 0, np.inf])}, "2 (l): log p is inf"),
        ({"l": np.array([0, 0, -np.inf])}, "2 (l): log p is -inf"),
        ({"f": np.array([0, 0, np.nan])}, "3 (f): f is NaN"),
        ({"n": [1, 1, -1]}, "4 (n): "),
        ({"n": [1.0, 1.0, 0.5]}, "4 (n): "),
        ({"n": [1, 2**62, 2**62]}, "4 (n): "),
    ],
)
def test_a_refused_file_is_pointed_at_and_changes_nothing(command, write, changes, message):
    command.text(f"estimate {write('good', s=[7, 7, 8])} {COLUMNS} --save run")
    before, name = Path("run").read_bytes(), write(**changes)
    error = command.error(f"estimate run {name} {COLUMNS} --save run --overwrite")
    assert f"{name}, {'line 4' if name.endswith('csv') else 'row 3'}, column {message}" in error
    assert Path("run").read_bytes() == before


def test_damage_anywhere_gives_a_result_or_one_line(write, rng, capsys):
    path = Path(write())
    sound = path.read_bytes()
    for _ in range(40):
        start = rng.integers(len(sound))
        piece = bytes(rng.choice(list(b'\0\xff\r\n"#,; .-19e'), rng.integers(3)).tolist())
        path.write_bytes(sound[:start] + piece + sound[start + rng.choice([0, len(piece), 9]) :])
        status = main(f"estimate {path} {COLUMNS} --json".split())
        out, err = capsys.readouterr()
        if status:
            assert (out, err.count("\n")) == ("", 1)
            assert err.startswith(f"sumwise: {path}")
        else:
            assert json.loads(out)["n_draws"] > 0
