"""The estimator against its definition, and its bias over every possible sample."""

import itertools

import numpy as np
import pytest
import sumwise as sw
from models import Space, assert_same_result, filled
from scipy.special import logsumexp, softmax

# These samples are tiny, and most are not from p.
pytestmark = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")


def by_definition(space, folds):
    """The average and the log of the estimate of 1/Z, from sets. A fold may say what it teaches."""
    total, inverses = 0, []
    for k, fold in enumerate(folds):
        others = [getattr(other, "taught", other) for other in folds[:k] + folds[k + 1 :]]
        others = np.unique(np.concatenate(others)).astype(int)
        inside = np.isin(fold, others)
        total += inside.sum() * softmax(space.log_p[others]) @ space.f[others]
        total += space.f[np.asarray(fold)[~inside]].sum(axis=0)
        if inside.any():
            inverses.append(np.log(inside.sum()) - logsumexp(space.log_p[others]))
    n = sum(map(len, folds))
    return total / n, logsumexp(inverses or [-np.inf]) - np.log(n)


class Piece(list):
    """Draws of a chain. Those near a cut, or in a stay that reaches one, teach nothing."""

    def __init__(self, draws, is_first, is_last):
        super().__init__(draws)
        guard = min(-(-len(draws) // 4), 8)
        head, tail = (
            0 if is_end else max(guard, len(list(next(itertools.groupby(side))[1])))
            for is_end, side in [(is_first, draws), (is_last, draws[::-1])]
        )
        self.taught = draws[head : len(draws) - tail]


def pieces(chains, each):
    return [
        Piece(draws, k == 0, k == each - 1)
        for chain in chains
        for k, draws in enumerate(np.split(chain, each))
    ]


def jackknife(statistic, folds):
    weights = 1 - np.array([len(fold) for fold in folds]) / sum(map(len, folds))
    replicates = np.array([statistic(folds[:j] + folds[j + 1 :]) for j in range(len(folds))])
    deviations = replicates - np.average(replicates, axis=0, weights=weights)
    return (weights * deviations.T) @ deviations


def estimated(space, chains):
    return sw.estimate_chains(
        chains, [space.f[c] for c in chains], log_p=[space.log_p[c] for c in chains]
    )


def assert_matches(result, space, folds):
    average, log_inverse = by_definition(space, folds)
    log_seen = logsumexp(space.log_p[np.unique(np.concatenate(folds))])
    np.testing.assert_allclose(result.value, average, atol=1e-12)
    assert result.log_z.value == pytest.approx(max(-log_inverse, log_seen), abs=1e-10)
    assert result.missing_mass == pytest.approx(-np.expm1(log_seen - result.log_z.value), abs=1e-10)
    expected = jackknife(lambda rest: by_definition(space, rest)[0], folds)
    np.testing.assert_allclose(result.covariance, expected, atol=1e-12)

    def plain(folds):
        return space.f[np.concatenate(folds)].mean(axis=0)

    np.testing.assert_allclose(result.plain.value, plain(folds), atol=1e-12)
    np.testing.assert_allclose(result.plain.covariance, jackknife(plain, folds), atol=1e-12)


def random_space(rng, size, spread=1.0, width=2):
    return Space(spread * rng.normal(size=size), rng.normal(size=(size, width)))


@pytest.mark.parametrize("n_chains", [4, 5, 11])
@pytest.mark.parametrize("size", [3, 30, 300])
def test_chains_of_differing_lengths(rng, n_chains, size):
    space = random_space(rng, size)
    chains = [rng.integers(size, size=rng.integers(5, 40)) for _ in range(n_chains)]
    result = estimated(space, chains)
    assert_matches(result, space, chains)
    whole = by_definition(space, chains)[1]
    variance = jackknife(lambda rest: np.exp(by_definition(space, rest)[1] - whole), chains)
    assert result.log_z.standard_error == pytest.approx(np.sqrt(variance), abs=1e-12)
    assert_same_result(sw.combine_chains(filled(space.at(c), threads=3) for c in chains), result)


@pytest.mark.parametrize("spread", [30, 3000])
def test_masses_that_would_cancel_or_underflow(rng, spread):
    for _ in range(10):
        space = random_space(rng, 40, spread)
        chains = list(rng.integers(40, size=(5, 10)))
        assert_matches(estimated(space, chains), space, chains)


def test_an_f_wider_than_one_pass(rng):
    space = random_space(rng, 60, width=150)
    chains = list(rng.integers(60, size=(4, 30)))
    assert_matches(estimated(space, chains), space, chains)


def test_many_chains_are_grouped_with_their_neighbours(rng):
    space = random_space(rng, 200)
    chains = rng.integers(200, size=(96, 4))
    result = estimated(space, chains)
    assert (result.diagnostics.n_chains, result.diagnostics.n_folds) == (96, 32)
    assert result.degrees_of_freedom == result.log_z.degrees_of_freedom == 31
    assert_matches(result, space, list(chains.reshape(32, -1)))
    assert_same_result(sw.combine_chains([filled(space.at(c)) for c in chains]), result)


@pytest.mark.parametrize(("n_chains", "n_blocks"), [(1, 8), (2, 8), (3, 9)])
def test_few_chains_are_cut_into_blocks(rng, n_chains, n_blocks):
    space = random_space(rng, 100)
    chains = rng.integers(30, size=(n_chains, 48)).repeat(2, axis=1)
    result = estimated(space, chains)
    assert_matches(result, space, pieces(chains, n_blocks // n_chains))
    assert f"cut into {n_blocks} blocks" in str(result)


@pytest.mark.parametrize(("n_chains", "each"), [(1, 16), (4, 4), (5, 3), (12, 2), (16, 1)])
def test_chains_that_forget_at_once_are_cut_finely(rng, n_chains, each):
    space = random_space(rng, 300)
    chains = rng.integers(300, size=(n_chains, 64 * each))
    result = estimated(space, chains)
    assert_matches(result, space, pieces(chains, each))
    assert result.degrees_of_freedom == n_chains * each - 1


def test_chains_that_are_slow_stay_whole(rng):
    chains = rng.integers(30, size=(4, 10)).repeat(100, axis=1)
    space = random_space(rng, 30)
    assert_matches(estimated(space, chains), space, list(chains))


def test_one_dominant_chain_that_cannot_be_cut_leaves_few_degrees_of_freedom(rng):
    space = random_space(rng, 9)
    chains = [filled(space.at(rng.integers(9, size=n))) for n in (10_000, 10, 10, 10)]
    assert 1 <= sw.combine_chains(chains).degrees_of_freedom < 1.1


def test_exactly_unbiased_over_every_sample_of_sticky_chains():
    space = Space(np.log([5.0, 2.0, 1.0]), np.array([0.0, 1.0, 7.0]))
    step = 0.7 * np.eye(3) + 0.3 * space.pi
    mean = 0
    for a, b, c, d, e, f in itertools.product(range(3), repeat=6):
        chance = space.pi[[a, c, e, f]].prod() * step[a, b] * step[c, d]
        mean += chance * estimated(space, [[a, b], [c, d], [e], [f]]).value
    assert mean == pytest.approx(space.mean, abs=1e-13)
