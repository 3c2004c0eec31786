import jax
import netket as nk
import netket.experimental
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp
from sumwise.interop import estimate_netket
from support import covers

GRAPH = nk.graph.Chain(8)
SPINS = nk.hilbert.Spin(1 / 2, GRAPH.n_nodes)
ENERGY = nk.operator.Ising(SPINS, GRAPH, h=1.0)


def state_of(sampler, model=None, **options):
    spread = jax.nn.initializers.normal(0.2)
    model = model or nk.models.RBM(param_dtype=complex, kernel_init=spread)
    return nk.vqs.MCState(sampler, model, n_samples=2048, seed=0, sampler_seed=1, **options)


def exact(state, operator):
    return nk.vqs.FullSumState(SPINS, state.model, variables=state.variables).expect(operator).mean


def log_norm(state, power=2):
    return logsumexp(power * np.asarray(state.log_value(SPINS.all_states())).real)


@pytest.mark.parametrize(
    "sampler",
    [nk.sampler.MetropolisLocal(SPINS, n_chains=16), nk.sampler.ExactSampler(SPINS)],
    ids=["chains", "exact"],
)
@pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")  # a few false alarms in 200 runs
def test_intervals_cover_the_exact_expectation(sampler):
    state, results = state_of(sampler, n_discard_per_chain=0 if sampler.is_exact else 20), []
    for _ in range(200):
        state.sample()
        results.append(estimate_netket(state, ENERGY))
    assert results[-1].plain.value == pytest.approx(complex(state.expect(ENERGY).mean), rel=1e-12)
    truth = complex(exact(state, ENERGY))
    low, high = np.transpose([r.confidence_interval() for r in results])
    hits = [
        np.sum((low.real <= truth.real) & (truth.real <= high.real)),
        np.sum((low.imag <= 0) & (high.imag >= 0)),
        sum(covers(r.log_z, log_norm(state)) for r in results),
    ]
    plain, ours = np.mean(
        [np.abs([r.plain.value - truth, r.value - truth]) ** 2 for r in results], 0
    )
    warned = sum(bool(r.warnings) for r in results)
    print(f"gain {plain / ours:.1f}, coverage {np.divide(hits, len(results))}, warned {warned}")
    assert min(hits) >= stats.binom.ppf(1e-3, len(results), 0.95)
    assert plain > 2 * ours
    assert warned <= 4


@pytest.mark.parametrize("sampler", [nk.sampler.MetropolisLocal, nk.sampler.ExactSampler])
def test_kept_draws_are_laid_out_as_the_samples(sampler):
    state = state_of(sampler(SPINS))
    result, first = estimate_netket(state, ENERGY, keep_draws=True), state.samples[..., 0]
    spin = estimate_netket(state, nk.operator.spin.sigmaz(SPINS, 0)).value
    assert np.sum(result.draws.weights * np.asarray(first)) == pytest.approx(spin)
    assert result.draws.mean(first).value == pytest.approx(spin)


def test_named_operators_in_chunks():
    state = state_of(nk.sampler.MetropolisLocal(SPINS), chunk_size=512)
    operators = {"H": ENERGY, "y": nk.operator.spin.sigmay(SPINS, 0)}
    result = estimate_netket(state, operators)
    for label, operator in operators.items():
        assert abs(result[label].value - exact(state, operator)) < 4 * result[label].standard_error


@pytest.mark.parametrize("power", [1, 2])
def test_an_autoregressive_model_has_its_own_power_and_norm_one(power):
    model = nk.models.ARNNDense(SPINS, layers=2, features=4, machine_pow=power)
    state = state_of(nk.sampler.ARDirectSampler(SPINS), model)
    assert log_norm(state, power) == pytest.approx(0, abs=1e-9)
    unknown = estimate_netket(state, ENERGY)
    assert covers(unknown.log_z, 0, 0.999)
    assert ("machine_pow is 1" in repr(unknown)) == (power == 1)
    if power == 2:
        assert covers(estimate_netket(state, ENERGY, log_z=0), exact(state, ENERGY).real, 0.999)


def test_the_power_of_a_sampler_sets_the_mass():
    state = state_of(nk.sampler.MetropolisLocal(SPINS, machine_pow=1))
    assert covers(estimate_netket(state, ENERGY).log_z, log_norm(state, 1), 0.999)


@pytest.mark.parametrize("kind", [nk.sampler.MetropolisLocal, nk.sampler.ExactSampler])
def test_another_power_is_reweighted_to_the_quantum_expectation(kind):
    state = state_of(kind(SPINS, machine_pow=1))
    result, truth = estimate_netket(state, ENERGY, reweight=True), exact(state, ENERGY)
    assert abs(result.value - truth) < 4 * result.standard_error
    assert covers(result.log_z, log_norm(state), 0.999)
    assert abs(estimate_netket(state, ENERGY).value - truth) > 8 * result.standard_error


def test_what_has_no_such_estimate_is_refused():
    state = state_of(nk.sampler.MetropolisLocal(SPINS))
    with pytest.raises(ValueError, match="need an exact sampler"):
        estimate_netket(state, ENERGY, log_z=0)
    for other in (
        nk.observable.VarianceObservable(ENERGY),
        nk.observable.InfidelityOperator(state),
        ENERGY.to_dense(),
    ):
        with pytest.raises(TypeError, match="not a linear operator"):
            estimate_netket(state, other)
    with pytest.raises(ValueError, match="empty dict"):
        estimate_netket(state, {})
    with pytest.raises(TypeError, match="is a FullSumState"):
        estimate_netket(nk.vqs.FullSumState(SPINS, state.model), ENERGY)
    doubled = nk.sampler.MetropolisLocal(nk.hilbert.DoubledHilbert(SPINS))
    with pytest.raises(TypeError, match="mixed state"):
        estimate_netket(nk.vqs.MCMixedState(doubled, nk.models.NDM()), ENERGY)
    particle = nk.experimental.hilbert.Particle(1, geometry=nk.experimental.geometry.FreeSpace(1))
    continuous = nk.vqs.MCState(nk.sampler.MetropolisGaussian(particle), nk.models.Gaussian())
    with pytest.raises(ValueError, match="continuous"):
        estimate_netket(continuous, ENERGY)
