"""Covariances, derived quantities and printing."""

import contextlib
import io
import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sumwise as sw
import xarray as xr
from models import Space, filled, heavy_tailed
from scipy import stats
from sumwise._results.display import with_error


def wide_draws(width, rng):
    space = heavy_tailed(2000)
    return Space(space.log_p, rng.normal(size=(2000, width)) + space.f[:, None] + 5).draw(3000, rng)


@pytest.mark.parametrize("settings", [{}, {"max_states": 50}])
@pytest.mark.parametrize("width", [3, 20])
def test_covariances_give_the_error_of_any_combination(width, settings, rng):
    draws, mix = wide_draws(width, rng), rng.normal(size=width)
    accumulator = filled(draws, **settings)
    result = accumulator.estimate()
    # Later draws must not reach covariances that are only now computed.
    accumulator.update(**draws)
    mixed = filled(draws | {"f": draws["f"] @ mix}, **settings).estimate()
    assert mix @ result.covariance @ mix == pytest.approx(mixed.standard_error**2)
    assert result.derive(lambda v: v @ mix).standard_error == pytest.approx(mixed.standard_error)
    np.testing.assert_allclose(result.plain.covariance, np.cov(draws["f"].T) / 3000)
    np.testing.assert_allclose(result[[2, 0]].covariance, result.covariance[np.ix_([2, 0], [2, 0])])
    np.testing.assert_allclose(pickle.loads(pickle.dumps(result)).covariance, result.covariance)


def test_a_wide_f_needs_no_matrix():
    f = np.outer([0, 0, 1], np.arange(200_000.0))
    result = sw.estimate([0, 0, 1], f, p=[2, 2, 1])
    assert result[-2:].covariance[0, 1] == pytest.approx(np.prod(result.standard_error[-2:]))
    assert "199,976 more components" in str(result)


def test_complex_covariance_is_hermitian(rng):
    draws = wide_draws(4, rng)
    f = draws["f"].view(complex)
    result = sw.estimate(**draws | {"f": f})
    np.testing.assert_allclose(result.plain.covariance, np.cov(f.T) / 3000)
    mixed = sw.estimate(**draws | {"f": f[:, 0] + 2j * f[:, 1]})
    mix = np.array([1, 2j])
    assert mix @ result.covariance @ mix.conj() == pytest.approx(mixed.standard_error**2)


def test_derive_is_the_delta_method(rng):
    result = sw.estimate(**wide_draws(2, rng))
    a, b = result.value
    slope = np.array([1 / b, -a / b**2])
    ratio = result.derive(lambda v: {"ratio": v[0] / v[1], "one": 1})
    assert ratio["ratio"].value == a / b
    assert ratio["ratio"].standard_error ** 2 == pytest.approx(slope @ result.covariance @ slope)
    assert ratio["one"].standard_error == 0
    z = result.log_z.derive(np.exp)
    assert z.standard_error == pytest.approx(z.value * result.log_z.standard_error)


def test_the_interval_allows_for_states_never_drawn():
    result = sw.estimate([0, 0, 1], [0, 0, 1], p=[2, 2, 1])
    pi = np.array([2, 1]) / np.exp(result.log_z.value)
    u = pi / (1 - (1 - pi) ** 3)
    baseline = np.average([0, 1], weights=u * (1 - 3 * u * (1 - pi) ** 2))
    spread = np.mean((np.array([0, 1]) - baseline) ** 2)
    half = stats.norm.ppf(0.9) * np.sqrt(result.standard_error**2 + 9 * max(spread, 1 / 3) / 3**2)
    assert result.confidence_interval(0.8) == pytest.approx(
        (result.value - half, result.value + half)
    )
    with pytest.raises(ValueError, match="confidence_level"):
        result.confidence_interval(95)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.43141, 0.00234, "0.4314 ± 0.0023"),
        (1.0, 0.0996, "1.00 ± 0.10"),
        (-0.0001, 0.25, "0.00 ± 0.25"),
        (123456.0, 789.0, "123460 ± 790"),
        (1.234e-9, 5.6e-12, "(1.2340 ± 0.0056)e-09"),
        (3e60, 2e59, "(3.00 ± 0.20)e+60"),
        (1 - 0.5j, 0.01, "1.000-0.500j ± 0.010"),
        (7.0, 0.0, "7 ± 0"),
        (7.0, np.nan, "7 ± unknown"),
    ],
)
def test_values_are_rounded_by_their_errors(value, error, text):
    assert with_error(value, error) == text


@pytest.mark.parametrize(
    ("encoding", "shown"), [("cp1252", r"beta\\u0416 .* ± "), ("ascii", r"\+/-")]
)
def test_a_result_prints_in_any_encoding(encoding, shown):
    result = sw.estimate([0, 0, 1], {"βЖ": [0, 0, 1]}, p=[2, 2, 1])
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as output:
        print(result, flush=True)
    assert re.search(shown, output.buffer.getvalue().decode(encoding))


COLUMNS = {"<b>energy": [0, 0, 1], "spin\x1b[2J": [1, 1, 3]}


@pytest.mark.parametrize(
    "f",
    [
        COLUMNS,
        pd.DataFrame(COLUMNS),
        pl.DataFrame(COLUMNS),
        xr.DataArray(pd.DataFrame(COLUMNS), dims=["draw", "quantity"]),
    ],
)
def test_labels_are_shown_as_text(f):
    result = sw.estimate([0, 0, 1], f, p=[2, 2, 1])
    assert "<b>energy" in str(result)
    assert "\x1b" not in str(result)
    assert "&lt;b&gt;energy" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
