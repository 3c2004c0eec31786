"""`interop.estimate_dimod_controls`, against enumeration."""

import dimod
import numpy as np
import pytest
import sumwise as sw
from dwave.samplers import SimulatedAnnealingSampler, TreeDecompositionSampler
from scipy.special import softmax
from sumwise.interop import estimate_dimod_controls
from support import covers

BETA = 0.7
NAMES = list("hgfedcba")


def model_of(vartype):
    rng = np.random.default_rng(0)
    couplings = {(NAMES[i - 1], NAMES[i]): rng.normal() for i in range(8)}
    return dimod.BQM(dict(zip(NAMES, rng.normal(0, 0.5, 8), strict=True)), couplings, 1e6, vartype)


def reads_of(model, n=600, seed=0):
    return TreeDecompositionSampler().sample(model, beta=BETA, num_reads=n, seed=seed)


def exact_means(model):
    every = dimod.ExactSolver().sample(model)
    p = softmax(-BETA * every.record.energy)
    means = dict(zip(every.variables, p @ every.record.sample, strict=True))
    return {"energy": p @ every.record.energy} | means


SPINS = model_of("SPIN")
READS = reads_of(SPINS)


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_the_energy_and_each_variable_by_name(vartype):
    model = model_of(vartype)
    r, exact = estimate_dimod_controls(reads_of(model), model, beta=BETA, rng=0), exact_means(model)
    assert covers(r, [exact[name] for name in r.labels], 0.9999).all()
    assert np.median(r.variance_reduction) > 20


def test_merged_sorted_and_converted_reads_with_f_in_a_chosen_order():
    sets = [READS.aggregate().slice(None), reads_of(SPINS, seed=1).change_vartype("BINARY")]
    r = estimate_dimod_controls(
        sets, SPINS, lambda x: 1000 * x[:, 0], beta=BETA, variables=sorted(NAMES), rng=0
    )
    assert covers(r, 1000 * exact_means(SPINS)["a"], 0.999)
    assert r.degrees_of_freedom == 1199


def test_another_temperature_is_found():
    with pytest.warns(sw.ReliabilityWarning, match=r"log odds that are 0\.[45]\d* times"):
        r = estimate_dimod_controls(READS, SPINS, beta=2 * BETA, rng=0)
    np.testing.assert_array_equal(r.value, r.plain.value)


@pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")
def test_annealed_reads_are_warned():
    reads = SimulatedAnnealingSampler().sample(SPINS, num_reads=50, num_sweeps=50, seed=0)
    assert "annealed" in estimate_dimod_controls(reads, SPINS, beta=BETA, rng=0).warnings[-1]


def test_an_annealer_held_at_this_temperature_but_out_of_equilibrium_is_warned():
    # Metropolis sweeps in a fixed order carry a ring's domain walls along, and seldom remove one.
    ring = dimod.BQM.from_ising({}, {(i, (i + 1) % 16): -1 for i in range(16)})
    held = {"beta_range": (0.5, 0.5), "num_sweeps": 50, "num_reads": 300, "seed": 0}
    reads = SimulatedAnnealingSampler().sample(ring, **held)
    with pytest.warns(sw.ReliabilityWarning, match="The draws do not fit"):
        estimate_dimod_controls(reads, ring, beta=0.5, rng=0)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"model": {}}, TypeError, "BinaryQuadraticModel"),
        ({"model": dimod.BQM({"a": 1}, {}, 0, "SPIN")}, ValueError, "model and samples differ"),
        ({"f": [1, 2]}, TypeError, "give a function"),
        (
            {
                "samples": dimod.SampleSet.from_samples_bqm(
                    READS.first.sample, SPINS, num_occurrences=[2**40]
                )
            },
            ValueError,
            "pass fewer reads",
        ),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        estimate_dimod_controls(**{"samples": READS, "model": SPINS, "beta": BETA} | arguments)
