import subprocess
import sys
import warnings

import dimod
import numpy as np
import pytest
import sumwise as sw
from dwave.samplers import (
    SimulatedAnnealingSampler,
    SteepestDescentSolver,
    TreeDecompositionSampler,
)
from models import assert_same_result
from scipy import stats
from scipy.special import logsumexp
from sumwise.interop import estimate_dimod
from support import covers

BETA = 0.7


@pytest.fixture(scope="module")
def model():
    rng, names = np.random.default_rng(0), ["a", "b", 3, ("q", 1), *"efghij"]
    couplings = {(u, v): rng.normal() / 2 for k, u in enumerate(names) for v in names[:k]}
    fields = {name: rng.normal() / 3 for name in names}
    return dimod.BinaryQuadraticModel(fields, couplings, 2.5, "SPIN")


def boltzmann(model, n, seed):
    # The order that it would choose ignores the seed.
    options = {"elimination_order": list(model.variables), "marginals": False, "seed": seed}
    return TreeDecompositionSampler().sample(model, num_reads=n, beta=BETA, **options)


def exact(model, variables, beta=BETA):
    every = dimod.ExactSolver().sample(model)
    spins = every.record.sample[:, [every.variables.index(v) for v in variables]]
    log_z = logsumexp(log_p := -beta * every.record.energy)
    return np.exp(log_p - log_z) @ np.column_stack([every.record.energy, spins]), log_z


def test_intervals_cover_the_enumerated_answer(model):
    results = [estimate_dimod(boltzmann(model, 1000, seed), beta=BETA) for seed in range(60)]
    variables = boltzmann(model, 1, 0).variables
    means, log_z = exact(model, variables)
    assert results[0].labels == ("energy", *map(str, variables))
    hits = np.sum([[*covers(r, means), covers(r.log_z, log_z)] for r in results], axis=0)
    assert hits.min() >= stats.binom.ppf(1e-3 / len(hits), len(results), 0.95)
    errors = np.array([[r.plain.value - means, r.value - means] for r in results])
    plain, ours = np.mean(errors**2, axis=0)
    assert (ours < plain).all()


def test_shards_in_any_order_vartype_and_aggregation_equal_one_set(model):
    shards = [boltzmann(model, 300, seed) for seed in range(3)]
    expected = estimate_dimod(dimod.concatenate(shards), beta=BETA)
    backwards = (shards[1].record.sample[:, ::-1], list(shards[1].variables)[::-1])
    shards[1] = dimod.SampleSet.from_samples_bqm(backwards, model, sort_labels=False)
    assert shards[1].variables != shards[0].variables
    shards[2] = shards[2].aggregate().change_vartype("BINARY")
    empty = dimod.SampleSet.from_samples([], "SPIN", [])
    assert_same_result(estimate_dimod([empty, *shards], beta=BETA), expected)
    assert shards[2].vartype is dimod.BINARY


def test_f_gets_the_columns_asked_for_and_a_known_z_is_used(model):
    variables = list(model.variables)[::-1]
    means, log_z = exact(model, variables)
    reads = boltzmann(model, 20_000, 0)
    assert reads.info["log_partition_function"] == pytest.approx(log_z)
    result = estimate_dimod(
        reads, lambda spins: 200 * spins[:, 0], beta=BETA, variables=variables, log_z=log_z
    )
    assert covers(result, 200 * means[1], 0.999)
    assert result.diagnostics.method == "calibrated"


def test_kept_draws_have_the_rows_of_each_set(model):
    shards = [boltzmann(model, 300, 0), boltzmann(model, 500, 1).aggregate()]
    result = estimate_dimod(shards, beta=BETA, keep_draws=True)
    assert_same_result(result, estimate_dimod(shards, beta=BETA))
    energies = [shard.record.energy for shard in shards]
    assert sum(map(np.dot, result.draws.weights, energies)) == pytest.approx(result.value[0])
    assert result.draws.mean(energies).value == pytest.approx(result.value[0])
    (state,), _ = result.draws.top(1)
    assert model.energy((state, shards[0].variables)) == pytest.approx(min(map(min, energies)))


