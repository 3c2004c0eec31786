"""Totals and means within subgroups, and calibrated ones."""

import pickle
import runpy
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sumwise import ReliabilityWarning, sums
from support import ROOT

CASES = runpy.run_path(str(ROOT / "benches" / "study_sums.py"))["CASES"]
SMALL = sums.observed([2] * 6)
F = [1.0, 2, 4, 8, 16, 32]


@pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")
@pytest.mark.parametrize("calibrate", ["", "totals", "post-strata", "post-strata and totals"])
@pytest.mark.parametrize("name", CASES)
def test_groups_match_totals_of_f_set_to_zero_outside_them(name, calibrate, rng):
    sample = CASES[name][0](rng)
    n = len(sample)
    if "post-strata" in calibrate:  # as with the groups below, some hold whole units
        kind = np.where(np.arange(n) < 0.3 * n, 0, rng.integers(1, 3, n))
        sample = sample.calibrate(kind, dict(enumerate(np.bincount(kind, sample.weights) * 1.05)))
    if "totals" in calibrate:
        size = sample.weights.sum() * (1 if "post-strata" in calibrate else 1.05)
        x = np.column_stack([np.ones(n), rng.normal(size=n)])
        sample = sample.calibrate(x, [size, 0])
    # Some groups hold whole strata or clusters, and others cut across them.
    group = np.where(np.arange(n) < 0.6 * n, 0, rng.integers(1, 4, n))
    f, inside = rng.normal(3, size=(n, 2)), group[:, None] == np.arange(4)
    padded = sample.total(inside[:, :, None] * np.column_stack([f, np.ones(n)])[:, None])
    ratios = padded.derive(lambda t: t[:, :2] / t[:, 2:])
    for statistic, expected in ((sample.total, padded[:, :2]), (sample.mean, ratios)):
        found = statistic(f, by=group)
        scale = np.abs(expected.covariance).max()
        np.testing.assert_allclose(found.value, expected.value)
        np.testing.assert_allclose(found.covariance, expected.covariance, atol=1e-5 * scale)
        alone = statistic(f, where=group == 2)
        np.testing.assert_allclose(alone.covariance, found[2].covariance, atol=1e-12 * scale)
        np.testing.assert_allclose(alone.confidence_interval(), found[2].confidence_interval())


def test_an_offset_in_f_costs_a_whole_stratum_no_digits(rng):
    strata, f = np.arange(60) % 3, rng.normal(size=(60, 2))
    sample = sums.observed(np.full(60, 4), strata)
    moved, plain = (sample.total(f + shift, by=strata).covariance for shift in (1e9, 0))
    np.testing.assert_allclose(moved, plain, atol=1e-4)


@pytest.mark.parametrize(
    ("by", "labels"),
    [
        ([10, 9, 10, 9, 2, 2], ("2", "9", "10")),
        (pl.Series(list("cbcbaa")), ("a", "b", "c")),
        (pd.Series(list("cbcbaa"), dtype="category"), ("a", "b", "c")),
        (["x", 2, "x", 2, 1, 1], ("1", "2", "x")),
        (lambda rows: np.array([7.5, 3, 7.5, 3, -1, -1])[rows], ("-1.0", "3.0", "7.5")),
        (pd.DataFrame({"a": [1, 1, 1, 1, 0, 0], "b": list("yxyxyy")}), ("0, y", "1, x", "1, y")),
    ],
)
def test_groups_are_sorted_and_labelled(by, labels):
    result = SMALL.mean(F, by=by)
    assert (result.labels, result.value.tolist()) == (labels, [24, 5, 2.5])
    assert pickle.loads(pickle.dumps(result))[labels[1]].value == 5


def test_groups_with_named_components_and_a_subgroup():
    f = {"y": [1, 2, 4, 8, None, np.nan], "z": [1j, 2, 3, 4, 5, 6]}
    result = SMALL.total(f, where=[1, 1, 1, 1, 0, 0], by=list("ababcc"))
    assert result.labels == ("a, y", "a, z", "b, y", "b, z")
    assert result.value.tolist() == [[10, 6 + 2j], [20, 12]]


