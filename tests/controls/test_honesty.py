"""Gains, bias and coverage over repeated samples."""

import warnings

import numpy as np
import pytest
import sumwise as sw
from controls_targets import DoubleWell, Mixture
from scipy import signal, stats
from sumwise import controls
from sumwise.controls._continuous.crossfit import cross_fit
from sumwise.controls._fitting.error_bars import measure_mixing
from sumwise.controls._fitting.regression import ProductSums, _solve, stacked
from support import assert_unbiased, covers


def assert_covers(hits, at_least=0.93):
    """Fails if coverage is below ``at_least`` by a binomial test at level 0.001."""
    assert stats.binomtest(int(np.sum(hits)), len(hits), at_least, "less").pvalue > 1e-3


def gain(results, truth):
    ours = np.mean([(r.value - truth) ** 2 for r in results], axis=0)
    return np.mean([(r.plain.value - truth) ** 2 for r in results], axis=0) / ours


def autoregression(shape, memory, rng):
    """Stationary standard normal chains along the last axis."""
    shocks = rng.standard_normal(shape)
    shocks[..., 1:] *= np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], shocks)


@pytest.mark.parametrize(
    ("target", "repeats"),
    [(DoubleWell(4), 8), (DoubleWell(8), 5), (Mixture(3, 3), 3), (Mixture(4, 5), 3)],
    ids=["low well", "high well", "3 modes", "4 modes"],
)
def test_the_default_gains_tenfold_on_several_modes(target, repeats):
    rng = np.random.default_rng(0)
    results, plain_variances = [], []
    for _ in range(repeats):
        x = target.draw(2000, rng)
        f = np.column_stack([x[:, 0], rng.standard_normal((2000, 10))])
        results.append(controls.estimate(x, f, score=target.score, log_p=target.log_p, rng=rng))
        plain_variances.append(f[:, 0].var() / 2000)
    # So few repeats cannot measure a squared error well, but can tell if the error bars lie.
    errors = np.array([r.standard_error[0] for r in results])
    assert np.mean(plain_variances) / np.mean(errors**2) > 10
    scores = np.array([r.value[0] - target.mean[0] for r in results]) / errors
    assert stats.chi2.sf(scores @ scores, repeats) > 1e-3
    assert gain(results, 0)[1:].mean() > 0.9


def test_small_samples_are_unbiased_and_covered():
    # Fitting and averaging on the same 40 draws would be biased by many standard errors here.
    rng, features = np.random.default_rng(0), controls.Polynomials(2)
    samples = rng.standard_normal((120, 40))
    results = [controls.estimate(x, np.abs(x), score=-x, features=features) for x in samples]
    truth = np.sqrt(2 / np.pi)
    assert_unbiased([r.value for r in results], truth)
    assert_covers([covers(r, truth) for r in results])
    assert gain(results, truth) > 2
    slopes = [np.polyfit(x**2 - 1, np.abs(x), 1)[1] for x in samples]
    assert stats.ttest_1samp(slopes, truth).pvalue < 1e-4


def test_heavy_tailed_residuals_are_covered():
    rng, features = np.random.default_rng(0), controls.Polynomials(3)
    samples = rng.standard_normal((100, 300))
    results = [controls.estimate(x, np.exp(x), score=-x, features=features) for x in samples]
    assert_covers([covers(r, np.exp(0.5)) for r in results])


def test_features_that_outnumber_the_draws_do_not_raise_the_error():
    target, rng = DoubleWell(4), np.random.default_rng(0)
    samples = [target.draw(30, rng) for _ in range(40)]
    features = controls.Cosines(40)
    results = [
        controls.estimate(x, x[:, 0], score=target.score, features=features, rng=rng)
        for x in samples
    ]
    assert gain(results, target.mean[0]) > 0.9


