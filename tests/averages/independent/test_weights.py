"""`keep_draws`: the weights give the estimate, whatever the method and the f."""

import pickle

import numpy as np
import pytest
import sumwise as sw
from scipy import special, stats

pytestmark = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")

LOG_P = -1.4 * np.log(np.arange(1, 3001))
LOG_Q = -1.1 * np.log(np.arange(1, 3001))
LOG_Z, LOG_Z_Q = special.logsumexp(LOG_P), special.logsumexp(LOG_Q)
OF_P = [
    {},
    {"method": "unbiased"},
    {"log_z": LOG_Z},
    {"log_z": LOG_Z, "method": "horvitz_thompson"},
]
OF_Q = [{}, {"method": "unbiased"}, {"log_z": LOG_Z}] + [
    {"log_z_q": LOG_Z_Q, "log_z": log_z, "method": method}
    for log_z in (None, LOG_Z)
    for method in ("calibrated", "horvitz_thompson")
]


def check(r, f, is_normalised=True):
    np.testing.assert_allclose(r.draws.weights @ f, r.value, rtol=1e-9, atol=1e-13)
    assert not is_normalised or r.draws.weights.sum() == pytest.approx(1, abs=1e-12)
    again = r.draws.mean(f)
    np.testing.assert_allclose(again.confidence_interval(), r.confidence_interval(), rtol=1e-8)


@pytest.mark.parametrize("n", [2, 40, 30_000])
@pytest.mark.parametrize(
    ("is_proposal", "options"), [(False, each) for each in OF_P] + [(True, each) for each in OF_Q]
)
def test_the_weights_give_the_value(is_proposal, options, n, rng):
    k = rng.choice(3000, n, p=special.softmax(LOG_Q if is_proposal else LOG_P))
    f = np.c_[np.sin(k), LOG_P[k]]
    given = options | {"log_p": LOG_P[k], "log_q": LOG_Q[k] if is_proposal else None}
    r = sw.estimate(k, f, **given, keep_draws=True, threads=2)
    check(r, f, options.get("method") != "horvitz_thompson")
    np.testing.assert_allclose(r.value, sw.estimate(k, f, **given).value, rtol=1e-12)


@pytest.mark.parametrize("tilt", [0.02, 0.15, 0.3])
def test_the_weights_of_a_rare_event_with_both_normalisers(tilt, rng):
    for failed in rng.random((5, 1000, 40)) < tilt:
        n = failed.sum(axis=1)
        log_p, log_q = (stats.bernoulli.logpmf(failed, c).sum(axis=1) for c in (0.02, tilt))
        f = np.c_[n >= 8, n]
        check(
            sw.estimate(failed, f, log_p=log_p, log_q=log_q, log_z=0, log_z_q=0, keep_draws=True), f
        )


def test_counts_with_zeros_and_a_function(rng):
    counts, k = rng.multinomial(2000, special.softmax(LOG_P)), np.arange(3000)
    r = sw.estimate(k, np.cos, log_p=LOG_P, counts=counts, keep_draws=True)
    check(r, np.cos(k))
    assert ((r.draws.weights > 0) == (counts > 0)).all()
    assert len(r.draws.top(5000)[0]) == r.n_states


def test_the_result_outlives_the_users_buffers(rng):
    k = rng.choice(3000, 500, p=special.softmax(LOG_P))
    log_p, counts = LOG_P[k], np.ones(500, np.int64)
    r = sw.estimate(k, log_p=log_p, counts=counts, keep_draws=True)
    before = r.draws.mean(np.sin).value
    k[:], log_p[:], counts[:] = 0, 0, 5
    assert pickle.loads(pickle.dumps(r)).draws.mean(np.sin).value == before


def test_a_noisy_f_has_no_weights():
    with pytest.raises(ValueError, match="weights depend on f"):
        sw.estimate([0, 0], [1, 2], p=[1, 1], noisy=True, keep_draws=True)
