"""Streamed chains against sets, against draws held in memory, and however they are batched."""

import numpy as np
import pytest
import sumwise as sw
from metropolis import metropolis, spin_glass, streamed
from models import Space, assert_same_result
from scipy.special import logsumexp, softmax

pytestmark = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")

SPACE = spin_glass(n_spins=10)


def by_definition(space, folds, kept, scored=None):
    """The average and log Z, where only the states ``kept`` are summed exactly."""
    total, inverse = 0, 0
    taught = folds if scored is None else list(map(np.union1d, folds, scored))
    for k, fold in enumerate(folds):
        others = np.intersect1d(np.concatenate([*taught[:k], *taught[k + 1 :]]), kept)
        inside = np.isin(fold, others)
        total += inside.sum() * softmax(space.log_p[others]) @ space.f[others]
        total += space.f[fold[~inside]].sum(axis=0)
        inverse += inside.sum() * np.exp(-logsumexp(space.log_p[others]))
    n = sum(map(len, folds))
    return total / n, -np.log(inverse / n)


def heaviest(space, states, cap):
    states = np.unique(states)
    return states[np.argsort(-space.log_p[states])[:cap]]


@pytest.mark.parametrize("cap", [1, 7, 300, None])
def test_a_cap_against_sets(rng, cap):
    """Thousands of states pass through the table, and long stays keep the chains whole."""
    space = Space(0.3 * rng.normal(size=6000), rng.normal(size=(6000, 2)))
    chains = rng.integers(6000, size=(6, 3000))
    chains[:, :300] = np.argsort(-space.log_p)[rng.integers(10, size=(6, 1))]
    chains[:2, 300:1500] = space.log_p.argmax()
    result = streamed(space, chains, batch=700, max_states=cap).estimate()
    assert result.diagnostics.n_folds == 6
    average, log_z = by_definition(space, list(chains), heaviest(space, chains, cap))
    np.testing.assert_allclose(result.value, average, atol=1e-12)
    assert result.log_z.value == pytest.approx(log_z)
    np.testing.assert_allclose(result.plain.value, space.f[chains].mean(axis=(0, 1)))


def test_scored_states_against_sets(rng):
    chains = metropolis(SPACE, (6, 30), rng)
    scored = [rng.integers(1024, size=5 + k) for k in range(6)]
    stream = streamed(SPACE, chains)
    stream.score(scored, [SPACE.f[k] for k in scored], log_p=[SPACE.log_p[k] for k in scored])
    result = stream.estimate()
    average, _ = by_definition(SPACE, list(chains), np.arange(1024), scored)
    np.testing.assert_allclose(result.value, average, atol=1e-12)
    assert result.n_draws == stream.n_draws == chains.size


@pytest.mark.parametrize("proposal", [False, True])
def test_whole_chains_give_what_estimate_chains_does(rng, proposal):
    chains = metropolis(SPACE, (8, 60), rng)
    draws = SPACE.at(chains)
    if proposal:
        draws |= {"log_p": 0.8 * draws["log_p"], "log_q": draws["log_p"]}
    stream = sw.ChainAccumulator(8)
    stream.update(**draws)
    assert_same_result(stream.estimate(), sw.estimate_chains(**draws))


def test_under_a_proposal_the_cap_leaves_ordinary_reweighting_as_it_is(rng):
    chains, stream = metropolis(SPACE, (2, 5000), rng), sw.ChainAccumulator(2, max_states=20)
    log_q, f = SPACE.log_p[chains], SPACE.f[chains]
    for batch in np.split(np.arange(5000), 10):
        masses = {"log_p": 0.7 * log_q[:, batch] + 900, "log_q": log_q[:, batch]}
        stream.update(chains[:, batch], f[:, batch], **masses)
    weights = softmax(-0.3 * log_q)
    result = stream.estimate()
    np.testing.assert_allclose(result.plain.value, np.einsum("ij,ijk", weights, f))
    assert result.diagnostics.effective_size == pytest.approx(1 / np.sum(weights**2))