def test_answers_from_kept_draws_are_warned_as_the_reads_are(model):
    reads = boltzmann(model, 100, 0)
    reads.info["timing"] = {"qpu_access_time": 15_000.0}
    with pytest.warns(sw.ReliabilityWarning, match="quantum annealer"):
        draws = estimate_dimod(reads, beta=BETA, keep_draws=True).draws
    with pytest.warns(sw.ReliabilityWarning, match="quantum annealer"):
        draws.quantile(reads.record.energy, 0.5)


def warnings_about(reads):
    with pytest.warns(sw.ReliabilityWarning) as issued:
        result = estimate_dimod(reads, beta=BETA)
    assert result.warnings == tuple(str(w.message) for w in issued)
    assert result.log_z.warnings == tuple(w for w in result.warnings if w.code != "never-varied")
    return " ".join(result.warnings)


# A slow anneal ends in the ground state every time, which leaves no counts to compare.
@pytest.mark.parametrize(("num_sweeps", "sign"), [(10, "counts do not fit"), (1000, "same energy")])
def test_an_annealer_sets_off_the_misuse_warning(model, num_sweeps, sign):
    reads = SimulatedAnnealingSampler().sample(model, num_reads=300, num_sweeps=num_sweeps, seed=0)
    assert "samples was annealed to beta" in warnings_about(reads)
    reads.info.clear()
    assert sign in warnings_about(reads)


def test_ground_states_whose_counts_fit_are_warned_too():
    magnet = dimod.BQM({}, {(u, v): -0.2 for u in range(7) for v in range(u)}, 0, "SPIN")
    reads = SteepestDescentSolver().sample(magnet, num_reads=200, seed=0)
    assert "the same energy" in warnings_about(reads)


def test_a_quantum_annealer_is_known_by_its_timing(model):
    reads = boltzmann(model, 100, 0)
    reads.info["timing"] = {"qpu_access_time": 15_000.0}
    assert "quantum annealer" in warnings_about(reads)


def test_an_annealer_held_at_beta_is_sound_in_a_random_order():
    ring = dimod.BQM.from_ising({}, {(k, (k + 1) % 16): -1 for k in range(16)})
    t = np.tanh(0.5)
    truth = -16 * (t + t**15) / (1 + t**16)
    options = {"num_reads": 500, "num_sweeps": 60, "beta_range": (0.5, 0.5), "seed": 0}
    sound, stuck = (
        SimulatedAnnealingSampler().sample(ring, randomize_order=is_random, **options)
        for is_random in (True, False)
    )
    assert covers(estimate_dimod(sound, beta=0.5)["energy"], truth, 0.999)
    with warnings.catch_warnings(action="ignore", category=sw.ReliabilityWarning):
        result = estimate_dimod(stuck, beta=0.5)
    assert result["energy"].value > truth / 2
    assert "randomize_order=True" in " ".join(result.notes)


@pytest.mark.parametrize("n_spins", [2, 3, 10])
def test_a_list_of_every_state_is_no_sample(n_spins):
    chain = dimod.BQM.from_ising({0: 0.5}, {(k, k + 1): -1 for k in range(n_spins - 1)})
    with pytest.warns(sw.ReliabilityWarning, match="samples lists every state once"):
        estimate_dimod(dimod.ExactSolver().sample(chain), beta=2)


def test_nor_is_a_part_of_one_or_a_list_of_cases(model):
    assert "No state repeated" in warnings_about(dimod.ExactSolver().sample(model).truncate(300))
    cases = dimod.DiscreteQuadraticModel()
    for name in "abc":
        cases.add_variable(4, name)
        cases.set_linear(name, [0, 1, 2, 3])
    assert "No state repeated" in warnings_about(dimod.ExactDQMSolver().sample_dqm(cases))


