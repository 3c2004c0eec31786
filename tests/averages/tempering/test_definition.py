"""The estimates against the definition written out, against pymbar, and against enumeration."""

import logging

import numpy as np
import pytest
import sumwise as sw
from ladders import BETAS, glass, holds, oscillators, ring
from scipy.special import logsumexp, softmax

AT = np.array([0.3, 0.8, 2.5, 3.0])


def by_definition(space, runs, at):
    """Our averages, MBAR's, and log Z, for a list over runs of lists over temperatures."""
    sizes = np.sum([[len(series) for series in run] for run in runs], axis=0)
    visits = [np.concatenate(run) for run in runs]
    energy = space.energy[np.concatenate(visits)]
    free, change = np.zeros(len(BETAS)), 1
    while change > 1e-13:
        log_d = logsumexp(np.log(sizes) + free - np.outer(energy, BETAS), axis=1)
        new = -logsumexp(-np.outer(BETAS, energy) - log_d, axis=1)
        free, change = new - new[0], np.abs(new - new[0] - free).max()
    weights = softmax(-np.outer(at, energy) - log_d, axis=1)
    ours, inverse = 0, 0
    for k, own in enumerate(np.split(weights, np.cumsum([len(v) for v in visits])[:-1], axis=1)):
        h = np.unique(np.concatenate(visits[:k] + visits[k + 1 :]))
        mass, on_h = np.exp(-np.outer(at, space.energy[h])), np.isin(visits[k], h)
        share = own[:, on_h].sum(axis=1) / mass.sum(axis=1)
        ours += share[:, None] * (mass @ space.f[h]) + own[:, ~on_h] @ space.f[visits[k][~on_h]]
        inverse += share
    return ours, weights @ space.f[np.concatenate(visits)], inverse


def test_values_and_covariances_follow_the_definition(rng):
    space, lengths = glass(8), rng.integers(60, 140, len(BETAS))
    runs = [[s[:n] for s, n in zip(run, lengths, strict=True)] for run in space.draw(rng, 5, 140)]
    energy = [[space.energy[series] for series in run] for run in runs]
    r = sw.estimate_tempered(runs, lambda s: space.f[s], energy=energy, betas=BETAS, at=AT)
    whole = by_definition(space, runs, AT)
    without = [by_definition(space, runs[:j] + runs[j + 1 :], AT) for j in range(5)]

    def covariance(replicates):
        return 4 * np.cov(np.reshape(replicates, (5, -1)).T, bias=True)

    for k, found in enumerate([r, r.plain]):
        np.testing.assert_allclose(found.value, whole[k], rtol=1e-9)
        expected = covariance([each[k] for each in without])
        np.testing.assert_allclose(found.covariance.reshape(8, 8), expected, rtol=1e-5, atol=1e-18)
    np.testing.assert_allclose(r.log_z.value, -np.log(whole[2]), rtol=1e-6)
    entropies = [AT * ours[:, 0] - inverse / whole[2] for ours, _, inverse in without]
    entropy = r.derive(lambda mean, log_z: AT * mean[:, 0] + log_z, with_log_z=True)
    np.testing.assert_allclose(entropy.covariance, covariance(entropies), rtol=1e-3)


@pytest.mark.filterwarnings("ignore:Unknown solver options")
@pytest.mark.parametrize("size", [3, 200])
def test_where_nothing_repeats_it_is_pymbar_with_a_note(rng, size):
    logging.getLogger("pymbar").setLevel(logging.ERROR)
    pymbar = pytest.importorskip("pymbar")
    betas = np.exp(np.arange(4) / np.sqrt(size))
    energy, at = oscillators(rng, betas, 32, 40, size), (betas[1:] + betas[:-1]) / 2
    states = np.arange(energy.size).reshape(energy.shape)
    r = sw.estimate_tempered(states, energy, energy=energy, betas=betas, at=[*betas, *at])
    flat = energy.swapaxes(0, 1).ravel()
    peer = pymbar.MBAR(np.outer(betas, flat), [32 * 40] * 4, relative_tolerance=1e-12)
    theirs = peer.compute_expectations(flat, np.outer(r.at, flat))
    free = peer.compute_perturbed_free_energies(np.outer(r.at, flat))
    np.testing.assert_allclose(r.plain.value, theirs["mu"], rtol=1e-9)
    np.testing.assert_allclose(r.log_z_ratio.value, -free["Delta_f"][0], atol=1e-8)
    # A jackknife over 32 runs is itself uncertain by 13%.
    np.testing.assert_allclose(r.plain.standard_error, theirs["sigma"], rtol=0.45)
    np.testing.assert_allclose(r.log_z_ratio.standard_error, free["dDelta_f"][0], rtol=0.45)
    assert np.array_equal(r.value, r.plain.value)
    assert np.isinf(r.log_z.value).all()
    assert "equals MBAR" in r.notes[0]
    with pytest.raises(ValueError, match="use log_z_ratio"):
        r.derive(lambda mean, log_z: log_z, with_log_z=True)


@pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")
@pytest.mark.parametrize("shape", [(100, 6, 150), (100, 1, 800)])
def test_coverage_and_gain_on_parallel_tempering(rng, shape):
    space, at = glass(10), np.array([0.3, 0.8, 1.6, 3.0])
    f = np.column_stack([space.f, space.energy**2])
    mean, log_z = space.mean(at, f), space.log_z(at)

    def capacity(m):
        return at**2 * (m[:, 2] - m[:, 0] ** 2)

    results = [space.estimate(s, f=f[s], at=at) for s in space.temper(rng, shape, flips=3)]
    for hits in (
        [holds(r, mean) for r in results],
        [holds(r.log_z, log_z) for r in results],
        [holds(r.derive(capacity), capacity(mean)) for r in results],
    ):
        assert np.mean(hits) > 0.92
        assert np.mean(hits, axis=0).min() > 0.87
    errors = np.mean([[(e.value - mean) ** 2 for e in (r.plain, r)] for r in results], axis=0)
    assert (errors[0] > errors[1]).all()
    assert (errors[0, -1] > 100 * errors[1, -1]).all()
    assert sum(bool(r.warnings) for r in results) <= 2


def test_log_z_is_anchored_where_states_repeat(rng):
    # 60 free spins. At β = 0 the states that repeat hold 10⁻¹⁵ of the mass.
    betas = np.linspace(0, 4, 13)
    hits = []
    for _ in range(30):
        up = rng.random((6, 13, 60, 60)) < 1 / (1 + np.exp(betas))[:, None, None]
        r = sw.estimate_tempered(up, energy=up.sum(axis=-1), betas=betas, threads=1)
        hits.append(holds(r.log_z, 60 * np.log1p(np.exp(-betas))))
        assert r.log_z.standard_error.max() < 0.4
    assert np.mean(hits, axis=0).min() > 0.8
    assert np.mean(hits) > 0.9


@pytest.mark.parametrize("how", ["one run with rejections", "runs from one state"])
def test_states_shared_only_at_the_ends_do_not_fix_log_z(rng, how):
    energy = oscillators(rng, [1, 1.2], 1 if how.startswith("one") else 8, 999).repeat(3, axis=-1)
    if how.startswith("runs"):
        energy[..., :3] = 18.0
    r = sw.estimate_tempered(energy, energy, energy=energy, betas=[1, 1.2])
    assert r.diagnostics.shared_draws > 0
    assert np.isinf(r.log_z.value).all()
    assert np.array_equal(r.value, r.plain.value)


@pytest.mark.parametrize("constant", [-1e6, 0.1, 4096])
@pytest.mark.parametrize("space", [glass(10), ring(10)], ids=["glass", "ring"])
def test_a_constant_in_the_energy_changes_only_log_z(rng, space, constant):
    states = space.draw(rng)
    base = space.estimate(states, at=AT)
    moved = space.estimate(states, at=AT, energy=space.energy[states] + constant)
    np.testing.assert_allclose(moved.log_z.value + AT * constant, base.log_z.value, atol=1e-8)
    np.testing.assert_allclose(moved.confidence_interval(), base.confidence_interval(), atol=1e-8)
    np.testing.assert_allclose(moved.log_z.standard_error, base.log_z.standard_error, atol=1e-9)
    for name, item in vars(base.diagnostics).items():
        np.testing.assert_allclose(getattr(moved.diagnostics, name), item, rtol=1e-4, atol=1e-8)
    assert moved.notes == base.notes


@pytest.mark.parametrize("unit", [1e-21, -1, 1e9])
def test_the_unit_of_energy_changes_nothing(rng, unit):
    space = glass(10)
    states = space.draw(rng)
    base = space.estimate(states)
    scaled = space.estimate(states, BETAS / unit, energy=space.energy[states] * unit)
    for ours, theirs in [(scaled, base), (scaled.log_z, base.log_z)]:
        np.testing.assert_allclose(ours.confidence_interval(), theirs.confidence_interval(), 1e-7)


def test_one_temperature_is_estimate_chains(rng):
    space = glass(10)
    states = space.temper(rng, (20, 120), BETAS[2:3])
    r, chains = space.estimate(states, 1.0, at=1.0), states[:, 0]
    theirs = sw.estimate_chains(chains, space.f[chains], log_p=-space.energy[chains])
    for ours, expected in [(r, theirs), (r.plain, theirs.plain), (r.log_z, theirs.log_z)]:
        np.testing.assert_allclose(ours.value, expected.value, rtol=1e-10)
        np.testing.assert_allclose(ours.standard_error, expected.standard_error, rtol=1e-7)


def test_a_rare_chance_keeps_its_digits(rng):
    betas = np.linspace(0, 4, 13)
    up = rng.random((8, 13, 200, 60)) < 1 / (1 + np.exp(betas))[:, None, None]
    energy = up.sum(axis=-1)
    r = sw.estimate_tempered(up, energy == 0, energy=energy, betas=betas, at=0)
    assert r.value == pytest.approx(2.0**-60, rel=0.3, abs=0)
    low, high = r.confidence_interval()
    assert 0 < low < 2.0**-60 < high < 2.0**-59
