"""Files that would give a confident wrong number get the right one, a warning or a refusal."""

import gzip
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sumwise as sw
from models import ising

COLUMNS = "--state s --log-p l --f f"


def frame(n_draws, rng):
    draws = ising().draw(n_draws, rng)
    return pl.DataFrame({"s": draws["states"], "l": draws["log_p"], "f": draws["f"][:, 0]})


@pytest.mark.parametrize(
    ("header", "usual", "marked", "columns"),
    [
        ("s,p,f\n", "yes,2,0\n", "# Answer,1,1\n", "--state s --p p"),
        ("s,p,f\n", "12,2,0\n", "#Answer,1,1\n", "--state s --p p"),
        ("s,p,f\n", ". # .,2,0\n", "# . .,1,1\n", "--state s --p p"),
        ("s\tp\tf\n", "yes\t2\t0\n", "# 12\t1\t1\n", "--state s --p p"),
        ("prompt,s,p\n", "Hi,a,2\n", "# Task,b,1\n", "--state s --p p"),
        ("a b p\n", ". . 2\n", "# . 1\n", "--state a,b --p p"),
        ("", "yes,2\n", "# Answer,1\n", "--state 1 --p 2"),
    ],
)
@pytest.mark.parametrize("n_before", [0, 2, 150])
def test_a_draw_that_starts_as_a_comment_does(command, header, usual, marked, columns, n_before):
    command.write(header + usual * n_before + marked + usual * 2)
    error = command.error(f"estimate draws.csv {columns}")
    assert f"line {bool(header) + n_before + 1}: the line may be a comment or a draw" in error
    assert command.json(f"draws.csv {columns} --comment none")["n_draws"] == n_before + 3
    assert command.json(f"draws.csv {columns} --comment '#'")["n_draws"] == n_before + 2


@pytest.mark.parametrize(
    "content",
    [
        "s,p\n01,2\n# 10,1\n01,2\n",
        "k,s,p\n1,a,2\n#2,b,1\n3,a,2\n",
        "s k p\nab 1 2\n# seed 42\nab 2 2\n",
    ],
    ids=["a number taken out", "a step taken out", "a remark"],
)
def test_comments_that_are_no_draws(command, content):
    command.write(content)
    assert command.json("draws.csv --state s --p p")["n_draws"] == 2


@pytest.mark.parametrize("n_before", [0, 2, 150])
def test_a_remark_with_numbers_among_states_that_are_numbers(command, n_before):
    command.write("s,l,f\n" + "12,0,0\n" * n_before + "# chain and seed,2,42\n" + "12,0,0\n" * 2)
    document = command.json(f"draws.csv {COLUMNS}")
    assert document["n_draws"] == n_before + 2
    assert f"line {n_before + 2} was skipped as a comment" in document["notes"][0]
    assert command.json(f"draws.csv {COLUMNS} --comment none")["n_states"] == 2


def ring(n_draws, rng):
    """Four spins in a ring, spelled as text."""
    spins = np.array([*itertools.product([1, -1], repeat=4)])
    log_p = 0.44 * (spins * np.roll(spins, 1, axis=1)).sum(axis=1)
    k = rng.choice(16, n_draws, p=np.exp(log_p) / np.exp(log_p).sum())
    texts = ["".join("ud"[spin < 0] for spin in row) for row in spins[k].tolist()]
    return {"s": texts, "l": log_p[k], "f": k == 0}


@pytest.mark.usefixtures("any_block_size")
@pytest.mark.parametrize("write", ["write_csv", "write_ndjson", "write_parquet"])
@pytest.mark.parametrize(
    ("slip", "n_draws", "flags"),
    [("UUUU", 60, ""), ("uuuu.", 60, ""), ("uuu", 150, ""), ("Uu uu", 90, "--chain-per-file")],
)
def test_a_frequent_state_misspelt_once(command, rng, write, slip, n_draws, flags):
    columns = ring(n_draws, rng)
    row = n_draws - 1 - columns["s"][::-1].index("uuuu")
    columns["s"][row] = slip
    getattr(pl.DataFrame(columns), write)("a")
    document = command.json(f"a {COLUMNS} {flags}")
    assert document["n_states"] == len(set(columns["s"]))
    (found,) = (each for each in document["findings"] if each["code"] == "state-misspelt")
    assert f" {row + 1 + (write == 'write_csv')}: the state '{slip}'" in found["text"]
    assert found["fields"]["frequent"] == "uuuu"
    assert found["fields"]["n_frequent"] == columns["s"].count("uuuu")