def test_reads_serve_a_nearby_temperature(model):
    variables = boltzmann(model, 1, 0).variables
    (means, log_z), log_z_q = exact(model, variables, 0.6), exact(model, variables)[1]
    results = [estimate_dimod(boltzmann(model, 2000, k), beta=BETA, at=0.6) for k in range(40)]
    hits = np.sum([[*covers(r, means), covers(r.log_z, log_z)] for r in results], axis=0)
    assert hits.min() >= stats.binom.ppf(1e-3 / len(hits), len(results), 0.95)
    reads = boltzmann(model, 2000, 0)
    known = estimate_dimod(reads, beta=BETA, at=0.6, log_z_q=log_z_q)
    assert covers(known.log_z, log_z, 0.999)
    assert known.diagnostics.method == "calibrated"


def test_a_stated_rounding_widens_the_interval(model):
    reads = boltzmann(model, 20_000, 0)
    exact_energy, rounded = (
        np.ptp(estimate_dimod(reads, beta=BETA, log_p_step=step)["energy"].confidence_interval())
        for step in (0, 0.1)
    )
    assert rounded > 1.2 * exact_energy


def test_a_discrete_model_keeps_its_cases():
    cases = dimod.DiscreteQuadraticModel()
    cases.add_variable(3, "colour")
    cases.set_linear("colour", -np.log([4, 2, 1]))
    reads = dimod.ExactDQMSolver().sample_dqm(cases)
    reads.record.num_occurrences = np.round(1000 * np.exp(-reads.record.energy))
    result = estimate_dimod(reads, lambda colour: 100 * colour[:, 0], beta=1)
    assert (result.value, result.log_z.value) == pytest.approx((400 / 7, np.log(7)))


def test_variables_with_one_spelling_stay_apart():
    reads = dimod.SampleSet.from_samples([{1: 0, "1": 1, "energy": 1}] * 2, "BINARY", [5, 5])
    result = estimate_dimod(reads, beta=0)
    found = dict(zip(result.labels, result.value, strict=True))
    assert found == {"energy": 5, "1": 0, "'1'": 1, "'energy'": 1}


def test_bad_arguments():
    def reads(vartype="SPIN", energy=0.0, **sample):
        return dimod.SampleSet.from_samples(sample or {"a": 1}, vartype, energy)

    one = reads()
    for samples, arguments, error, text in [
        (np.ones(3), {}, TypeError, "must be a dimod.SampleSet"),
        ([], {}, ValueError, "no reads"),
        ([one, one], {}, ValueError, "are one sample set"),
        ([one, reads(a=1, b=1)], {}, ValueError, r"\[1\] and samples\[0\] differ in .* 'b'"),
        ([one, reads(energy=1.0)], {}, ValueError, r"(?s)the same state had.*samples\[1\]"),
        ([one, reads("INTEGER")], {}, ValueError, "is INTEGER but the first is SPIN"),
        (reads("INTEGER", a=0.5), {}, ValueError, r"sample\[0, 0\] is 0.5: a real variable"),
        (one, {"variables": ["a", "a"]}, ValueError, "has a repeat"),
        (one, {"variables": ["a", "z"]}, ValueError, "and variables differ in .* 'z'"),
        (one, {"f": [1]}, TypeError, "give a function"),
        (one, {"beta": np.inf}, ValueError, "beta is inf"),
        (one, {"log_z_q": 0}, ValueError, "log_z_q needs at"),
    ]:
        with pytest.raises(error, match=text):
            estimate_dimod(samples, **{"beta": 1} | arguments)


def test_importing_interop_imports_no_other_library():
    heavy = {"dimod", "netket", "jax", "arviz", "xarray", "dask", "matplotlib", "scipy"}
    code = f"import sys, sumwise.interop; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
