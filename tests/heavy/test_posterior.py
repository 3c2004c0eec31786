"""`interop.estimate_posterior` on real runs of nutpie, PyMC and NumPyro, against closed forms."""

import arviz as az
import jax
import numpy as np
import numpyro
import nutpie
import pymc as pm
import pytensor
import pytest
import sumwise as sw
from numpyro import distributions, infer
from scipy import stats
from scipy.special import softmax
from sumwise.interop import estimate_posterior
from support import covers

pytestmark = pytest.mark.filterwarnings("ignore:PyTensor could not link")

COUNTS = np.array([3, 1, 4, 1, 5])
# A gamma posterior, a point on a simplex, and a variable whose bound is another variable.
EXACT = {"rate": 16 / 6, "shares[0]": 0.2, "shares[1]": 0.3, "shares[2]": 0.5, "part": 8 / 6}
EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])


@pytest.fixture(scope="module", autouse=True)
def _no_c_compiler():
    """Compiling these small models to C takes longer than running them in Python."""
    with pytensor.config.change_flags(cxx=""):
        yield


@pytest.fixture(scope="module", autouse=True)
def _single_precision():
    """NumPyro's default, which importing NetKet changes for the whole process."""
    with jax.enable_x64(False):
        yield


def assert_improved(r, exact=EXACT):
    assert sorted(r.labels) == sorted(exact)
    assert covers(r, [exact[name] for name in r.labels], 0.9999).all()
    assert (r.variance_reduction > 10).all()


@pytest.fixture(scope="module")
def model():
    with pm.Model() as model:
        rate = pm.Gamma("rate", 2, 1)
        pm.Dirichlet("shares", np.array([2.0, 3, 5]))
        pm.Uniform("part", 0, rate)
        pm.Poisson("counts", rate, observed=pm.Data("data", COUNTS))
    return model


@pytest.fixture(scope="module")
def compiled(model):
    return nutpie.compile_pymc_model(model)


def by_nutpie(compiled, **options):
    return nutpie.sample(compiled, chains=4, cores=1, seed=0, progress_bar=False, **options)


@pytest.fixture(scope="module")
def stored(compiled):
    return by_nutpie(compiled, store_unconstrained=True, store_gradient=True)


def test_nutpie_with_its_stored_gradients(stored):
    assert_improved(estimate_posterior(stored, rng=0))
    r = estimate_posterior(stored.isel(draw=slice(500, None)), lambda p: p["rate"] ** 2, rng=0)
    assert covers(r, 16 * 17 / 36, 0.9999)
    assert estimate_posterior(stored, var_names="part", rng=0).labels == ("part",)


def test_nutpie_without_them_names_its_options_and_the_model_does_as_well(compiled, model, stored):
    run = by_nutpie(compiled)
    with pytest.raises(ValueError, match="store_unconstrained=True and store_gradient=True"):
        estimate_posterior(run)
    r, theirs = estimate_posterior(run, model=model, rng=0), estimate_posterior(stored, rng=0)
    np.testing.assert_allclose(r.value, theirs.value, atol=3 * theirs.standard_error.max())


def test_pymc_with_its_model_and_with_other_data(model):
    with model:
        run = pm.sample(500, tune=200, chains=2, cores=1, random_seed=0, progressbar=False)
        assert_improved(estimate_posterior(run, rng=0))
    with pytest.raises(ValueError, match="pass model="):
        estimate_posterior(run)
    pm.set_data({"data": COUNTS + np.array([1, 0, 0, 0, 0])}, model=model)
    try:
        with pytest.warns(sw.ReliabilityWarning) as caught:
            estimate_posterior(run, model=model, rng=0)
    finally:
        pm.set_data({"data": COUNTS}, model=model)
    assert "the data that it had then" in str(caught[0].message)


def test_pymc_with_a_discrete_variable_and_a_constant(rng):
    with pm.Model():
        pm.Normal("y", pm.Bernoulli("on", 0.3), 3)
        on = rng.random((4, 300)) < 0.3
        draws = {"on": on.astype(int), "y": rng.normal(on, 3), "one": np.ones(on.shape)}
        r = estimate_posterior(az.from_dict(draws), rng=0)
    assert covers(r, [0.3, 0.3], 0.999).all()
    assert r.variance_reduction[1] > 10
    assert "This leaves out 1 constant, such as one." in r.notes


def by_numpyro(kernel, *arguments, **keywords):
    sizes = {"num_warmup": 400, "num_samples": 1000, "num_chains": 4}
    mcmc = infer.MCMC(kernel, **sizes, chain_method="vectorized", progress_bar=False)
    mcmc.run(jax.random.key(0), *arguments, **keywords)
    return mcmc


