"""Logs that hold energies but no states: free energies, evidences and many temperatures."""

import numpy as np
import pytest
import sumwise as sw
from ladders import BETAS, glass, holds, oscillators
from scipy import stats
from scipy.special import logsumexp
from sumwise._averages.tempering.draws import TemperedDraws

POWERS = np.linspace(0, 1, 12) ** 4


def test_without_states_it_is_mbar_even_where_energies_repeat(rng):
    space = glass(8)
    states = space.draw(rng)
    full = space.estimate(states)
    ours = sw.estimate_tempered(None, space.f[states], energy=space.energy[states], betas=BETAS)
    for found, expected in [(ours, full.plain), (ours.log_z_ratio, full.log_z_ratio)]:
        np.testing.assert_allclose(found.value, expected.value, rtol=1e-9, atol=1e-12)
        np.testing.assert_allclose(found.covariance, expected.covariance, rtol=1e-6, atol=1e-16)
    assert np.isinf(ours.log_z.value).all()
    assert (ours.notes, ours.warnings) == ((), ())


def test_series_may_differ_in_length(rng):
    energy = [[e[: rng.integers(50, 300)] for e in run] for run in oscillators(rng, [1, 1.2])]
    r = sw.estimate_tempered(None, energy, energy=energy, betas=[1, 1.2])
    expected = sw.estimate_tempered(energy, energy, energy=energy, betas=[1, 1.2])
    np.testing.assert_allclose(r.confidence_interval(), expected.confidence_interval())


@pytest.mark.parametrize("at", [None, 1.2])
@pytest.mark.parametrize("has_f", [True, False])
def test_the_printout_has_the_free_energies(rng, has_f, at):
    energy = oscillators(rng, [1, 1.2])
    r = sw.estimate_tempered(None, energy if has_f else None, energy=energy, betas=[1, 1.2], at=at)
    text = repr(r)
    assert f"{-np.ravel(r.log_z_ratio.value)[-1]:.2f}"[:3] in text
    assert "inf" not in text
    assert at or text.split()[:2] == ["free", "energy"]


def truncated_model(rng, beyond):
    """−log likelihood of x ~ N(0, 1) at each power, with a likelihood of exp(−3.2x²) for x > 0."""
    x = rng.normal(size=(8, len(POWERS), 300)) / np.sqrt(1 + 6.4 * POWERS)[:, None]
    x[:, 1:] = np.abs(x[:, 1:])
    return x, np.where(x > 0, 3.2 * x**2, beyond)


@pytest.mark.parametrize("beyond", [np.inf, np.float32(np.inf), 1e300, 1e30, 1e9])
def test_a_likelihood_of_zero_has_mass_only_at_beta_zero(rng, beyond):
    hits = []
    for _ in range(20):
        x, energy = truncated_model(rng, beyond)
        energy = energy.astype(np.asarray(beyond).dtype)
        r = sw.estimate_tempered(None, x, energy=energy, betas=POWERS, at=[0, 1])
        hits.append([holds(r.log_z_ratio[1], -np.log(2 * np.sqrt(7.4)))])
        hits[-1] += [*holds(r, np.array([0, np.sqrt(2 / np.pi / 7.4)]))]
        assert np.ptp(r.confidence_interval(), axis=0).max() < 0.15
    assert np.mean(hits) > 0.85


def test_forbidden_states_count_in_z_at_beta_zero(rng):
    levels, betas = np.r_[np.arange(10.0), np.full(10, np.inf)], np.array([0, 0.3, 1])
    masses = np.exp(-np.outer(betas, np.minimum(levels, 1e9)))
    k = np.stack([rng.choice(20, (8, 500), p=p / p.sum()) for p in masses], axis=1)
    r = sw.estimate_tempered(k, k, energy=levels[k], betas=betas)
    np.testing.assert_allclose(r.log_z.value, np.log(masses.sum(axis=1)), rtol=1e-9)
    np.testing.assert_allclose(r.value, masses @ np.arange(20) / masses.sum(axis=1), rtol=1e-9)
    with pytest.raises(ValueError, match="infinite mass at a negative beta"):
        sw.estimate_tempered(k, energy=levels[k], betas=betas, at=-1)
    with pytest.raises(ValueError, match="any number will do"):
        sw.estimate_tempered(k, levels[k], energy=levels[k], betas=betas)


def test_an_evidence_under_a_vague_prior(rng):
    powers, width = np.r_[0, np.geomspace(1e-8, 1, 20)], 1e4
    x = rng.normal(size=(8, len(powers), 500)) / np.sqrt(width**-2 + powers)[:, None]
    energy = -stats.norm.logpdf(x)
    r = sw.estimate_tempered(None, energy, energy=energy, betas=powers, at=1)
    exact = stats.norm.logpdf(0, scale=np.hypot(1, width))
    assert abs(r.log_z_ratio.value - exact) < 4 * r.log_z_ratio.standard_error < 0.3
    assert np.ptp(r.confidence_interval()) < 6 * r.standard_error


@pytest.mark.parametrize("n_steps", [100, 1000])
def test_a_ladder_that_adapts_is_named(rng, n_steps):
    settling = np.maximum(1 - np.arange(2 * n_steps) / n_steps, 0)
    beta = np.outer(1 + settling / 7, [1, 1.2]).ravel()
    draws = TemperedDraws()
    with pytest.raises(ValueError, match=r"ladder adapts.*--skip"):  # noqa: PT012
        draws.add_without_states(rng.gamma(9, 1 / beta), None, beta, np.zeros(beta.size, np.uint64))
        draws.estimate()


def test_many_temperatures_solve_mbars_equations(rng):
    betas = np.geomspace(1, 2, 150)
    energy = oscillators(rng, betas, 4, 20)
    r = sw.estimate_tempered(None, energy, energy=energy, betas=betas)
    exponents = -np.outer(betas, energy) - r.log_z_ratio.value[:, None]
    weights = np.exp(exponents - logsumexp(exponents, axis=0)) / 80
    np.testing.assert_allclose(weights.sum(axis=1), 1, rtol=1e-9)
    np.testing.assert_allclose(weights @ energy.ravel(), r.value, rtol=1e-9)
