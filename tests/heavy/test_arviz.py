import itertools

import arviz as az
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pymc as pm
import pytest
import xarray as xr
from models import assert_same_result
from numpyro.infer import MCMC, NUTS, DiscreteHMCGibbs
from scipy import stats
from scipy.special import logsumexp
from sumwise.interop import estimate_arviz
from support import covers

# Which of six known signals are in the observations?
SIGNALS = np.random.default_rng(0).normal(size=(6, 12)) / 2
OBSERVED = SIGNALS[0] + SIGNALS[3] + np.random.default_rng(1).normal(size=12)
SUBSETS = np.array(list(itertools.product((0, 1), repeat=6)))


def log_joint(included):
    prior = stats.bernoulli.logpmf(included, 0.3).sum(axis=-1)
    return prior + stats.norm.logpdf(OBSERVED, included @ SIGNALS).sum(axis=-1)


LOG_EVIDENCE = logsumexp(log_joint(SUBSETS))
POSTERIOR = np.exp(log_joint(SUBSETS) - LOG_EVIDENCE)


@pytest.fixture
def data():
    included = np.random.default_rng(0).choice(SUBSETS, (4, 500), p=POSTERIOR)
    groups = {
        "posterior": {"included": included, "size": included.sum(axis=-1)},
        "sample_stats": {"lp": log_joint(included)},
    }
    labels = {"coords": {"signal": list("abcdef")}, "dims": {"included": ["signal"]}}
    # Python 3.11 still gets ArviZ 0, which takes each group as a keyword.
    is_old = az.__version__.startswith("0.")
    return az.from_dict(**groups, **labels) if is_old else az.from_dict(groups, **labels)


def test_kept_draws_give_the_likeliest_models(data):
    result = estimate_arviz(data, var_names="included", keep_draws=True)
    (models, chances), best = result.draws.top(3), np.argsort(-POSTERIOR)[:3]
    np.testing.assert_array_equal(models, SUBSETS[best])
    assert covers(chances, POSTERIOR[best], 0.999).all()
    assert result.draws.mean(data.posterior["size"]).value == pytest.approx(result["size"].value)


def test_a_pymc_model_matches_enumeration():
    with pm.Model():
        included = pm.Bernoulli("included", 0.3, shape=6)
        pm.Deterministic("share", included.mean())
        pm.Normal("y", included @ SIGNALS, observed=OBSERVED)
        data = pm.sample(500, tune=50, chains=8, cores=1, random_seed=0, progressbar=False)
        pm.compute_log_likelihood(data, progressbar=False)
        pm.stats.compute_log_prior(data, progressbar=False)
    with pytest.raises(ValueError, match=r"share\[.*list those in var_names"):
        estimate_arviz(data)
    with pytest.raises(ValueError, match="pass log_p"):
        estimate_arviz(data, var_names="included")
    log_p = data.log_prior.included.sum("included_dim_0") + data.log_likelihood.y.sum("y_dim_0")
    result = estimate_arviz(data, log_p=log_p, var_names="included")
    truth = POSTERIOR @ SUBSETS
    assert result.labels == tuple(az.summary(data, kind="stats").index)
    assert covers(result, [*truth, truth.mean()], 0.999).all()
    assert covers(result.log_z, LOG_EVIDENCE, 0.999)
    assert result.variance_reduction.min() > 2


def test_a_numpyro_model_matches_enumeration():
    def model():
        included = numpyro.sample("included", dist.Bernoulli(0.3).expand([6]))
        numpyro.sample("y", dist.Normal(included @ SIGNALS), obs=OBSERVED)

    sampler = MCMC(
        DiscreteHMCGibbs(NUTS(model)),
        num_warmup=50,
        num_samples=500,
        num_chains=8,
        chain_method=jax.vmap,
        progress_bar=False,
    )
    sampler.run(jax.random.key(0), extra_fields=["hmc_state.potential_energy"])
    data = az.from_numpyro(sampler)
    result = estimate_arviz(data)
    assert covers(result, POSTERIOR @ SUBSETS, 0.999).all()
    assert covers(result.log_z, LOG_EVIDENCE, 0.999)
    energy = data.sample_stats["hmc_state.potential_energy"]
    assert_same_result(estimate_arviz(data, log_p=-energy), result)


def test_lp_is_the_default_and_labels_are_those_of_arviz(data):
    result, summary = estimate_arviz(data), az.summary(data, kind="stats", round_to="none")
    assert result.labels == tuple(summary.index)
    np.testing.assert_allclose(result.plain.value, summary["mean"])
    assert covers(result.log_z, LOG_EVIDENCE, 0.999)


def test_another_prior_needs_no_new_draws(data):
    lp = data.sample_stats["lp"]
    tilted = log_joint(SUBSETS) + 0.5 * SUBSETS.sum(axis=1)
    result = estimate_arviz(data, log_p=lp + 0.5 * data.posterior["size"], log_q=lp)
    chances = np.exp(tilted - logsumexp(tilted))
    assert covers(result["size"], chances @ SUBSETS.sum(axis=1), 0.999)
    assert covers(result.log_z, logsumexp(tilted), 0.999)


def test_an_lp_that_is_an_energy_is_refused(data):
    expected = estimate_arviz(data)
    data.sample_stats["lp"] = -data.sample_stats["lp"]
    with pytest.raises(ValueError, match="seems to record an energy"):
        estimate_arviz(data)
    assert_same_result(estimate_arviz(data, log_p=-data.sample_stats["lp"]), expected)


def dataset(group):
    return xr.Dataset(group.data_vars)


def test_other_containers_orders_and_dtypes_give_the_same(data):
    expected = estimate_arviz(data)
    groups = {
        "posterior": dataset(data.posterior).astype(float).transpose("signal", "draw", "chain"),
        "sample_stats": dataset(data.sample_stats).isel(chain=[3, 1, 0, 2]),
    }
    assert_same_result(estimate_arviz(xr.DataTree.from_dict(groups)), expected)
    for f in (data.posterior["size"], {"size": data.posterior["size"]}, lambda p: p[["size"]]):
        assert estimate_arviz(data, f)["size"].value == pytest.approx(expected["size"].value)


def test_a_continuous_variable_is_refused_even_if_left_out(data):
    noise = xr.DataArray(np.random.default_rng(1).normal(size=(4, 500)), dims=["chain", "draw"])
    data.posterior["scale"] = noise
    data.sample_stats["lp"] -= noise**2 / 2
    with pytest.raises(ValueError, match=r"scale\[0, 0\] is .* every variable is discrete"):
        estimate_arviz(data)
    with pytest.raises(ValueError, match="must depend on the state alone"):
        estimate_arviz(data, var_names=["included"])


def test_bad_arguments(data):
    lp = data.sample_stats["lp"]
    for arguments, error, text in [
        ({"data": data.posterior}, TypeError, "no posterior group"),
        ({"var_names": ["x"]}, ValueError, "var_names has 'x'"),
        ({"var_names": []}, ValueError, "no variable"),
        ({"log_p": lp.values}, TypeError, "log_p must be a DataArray"),
        ({"log_p": lp.isel(draw=slice(9))}, ValueError, "log_p lacks a draw"),
        ({"log_p": data.posterior["included"]}, ValueError, "sum over the others"),
        ({"log_q": lp}, TypeError, "give the other model's as log_p"),
        ({"f": {"x": 1}}, TypeError, r"f\['x'\] must be a DataArray"),
    ]:
        with pytest.raises(error, match=text):
            estimate_arviz(**{"data": data} | arguments)
