"""Noisy f, proposals and temperatures give what the library gives, saved and merged too."""

import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import sumwise as sw

N_LEVELS = 30
ENERGY = np.sqrt(np.arange(N_LEVELS)) * np.pi


def draw(beta, size, rng):
    p = np.exp(-beta * ENERGY)
    return rng.choice(N_LEVELS, size, p=p / p.sum())


def assert_same(found, expected):
    assert found["value"] == pytest.approx(expected.value)
    assert found["confidence_interval"] == pytest.approx(expected.confidence_interval())


def assert_saved_parts_agree(command, rows, flags, expected, final_flags=""):
    for name, part in zip("ab", (rows[:300], rows[300:]), strict=True):
        part.write_csv(f"{name}.csv")
        command.text(f"estimate {name}.csv {flags} --save {name}.sumwise")
    command.text("merge a.sumwise b.sumwise -o all.sumwise")
    for arguments in (f"a.csv b.csv {flags}", f"a.sumwise b.csv {flags}", "all.sumwise"):
        document = command.json(f"{arguments} {final_flags}")
        assert_same(document["f"]["f"], expected)
        assert_same(document["log_z"], expected.log_z)
    return document


def test_an_f_that_varies_within_a_state(command, rng):
    k = draw(0.5, 1000, rng)
    rows = pl.DataFrame({"s": k, "l": -0.5 * ENERGY[k], "f": k + rng.normal(size=k.size)})
    flags = "--state s --log-p l --f f"
    expected = sw.estimate(k, rows["f"], log_p=rows["l"], noisy=True)
    assert_saved_parts_agree(command, rows, f"{flags} --noisy", expected)
    assert "pass --noisy if f varies" in command.error(f"estimate a.csv {flags}")
    assert "--noisy" not in command.error(f"estimate a.csv {flags} --chain-per-file")
    assert "or noisy" in command.error("estimate a.sumwise b.sumwise --chain-per-file")
    command.text("estimate b.csv --state s --log-p l --f s --save exact.sumwise")
    assert "saved without --noisy" in command.error("merge a.sumwise exact.sumwise -o x")


