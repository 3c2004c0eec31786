"""Chains that follow a proposal q, averaged under p."""

import numpy as np
import pytest
import sumwise as sw
from metropolis import metropolis, spin_glass
from models import Space, assert_same_result, filled
from support import covers

quiet = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")

P, Q = spin_glass(1.5, n_spins=10), spin_glass(0.9, n_spins=10)


def arguments(chains, p=P, q=Q):
    return p.at(chains) | {"log_q": q.log_p[chains]}


@pytest.fixture
def chains(rng):
    return metropolis(Q, (8, 600), rng, thin=3)


def test_it_is_a_ratio_of_two_averages_under_q(chains):
    result, w = sw.estimate_chains(**arguments(chains)), np.exp(P.log_p - Q.log_p)[chains]
    terms = w[..., None] * np.dstack([P.f[chains], np.ones(chains.shape)])
    under_q = sw.estimate_chains(chains, terms, log_p=Q.log_p[chains])
    for found, pair in ((result, under_q), (result.plain, under_q.plain)):
        expected = pair.derive(lambda mean: mean[:2] / mean[2])
        np.testing.assert_allclose(found.value, expected.value)
        np.testing.assert_allclose(found.standard_error, expected.standard_error, rtol=0.1)
    assert result.log_z.value == pytest.approx(under_q.log_z.value + np.log(under_q.value[2]))
    assert result.diagnostics.effective_size == pytest.approx(w.sum() ** 2 / (w**2).sum())
    seen = np.exp(P.log_p[np.unique(chains)] - result.log_z.value).sum()
    assert result.missing_mass == pytest.approx(1 - seen)


def test_a_proposal_equal_to_p_changes_nothing(chains):
    assert_same_result(
        sw.estimate_chains(**arguments(chains, p=Q)), sw.estimate_chains(**Q.at(chains))
    )


def test_every_form_and_any_constants(chains):
    expected = sw.estimate_chains(**arguments(chains), log_z_q=Q.log_z)
    streamed = sw.combine_chains([filled(arguments(c)) for c in chains], log_z_q=Q.log_z)
    # Accumulators keep no order, so they are not cut.
    np.testing.assert_allclose(streamed.plain.value, expected.plain.value)
    assert (abs(streamed.value - expected.value) < expected.standard_error / 2).all()
    lists = {name: list(array) for name, array in arguments(chains).items()}
    assert_same_result(sw.estimate_chains(**lists, log_z_q=Q.log_z), expected)
    far = arguments(chains, Space(P.log_p + 5000, P.f), Space(Q.log_p - 5000, Q.f))
    moved = sw.estimate_chains(**far, log_z_q=Q.log_z - 5000)
    np.testing.assert_allclose(moved.confidence_interval(), expected.confidence_interval())
    assert moved.log_z.value == pytest.approx(expected.log_z.value + 5000, abs=1e-9)
    assert sw.estimate_chains(**arguments(chains.ravel())).diagnostics.n_chains == 1


@quiet
def test_coverage_and_gain(rng):
    samples = metropolis(Q, (150, 8, 400), rng, thin=2)
    results = [sw.estimate_chains(**arguments(chains)) for chains in samples]
    given = [sw.estimate_chains(**arguments(chains), log_z_q=Q.log_z) for chains in samples]
    assert np.mean([covers(result, P.mean) for result in results], axis=0).min() >= 0.92
    for some in (results, given):
        assert np.mean([covers(result.log_z, P.log_z) for result in some]) >= 0.92
        assert np.mean([bool(result.warnings) for result in some]) <= 0.02
    errors = np.array([[r.value - P.mean, r.plain.value - P.mean] for r in results])
    ours, plain = np.mean(errors**2, axis=0)
    assert np.all(plain > 5 * ours)


def test_p_may_be_zero_on_a_draw(chains):
    half = Space(np.where(Q.f[:, 1] < 0, Q.log_p, -np.inf), Q.f)
    result = sw.estimate_chains(**arguments(chains, p=half))
    assert covers(result, half.mean, 0.999).all()
    assert covers(result.log_z, half.log_z, 0.999)
    with pytest.raises(ValueError, match="0 on every draw"):
        sw.estimate_chains(**arguments(chains) | {"log_p": np.full(chains.shape, -np.inf)})


def test_the_chains_are_tested_against_q(chains):
    with pytest.warns(sw.ReliabilityWarning, match=r"disagree with q.*fit log_q times 0.[56]"):
        sw.estimate_chains(**arguments(chains, p=Q, q=P) | {"f": None, "log_p": P.log_p[chains]})


@quiet
def test_a_proposal_that_is_too_light_seldom_misses_in_silence(rng):
    p, q = spin_glass(0.3), spin_glass(1.5)
    results = [sw.estimate_chains(**arguments(c, p, q)) for c in metropolis(q, (50, 8, 2000), rng)]
    assert np.mean([not covers(r, p.mean).all() for r in results]) > 0.3
    assert np.mean([not (covers(r, p.mean).all() or r.warnings) for r in results]) <= 0.08


def test_a_wrong_log_z_q(chains):
    with pytest.warns(sw.ReliabilityWarning, match=r"log_z_q is .* standard errors above"):
        sw.estimate_chains(**arguments(chains), log_z_q=Q.log_z + 0.3)
    with pytest.raises(ValueError, match="log_z_q is too small"):
        sw.estimate_chains(**arguments(chains), log_z_q=Q.log_z - 1)


def test_bad_input(chains):
    log_q = Q.log_p[chains]
    with pytest.raises(ValueError, match="log_q has 8 chains of 599 draws, but log_p has 8"):
        sw.estimate_chains(**P.at(chains), log_q=log_q[:, 1:])
    log_q[2, 5] = -np.inf
    with pytest.raises(ValueError, match="log_q at chain 2, draw 5 is -inf"):
        sw.estimate_chains(**P.at(chains), log_q=log_q)
    with pytest.raises(ValueError, match="no log_q"):
        sw.estimate_chains(**P.at(chains), log_z_q=0)
    with pytest.raises(ValueError, match="no log_q"):
        sw.combine_chains([filled(P.at(chain)) for chain in chains], log_z_q=0)
    with pytest.raises(ValueError, match=r"chains\[1\] disagrees.*log_q"):
        sw.combine_chains([filled(arguments(chains[0])), *(filled(P.at(c)) for c in chains[1:])])
