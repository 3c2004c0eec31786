"""Draws from a proposal q, averaged under p."""

import pickle

import numpy as np
import pytest
import sumwise as sw
from models import Space, assert_same_result, contents, filled, heavy_tailed, part
from scipy import stats
from support import assert_unbiased, covers

Q = heavy_tailed(1000)
P = Space(7 + 1.2 * Q.log_p + 0.3 * np.cos(np.arange(1000)), Q.f)
KNOWN = {
    "neither": {},
    "q's": {"log_z_q": Q.log_z},
    "both": {"log_z_q": Q.log_z, "log_z": P.log_z},
}
quiet = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")


def proposed(n, rng, p=P, q=Q):
    states = rng.choice(len(q.log_p), n, p=q.pi)
    return p.at(states) | {"log_q": q.log_p[states]}


@pytest.mark.parametrize("known", KNOWN)
def test_it_is_the_usual_estimator_on_w_times_f_and_w(known, rng):
    draws = proposed(3000, rng)
    f = np.stack([draws["f"], draws["states"] % 2], axis=1)
    result = sw.estimate(**draws | {"f": f}, **KNOWN[known])
    w = np.exp(draws["log_p"] - P.log_z - draws["log_q"] + Q.log_z)
    pair = sw.estimate(
        draws["states"],
        np.c_[w[:, None] * f, w],
        log_p=draws["log_q"],
        log_z=KNOWN[known].get("log_z_q"),
    )
    if known == "both":
        slope = pair.covariance[:2, 2] / pair.covariance[2, 2]
        expected, plain = pair.derive(lambda m: m[:2] - slope * (m[2] - 1)), pair.plain[:2]
    else:
        expected, plain = (r.derive(lambda m: m[:2] / m[2]) for r in (pair, pair.plain))
        log_z = pair.log_z.value + np.log(pair.value[2]) + P.log_z - Q.log_z
        assert result.log_z.value == pytest.approx(log_z)
    for ours, theirs in ((result, expected), (result.plain, plain)):
        np.testing.assert_allclose(ours.value, theirs.value, rtol=1e-9)
        np.testing.assert_allclose(ours.covariance, theirs.covariance, rtol=1e-5)
    assert result.diagnostics.effective_size == pytest.approx(w.sum() ** 2 / (w @ w))
    unseen = 1 - P.pi[np.unique(draws["states"])].sum()
    assert result.missing_mass == pytest.approx(unseen, rel=1e-9 if known == "both" else 0.3)


@pytest.mark.parametrize("known", ["neither", "q's"])
def test_a_proposal_that_is_p_gives_the_usual_result(known, rng):
    draws = Q.draw(3000, rng)
    found = sw.estimate(**draws, log_q=draws["log_p"], **KNOWN[known])
    assert_same_result(found, sw.estimate(**draws, log_z=KNOWN[known].get("log_z_q")), rel=1e-8)


@pytest.mark.parametrize("known", KNOWN)
@pytest.mark.parametrize("settings", [{}, {"max_states": 20, "noisy": True}])
@quiet
def test_intervals_cover_and_beat_importance_sampling(known, settings, rng):
    results = []
    for _ in range(400):
        draws = proposed(800, rng)
        draws["f"] = draws["f"] + (0.2 * rng.normal(size=800) if settings else 0)
        results.append(filled(draws, **settings).estimate(**KNOWN[known]))
    hits = [[covers(r, P.mean), covers(r.plain, P.mean), covers(r.log_z, P.log_z)] for r in results]
    assert np.mean(hits, axis=0).min() >= 0.92
    assert np.mean([bool(result.warnings) for result in results]) <= 0.01
    errors = np.mean([[(r.value - P.mean) ** 2 for r in (r.plain, r)] for r in results], axis=0)
    assert errors[0] / errors[1] > 2


@quiet
def test_horvitz_thompson_stays_unbiased(rng):
    q, p = heavy_tailed(4), Space(np.log([1, 3, 2, 4]), np.arange(4.0))
    known = {"log_z": p.log_z, "log_z_q": q.log_z, "method": "horvitz_thompson"}
    values = [sw.estimate(**proposed(5, rng, p, q), **known).value for _ in range(1000)]
    assert_unbiased(values, p.mean)


@quiet
def test_a_rare_failure_under_a_tilt(rng):
    truth, hits, errors, warned = stats.binom.sf(7, 40, 0.02), [], [], []
    for _ in range(200):
        failed = rng.random((4000, 40)) < 0.2
        k = failed.sum(axis=1)
        log_p, log_q = (k * np.log(c) + (40 - k) * np.log1p(-c) for c in (0.02, 0.2))
        result = sw.estimate(failed, k >= 8, log_p=log_p, log_q=log_q, log_z=0, log_z_q=0)
        hits.append(covers(result, truth))
        errors.append(result.value / truth - 1)
        warned.append(bool(result.warnings))
    assert np.mean(hits) >= 0.92
    assert np.sqrt(np.mean(np.square(errors))) < 0.05
    assert np.mean(warned) <= 0.01


