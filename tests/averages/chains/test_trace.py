"""Chains that arrive as a stream give what `estimate_chains` gives on the same draws."""

from dataclasses import astuple

import numpy as np
import pytest
import sumwise as sw
from metropolis import metropolis, spin_glass
from models import assert_same_result, filled
from sumwise._averages.chains.trace import Trace
from sumwise._inputs.batch import as_draws, as_quantity

pytestmark = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")

SPACE = spin_glass()


def whole(chains, factor=1):
    log_p = [factor * SPACE.log_p[chain] for chain in chains]
    return sw.estimate_chains(list(chains), [SPACE.f[chain] for chain in chains], log_p=log_p)


class Stream:
    def __init__(self, factor=1):
        self.factor, self.pooled = factor, sw.Accumulator(threads=3)
        self.trace = Trace(self.pooled)

    def add(self, states, labels=None, counts=None):
        log_p = self.factor * SPACE.log_p[states]
        draws = as_draws(states, log_p, None, counts)
        self.trace.add(draws, as_quantity(SPACE.f[states], states, draws, False), labels)
        return self

    def add_interleaved(self, chains, n_batches):
        labels = np.repeat(np.arange(len(chains), 0, -1), [len(chain) for chain in chains])
        order = np.argsort(np.concatenate([np.arange(len(c)) for c in chains]), kind="stable")
        for rows in np.array_split(order, n_batches):
            self.add(np.concatenate(chains)[rows], labels[rows])
        return self


def assert_same(found, expected):
    assert_same_result(found, expected)
    np.testing.assert_allclose(astuple(found.diagnostics), astuple(expected.diagnostics), 1e-7)
    assert (found.warnings, found.notes) == (expected.warnings, expected.notes)


def ragged(rng, n_chains, n_draws, **options):
    chains = metropolis(SPACE, (n_chains, n_draws), rng, **options)
    return [chain[: rng.integers(n_draws // 2, n_draws)] for chain in chains]


@pytest.mark.parametrize("shape", [(1, 1501), (3, 700), (4, 900), (45, 90), (700, 5)])
@pytest.mark.parametrize("factor", [1, -1])
def test_interleaved_batches(rng, shape, factor):
    chains = ragged(rng, *shape)
    found = Stream(factor).add_interleaved(chains, 7).trace.estimate()
    assert_same(found, whole(chains, factor))
    assert factor == 1 or any("disagree with p" in warning for warning in found.warnings)


@pytest.mark.parametrize("n_chains", [2, 4])
def test_a_count_is_so_many_draws_in_a_row(rng, n_chains):
    chains, stream = ragged(rng, n_chains, 1000, start=SPACE.log_p.argmin()), Stream()
    for chain in chains:
        starts = np.flatnonzero(np.r_[True, chain[1:] != chain[:-1]])
        # The last row has a count of 0, and a state that is not in the table.
        stream.add(np.r_[chain[starts], 12345], counts=np.r_[np.diff(starts, append=len(chain)), 0])
        stream.trace.forget_labels()
    assert_same(stream.trace.estimate(), whole(chains))


def test_long_stays_and_many_threads(rng):
    moves = rng.integers(30_000, size=(32, 5000))
    chains = [np.repeat(c, np.where(rng.random(c.size) < 1e-3, 700, 1)) for c in moves]
    log_p = [SPACE.log_p[chain] for chain in chains]
    expected = sw.combine_chains([filled(SPACE.at(chain), threads=1) for chain in chains])
    for threads in (1, 5):
        found = sw.estimate_chains(chains, lambda s: SPACE.f[s], log_p=log_p, threads=threads)
        assert_same_result(found, expected)


def test_drift_by_its_definition(rng):
    chains = metropolis(SPACE, (3, 320), rng)
    means = SPACE.log_p[chains].reshape(3, 16, 20).mean(axis=2)
    early, late = means[:, 0], means[:, 4:]
    expected = (early.mean() - late.mean()) / late.std(ddof=1) / np.sqrt(1 / 3 + 1 / 36)
    assert whole(chains).diagnostics.drift == pytest.approx(expected)


def test_histograms_sorted_by_mass_are_not_taken_for_a_warm_up(rng):
    chains, stream = metropolis(SPACE, (4, 1000), rng, thin=4), Stream()
    for label, chain in enumerate(chains):
        states, counts = np.unique(chain, return_counts=True)
        order = np.argsort(SPACE.log_p[states])
        stream.add(states[order], np.full(len(states), label), counts[order])
    assert_same(stream.trace.estimate(), sw.combine_chains([filled(SPACE.at(c)) for c in chains]))


def test_saved_chains_are_never_cut(rng):
    first, second = metropolis(SPACE, (2, 400), rng)
    stream, saved = Stream(), filled(SPACE.at(first))
    stream.pooled.merge(saved)
    stream.trace.add_saved(saved)
    with pytest.raises(ValueError, match="at least 4 chains"):
        stream.trace.estimate()
    stream.add(second)
    result = stream.trace.estimate()
    assert result.diagnostics.n_folds == 5
    np.testing.assert_allclose(result.plain.value, SPACE.f[np.r_[first, second]].mean(axis=0))


def test_a_chain_for_each_draw(rng):
    states = rng.choice(len(SPACE.pi), 100_000, p=SPACE.pi)
    stream = Stream().add(states, rng.permutation(len(states)))
    assert stream.trace.n_chains == len(states)
    assert_same_result(stream.trace.estimate(), whole(states.reshape(32, -1)))