def test_numpyro():
    def model(shape, counts=None):
        rate = numpyro.sample("rate", distributions.Gamma(shape, 1.0))
        numpyro.sample("shares", distributions.Dirichlet(np.array([2.0, 3, 5])))
        part = numpyro.sample("part", distributions.Uniform(0, rate))
        numpyro.deterministic("rest", rate - part)
        numpyro.sample("counts", distributions.Poisson(rate), obs=counts)

    mcmc = by_numpyro(infer.NUTS(model), 2.0, counts=COUNTS)
    assert_improved(estimate_posterior(mcmc, rng=0), EXACT | {"rest": 8 / 6})
    with pytest.raises(ValueError, match="no draws yet"):
        estimate_posterior(infer.MCMC(infer.NUTS(model), num_warmup=1, num_samples=1))


def test_numpyro_with_only_a_potential():
    kernel = infer.NUTS(potential_fn=lambda z: ((z - 1) ** 2).sum() / 2)
    mcmc = by_numpyro(kernel, init_params=np.zeros((4, 2), np.float32))
    r = estimate_posterior(mcmc, lambda posterior: posterior["z"] ** 2, rng=0)
    np.testing.assert_allclose(r.value, 2, atol=1e-4)


def test_centred_eight_schools_are_warned():
    def schools():
        mu = numpyro.sample("mu", distributions.Normal(0, 5))
        tau = numpyro.sample("tau", distributions.HalfCauchy(5))
        theta = numpyro.sample("theta", distributions.Normal(mu, tau).expand([8]))
        numpyro.sample("effects", distributions.Normal(theta, ERRORS), obs=EFFECTS)

    mcmc = by_numpyro(infer.NUTS(schools))
    with pytest.warns(sw.ReliabilityWarning):
        r = estimate_posterior(mcmc, rng=0)
    divergences = mcmc.get_extra_fields()["diverging"].sum()
    assert f"diverged at {divergences} of 4,000 draws" in " ".join(r.warnings)


def codes(run, **arguments):
    """The warnings' codes, once the estimate is seen to be the plain mean."""
    with pytest.warns(sw.ReliabilityWarning):
        r = estimate_posterior(run, rng=0, **arguments)
    np.testing.assert_array_equal(r.value, r.plain.value)
    assert "bounds=" not in str(r)
    return [each.code for each in r.warnings]


def exact_draws(name, grid, log_p, rng):
    draws = rng.choice(grid, (4, 500), p=softmax(log_p))
    return az.from_dict({name: draws + rng.uniform(-0.5, 0.5, draws.shape) * (grid[1] - grid[0])})


TIMES = np.arange(30)
SERIES = np.random.default_rng(0).normal(0.25 * (TIMES >= 15))


def test_a_change_point_in_pymc_with_the_model_or_only_stored_gradients(rng):
    with pm.Model() as model:
        tau = pm.Normal("tau", 15, 4)
        pm.Normal("y", pm.math.switch(tau > TIMES, 0, 0.25), 1, observed=SERIES)
    grid = np.linspace(-10, 40, 5000)
    means = np.where(grid[:, None] > TIMES, 0, 0.25)
    log_p = stats.norm.logpdf(grid, 15, 4) + stats.norm.logpdf(SERIES, means).sum(axis=1)
    assert codes(exact_draws("tau", grid, log_p, rng), model=model) == ["density-jumps"]
    run = by_nutpie(nutpie.compile_pymc_model(model), store_unconstrained=True, store_gradient=True)
    assert "density-jumps" in codes(run)


def test_a_change_point_in_numpyro():
    def model():
        tau = numpyro.sample("tau", distributions.Normal(15, 4))
        numpyro.sample("y", distributions.Normal(0.25 * (tau <= TIMES), 1), obs=SERIES)

    assert "density-jumps" in codes(by_numpyro(infer.NUTS(model, max_tree_depth=5)))


def test_a_potential_that_cuts_off_a_tail(rng):
    with pm.Model() as model:
        pm.Potential("wall", pm.math.switch(pm.Normal("x", 2.3, 1) < 0, -np.inf, 0))
    grid = np.linspace(0.001, 9, 5000)
    run = exact_draws("x", grid, stats.norm.logpdf(grid, 2.3), rng)
    assert codes(run, model=model) == ["density-jumps"]


def test_an_angle_has_density_at_both_ends_of_its_turn(rng):
    with pm.Model() as model:
        pm.VonMises("angle", mu=2.2, kappa=8)
    r = estimate_posterior(
        az.from_dict({"angle": rng.vonmises(2.2, 8, (4, 1000))}), model=model, rng=0
    )
    grid = np.linspace(-np.pi, np.pi, 100_001)
    assert covers(r, softmax(8 * np.cos(grid - 2.2)) @ grid, 0.999)


def test_a_sparse_simplex_in_float32_is_named():
    def model():
        shares = numpyro.sample("shares", distributions.Dirichlet(np.full(5, 0.2)))
        numpyro.sample(
            "counts", distributions.Multinomial(20, shares), obs=np.array([12, 0, 8, 0, 0])
        )

    assert "single-precision" in codes(by_numpyro(infer.NUTS(model)))