def test_only_units_that_contribute_give_degrees_of_freedom(rng):
    strata, clusters = np.arange(600) // 20, np.arange(600) // 10
    f, inside = rng.normal(size=600), strata < 4
    sample = sums.observed(np.ones(600), strata, clusters)
    assert sample.mean(f).degrees_of_freedom == 30
    assert sample.mean(f, where=inside).degrees_of_freedom == 4
    assert sample.mean(np.where(inside, f, np.nan), nan_policy="omit").degrees_of_freedom == 4
    assert sums.observed(inside, strata, clusters).total(f).degrees_of_freedom == 4


def test_a_lone_cluster_matters_only_inside_a_subgroup():
    strata = list("aaaabb")
    sample = sums.observed([2] * 6, strata, [0, 0, 1, 1, 0, 0])
    assert sample.total(F, where=np.arange(6) < 4).standard_error == pytest.approx(18)
    with pytest.warns(ReliabilityWarning, match="for 'b', because stratum 'b' has only one unit"):
        errors = sample.total(F, by=strata).standard_error
    np.testing.assert_allclose(errors, [18, np.nan])


def test_groups_too_small_for_an_error_bar():
    with pytest.warns(ReliabilityWarning, match="for 'c', because all the weight lies in one"):
        assert np.isnan(SMALL.mean(F, by=list("aabbbc")).standard_error).tolist() == [0, 0, 1]
    with pytest.warns(ReliabilityWarning, match="for 'b', so there is no mean"):
        SMALL.mean([1, 2, 3, None, None, None], by=list("aaabbb"), nan_policy="omit")
    with pytest.warns(ReliabilityWarning, match="no mean"):
        assert np.isnan(SMALL.mean(np.sqrt, where=[False] * 6).value)
    with pytest.warns(ReliabilityWarning, match="No sampled point counts"):
        low, high = SMALL.total(where=[False] * 6).confidence_interval()
    assert (low, high) == (0, pytest.approx(12 * (1 - 0.025 ** (1 / 6))))


def test_a_group_of_far_smaller_weights_keeps_its_mean():
    sample = sums.observed(log_weights=[0, 0, 0, -2000, -2000, -2000])
    np.testing.assert_allclose(sample.mean(F, by=list("aaabbb")).value, [7 / 3, 56 / 3])


def test_post_strata_weight_each_groups_mean_by_its_known_size(rng):
    labels, f = rng.choice(["old", "young"], 50), rng.normal(size=50)
    sample = sums.observed(np.full(50, 20.0))
    counts = pd.Series({"young": 700, "old": 300})
    dummies = np.column_stack([np.ones(50), labels == "old", labels == "young"])
    expected = 300 * f[labels == "old"].mean() + 700 * f[labels == "young"].mean()
    for calibrated in (
        sample.calibrate(labels, counts),
        sample.calibrate(dummies, [1000, 300, 700]),
        sample.calibrate(pd.get_dummies(labels), counts),
        sample.calibrate(labels == "old", 300).calibrate(lambda rows: rows >= 0, [1000]),
    ):
        calibrated = pickle.loads(pickle.dumps(calibrated))
        assert calibrated.total(f).value == pytest.approx(expected)
        assert calibrated.total().standard_error == 0
        sizes = calibrated.total(by=labels)
        np.testing.assert_allclose(sizes.confidence_interval(), [[300, 700]] * 2)


