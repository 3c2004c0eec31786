"""Error bars hold, and the gains are real, over many repeats with exact answers."""

import itertools

import numpy as np
import pytest
import sumwise as sw
from models import CRITICAL_BETA, Space, concentrated, filled, flat, heavy_tailed, ising, selection
from support import covers

# Over thousands of repeats the misuse test must raise some false alarms.
pytestmark = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")

CASES = {
    "flat, few repeats": (flat(), 300, {}),
    "flat, mostly seen": (flat(300), 600, {}),
    "heavy-tailed": (heavy_tailed(3000), 1000, {}),
    "concentrated": (concentrated(), 1000, {}),
    "concentrated, 1e9 draws": (concentrated(), 10**9, {}),
    "a rare state often missed": (
        Space(np.log([0.5, 0.499, 0.001]), np.array([0, 1, 1.0])),
        1000,
        {},
    ),
    "capped": (heavy_tailed(3000), 1000, {"max_states": 30}),
    "compressed": (heavy_tailed(3000), 1000, {"compress": True}),
}


@pytest.mark.parametrize("case", CASES)
def test_intervals_cover(case, rng):
    space, n, settings = CASES[case]
    hits = []
    for _ in range(1000):
        draws = filled(space.draw_counts(n, rng), **settings)
        default = draws.estimate()
        others = [
            draws.estimate(method="unbiased"),
            draws.estimate(log_z=space.log_z),
            draws.estimate(log_z=space.log_z, method="horvitz_thompson"),
        ]
        averages = [covers(result, space.mean) for result in (default, default.plain, *others)]
        hits.append([covers(default.log_z, space.log_z), *averages])
    assert np.mean(hits, axis=0).min() >= 0.92, np.mean(hits, axis=0)


def test_an_allowance_of_one_draw_would_be_too_small(rng):
    space, hits = concentrated(), []
    for _ in range(500):
        draws = space.draw_counts(1000, rng)
        result = sw.estimate(**draws)
        allowance = np.mean((draws["f"] - result.value) ** 2) / 1000**2
        half = 1.96 * np.sqrt(result.standard_error**2 + allowance)
        hits.append(abs(result.value - space.mean) <= half)
    assert np.mean(hits) < 0.88


def gain(space, n, repeats, rng, **options):
    results = [sw.estimate(**space.draw_counts(n, rng), **options) for _ in range(repeats)]
    ours = np.mean([(r.value - space.mean) ** 2 for r in results], axis=0)
    return np.mean([(r.plain.value - space.mean) ** 2 for r in results], axis=0), ours


def test_the_ising_model_is_the_published_one():
    assert ising().log_z == pytest.approx(15.521915458755283, rel=1e-13)
    assert ising().mean[0] == pytest.approx(-1.565623787638, rel=1e-11)


@pytest.mark.parametrize("n", [10**3, 10**4, 10**5, 10**6])
def test_gains_on_a_posterior_over_regressions_are_those_predicted(n, rng):
    space = selection()
    plain, ours = gain(space, n, 60, rng)
    predicted = sw.theory.variance(n, space.f, log_p=space.log_p).sum()
    assert 0.7 * predicted < ours.sum() < 1.4 * predicted < plain.sum()


@pytest.mark.parametrize(
    ("knows_z", "part", "expected"), [(False, 0, 1.7), (False, 1, 27), (True, 0, 29)]
)
def test_gains_on_the_ising_model(knows_z, part, expected, rng):
    plain, ours = gain(ising(), 10**4, 300, rng, log_z=ising().log_z if knows_z else None)
    assert 0.7 * expected < (plain / ours)[part] < 1.5 * expected


def test_draws_from_a_tree_decomposition_sampler(rng):
    from dwave.samplers import TreeDecompositionSampler

    fields = dict(enumerate(rng.normal(scale=0.3, size=18)))
    pairs = [(i, j) for i, j in itertools.combinations(range(18), 2) if j - i in (1, 3)]
    couplings = {pair: rng.normal() for pair in pairs}
    beta, errors, hits = 2 * CRITICAL_BETA, [], []
    for seed in range(30):
        drawn = TreeDecompositionSampler().sample_ising(
            fields, couplings, num_reads=2000, beta=beta, marginals=True, seed=seed
        )
        spins, exact = drawn.record.sample, drawn.info
        result = sw.estimate(
            spins, spins > 0, log_p=-beta * drawn.record.energy, counts=drawn.record.num_occurrences
        )
        up = np.array([exact["variable_marginals"][v] for v in drawn.variables])
        errors.append([np.sum((r.value - up) ** 2) for r in (result.plain, result)])
        hits += [*covers(result, up), covers(result.log_z, exact["log_partition_function"])]
        assert (
            abs(result.log_z.value - exact["log_partition_function"])
            < 4 * result.log_z.standard_error
        )
    plain, ours = np.mean(errors, axis=0)
    assert plain / ours > 2
    assert np.mean(hits) >= 0.92
