"""Constants in log p, rounding, what the tolerance lets through, and an f that never varied."""

from dataclasses import astuple
from functools import partial

import numpy as np
import pytest
import sumwise as sw
from metropolis import metropolis, ring, spin_glass
from models import Space, filled, ising
from support import covers

quiet = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")

SMALL = spin_glass(n_spins=6)


def independent_chains(space, n_draws, rng, **settings):
    counts = rng.multinomial(n_draws, space.pi, size=8)
    return [filled(space.at(np.arange(len(c))) | {"counts": c}, **settings) for c in counts]


@pytest.mark.parametrize("seed", range(12))
@quiet
def test_a_constant_in_log_p_changes_only_log_z(seed):
    rng = np.random.default_rng(seed)
    space = [spin_glass(), ising(), SMALL, ring(5)][seed % 4]
    chains = metropolis(space, (rng.choice([1, 4, 16]), 400), rng)
    log_p = [1, 1.2, -1][seed % 3] * space.log_p[chains]
    # With a round constant, the ring's three round values could pass for rounded ones.
    estimate = partial(sw.estimate_chains, log_p_step=0 if space is ring(5) else None)
    base = estimate(chains, space.f[chains], log_p=log_p)
    for constant in (-3e5, 1000, rng.normal(scale=1e4)):
        moved = estimate(chains, space.f[chains], log_p=log_p + constant)
        for found, expected in [
            (moved.confidence_interval(), base.confidence_interval()),
            (
                np.subtract(moved.log_z.confidence_interval(), constant),
                base.log_z.confidence_interval(),
            ),
            (moved.missing_mass, base.missing_mass),
            (*(np.array(astuple(r.diagnostics), float) for r in (moved, base)),),
        ]:
            np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-8)
        assert (moved.warnings, moved.notes) == (base.warnings, base.notes)


def test_a_constant_does_not_hide_a_wrong_temperature(rng):
    space = ising()
    chains = metropolis(space, (16, 2000), rng)
    with pytest.warns(sw.ReliabilityWarning, match="disagree with p"):
        sw.estimate_chains(chains, log_p=1.2 * space.log_p[chains] - 3e5)


def test_a_constant_does_not_widen_the_tolerance():
    log_p = np.full((4, 2), -1e6 + 0.123456789)
    log_p[3, 1] += 0.4
    with pytest.raises(ValueError, match="log_p at chain 3, draw 1"):
        sw.estimate_chains(np.zeros((4, 2)), log_p=log_p, tolerance=0)


@pytest.mark.parametrize("space", [SMALL, ring(7, beta=0.437)], ids=["glass", "shared energies"])
@quiet
def test_intervals_allow_for_rounded_log_p(rng, space):
    hits, unaware, results = [], [], []
    for _ in range(100):
        # Another temperature each time, so that each rounds in its own way.
        exact = Space(rng.uniform(0.8, 1.2) * space.log_p + rng.normal(), space.f)
        rounded = {"log_p": np.round(exact.log_p, 2), "f": space.f}
        counts = rng.multinomial(10**6, exact.pi, size=6)
        for step, found in ((0.01, hits), (0, unaware)):
            draws = [rounded | {"states": np.arange(len(c)), "counts": c} for c in counts]
            result = sw.combine_chains([filled(d, log_p_step=step) for d in draws])
            found.append([covers(result, exact.mean)[0], covers(result.log_z, exact.log_z)])
            results += [result] * bool(step)
    assert np.mean(hits, axis=0).min() >= 0.92
    assert np.mean(unaware, axis=0).max() < 0.5
    assert np.mean([bool(result.warnings) for result in results]) <= 0.02