@quiet
def test_a_noisy_outcome_under_too_strong_a_tilt_is_warned_of(rng):
    # Most failures under p have few faults, and the proposal draws too few of those to see one.
    chance = np.minimum(1e-8 * np.arange(60.0) ** 5, 1)
    truth, results = stats.poisson.pmf(np.arange(60), 2.4) @ chance, []
    for _ in range(30):
        k = rng.poisson(12, 20_000)
        log_p, log_q = stats.poisson.logpmf(np.arange(60), [[2.4], [12]])[:, k]
        failed = rng.random(k.size) < chance[k]
        known = {"log_z": 0, "log_z_q": 0}
        results.append(sw.estimate(k, failed, log_p=log_p, log_q=log_q, noisy=True, **known))
    assert np.mean([covers(result, truth) for result in results]) < 0.8
    assert all(result.warnings for result in results)


@pytest.mark.parametrize("known", KNOWN)
def test_constants_in_p_q_and_f_change_only_what_they_must(known, rng):
    draws = proposed(3000, rng)
    near = sw.estimate(**draws, **KNOWN[known])
    shifts = {"log_p": -4000, "log_z": -4000, "log_q": 9000, "log_z_q": 9000, "f": 1e9}
    far = sw.estimate(**{k: x + shifts.get(k, 0) for k, x in (draws | KNOWN[known]).items()})
    assert far.value - 1e9 == pytest.approx(near.value, abs=1e-5)
    assert far.standard_error == pytest.approx(near.standard_error, rel=1e-5)
    assert far.log_z.value == pytest.approx(near.log_z.value - 4000, abs=1e-9)


@pytest.mark.parametrize("max_states", [None, 30])
@pytest.mark.parametrize("small", [-np.inf, -5000])
def test_p_may_be_zero_or_vanishingly_small_on_a_draw(small, max_states, rng):
    target = Space(np.where(np.arange(1000) % 3 == 0, small, P.log_p), P.f)
    draws = proposed(20_000, rng, target)
    result = filled(draws, max_states=max_states).estimate()
    assert covers(result, target.mean, 0.999)
    assert covers(result.log_z, target.log_z, 0.999)
    masses = np.exp(draws.pop("log_p"))
    assert_same_result(filled(draws | {"p": masses}, max_states=max_states).estimate(), result)


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("max_states", [None, 15])
def test_merging_in_any_order_and_saving_change_nothing(max_states, noisy, rng):
    draws, settings = proposed(9000, rng), {"noisy": noisy, "max_states": max_states}
    draws["f"] = np.cos(draws["f"][:, None] + np.arange(10)) + noisy * rng.random((9000, 10))
    expected = filled(draws, **settings).estimate()
    w = np.exp(draws["log_p"] - draws["log_q"])
    terms = w[:, None] * (draws["f"] - w @ draws["f"] / w.sum()) / w.mean()
    np.testing.assert_allclose(expected.plain.covariance, np.cov(terms.T) / 9000, rtol=1e-7)
    shards = [filled(part(draws, rows), **settings) for rows in np.split(rng.permutation(9000), 3)]
    for table in (sum(shards), pickle.loads(pickle.dumps(sum(shards[::-1])))):
        found = table.estimate()
        assert_same_result(found, expected, rel=1e-8)
        np.testing.assert_allclose(found.covariance, expected.covariance, rtol=1e-6)
        assert found.diagnostics.effective_size == pytest.approx(w.sum() ** 2 / (w @ w))


def test_a_function_f_one_draw_at_a_time_and_the_table(rng):
    draws, table = proposed(200, rng), sw.Accumulator()
    for state, f, log_p, log_q in zip(*(c.tolist() for c in draws.values()), strict=True):
        table.add(state, f, log_p=log_p, log_q=log_q)
    assert_same_result(table.estimate(), sw.estimate(**draws | {"f": lambda new: P.f[new]}))
    listed = table.table()
    weights = listed.weight * np.exp(listed.log_p - listed.log_q)
    assert weights @ listed.f / weights.sum() == pytest.approx(table.estimate().value)


def test_a_rounded_log_p_is_allowed_for(rng):
    hits = []
    for _ in range(200):
        target = Space(Q.log_p + rng.normal(size=1000) / 4, Q.f)
        draws = proposed(20_000, rng, target)
        result = sw.estimate(**draws | {"log_p": draws["log_p"].round(1)})
        hits.append(covers(result, target.mean))
    assert np.mean(hits) >= 0.92