def test_true_twins_are_not_taken_for_slips(command, rng):
    n_warned = 0
    for n_draws in rng.integers(10, 200, 100):
        columns = ring(n_draws, rng)
        pl.DataFrame(columns | {"s": [s.replace("d", "U") for s in columns["s"]]}).write_csv("a")
        n_warned += "spell them alike" in "".join(command.json(f"a {COLUMNS}")["warnings"])
    assert n_warned <= 2


def test_a_copy_of_a_file_in_any_form(command, rng):
    rows = frame(600, rng)
    rows.write_csv("a.csv")
    frame(600, rng).write_csv("other.csv")
    Path("copy.gz").write_bytes(gzip.compress(Path("a.csv").read_bytes()))
    rows.sort("s").write_parquet("sorted.parquet")
    rows[:300].write_csv("earlier.csv")
    command.text(f"estimate a.csv {COLUMNS} --save a.sumwise")
    assert not command.json(f"a.csv other.csv {COLUMNS}")["warnings"]
    for copy in ("copy.gz", "sorted.parquet", "earlier.csv", "a.sumwise"):
        warning = command.json(f"a.csv other.csv {copy} {COLUMNS}")["warnings"][0]
        assert all(words in warning for words in ("a.csv", copy, "the same draws"))
    command.write(Path("a.sumwise").read_bytes(), "b.sumwise")
    assert "the same draws" in command.text("merge a.sumwise b.sumwise -o c.sumwise")


def test_a_merged_file_beside_its_parts(command, rng):
    for name in "ab":
        frame(300, rng).write_csv(f"{name}.csv")
        command.text(f"estimate {name}.csv {COLUMNS} --save {name}.sumwise")
    command.text("merge a.sumwise b.sumwise -o all.sumwise")
    warning = command.json("*.sumwise")["warnings"][0]
    assert "all.sumwise holds the same draws as the other files together" in warning


def test_small_files_may_be_alike_by_chance(command, rng):
    for k, heads in enumerate(rng.binomial(200, 0.5, 40)):
        command.write(f"s,p,n\nH,1,{heads}\nT,1,{200 - heads}\n", f"{k}.csv")
    assert not command.json("*.csv --state s --p p --count n")["warnings"]


@pytest.mark.parametrize(
    ("names", "wrong", "flags", "sign"),
    [
        (
            [1, 2, 3],
            "1-3",
            "--count n",
            "also named 1 to 3. To mean those, give their positions, 2-4",
        ),
        (["x", "y", "z"], "1-4", "--count n", "column 1: this part of the state counts the rows"),
        (["s1", "s2", "s3"], "'s*'", "", "(sweep): this part of the state counts the rows"),
    ],
)
def test_a_row_index_in_the_state(command, rng, names, wrong, flags, sign):
    rows = pd.DataFrame(rng.choice([-1, 1], (50, 3)), columns=names)
    rows.assign(p=1, n=1, sweep=10 * np.arange(50)).to_csv("a.csv")
    assert sign in command.json(f"a.csv --state {wrong} --p p {flags}")["warnings"][0]
    right = command.json(f"a.csv --state 2-4 --p p {flags}")
    assert (right["n_states"], right["warnings"]) == (8, [])


def test_a_list_of_all_the_states(command):
    rows = "".join(f"{' '.join(f'{k:06b}')} {k.bit_count()}\n" for k in range(64))
    command.write(rows)
    (warning,) = command.json("draws.csv --state 1-6 --energy 7 --beta 2 --f 7")["warnings"]
    assert "a list of states" in warning


def test_a_step_in_the_state_of_a_typed_file(command):
    np.savez("a.npz", s=np.zeros(20), step=np.arange(20), p=np.ones(20))
    assert "counts the rows" in command.json("a.npz --state 's*' --p p")["warnings"][0]


