import math

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sumwise import ReliabilityWarning, sums


def test_a_stratum_with_one_of_several_units_has_no_standard_error():
    sample = sums.observed(strata=["a", "a", "b"], population_sizes=[4, 4, 3])
    with pytest.warns(ReliabilityWarning, match="stratum 'b' has only one unit"):
        result = sample.total([1, 3, 5])
    assert result.value == 23
    assert math.isnan(result.standard_error)
    assert "23 ± unknown" in str(result)


def test_pooling_a_lone_stratum_as_advised_keeps_the_total():
    pooled = sums.observed([2, 2, 3], strata=["ab"] * 3, population_sizes=7).total([1, 3, 5])
    assert pooled.value == 23
    assert pooled.standard_error**2 == pytest.approx(3 * (1 - 3 / 7) * np.var([2, 6, 15], ddof=1))


@pytest.mark.parametrize("sizes", [[4, 4, 1], {"b": 1, "a": 4}])
def test_a_stratum_of_one_unit_is_exact(sizes):
    result = sums.observed(strata=["a", "a", "b"], population_sizes=sizes).total([1, 3, 5])
    assert (result.value, result.standard_error) == (13, pytest.approx(math.sqrt(8)))


@pytest.mark.parametrize(
    "values",
    [
        [1, np.nan, 3],
        [1, None, 3],
        np.ma.array([1, 99, 3], mask=[0, 1, 0]),
        pd.Series([1, pd.NA, 3]),
        pd.Series([1, None, 3], dtype="Int64"),
        pl.Series([1, None, 3]),
        pa.array([1, None, 3]),
    ],
    ids=lambda values: type(values).__name__,
)
def test_missing_values(values):
    sample = sums.observed([2, 2, 2])
    with pytest.raises(ValueError, match=r"f\[1\] is nan: .* nan_policy='omit'"):
        sample.total(values)
    # As in R, the row stays in the design with a value of 0: 3/2·((2 − 8/3)² + ...) = 28.
    total, mean = sample.total(values, nan_policy="omit"), sample.mean(values, nan_policy="omit")
    assert (total.value, total.standard_error**2) == pytest.approx((8, 28))
    assert (mean.value, mean.standard_error**2) == pytest.approx((2, 0.75))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table, dict])
def test_a_row_with_any_missing_component_is_left_out(frame):
    table = frame({"a": [True, None, True], "b": [True, True, True]})
    result = sums.observed([2, 2, 2]).total(table, nan_policy="omit")
    assert (result.labels, result.value.tolist()) == (("a", "b"), [4, 4])


STRATA, CLUSTERS = [0, 0, 0, 0, 1, 1, 1], [0, 0, 1, 2, 0, 1, 1]


@pytest.mark.parametrize(
    "spell",
    [
        lambda x: [f"label number {i}" for i in x],
        lambda x: np.array([f"label number {i}" for i in x]),
        lambda x: np.array([b"x" * (i + 7) for i in x]),
        lambda x: np.array([f"{i}" for i in x], dtype=np.dtypes.StringDType()),
        lambda x: np.array(x, dtype=">i2")[::-1].copy()[::-1],
        lambda x: np.array(x, dtype=np.uint64) + np.uint64(2**64 - 3),
        lambda x: [2**70 + i for i in x],
        lambda x: [2**63 + i if i else -1 for i in x],
        lambda x: [[1, "1", 1.5][i] for i in x],
        lambda x: np.array(x) * np.array([1.0, -1.0] + [1.0] * 5),
        lambda x: np.array(x, dtype="datetime64[D]"),
        lambda x: pd.Series(map(str, x), index=range(7, 0, -1)),
        lambda x: pd.Series(x, dtype="category"),
        lambda x: pl.Series(list(map(str, x))),
        lambda x: pa.array(map(str, x)),
    ],
)
def test_labels_of_any_kind_count_within_their_stratum(spell):
    result = sums.observed(None, spell(STRATA), spell(CLUSTERS)).total([1, 2, 4, 8, 16, 32, 64])
    variance = 3 * np.var([3, 4, 8], ddof=1) + 2 * np.var([16, 96], ddof=1)
    assert (result.standard_error**2, result.degrees_of_freedom) == (pytest.approx(variance), 3)


def test_a_drawn_sample_gives_the_same_answer_when_observed():
    inner = sums.MultiStage(sums.WithoutReplacement(6, 3), sums.WithoutReplacement(5, 2))
    drawn = sums.MultiStage(sums.WithoutReplacement(9, 4), inner).draw(0)
    values = np.random.default_rng(0).normal(size=len(drawn))
    table = pa.table(list(drawn.points.T), names=list("abc"))
    for clusters in (drawn.points, list(drawn.points.T[:2]), table):
        result = sums.observed(clusters=clusters, population_sizes=[9, 6, 5]).total(values)
        assert result.value == pytest.approx(drawn.total(values).value)
        assert result.standard_error == pytest.approx(drawn.total(values).standard_error)


def test_independent_selection():
    def variance(**arguments):
        return sums.observed([2, 2, 4], **arguments).total([1, 2, 5]).standard_error ** 2

    assert variance(selection="bernoulli") == pytest.approx(4 / 2 + 16 / 2 + 400 * 3 / 4)
    assert variance(selection="poisson") == pytest.approx(4 + 16 + 400)
    assert variance(selection="bernoulli", clusters=[7, 7, 8]) == pytest.approx(36 / 2 + 300)


def test_a_list_of_sizes_as_long_as_the_sample_is_one_for_each_row():
    assert sums.observed(clusters=[1, 2], population_sizes=[10, 10]).weights.tolist() == [5, 5]


def test_no_rows():
    with pytest.warns(ReliabilityWarning, match="empty"):
        assert sums.observed([], [], [], []).total([]).value == 0


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({}, TypeError, "at least one column"),
        ({"weights": [1, -1]}, ValueError, r"weights\[1\] is -1"),
        ({"weights": [1], "log_weights": [0]}, TypeError, "not both"),
        ({"log_weights": [0, np.nan]}, ValueError, r"log_weights\[1\] is nan"),
        ({"weights": [1, 1], "strata": [1]}, ValueError, "weights has 2, strata has 1"),
        ({"strata": ["a", np.nan]}, ValueError, r"strata\[1\] is nan"),
        ({"strata": pd.Series(["a", None])}, ValueError, r"strata\[1\] is"),
        ({"clusters": pl.Series(["a", None])}, ValueError, r"clusters\[1\] is None"),
        ({"clusters": "dnum"}, TypeError, "pass the column itself"),
        ({"clusters": [[1, 2]] * 50}, ValueError, "the limit is 32"),
        ({"population_sizes": [0.1, 0.1]}, ValueError, "not a sampling fraction"),
        ({"population_sizes": [5, 6]}, ValueError, r"population_sizes\[1\] is 6"),
        ({"strata": [7, 7], "population_sizes": 1}, ValueError, "stratum 7, which has 2 units"),
        ({"clusters": [[1, 2], [1, 1]], "population_sizes": 9}, ValueError, "stage 2 has no"),
        ({"weights": [0.5], "selection": "bernoulli"}, ValueError, "at least 1"),
        ({"weights": [2, 3], "clusters": [1, 1], "selection": "poisson"}, ValueError, "share one"),
        ({"weights": [2], "selection": "srs"}, ValueError, "selection is 'srs'"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        sums.observed(**arguments)