def test_the_counts_are_tested_against_q(rng):
    draws = proposed(5000, rng)
    with pytest.warns(sw.ReliabilityWarning, match="from the given q.*log_q is not what was"):
        sw.estimate(**draws | {"log_q": draws["log_p"]})
    del draws["log_q"]
    with pytest.warns(sw.ReliabilityWarning, match="as log_q if the average is wanted under"):
        sw.estimate(**draws)


@pytest.mark.parametrize("max_states", [None, 50])
@quiet
def test_a_proposal_that_is_too_light_seldom_misses_in_silence(max_states, rng):
    silent = []
    for _ in range(60):
        x = rng.normal(size=10_000)
        draws = {"states": x, "f": x**2, "log_p": stats.t.logpdf(x, 5), "log_q": -(x**2) / 2}
        result = filled(draws, max_states=max_states).estimate()
        silent.append(not result.warnings and not covers(result, 5 / 3))
    assert np.mean(silent) <= 0.15
    assert result.diagnostics.pareto_k_of_terms > 0.4


@pytest.mark.parametrize("error", [-0.2, 0.2])
def test_a_wrong_log_z_is_noticed(error, rng):
    with pytest.warns(sw.ReliabilityWarning, match="weights p/q average"):
        sw.estimate(**proposed(5000, rng), log_z=P.log_z + error, log_z_q=Q.log_z)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"log_q": [0, 1, 0]}, r"log_q\[1\] is 1.0, but the same state had 0.0"),
        ({"log_p": [0, 1, 0]}, r"log_p\[1\] is 1.0, but the same state had 0.0"),
        ({"log_p": [0, -np.inf, 0]}, r"log_p\[1\] is -inf, but the same state had 0.0"),
        ({"log_p": [-np.inf, 0, 0]}, r"log_p\[1\] is 0.0, but the same state had -inf"),
        ({"log_q": [0, 0, -np.inf]}, r"log_q\[2\] is -inf: the proposal drew this state"),
        ({"log_p": [0, 0, np.nan]}, r"log_p\[2\] is NaN"),
        ({"log_p": None, "p": [1, 1, -1]}, r"p\[2\] is -1.0: p must be finite and not negative"),
        ({"log_q": [0, 0]}, "log_q has 2 entries"),
        ({"log_q": None}, "log_q is absent here but given in earlier draws"),
    ],
)
def test_a_bad_batch_is_named_and_undone(change, message):
    table = filled({"states": ["old"], "log_p": [0], "log_q": [0]})
    before = contents(table)
    with pytest.raises(ValueError, match=message):
        table.update(**{"states": [0, 0, 1], "log_p": [0, 0, 0], "log_q": [0, 0, 0]} | change)
    assert contents(table) == before


def test_what_it_cannot_serve_is_refused(rng):
    draws = proposed(100, rng)
    with pytest.raises(ValueError, match="log_q and compress do not combine"):
        filled(draws, compress=True)
    with pytest.raises(ValueError, match="log_q is absent here"):
        filled(draws).merge(filled(Q.draw(9, rng)))
    with pytest.raises(ValueError, match="log_z_q is given, but the draws have no log_q"):
        sw.estimate(**Q.draw(9, rng), log_z_q=0)
    with pytest.raises(ValueError, match=r"log_z_q is -9\.0, but the states seen"):
        sw.estimate(**draws, log_z_q=-9)
    with pytest.raises(ValueError, match="p is 0 on every draw"):
        sw.estimate(**draws | {"log_p": np.full(100, -np.inf)})


@pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")
@pytest.mark.parametrize("max_states", [None, 50])
def test_a_strong_tilt_is_no_worse_than_ordinary_reweighting(max_states, rng):
    truth, errors = stats.binom.sf(7, 40, 0.02), []
    for failed in rng.random((60, 1000, 40)) < 0.3:
        n, draws = failed.sum(axis=1), sw.Accumulator(max_states=max_states)
        log_p, log_q = (n * np.log(c) + (40 - n) * np.log1p(-c) for c in (0.02, 0.3))
        draws.update(failed, np.c_[n >= 8, 3 - 2 * (n >= 8)], log_p=log_p, log_q=log_q)
        r = draws.estimate(log_z=0, log_z_q=0)
        errors.append([r.value[0] - truth, r.plain.value[0] - truth])
        if max_states is None:
            assert r.value[1] == pytest.approx(3 - 2 * r.value[0], abs=1e-3 * truth)
    ours, plain = np.mean(np.square(errors), axis=0)
    assert ours < 1.3 * plain