@pytest.mark.parametrize(
    ("settings", "n_warm_up"),
    [
        ("#   num_warmup = 40\n#   save_warmup = true\n#   thin = 1 (Default)\n", 40),
        ("# warmup=118\n# save_warmup=1\n# thin=3\n", 40),
        ("#   num_warmup = 40\n#   save_warmup = 0 (Default)\n", 0),
    ],
)
def test_warm_up_that_stan_saved(command, rng, settings, n_warm_up):
    rows = frame(400, rng)
    command.write(settings + rows.write_csv())
    line = f"draws.csv {COLUMNS} --chain-per-file"
    warnings = command.json(line)["warnings"]
    assert ["pass --skip 40 to" in warning for warning in warnings] == [True] * bool(n_warm_up)
    rows[n_warm_up:].write_csv("after.csv")
    skipped = command.json(f"{line} --skip {n_warm_up}")
    assert skipped["f"] == command.json(f"after.csv {COLUMNS} --chain-per-file")["f"]
    assert not skipped["warnings"]


@pytest.mark.usefixtures("any_block_size")
def test_skip_counts_draws_in_each_file(command):
    command.write("s,l,f,n\nx,nan,nan,2\na,0,0,50\nb,0,1,48\n", "a.csv")
    command.write("s,l,f,n\nb,0,1,0\nb,0,1,100\na,0,0,100\n", "b.csv")
    for skip, (n_a, n_b) in {"29": (123, 119), "0.29": (123, 90), "50%": (102, 48)}.items():
        document = command.json(f"a.csv b.csv {COLUMNS} --count n --skip {skip}")
        assert document["n_draws"] == n_a + n_b
        assert document["f"]["f"]["plain"]["value"] == pytest.approx(n_b / (n_a + n_b))
    assert "no draws after --skip" in command.error(f"estimate a.csv {COLUMNS} --skip 3")
    command.pipe(Path("b.csv").read_bytes())
    assert "a number of draws" in command.error(f"estimate - {COLUMNS} --skip 0.5", status=2)
    for bad in ("-1", "1.5", "100%", "x", "nan", "1e99"):
        assert "--skip is" in command.error(f"estimate a.csv {COLUMNS} --skip={bad}", status=2)


@pytest.mark.parametrize(
    ("flags", "written"),
    [
        ("--log-p x", lambda log_p: f"{log_p - 12345:g}"),
        ("--energy x --beta 0.37", lambda log_p: f"{12345 - log_p / 0.37:g}"),
        ("--p x", lambda log_p: f"{np.exp(log_p) / 100:.4f}"),
    ],
    ids=["log p", "energy", "p"],
)
def test_intervals_allow_for_the_rounding_of_the_file(command, rng, flags, written):
    repeats, n_covered, n_covered_if_exact = 40, 0, 0
    for _ in range(repeats):
        log_p, f = rng.normal(size=(2, 60))
        p = np.exp(log_p) / np.exp(log_p).sum()
        cells = {"s": range(60), "x": [*map(written, log_p)], "f": f, "n": rng.multinomial(1e6, p)}
        pl.DataFrame(cells).write_csv("a.csv")
        line = f"a.csv --state s {flags} --f f --count n"
        document = command.json(line)
        low, high = document["f"]["f"]["confidence_interval"]
        n_covered += low <= p @ f <= high
        found = document["f"]["f"]
        n_covered_if_exact += abs(found["value"] - p @ f) < 2 * found["standard_error"]
    assert n_covered >= 34  # fewer has a chance of 0.3% at a coverage of 95%
    assert n_covered_if_exact < 20
    command.text(f"estimate {line} --save a.sumwise")
    assert command.json("a.sumwise")["f"] == document["f"]


def test_exact_energies_keep_their_narrow_intervals(command, rng):
    energy = 1.0 * rng.integers(-206, -200, 60)
    p = np.exp(-0.44 * energy)
    counts = rng.multinomial(10**5, p / p.sum())
    pl.DataFrame({"s": range(60), "e": energy, "n": counts}).write_csv("a.csv")
    line = "a.csv --state s --energy e --beta 0.44 --f e --count n"
    assert command.json(line) == command.json(f"{line} --energy-step 0")
    stated = sw.estimate(range(60), energy, log_p=-0.44 * energy, counts=counts, log_p_step=0.22)
    for flag in ("--energy-step 0.5", "--log-p-step 0.22"):
        found = command.json(f"{line} {flag}")["f"]["e"]["confidence_interval"]
        assert found == pytest.approx(stated.confidence_interval())