def test_two_sets_of_post_strata_are_the_same_as_their_indicators(rng):
    a, b, f = rng.integers(3, size=90), rng.integers(5, size=90), rng.normal(size=90)
    sample = sums.observed(rng.uniform(1, 2, 90), clusters=np.arange(90) // 2)
    labelled = sample.calibrate(a, dict.fromkeys(range(3), 50))
    labelled = labelled.calibrate(b, dict.fromkeys(range(5), 30))
    dense = sample.calibrate(np.c_[np.eye(3)[a], np.eye(5)[b]], [50] * 3 + [30] * 5)
    np.testing.assert_allclose(labelled.weights, dense.weights)
    ours, theirs = (each.mean(f, by=a) for each in (labelled, dense))
    np.testing.assert_allclose(ours.confidence_interval(), theirs.confidence_interval())
    assert ours.diagnostics == theirs.diagnostics


def test_many_post_strata_and_groups_need_no_column_for_each(rng):
    kind, f = np.arange(20_000) % 2000, rng.normal(size=20_000)
    sample = sums.observed(np.ones(f.size))
    sample.calibrate(kind % 2, {0: 9, 1: 9}).total(f, by=kind % 2).derive(np.sum)  # imports
    tracemalloc.start()
    calibrated = sample.calibrate(kind, dict.fromkeys(range(2000), 30))
    summed = calibrated.total(f, by=kind % 500).derive(np.sum)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * f.nbytes
    assert summed.standard_error == pytest.approx(calibrated.total(f).standard_error)


def test_calibration_may_need_negative_weights_or_too_many_totals(rng):
    x = np.column_stack([np.ones(20), np.arange(20)])
    sample = sums.observed(np.ones(20)).calibrate(x, [20, 20 * 16])
    f = x[:, 1] + rng.normal(size=20)
    mean = sample.mean(f)
    assert mean.value == pytest.approx(np.polyval(np.polyfit(x[:, 1], f, 1), 16))
    assert "negative" in mean.notes[0]
    crowded = sums.observed(np.ones(20)).calibrate(np.arange(20) // 2, dict.fromkeys(range(10), 2))
    with pytest.warns(ReliabilityWarning, match="10 totals with only 20 points"):
        crowded.mean(f)


def test_a_calibrated_pilot_plans_for_its_residuals(rng):
    pilot = sums.WithoutReplacement(10**5, 200).draw(rng)
    f = pilot.points + 1000 * rng.normal(size=200)
    pilot = pilot.calibrate(np.column_stack([np.ones(200), pilot.points]), [1e5, 5e9])
    total = pilot.total(f)
    assert sums.plan(pilot, f).coefficients_of_variation(200) == {
        "pilot": pytest.approx(total.standard_error / total.value)
    }


CALIBRATED = sums.Bernoulli(100, 0.5).draw(0).calibrate(np.ones_like, 100)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SMALL.mean(F, where=[0, 3]), "each of 6 points"),
        (lambda: SMALL.mean(F, where=[0, 1, 2, 3, 4, 5]), r"where\[2\] is 2.0"),
        (lambda: SMALL.mean(F, where=pl.Series([True] * 5 + [None])), r"where\[5\] is missing"),
        (lambda: SMALL.mean([np.nan] * 6, where=np.arange(6) > 2), r"f\[3\] is nan"),
        (lambda: SMALL.mean(F, by=[1, 2]), "by has 2 labels"),
        (lambda: SMALL.mean(F, by=["a"] * 5 + [None]), r"by\[5\] is None: .* label of their own"),
        (lambda: SMALL.mean(F, where=[False] * 6, by=F), "by has no groups"),
        (lambda: SMALL.calibrate(F, [1, 2]), "each of the 1 columns"),
        (lambda: SMALL.calibrate([np.nan] * 6, 1), r"x\[0\] is nan"),
        (lambda: SMALL.calibrate({"a": F}, {"b": 1}), r"keys \['b'\]"),
        (lambda: SMALL.calibrate(list("aaabbb"), {"a": 5}), "no count for the label 'b'"),
        (lambda: SMALL.calibrate(["a"] * 6, {"a": 5, "b": 2}), "total 2 for the label 'b'"),
        (lambda: SMALL.calibrate(np.ones((6, 2)), [5, 6]), "make the totals agree"),
        (lambda: sums.observed(log_weights=[-1e4] * 6).calibrate(F, 1), "range of a float"),
        (lambda: CALIBRATED.thin(0.5), "calibrate last"),
        (lambda: CALIBRATED.reweight(np.cos), "calibrate last"),
        (lambda: sums.concatenate([SMALL, CALIBRATED]), r"samples\[1\] is calibrated"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