def test_rounding_is_found_from_the_values(rng):
    chains = metropolis(SMALL, (8, 2000), rng, thin=3)
    log_p = np.array([float(f"{value:g}") for value in SMALL.log_p - 3000])[chains]
    found, stated = (
        sw.estimate_chains(chains, SMALL.f[chains], log_p=log_p, log_p_step=step)
        for step in (None, 0.01)
    )
    assert "rounded to steps of 0.01" in found.notes[0]
    np.testing.assert_allclose(found.confidence_interval(), stated.confidence_interval())
    assert covers(found, SMALL.mean, 0.999).all()


@pytest.mark.parametrize("beta", [0.25, 0.44, 1])
def test_integer_energies_keep_their_narrow_intervals(rng, beta):
    result = sw.combine_chains(independent_chains(ring(6, beta), 10**6, rng))
    assert not result.notes
    assert np.ptp(result.confidence_interval(), axis=0).max() < 1e-4


def test_the_visits_rule_out_a_coarse_rounding_that_the_values_suggest(rng):
    # 1002.5, 1000.5 and 998.5 are exact here, and could as well have come through float16.
    space = Space(ring(5).log_p + 1000, ring(5).f)
    result = sw.estimate_chains(**space.at(metropolis(space, (8, 2000), rng, thin=3)))
    assert result.diagnostics.log_p_step == 0
    assert np.ptp(result.confidence_interval(), axis=0).max() < 1e-3


def test_a_coarse_rounding_that_is_real_stays(rng):
    chains = metropolis(SMALL, (8, 2000), rng, thin=3)
    log_p = np.float16(SMALL.log_p + 1000)[chains]
    result = sw.estimate_chains(chains, SMALL.f[chains], log_p=log_p)
    assert result.diagnostics.log_p_step == 0.5
    assert covers(result, SMALL.mean, 0.999).all()


def test_noise_that_the_tolerance_let_through(rng):
    chains = metropolis(SMALL, (8, 2000), rng, thin=3)
    draws = {"states": chains, "log_p": SMALL.log_p[chains]}
    f = rng.normal(SMALL.f[chains, 0], 0.1)
    with pytest.raises(ValueError, match="rounding, raise tolerance"):
        sw.estimate_chains(**draws, f=f)
    with pytest.warns(sw.ReliabilityWarning, match="within the tolerance"):
        result = sw.estimate_chains(**draws, f=f, tolerance=1)
    assert covers(result, SMALL.mean[0], 0.999)
    assert not sw.estimate_chains(**draws, f=rng.normal(SMALL.f[chains, 0], 1e-7)).warnings


def test_a_noisy_f_is_refused(rng):
    with pytest.raises(ValueError, match="noisy=True does not work for Markov chains"):
        sw.estimate_chains(np.zeros((4, 2)), pytest.fail, p=np.ones((4, 2)), noisy=True)
    with pytest.raises(ValueError, match="noisy=True does not work for Markov chains"):
        sw.combine_chains(independent_chains(SMALL, 100, rng, noisy=True))


@pytest.mark.parametrize("value", [False, True])
def test_an_outcome_that_never_came_up(rng, value):
    chains = rng.choice(64, (32, 300), p=SMALL.pi)
    f = {"energy": SMALL.f[chains, 0], "failed": np.full(chains.shape, value)}
    with pytest.warns(sw.ReliabilityWarning, match="'failed' never varied"):
        result = sw.estimate_chains(chains, f, log_p=SMALL.log_p[chains])
    for estimate in (result, result.plain):
        low, high = estimate["failed"].confidence_interval()
        assert (high if value else low) == value
        assert 2.9 < (high - low) * chains.size < 8


@pytest.mark.parametrize("beta", [0, 1])
@quiet
def test_a_chain_that_stays_put_has_had_fewer_chances(rng, beta):
    space = spin_glass(beta, n_spins=6)
    chains = rng.choice(64, (32, 50), p=space.pi).repeat(20, axis=1)
    result = sw.estimate_chains(chains, np.zeros(chains.shape), log_p=space.log_p[chains])
    assert 1.5 < result.confidence_interval().high * 32 * 50 < 8