@pytest.mark.filterwarnings("ignore:The (blocks of the )?chains (disagree|are too short)")
@pytest.mark.parametrize(("chains", "length"), [(1, 2000), (2, 500), (4, 60)])
def test_slow_chains_are_covered(chains, length):
    rng, features = np.random.default_rng(0), controls.Polynomials(1)
    results = []
    for x in autoregression((50, chains, length), 0.95, rng):
        x = x[0] if chains == 1 else x[..., None]
        results.append(controls.estimate(x, np.sin(x), score=-x, features=features))
    assert_covers([covers(r, 0) for r in results])
    assert_covers([covers(r.plain, 0) for r in results])


@pytest.mark.parametrize(("chains", "memory"), [(1, 0), (1, 0.3), (1, 0.98), (4, -0.5), (8, 0.999)])
def test_the_variance_of_a_chains_mean_matches_its_closed_form(chains, memory):
    length, lags = 1000, np.arange(1, 1000)
    exact = (1 + 2 * ((1 - lags / length) * memory**lags).sum()) / (chains * length)
    estimates, hits = [], []
    for x in autoregression((250, chains, length), memory, np.random.default_rng(0)):
        series = x.reshape(-1, 1)
        mixing = measure_mixing([series], chains)
        estimates.append((mixing.deviations(series) ** 2).sum())
        hits.append(x.mean() ** 2 < stats.f.ppf(0.95, 1, mixing.degrees_of_freedom) * estimates[-1])
    assert np.mean(estimates) == pytest.approx(exact, rel=0.25)
    assert_covers(hits)


def test_interleaved_walkers_are_seen_to_be_dependent():
    walkers = autoregression((150, 16, 500), 0.9, np.random.default_rng(0))
    hits = []
    for series in walkers.mT.reshape(150, -1, 1):
        mixing = measure_mixing([series], 1)
        limit = stats.f.ppf(0.95, 1, mixing.degrees_of_freedom)
        hits.append(series.mean() ** 2 < limit * (mixing.deviations(series) ** 2).sum())
    assert_covers(hits)


def test_the_folds_covariance_matches_its_closed_form():
    # Regressing x + x²/2 on x leaves (x² − 1)/2. The kernel of the fit's error is then
    # x_i·x_j·(x_j² − 1)/2, whose two orders have covariance 1, so K folds add K/(K − 1)/n².
    rng, n, family = np.random.default_rng(0), 1000, controls.KnownMean(lambda x: x)
    estimates = [
        cross_fit(controls.Draws(x), (x + x**2 / 2)[:, None], [family], 1, rng)[0]
        for x in rng.standard_normal((80, n))
    ]
    assert_unbiased([fit.fold_covariance() * n**2 for fit in estimates], 5 / 4)


def test_one_factor_solves_every_nested_model():
    rng = np.random.default_rng(0)
    h, y = rng.standard_normal((50, 40)) + 1, rng.standard_normal((50, 3))
    ridges, sizes = np.array([1e-12, 0.1, 0.1]), np.array([40, 2, 35])
    sums = stacked([ProductSums.of([h[rows]], y[rows]) for rows in (np.s_[:20], np.s_[20:])])
    solved = _solve(sums, [()], ridges[None, None], 1 + sizes[None, None])[0, 0, 1:]
    for part, (ridge, size) in enumerate(zip(ridges, sizes, strict=True)):
        design = (h - h.mean(axis=0))[:, :size]
        gram = design.T @ design + 50 * ridge * np.eye(size)
        expected = np.pad(np.linalg.solve(gram, design.T @ y[:, part]), (0, 40 - size))
        np.testing.assert_allclose(solved[:, part], expected, atol=1e-12)


def test_sound_input_seldom_warns():
    target, rng = DoubleWell(4), np.random.default_rng(0)
    features = [controls.Polynomials(4), controls.Cosines(10)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sw.ReliabilityWarning)
        for _ in range(40):
            x = target.draw(150, rng)
            controls.estimate(x, x[:, 0], score=target.score, features=features, rng=rng)
    assert len(caught) <= 1
