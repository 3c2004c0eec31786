"""`keep_draws`: the weights give the estimate, and each answer has the estimator's error bar."""

import pickle

import numpy as np
import pytest
import sumwise as sw
from ladders import BETAS, glass, holds, oscillators
from scipy import stats
from scipy.special import softmax

SPACE = glass(12)


@pytest.mark.parametrize("at", [0.3, 0.8, 3.0])
@pytest.mark.parametrize("shape", [(8, 100), (1, 600), (40, 10)])
def test_the_weights_give_the_value(rng, shape, at):
    states = SPACE.draw(rng, *shape)
    r = SPACE.estimate(states, at=at, keep_draws=True)
    assert r.draws.weights.shape == states.shape
    assert r.draws.weights.sum() == pytest.approx(1, rel=1e-11)
    np.testing.assert_allclose(np.tensordot(r.draws.weights, SPACE.f[states], 3), r.value, 1e-9)
    again = pickle.loads(pickle.dumps(r)).draws.mean(lambda k: SPACE.f[k])
    np.testing.assert_allclose(again.confidence_interval(), r.confidence_interval(), 1e-9)


def test_where_the_average_is_mbars_so_are_the_weights(rng):
    betas = np.linspace(0, 4, 13)
    up = rng.random((6, 13, 60, 60)) < 1 / (1 + np.exp(betas))[:, None, None]
    r = sw.estimate_tempered(
        up, up[..., 0], energy=up.sum(-1), betas=betas, at=0.2, keep_draws=True
    )
    assert np.sum(r.draws.weights * up[..., 0]) == pytest.approx(r.plain.value, rel=1e-10)


def test_lists_of_unequal_series(rng):
    runs = [[s[: rng.integers(50, 99)] for s in run] for run in SPACE.draw(rng, 4, 99)]
    runs[1][2] = runs[1][2][:0]
    energy = [[SPACE.energy[s] for s in run] for run in runs]
    r = sw.estimate_tempered(runs, energy, energy=energy, betas=BETAS, at=1, keep_draws=True)
    terms = [r.draws.weights[i][k] @ energy[i][k] for i in range(4) for k in range(len(BETAS))]
    assert sum(terms) == pytest.approx(r.value, rel=1e-10)
    assert r.draws.top(1)[0][0] == SPACE.energy.argmin()


def test_the_likeliest_states(rng):
    r = SPACE.estimate(SPACE.draw(rng), at=2, keep_draws=True)
    states, chances = r.draws.top(5)
    assert states.tolist() == np.argsort(SPACE.energy)[:5].tolist()
    np.testing.assert_allclose(chances.value, softmax(-2 * SPACE.energy)[states], rtol=0.02)


def test_quantiles_without_states(rng):
    hits = []
    for _ in range(20):
        energy = oscillators(rng, [1, 1.3], 8, 100)
        r = sw.estimate_tempered(None, energy=energy, betas=[1, 1.3], at=1.1, keep_draws=True)
        hits.append(
            holds(r.draws.quantile(energy, [0.5, 0.9]), stats.gamma.ppf([0.5, 0.9], 20) / 1.1)
        )
    assert np.mean(hits) > 0.85


def test_several_temperatures_have_no_one_set_of_weights(rng):
    with pytest.raises(ValueError, match="give at as one number"):
        SPACE.estimate(SPACE.draw(rng), keep_draws=True)
