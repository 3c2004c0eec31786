"""Groups, quantiles and the likeliest states are those of the Python calls."""

import numpy as np
import polars as pl
import pytest
import sumwise as sw

P = np.array([0.5, 0.25, 0.125, 0.0625, 0.0625])
WORDS = np.array(["yes", "no", 'say "x",\nthen', "é", "5"])
COLUMNS = "--state s --log-p l --f f"


def assert_same(found, expected):
    assert found["value"] == pytest.approx(expected.value)
    assert found["confidence_interval"] == pytest.approx(expected.confidence_interval())


@pytest.fixture
def evaluation(command, rng):
    """Forty prompts with eight answers each, in no order. Each has its own masses."""
    p, prompt = rng.dirichlet(np.ones(5), 40), rng.permutation(np.arange(320) % 40)
    k = (rng.random((320, 1)) > p.cumsum(axis=1)[prompt]).sum(axis=1)
    columns = {"g": [f"prompt {n}" for n in prompt], "id": prompt, "s": WORDS[k]}
    rows = pl.DataFrame(columns | {"l": np.log(p[prompt, k]), "f": 1.0 * (k == prompt % 5)})
    rows.write_ndjson("a.jsonl")
    rows[:100].write_csv("a.csv")
    rows[100:].write_parquet("b.parquet")
    return rows


@pytest.mark.usefixtures("any_block_size")
@pytest.mark.parametrize(("files", "group"), [("a.jsonl", "g"), ("a.csv b.parquet", "id")])
def test_groups(command, evaluation, files, group):
    f, labels = {"f": evaluation["f"]}, evaluation[group]
    expected = sw.estimate_groups(evaluation["s"], f, log_p=evaluation["l"], groups=labels)
    document = command.json(f"{files} {COLUMNS} --group {group}")
    assert_same(document["f"]["f"], expected.mean()["f"])
    assert [each["group"] for each in document["groups"]] == expected.groups.tolist()
    values = [each["f"]["f"]["value"] for each in document["groups"]]
    assert (values, document["warnings"]) == (pytest.approx(expected.value[:, 0]), [])


def test_groups_with_other_options(command, evaluation):
    given = {"log_p": evaluation["l"], "groups": evaluation["g"], "bounds": (0, 1)}
    expected = sw.estimate_groups(evaluation["s"], evaluation["f"], **given)
    counted = evaluation.group_by(evaluation.columns).len("n")
    counted.with_columns(p=3 * pl.col("l").exp()).write_csv("c.csv")
    line = f"c.csv --state s --p p --log-z {np.log(3)} --f f --group g --count n --bounds 0,1"
    assert_same(command.json(line)["groups"][7]["f"]["f"], expected[7])
    assert_same(command.json(f"{line} --sampled")["f"]["f"], expected.mean(sampled=True))
    assert "states in 40 groups" in command.text(f"estimate {line}")
    assert command.json(f"{line} --skip 2")["n_draws"] == 240


def test_a_bad_row_in_a_group_is_pointed_at(command):
    command.write("g,s,l,f\nx,a,-1,0\ny,a,-2,1\nx,a,-1,1\n")
    error = command.error(f"estimate draws.csv {COLUMNS} --group g")
    assert "line 4, column 4 (f): f is 1.0, but the same state had 0.0" in error


@pytest.fixture
def drawn(command, rng):
    k = rng.choice(5, (4, 300), p=P)
    flat = k.T.ravel()
    columns = {"s": WORDS[flat], "l": np.log(P[flat]), "f": flat, "g": -flat, "q": np.log(P[flat])}
    rows = pl.DataFrame(columns | {"c": np.arange(k.size) % 4, "n": 1})
    rows.write_csv("a.csv")
    rows.write_parquet("a.parquet")
    return k


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
@pytest.mark.parametrize("flags", ["", "--log-q q", "--chain c", "--chain c --count n"])
def test_quantiles_and_the_likeliest_states(command, drawn, name, flags):
    call, k = (sw.estimate_chains, drawn) if "chain" in flags else (sw.estimate, drawn.ravel())
    log_q = np.log(P[k]) if "log-q" in flags else None
    draws = call(k, log_p=np.log(P[k]), log_q=log_q, keep_draws=True).draws
    document = command.json(f"{name} {COLUMNS},g {flags} --top 3 --quantile 0.6,0.9")
    assert [each["state"] for each in document["top"]] == [*WORDS[:3]]
    for rank, each in enumerate(document["top"]):
        assert_same(each, draws.top(3)[1][rank])
        assert each["value"] == pytest.approx(P[rank])
    for name, sign, exact in (("f", 1, [1, 3]), ("g", -1, [0, 0])):
        found = document["f"][name]["quantiles"]
        assert [(each["q"], each["value"]) for each in found] == [
            *zip([0.6, 0.9], exact, strict=True)
        ]
        assert_same(found[1], draws.quantile(sign * k, 0.9))


def test_quantiles_of_a_saved_file_and_in_the_table(command, drawn):
    shown = command.text(f"estimate a.csv {COLUMNS} --top 9 --quantile 0.9 --save a")
    assert "\nf, quantile 0.9 " in shown
    assert shown.count("\nchance of ") == 5
    assert command.json("a --quantile 0.9")["f"]["f"]["quantiles"][0]["value"] == 3
    assert "only hashes" in command.error("estimate a --top 3", status=2)


def test_the_likeliest_of_many_states(command, rng):
    k = rng.zipf(1.5, 20_000)
    np.savez("a.npz", s=np.stack([k, k % 2], axis=1), l=-1.5 * np.log(k))
    top = command.json("a.npz --state s --log-p l --top 100")["top"]
    assert [each["state"] for each in top] == [f"{n} {n % 2}" for n in np.unique(k)[:100]]


def test_bounds_on_one_distribution(command):
    command.write("s,p,f,n\na,0.97,1,8\n")
    found = command.json("draws.csv --state s --p p --f f --count n --log-z 0 --bounds 0,1")
    assert found["f"]["f"]["confidence_interval"] == pytest.approx([0.97, 1])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--group g --chain c", "--group is for independent draws"),
        ("--group g --save x", "--save cannot be used with --group"),
        ("--group g --top 3", "--top cannot be used with --group"),
        ("--group g --log-q q", "--log-q cannot be used with --group"),
        ("--sampled", "--sampled needs --group"),
        ("--top 3 --max-states 9", "leave --max-states out"),
        ("--quantile 0.5 --noisy", "leave --noisy out"),
        ("--quantile 99", "between 0 and 1"),
        ("--bounds 1,0", "--bounds is 1,0"),
        ("--bounds 0,1 --chain c", "--bounds is for independent draws"),
    ],
)
def test_options_that_do_not_go_together(command, flags, message):
    assert message in command.error(f"estimate absent.csv {COLUMNS} {flags}", status=2)