@pytest.mark.parametrize("n_chains", [1, 3, 20])
@pytest.mark.parametrize("cap", [50, None])
def test_batches_change_nothing(rng, n_chains, cap):
    space = spin_glass(0.5)
    chains = metropolis(space, (n_chains, 8000 // n_chains), rng)
    whole = streamed(space, chains, max_states=cap, threads=1).estimate()
    for batch, threads in [(37, 1), (1000, 3)]:
        stream = streamed(space, chains, batch, max_states=cap, threads=threads)
        assert_same_result(stream.estimate(), whole)


@pytest.mark.parametrize("n_chains", [1, 2])
def test_single_steps_are_a_batch(rng, n_chains):
    space = spin_glass(0.3)
    chains, stream = metropolis(space, (n_chains, 4000), rng), sw.ChainAccumulator(n_chains, 40)
    for k in chains.T if n_chains > 1 else chains[0].tolist():
        stream.add(k, space.f[k], log_p=space.log_p[k])
    assert_same_result(stream.estimate(), streamed(space, chains, max_states=40).estimate())


def test_a_count_is_so_many_steps_in_a_row(rng):
    states, counts = rng.integers(1024, size=3000), rng.integers(0, 90, size=3000)
    stream = sw.ChainAccumulator()
    stream.update(**SPACE.at(states), counts=counts)
    assert_same_result(stream.estimate(), streamed(SPACE, [states.repeat(counts)]).estimate())
    series = sw.ChainAccumulator()
    series.update(None, SPACE.f[states], counts=counts)
    np.testing.assert_allclose(series.estimate().value, stream.estimate().plain.value)


def test_counts_past_four_billion(rng):
    states = rng.choice(1024, size=4000, p=SPACE.pi)
    results = []
    for count in (2**10, 2**40):
        stream = sw.ChainAccumulator()
        stream.update(**SPACE.at(states), counts=np.full(4000, count))
        results.append(stream.estimate())
    np.testing.assert_allclose(results[0].plain.value, results[1].plain.value)
    assert results[0].log_z.value == pytest.approx(results[1].log_z.value, abs=1e-3)


def test_a_batch_longer_than_a_piece_with_a_function(rng):
    chains, calls = rng.choice(1024, (3, 50_000), p=SPACE.pi), []
    stream = sw.ChainAccumulator(3)
    stream.update(chains, lambda k: calls.append(k) or SPACE.f[k], log_p=SPACE.log_p[chains])
    assert_same_result(stream.estimate(), streamed(SPACE, chains, 5000).estimate())
    assert sorted(np.concatenate(calls)) == np.unique(chains).tolist()


@pytest.mark.parametrize("cap", [30, None])
@pytest.mark.parametrize("sizes", [(1, 1), (3, 5)])
def test_a_sum_holds_the_chains_of_both(rng, sizes, cap):
    space = spin_glass(0.5)
    chains = rng.choice(2**16, (sum(sizes), 4096), p=space.pi)
    first, second = (streamed(space, part, max_states=cap) for part in np.split(chains, sizes[:1]))
    both, whole = (first + second).estimate(), streamed(space, chains, max_states=cap).estimate()
    np.testing.assert_allclose(both.plain.value, whole.plain.value)
    np.testing.assert_allclose(both.plain.standard_error, whole.plain.standard_error)
    assert (abs(both.value - whole.value) < whole.standard_error / 2).all()
    assert (both.n_states, both.diagnostics.n_chains) == (whole.n_states, sum(sizes))


def test_a_sum_of_whole_chains_against_sets(rng):
    space = Space(0.3 * rng.normal(size=4000), rng.normal(size=(4000, 2)))
    chains = [rng.integers(4000, size=n) for n in (3000, 3300, 3600, 5000, 2000)]
    for k, chain in enumerate(chains):
        chain[:1200] = np.argsort(-space.log_p)[k % 2]
    result = sum(streamed(space, [chain], 500, max_states=99) for chain in chains).estimate()
    assert result.diagnostics.n_folds == 5
    average, log_z = by_definition(space, chains, heaviest(space, np.concatenate(chains), 99))
    np.testing.assert_allclose(result.value, average, atol=1e-12)
    assert result.log_z.value == pytest.approx(log_z)


def test_skip_drops_the_first_draws(rng):
    chains = metropolis(SPACE, (8, 256), rng)
    result = streamed(SPACE, chains).estimate(skip=0.7)
    assert_same_result(result, sw.estimate_chains(**SPACE.at(chains[:, 192:])))
    series = sw.ChainAccumulator(8)
    series.update(None, SPACE.f[chains])
    np.testing.assert_allclose(
        series.estimate(skip=0.25).value, SPACE.f[chains[:, 64:]].mean((0, 1))
    )
