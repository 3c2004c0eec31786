"""The core's features, against their definitions and by enumeration."""

import numpy as np
import pytest
from controls_sites import Pairwise, SpinChain
from scipy.special import logit
from sumwise.controls._discrete.pooled import as_weights, pool, pooling_for
from sumwise.controls._discrete.reading import as_columns
from sumwise.controls._discrete.sites import Sites
from sumwise.controls._fitting.folds import rows_of, split
from sumwise.controls._fitting.windows import Windows, windows_for


def pooled(sites, weights=None, log_p=None):
    weights, values = as_weights(weights, sites.codes.shape[1]), max(sites.columns_per_site, 2)
    return pool(sites, pooling_for(sites.codes, values, weights, log_p)[0], log_p)


@pytest.mark.parametrize("given_earlier", [False, True])
@pytest.mark.parametrize(("count", "values"), [(9, 2), (5, 3), (3, 5), (3, 17)])
def test_every_feature_has_mean_zero(count, values, given_earlier, rng):
    model = Pairwise(count, values)
    x = model.states
    chances = model.given_earlier(x) if given_earlier else model.conditionals(x)
    sites = Sites(x.astype(np.uint8), as_columns(chances), given_earlier)
    found = pooled(sites, rng.standard_normal((2, count)), model.log_p(x))
    residuals = sites.residuals(np.arange(sites.chances.shape[1]))
    features = np.hstack([found.features, residuals])
    assert (features.std(axis=0) < 1e-6).sum() == 2 * (values > 2)
    np.testing.assert_allclose(model.p @ features, 0, atol=1e-10)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_pooled_features_match_their_formula(dtype, rng):
    model = SpinChain(603, 0.4)
    x = model.draw(40, rng)
    chances, log_p = rng.uniform(1e-6, 1, x.shape).astype(dtype), model.log_p(x)
    weights = as_weights(rng.standard_normal(603), 603)
    found = pooled(Sites((x > 0).astype(np.uint8), chances, False), weights[1], log_p)
    w, t = weights[1], 2 * chances.astype(float) - 1
    surprise = (x - t) * logit(chances.astype(float)) / 2
    terms = [w * (x - t), w**2 * surprise, w**2 * (x - t) * t, w * (x - t) * t**2]
    terms.append(w**2 * (x - t) * t**3)
    order = x @ w
    a = ((order[:, None] - order.mean() - w * x) / order.std()).clip(-4.5, 4.5)
    a, e = a - a**3 / (3 * 4.5**2), (log_p - log_p.mean())[:, None] - surprise
    expected = np.einsum("kns,hns->nkh", [a**0, a, a**2, a**3, e, a * e], terms)
    np.testing.assert_allclose(found.features[:, 30:], expected.reshape(40, 30), atol=1e-6)


@pytest.mark.parametrize("values", [2, 4])
def test_the_tally_counts_what_numpy_counts(values, rng):
    x = rng.integers(values, size=(50, 7), dtype=np.uint8)
    sites = pooled(Sites(x, as_columns(rng.dirichlet(np.ones(values), x.shape)), False))
    outcomes = x if values == 2 else (x[..., None] == np.arange(values)).reshape(50, -1)
    np.testing.assert_array_equal(sites.seen, outcomes.sum(axis=0))
    np.testing.assert_array_equal(sites.changes, (outcomes[1:] != outcomes[:-1]).sum(axis=0))
    np.testing.assert_allclose(sites.surprises, ((outcomes - sites.chances) ** 2).sum(axis=0))
    np.testing.assert_allclose(sites.expected, sites.chances.sum(axis=0))


@pytest.mark.parametrize("reach", [1, 2, 12])
@pytest.mark.parametrize("lengths", [[203, 203], [50] * 10, [3, 400, 70, 70]])
def test_folds_share_out_the_draws_and_no_window_leaves_its_fold_or_chain(reach, lengths, rng):
    n, folds = sum(lengths), split(np.array(lengths))
    x = rng.integers(2, size=(n, 3), dtype=np.uint8)
    sites, chain = Sites(x, rng.random(x.shape), False), np.repeat(range(len(lengths)), lengths)
    assert sorted(np.concatenate([rows_of(fold) for fold in folds])) == list(range(n))
    for fold, windows in zip(folds, windows_for(reach, folds, 10), strict=True):
        rows = windows.starts.astype(int)[:, None] + np.arange(reach)
        assert np.isin(rows, rows_of(fold)).all()
        assert (chain[rows[:, 0]] == chain[rows[:, -1]]).all()
        expected = windows.taper @ (x - sites.chances)[rows]
        np.testing.assert_allclose(windows.of(x - sites.chances), expected, atol=1e-14)
        np.testing.assert_allclose(sites.residuals(np.arange(3), windows), expected, atol=1e-14)


def test_the_core_refuses_rows_and_columns_that_are_not_there():
    sites = Sites(np.zeros((4, 2), np.uint8), np.zeros((4, 2)), False)
    for columns, starts, length in [([2], [0], 1), ([0], [4], 1), ([0], [2], 3), ([0], [-1], 2)]:
        with pytest.raises(ValueError, match="outside the draws"):
            sites.residuals(
                np.array(columns), Windows(np.array(starts).astype(np.uintp), np.ones(length))
            )
