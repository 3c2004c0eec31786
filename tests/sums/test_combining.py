import math

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats
from sumwise import ReliabilityWarning, sums
from sumwise.sums import Bernoulli, Poisson
from sumwise.sums import WithReplacement as With


def test_merging_in_steps_is_merging_at_once():
    designs = [With(50, 9, np.arange(50)), Bernoulli(50, 0.2), sums.Stratified([With(25, 4)] * 2)]
    a, b, c = (design.draw(seed) for seed, design in enumerate(designs))
    at_once, in_steps = sums.merge([a, b, c]), sums.merge([sums.merge([a, b]), c])
    frequency = sum(design.frequency(at_once.points) for design in designs)
    np.testing.assert_allclose(at_once.weights, 1 / frequency)
    assert str(at_once.total(np.sqrt)) == str(in_steps.total(np.sqrt))


def test_an_empty_sample_still_counts_in_a_merge():
    empty, other = Bernoulli(10, [0.01] * 10).draw(0), With(10, 5).draw(1)
    assert sums.merge([empty, other]).total().value == pytest.approx(5 / 0.51)


def test_joined_partitions_merge_with_a_sample_of_the_whole():
    parts = sums.concatenate([Bernoulli(10, 1).draw(0), Bernoulli(5, 0).draw(1)])
    merged = sums.merge([parts, With(15, 30).draw(2)])
    np.testing.assert_allclose(merged.weights, np.where(merged.points < 10, 1 / 3, 1 / 2))


@pytest.mark.parametrize("combine", [sums.merge, sums.concatenate])
def test_samples_from_one_seed_have_no_standard_error(combine):
    with pytest.warns(ReliabilityWarning, match="same seed"):
        result = combine([With(99, 9).draw(0), Bernoulli(99, 0.2).draw(0)]).total(np.sqrt)
    assert math.isnan(result.standard_error)


def test_thinning_is_independent_even_under_one_seed():
    sample = Bernoulli(40_000, np.full(40_000, 0.5)).draw(0)
    for _ in range(2):
        sample = sample.thin(np.full(len(sample), 0.5), 0)
    assert (sample.weights == 8).all()
    assert stats.binomtest(len(sample), 40_000, 1 / 8).pvalue > 1e-4


def test_a_thinned_poisson_sample_is_a_poisson_sample():
    counts = np.bincount(Poisson(20_000, 4).draw(0).thin(0.25, 1).points, minlength=20_000)
    expected = np.append(stats.poisson.pmf(range(5), 1), stats.poisson.sf(4, 1)) * 20_000
    assert stats.chisquare(np.bincount(np.minimum(counts, 5)), expected).pvalue > 1e-4


@pytest.mark.parametrize("design", [Bernoulli, Poisson])
@pytest.mark.parametrize(
    ("table", "column"),
    [
        (lambda x: x, lambda t: t),
        (lambda x: np.c_[x, x], lambda t: t[:, 0]),
        (lambda x: x.tolist(), lambda t: t),
        (lambda x: pd.DataFrame({"x": x, "text": "a"}), lambda t: t["x"]),
        (pd.Series, lambda t: t),
        (lambda x: pl.DataFrame({"x": x}), lambda t: t["x"]),
        (pl.Series, lambda t: t),
        (lambda x: pa.record_batch({"x": x}), lambda t: t["x"]),
        (pa.array, lambda t: t),
    ],
)
def test_a_stream_keeps_the_selected_rows(design, table, column):
    batches = (table(x) for x in np.split(np.arange(1000.0) + 5, [0, 300, 300, 301, 700]))
    sample = design.from_stream(batches, lambda batch: np.asarray(column(batch)) / 2000, rng=0)
    np.testing.assert_array_equal(column(sample.points), sample.indices + 5)
    np.testing.assert_allclose(sample.weights, 2000 / (sample.indices + 5))
    assert sample.total(column).value == pytest.approx(2000 * len(sample))
    thinned = sums.concatenate([sample]).thin(0.5, 0)
    np.testing.assert_array_equal(column(thinned.points), thinned.indices + 5)


def test_an_empty_stream():
    with pytest.warns(ReliabilityWarning, match="empty"):
        assert Bernoulli.from_stream([], 0.5).total(np.sqrt).value == 0


A = With(5, 2).draw(0)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: sums.merge([]), ValueError, "empty"),
        (lambda: sums.merge([A, With(5, 2)]), TypeError, r"samples\[1\] is of type With"),
        (lambda: sums.merge([A, With(6, 2).draw()]), ValueError, "use concatenate"),
        (lambda: sums.merge([A, sums.observed([1] * 5)]), ValueError, "does not know its freq"),
        (lambda: sums.merge([A, A.reweight(np.sin)]), ValueError, "does not know its freq"),
        (
            lambda: sums.merge([A, sums.MultiStage(With(5, 2), With(5, 2)).draw()]),
            ValueError,
            "differ in shape",
        ),
        (lambda: sums.merge([A, Bernoulli.from_stream([range(5)], 1)]), ValueError, "one kind"),
        (lambda: sums.concatenate([sums.Density(stats.norm, 2).draw()]), ValueError, "no units"),
        (lambda: A.thin(0.5), TypeError, "only a Bernoulli or Poisson"),
        (lambda: Bernoulli(5, 1).draw().thin(0), ValueError, "keep is 0"),
        (lambda: Bernoulli.from_stream(np.arange(5), 0.5), TypeError, "one table"),
        (lambda: Bernoulli.from_stream(range(5), 0.5), TypeError, r"batches\[0\] is of type int"),
        (lambda: Bernoulli.from_stream([[1], [2]], np.array), ValueError, "batch 1 of the stream"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()