@pytest.mark.parametrize("is_known", [False, True])
def test_draws_from_a_proposal(command, rng, is_known):
    k = draw(0.3, 1000, rng)
    log_p = np.where(k == 5, -np.inf, -0.5 * ENERGY[k])
    rows = pl.DataFrame({"s": k, "l": log_p, "q": -0.3 * ENERGY[k], "f": k % 3})
    log_z_q = float(np.log(np.exp(-0.3 * ENERGY).sum())) if is_known else None
    flags, known = "--state s --log-p l --log-q q --f f", f"--log-z-q {log_z_q}" * is_known
    expected = sw.estimate(k, k % 3, log_p=log_p, log_q=rows["q"], log_z_q=log_z_q)
    document = assert_saved_parts_agree(command, rows, flags, expected, known)
    assert document["diagnostics"]["effective_size"] == pytest.approx(
        expected.diagnostics.effective_size
    )
    shown = command.text(f"estimate a.csv {flags} {known}")
    assert re.search("weighted mean.*effective size", shown, re.DOTALL)
    error = command.error("estimate a.sumwise b.csv --state s --log-p q --f f")
    assert "b.csv: its draws come without --log-q" in error

    rows.with_columns(c=np.arange(1000) // 250).write_csv("chains.csv")
    k, log_p = k.reshape(4, -1), log_p.reshape(4, -1)
    expected = sw.estimate_chains(k, k % 3, log_p=log_p, log_q=-0.3 * ENERGY[k], log_z_q=log_z_q)
    assert_same(command.json(f"chains.csv {flags} --chain c {known}")["f"]["f"], expected)


def test_a_bad_log_q_is_pointed_at(command):
    command.write("s,l,q\na,0,0\nb,0,-inf\n")
    error = command.error("estimate draws.csv --state s --log-p l --log-q q")
    assert "line 3, column 3 (q): log q is -inf" in error


BETAS = np.array([0.2, 0.4, 0.8])
TEMPERED = "--state s --energy e --betas beta --f e,odd"


@pytest.fixture
def ladder(command, rng):
    """States by run, temperature and draw, also written with all three interleaved."""
    k = np.stack([draw(beta, (4, 400), rng) for beta in BETAS], axis=1)
    run, rung, _ = np.indices(k.shape)
    columns = {"s": k, "e": ENERGY[k], "odd": k % 2, "beta": BETAS[rung], "run": run}
    rows = pl.DataFrame({name: values.T.ravel() for name, values in columns.items()})
    rows.write_csv("all.csv")
    for (number,), part in rows.group_by("run"):
        part.write_parquet(f"{number}.parquet")
    np.savez("all.npz", **columns | {"beta": BETAS, "run": np.arange(4)})
    return k


@pytest.mark.parametrize(
    "source", ["all.csv --run run", "?.parquet --run-per-file", "all.npz --run run"]
)
@pytest.mark.parametrize(
    ("flags", "at", "skip"), [("", None, 0), ("--at 0.3,0.5 --skip 25%", [0.3, 0.5], 100)]
)
def test_several_temperatures(command, ladder, source, flags, at, skip):
    k = ladder[..., skip:]
    f = {"e": ENERGY[k], "odd": k % 2}
    expected = sw.estimate_tempered(k, f, energy=ENERGY[k], betas=BETAS, at=at)
    document = command.json(f"{source} {TEMPERED} {flags}")
    assert [each["beta"] for each in document["at"]] == list(expected.at)
    for i, each in enumerate(document["at"]):
        assert_same(each["f"]["odd"], expected[i, 1])
        assert_same(each["log_z"], expected.log_z[i])
        assert each["f"]["e"]["plain"]["value"] == pytest.approx(expected.plain.value[i, 0])
    assert (document["diagnostics"]["n_runs"], document["warnings"]) == (4, [])


def test_the_table_and_the_picture_of_temperatures(command, ladder):
    shown = command.text(f"estimate all.csv {TEMPERED} --run run --plot a.svg")
    assert re.search(r"MBAR.*\n0\.2 +e .*\n0\.2 +odd .*\n0\.2 +log Z", shown)
    assert "in 4 runs at 3 temperatures" in shown
    assert Path("a.svg").read_text().count("temperature, 1/β") == 2
    assert "log Z" in command.text("estimate all.csv --state s --energy e --betas beta --at 0.3")


KELVINS = np.array([1200, 600, 300])
K_B = 0.0083144626  # kJ/mol per kelvin


@pytest.fixture
def log(command, rng):
    """Energies of an oscillator, in files with no states and no β."""
    energy = rng.gamma(3, K_B * KELVINS[:, None], (2, 3, 500))
    run, rung, _ = np.indices(energy.shape)
    rows = pl.DataFrame({"run": run.ravel(), "T": KELVINS[rung].ravel(), "E": energy.ravel()})
    rows.write_csv("all.csv")
    for (number, kelvins), part in rows.group_by("run", "T"):
        part.select("E").write_csv(f"run{number}-{kelvins}K.csv")
    np.savez("all.npz", E=energy, T=KELVINS, run=[0, 1])
    return energy


@pytest.mark.parametrize(
    "source",
    [
        "all.csv --run run --temperatures T --boltzmann kJ/mol",
        f"all.npz --run run --temperatures T --boltzmann {K_B}",
        "run*.csv --run-per-file --file-temperatures 1200,300,600 --boltzmann kJ/mol",
    ],
)
def test_a_log_of_temperatures_and_energies(command, log, source):
    betas, at = 1 / (K_B * KELVINS), np.array([350, 1000])
    expected = sw.estimate_tempered(None, log, energy=log, betas=betas, at=1 / (K_B * at))
    document = command.json(f"{source} --energy E --f E --at 350,1000")
    assert ([each["temperature"] for each in document["at"]], document["warnings"]) == ([*at], [])
    for i, each in enumerate(document["at"]):
        assert_same(each["f"]["E"], expected[i])
        assert_same(each["log_z_ratio"], expected.log_z_ratio[i])
        ratio = each["log_z_ratio"]
        assert abs(ratio["value"] - 3 * np.log(at[i] / 1200)) < 4 * ratio["standard_error"]
    shown = command.text(f"estimate {source} --energy E --plot a.png")
    assert re.match(r"T +estimate.*\n1200 +F/kT +0 .*\n600 +F/kT +2\.", shown)
    assert not re.search("inf|undetermined|states", shown)


def test_a_copy_of_a_log_with_no_states(command, log):
    command.write(Path("all.csv").read_bytes(), "copy.csv")
    line = "all.csv copy.csv --energy E --temperatures T --boltzmann kJ/mol --run-per-file"
    assert command.json(line)["findings"][0]["code"] == "files-copied"


def test_a_file_for_each_beta(command, log):
    betas = 1 / (K_B * KELVINS)
    expected = sw.estimate_tempered(None, energy=log[:1], betas=betas).log_z_ratio
    files, flags = " ".join(f"run0-{t}K.csv" for t in KELVINS), ",".join(map(str, betas))
    document = command.json(f"{files} --energy E --file-betas {flags}")
    assert_same(document["at"][2]["log_z_ratio"], expected[2])


def test_files_in_another_order_than_their_temperatures(command, log):
    line = "run0*.csv --energy E --file-temperatures 300,600,1200 --boltzmann kJ/mol"
    assert "run0-1200K.csv" in command.json(line)["warnings"][0]


@pytest.mark.parametrize("skip", ["20%", "150"])
def test_a_ladder_that_adapts(command, rng, skip):
    beta = np.tile([0.5, 1.0], (750, 1))
    beta[:100, 0] += 0.2 / np.arange(1, 101)
    pl.DataFrame({"b": beta.ravel(), "e": rng.gamma(3, 1 / beta).ravel()}).write_csv("a.csv")
    assert "--skip" in command.error("estimate a.csv --energy e --betas b")
    document = command.json(f"a.csv --energy e --betas b --skip {skip}")
    assert (document["diagnostics"]["betas"], document["warnings"]) == ([0.5, 1], [])


def test_a_likelihood_of_zero_under_the_prior(command, rng):
    # The energy is 0 on a share 1/4 of the prior, and infinite elsewhere.
    prior = "".join(f"0,{'0' if inside else 'inf'}\n" for inside in rng.random(2000) < 0.25)
    command.write("b,e\n" + prior + "1,0\n" * 2000)
    ratio = command.json("draws.csv --energy e --betas b")["at"][1]["log_z_ratio"]
    assert abs(ratio["value"] - np.log(0.25)) < 4 * ratio["standard_error"] < 0.3
    command.write("e\n" + prior.replace("0,", ""), "prior.csv")
    command.write("e\n" + "0\n" * 2000, "posterior.csv")
    document = command.json("prior.csv posterior.csv --energy e --file-betas 0,1")
    assert document["at"][1]["log_z_ratio"] == ratio
    command.write("b,e\n0,inf\n1,inf\n")
    error = command.error("estimate draws.csv --energy e --betas b")
    assert "line 3, column 2 (e): energy is inf" in error
    assert "only where beta is 0" in error


def test_errors_about_temperatures_name_the_cell(command):
    line = "estimate draws.csv --state s --energy e --betas beta"
    command.write("s,e,beta\na,1,1\na,1,nan\n")
    assert "line 3, column 3 (beta): beta is NaN" in command.error(line)
    command.write("s,e,beta\na,1,1\na,2,0.5\n")
    assert "line 3, column 2 (e): energy is 2.0, but the same state had 1.0" in command.error(line)
    command.write("e,T\n1,20\n2,-5\n")
    error = command.error("estimate draws.csv --energy e --temperatures T --boltzmann eV")
    assert "line 3, column 2 (T): the temperature is -5" in error
    sw.Accumulator().save("empty")
    draws = sw.Accumulator()
    draws.add("a", log_p=0)
    draws.save("one")
    assert "neither the temperatures" in command.error(f"{line} one empty")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--log-p l --noisy --chain c", "--noisy is for independent draws"),
        ("--log-p l --log-z-q 0", "--log-q"),
        ("--log-p l --log-p-step -1", "must not be negative"),
        ("--log-p l --energy-step 1", "--energy-step is for --energy"),
        ("--log-p l --at 1", "--at needs --betas"),
        ("--log-p l --betas b", "--betas needs --energy"),
        ("--energy e --betas b --beta 1", "give --at instead"),
        ("--energy e --betas b --at hot", "--at is hot"),
        ("--energy e --betas b --save x", "--save cannot be used with --betas"),
        ("--energy e --betas b --log-q q", "--log-q cannot be used with --betas"),
        ("--energy e --temperatures t", "kJ/mol, kcal/mol"),
        ("--energy e --temperatures t --boltzmann kj", "--boltzmann is kj"),
        ("--energy e --betas b --boltzmann 1", "go together"),
        ("--energy e --betas b --file-betas 1", "only one of"),
        ("--energy e --file-betas 1,2", "2 numbers for 1 file"),
        ("--energy e --file-temperatures 0 --boltzmann 1", "above 0"),
        ("--log-p l --threads 5000", "--threads is 5000"),
    ],
)
def test_options_that_do_not_go_together(command, flags, message):
    assert message in command.error(f"estimate absent.csv --state s {flags}", status=2)
