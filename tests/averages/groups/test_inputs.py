"""The forms that groups come in, the result's own ways, and what is refused."""

import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sumwise as sw
from prompts import prompts

MODEL = prompts(np.random.default_rng(0), 30, 3, n_answers=20)
K = MODEL.draw(np.random.default_rng(1), 8)
GIVEN = MODEL.arguments(K)
F, LOG_P = GIVEN["f"]["score"], GIVEN["log_p"]
NAMES = np.array([f"q{g:02}" for g in range(30)])


def same(result, f=F):
    expected = sw.estimate_groups(K, f, log_p=LOG_P)
    np.testing.assert_allclose(result.value, expected.value, atol=1e-13)
    np.testing.assert_allclose(result.confidence_interval(), expected.confidence_interval())


@pytest.mark.parametrize(
    "states",
    [
        K.astype(str),
        [[f"answer {k}" for k in row] for row in K],
        [[[7] * (k % 3) + [k] for k in row] for row in K.tolist()],
        [np.stack([row, -row] + [0 * row] * (g % 2), axis=1) for g, row in enumerate(K)],
        np.stack([K // 4, K % 4], axis=-1),
        pd.DataFrame(K),
        pl.Series(K.astype(str).tolist()),
    ],
    ids=["text", "lists", "tokens", "padded arrays", "rows", "wide frame", "list column"],
)
def test_forms_of_nested_states(states):
    same(sw.estimate_groups(states, F.tolist(), log_p=list(LOG_P)))


@pytest.mark.parametrize("library", [pd, pl])
def test_a_shuffled_log_with_labels(library, rng):
    order = rng.permutation(K.size)
    columns = {"q": NAMES.repeat(8), "a": K.astype(str), "f": F, "log_p": LOG_P}
    log = library.DataFrame({name: each.ravel()[order] for name, each in columns.items()})
    r = sw.estimate_groups(log["a"], log["f"], log_p=log["log_p"], groups=log["q"], keep_draws=True)
    same(r)
    assert list(r.groups) == list(NAMES)
    assert r["q07"].value == r.value[7]
    assert r.draws.weights @ F.ravel()[order] == pytest.approx(r.value.sum())


def test_counts_and_groups_of_unequal_length():
    rows = [np.unique(row, return_index=True, return_counts=True) for row in K]
    states, firsts, counts = zip(*rows, strict=True)
    f, log_p = ([each[g, at] for g, at in enumerate(firsts)] for each in (F, LOG_P))
    r = sw.estimate_groups(states, f, log_p=log_p, counts=counts, keep_draws=True)
    same(r)
    assert r.draws.weights[4] @ f[4] == pytest.approx(r.value[4])


def test_rows_with_a_count_of_zero_are_passed_over():
    counts = np.stack([np.bincount(row, minlength=20) for row in K])
    f, log_p = (np.where(counts > 0, each, np.nan) for each in (MODEL.score, MODEL.log_p))
    k = np.broadcast_to(np.arange(20), counts.shape)
    r = sw.estimate_groups(k, f, log_p=log_p, counts=counts, keep_draws=True)
    same(r)
    same(r.draws.mean(MODEL.score))
    assert not r.draws.weights[counts == 0].any()


def test_log_z_for_each_group(rng):
    log_z = rng.normal(size=30) * 100
    same(sw.estimate_groups(K, F, log_p=LOG_P + log_z[:, None], log_z=log_z))
    flat = {"log_p": (LOG_P + log_z[:, None]).ravel(), "groups": NAMES.repeat(8)}
    for by_label in (dict(zip(NAMES, log_z, strict=True)), pd.Series(log_z, NAMES)[::-1]):
        same(sw.estimate_groups(K.ravel(), F.ravel(), log_z=by_label, **flat))


def test_a_function_gets_each_pair_of_group_and_state_once():
    calls = []

    def score(answers, groups):
        calls.extend(zip(groups.tolist(), answers.tolist(), strict=True))
        return MODEL.score[groups, answers]

    same(sw.estimate_groups(K, score, log_p=LOG_P))
    assert sorted(calls) == sorted({(g, k) for g, row in enumerate(K.tolist()) for k in row})
    right = sw.estimate_groups(K, lambda k, g: MODEL.is_right[g, k], log_p=LOG_P)
    same(right, GIVEN["f"]["right"])


def test_an_f_of_any_shape():
    f = (F[..., None, None] * [[1, 1j], [2, 3 - 1j]]).astype(complex)
    r, one = (sw.estimate_groups(K, each, log_p=LOG_P) for each in (f, F))
    np.testing.assert_allclose(r.value[:, 1, 1], one.value * (3 - 1j))
    assert r.mean().standard_error[1, 1] == pytest.approx(one.mean().standard_error * 10**0.5)
    assert r.mean().covariance[0, 0, 1, 0] == pytest.approx(2 * one.mean().standard_error ** 2)
    assert "mean of 30 groups: [1, 1]" in repr(r)


def test_threads_change_nothing(rng):
    k = rng.geometric(0.3, (6000, 8))
    one, two = (sw.estimate_groups(k, k, p=0.3 * 0.7 ** (k - 1), threads=n) for n in (1, 2))
    assert (one.value == two.value).all()
    assert one.diagnostics == two.diagnostics


def test_indexing_and_derive_keep_the_covariances_within_groups():
    r = sw.estimate_groups(**GIVEN)
    direct = sw.estimate_groups(K, F - GIVEN["f"]["surprisal"], log_p=LOG_P).mean()
    for derived in (
        r.mean().derive(lambda m: m["score"] - m["surprisal"]),
        r.derive(lambda m: np.mean(m["score"] - m["surprisal"])),
    ):
        assert derived.standard_error == pytest.approx(direct.standard_error, rel=1e-6)
    assert r[3]["score"].value == r["score"][3].value
    assert not r.covariance[0, :, 1].any()
    np.testing.assert_allclose(r.covariance[5, :, 5], r[5].covariance)
    with pytest.raises(KeyError, match="no group or component"):
        r["nothing"]


def test_means_with_weights_and_of_a_sample(rng):
    r, weights = sw.estimate_groups(K, F, log_p=LOG_P), rng.random(30)
    assert r.mean(weights).value == pytest.approx(np.average(r.value, weights=weights))
    assert r.mean(dict(enumerate(weights * 1e300))).value == pytest.approx(r.mean(weights).value)
    sampled = r.mean(sampled=True)
    assert sampled.standard_error == pytest.approx(np.std(r.value, ddof=1) / 30**0.5)
    assert sampled.degrees_of_freedom == pytest.approx(29)
    with pytest.raises(ValueError, match="same draws"):
        sw.join({"all": r.mean(), "one": r[0]})
    for bad, text in [(-weights, r"weights\[0\]"), (0 * weights, "all 0"), ([1, 2], "30 groups")]:
        with pytest.raises(ValueError, match=text):
            r.mean(bad)


def test_exports_and_pickles():
    flat = {name: each.ravel() for name, each in GIVEN["f"].items()}
    r = sw.estimate_groups(K.ravel(), flat, log_p=LOG_P.ravel(), groups=NAMES.repeat(8))
    document = json.loads(json.dumps(r.to_dict(), allow_nan=False))
    assert document["f"]["score"]["value"] == r.mean()["score"].value
    assert document["groups"][2]["group"] == "q02"
    assert document["groups"][2]["f"]["score"]["value"] == r.value[2, 2]
    assert r.to_frame().loc[("q02", "score"), "value"] == r.value[2, 2]
    opened = pickle.loads(pickle.dumps(r))
    assert opened.to_dict() == r.to_dict()
    np.testing.assert_array_equal(opened.mean().covariance, r.mean().covariance)


def changed(array, value):
    array = array.copy()
    array[3, 5] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"log_p": changed(LOG_P, np.nan)}, r"log_p\[3\]\[5\] is NaN"),
        ({"f": changed(F, np.inf)}, r"f\[3\]\[5\] is inf"),
        ({"states": 0 * K}, r"log_p\[0\]\[\d\] is .* same state had .* give the tokens"),
        ({"f": F + np.arange(8)}, r"f\[0\]\[\d\] is .* same state had .* at f\[0\]"),
        ({"log_p": LOG_P / 3}, "group .* more than 1"),
        ({"log_z": -1000}, "more than 1"),
        ({"log_z": np.zeros(29)}, "each of the 30 groups"),
        ({"log_z": {0: 0}}, "no entry for group 1"),
        ({"log_z": None}, "needs both f and log_z"),
        ({"log_p": LOG_P.ravel()}, "does not show the groups"),
        ({"states": K.T}, "states does not have the masses' 30 groups"),
        ({"f": F.tolist()[:-1]}, "f does not have"),
        ({"counts": (np.arange(30) != 4)[:, None] * np.ones(8)}, "group 4 has no draws"),
        ({"groups": "prompt"}, "pass the column"),
        ({"groups": NAMES}, "log_p has shape"),
        ({"bounds": (0, 1)}, "outside the bounds"),
        ({"states": [], "f": [], "log_p": []}, "no draws"),
        ({"tolerance": -1}, "tolerance"),
    ],
)
def test_refusals(arguments, text):
    with pytest.raises((ValueError, TypeError), match=text):
        sw.estimate_groups(**{"states": K, "f": F, "log_p": LOG_P} | arguments)
