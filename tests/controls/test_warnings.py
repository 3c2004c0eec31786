"""When `controls.estimate` warns about its result, and whether its advice leads to a right one."""

import numpy as np
import pytest
import sumwise as sw
from controls_sites import SpinChain
from controls_targets import DoubleWell, Mixture, metropolis
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats
from sumwise import controls
from support import covers

WELL = DoubleWell(4)
X = WELL.draw(400, np.random.default_rng(0))
NORMAL = np.random.default_rng(1).standard_normal((200, 2))


def on_normal(f, x=NORMAL, **arguments):
    defaults = {"score": np.negative, "features": controls.Polynomials(1)}
    return controls.estimate(x, f, **defaults | arguments)


@pytest.mark.parametrize("always", [False, True])
def test_an_event_that_was_never_seen_is_not_certain(always):
    with pytest.warns(sw.ReliabilityWarning, match="'far' never varied"):
        r = on_normal({"near": NORMAL[:, 0] > 0, "far": (NORMAL[:, 0] > 9) ^ always})
    reach = 1 - 0.05 ** (1 / 200)
    expected = (1 - reach, 1) if always else (0, reach)
    assert r["far"].confidence_interval() == pytest.approx(expected)
    assert r.plain["far"].confidence_interval() == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:(f never varied|No chain ever moved)")
def test_draws_that_never_move():
    x = np.ones((50, 2))
    with pytest.warns(sw.ReliabilityWarning, match="means are not zero"):
        r = controls.estimate(x, x[:, 0], score=-x, log_p=np.zeros(50), rng=0)
    assert r.value == 1


@pytest.mark.parametrize("features", [None, *(f() for f in (controls.Cosines, controls.Kernels))])
def test_a_score_of_the_wrong_sign_warns(features):
    with pytest.warns(sw.ReliabilityWarning, match="means are not zero") as caught:
        r = on_normal(NORMAL[:, 0], score=NORMAL, features=features, rng=0)
    assert r.warnings == (str(caught[0].message),)
    assert caught[0].filename == __file__


def test_a_slightly_wrong_score_is_caught_by_log_p():
    with pytest.warns(sw.ReliabilityWarning, match="numerical gradient of log_p by about 5%"):
        on_normal(X[:, 0], x=X, score=1.05 * WELL.score(X), log_p=WELL.log_p)


def test_a_single_precision_log_p_is_not_taken_for_a_wrong_score():
    def log_p(x):
        return (WELL.log_p(x) - 100).astype(np.float32)

    assert not on_normal(X[:, 0], x=X, score=WELL.score, log_p=log_p).warnings


def test_chains_that_have_not_converged_warn():
    x = 1.5 + 0.5 * NORMAL.reshape(4, 50, 2)
    with pytest.warns(sw.ReliabilityWarning, match="converged"):
        on_normal(x[..., 0], x=x)


def test_sorted_draws_warn():
    x = X[np.argsort(X[:, 0])]
    with pytest.warns(sw.ReliabilityWarning, match="disagree"):
        controls.estimate(x, x[:, 0], features=controls.KnownMean(x[:, 1]))


WALK = metropolis(Mixture(1, 2), 4, 300, 1.5, np.random.default_rng(0))


@pytest.mark.filterwarnings("ignore:The (features' means|chains|blocks)")
@pytest.mark.parametrize(
    ("x", "sign"),
    [
        (WALK[[0, 0]], "copies"),
        (WALK[[0, 1, 2, 3, 1]], "copies"),
        (np.random.default_rng(0).permutation(WALK[0]), "same points"),
        (np.random.default_rng(0).choice(NORMAL, 200), "same points"),
        (WALK.swapaxes(0, 1), "resembles"),
        (WALK.swapaxes(0, 1) + np.random.default_rng(0).normal(0, 0.01, (300, 4, 2)), "resembles"),
    ],
    ids=["copies", "one copy", "shuffled", "resampled", "swapped", "swapped, no repeats"],
)
def test_dependence_that_the_order_hides_warns(x, sign):
    with pytest.warns(sw.ReliabilityWarning, match=sign):
        on_normal(x[..., 0], x=x, score=Mixture(1, 2).score)


@pytest.mark.parametrize("x", [WALK, WALK.reshape(-1, 2), WALK.swapaxes(0, 1).reshape(-1, 2)])
def test_rejected_moves_are_not_taken_for_hidden_dependence(x):
    assert "same points" not in str(on_normal(x[..., 0], x=x, score=Mixture(1, 2).score))


def test_discrete_draws_may_repeat_beside_a_known_mean(rng):
    x = rng.integers(3, size=(200, 2))
    assert not controls.estimate(x, x.prod(axis=1), features=controls.KnownMean(x, 1)).warnings


def autoregression(shape, memory, rng):
    shocks = rng.standard_normal(shape)
    shocks[..., 1:] *= np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], shocks)


@pytest.mark.parametrize("memory", [0, 0.8])
def test_the_autocorrelation_time_matches_its_closed_form(memory, rng):
    x = np.moveaxis(autoregression((10, 4, 2000), memory, rng), 0, -1)
    r = on_normal(x, x=x)
    times = r.diagnostics.autocorrelation_time
    assert times.mean() == pytest.approx((1 + memory) / (1 - memory), rel=0.15)
    assert (r.n_draws, r.diagnostics.n_chains, times.shape) == (8000, 4, (10,))


def test_a_judge_that_agrees_with_every_label_may_still_be_wrong(rng):
    judge = 1.0 * (rng.random(50) < 0.7)
    r = controls.estimate(judge, judge, features=controls.KnownMean(judge, mean=0.7))
    assert r.confidence_interval() == pytest.approx((0.7 - 3 / 50, 0.7 + 3 / 50), abs=0.003)


def test_a_tiny_f_has_no_error_bar():
    with pytest.warns(sw.ReliabilityWarning, match="underflows"):
        on_normal(1e-170 * np.exp(NORMAL[:, 0]))


def test_a_draw_on_a_bound_is_cured_as_the_error_says(rng):
    x = np.append(rng.exponential(size=299), 0.0)
    with pytest.raises(ValueError, match="just inside"):
        controls.estimate(x, np.sqrt, score=-np.ones(300), bounds=(0, None))
    for inside in (1e-9, 5e-324):
        r = controls.estimate(x.clip(inside), np.sqrt, score=-np.ones(300), bounds=(0, None), rng=0)
        assert covers(r, np.sqrt(np.pi) / 2, 0.999)


SPINS = SpinChain(8, 0.5)


def continuous(log_p, steepness):
    features = [controls.Polynomials(1), controls.DensityRatios()]
    known = {"score": WELL.score, "log_p": lambda x: log_p(steepness * WELL.log_p(x))}
    return controls.estimate(X, X[:, 0], **known, features=features, rng=0)


def discrete(log_p, steepness):
    x = SPINS.draw(400, np.random.default_rng(0))
    known = {"log_p": lambda x: log_p(steepness * SPINS.log_p(x))}
    return controls.estimate_discrete(x, x.sum(axis=1) ** 2, **known, rng=0)


@pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")
@pytest.mark.parametrize("steepness", [1, 1.6])
@pytest.mark.parametrize("estimate", [continuous, discrete])
def test_a_constant_in_log_p_changes_nothing(estimate, steepness):
    usual = estimate(lambda log_p: log_p, steepness)
    assert bool(usual.warnings) == (steepness != 1)

    @settings(max_examples=4)
    @given(sign=st.sampled_from([-1, 1]), digits=st.floats(3, 8))
    def holds(sign, digits):
        r = estimate(lambda log_p: log_p + sign * 10**digits, steepness)
        assert r.confidence_interval() == pytest.approx(usual.confidence_interval(), rel=1e-5)
        assert (r.warnings, r.notes) == (usual.warnings, usual.notes)

    holds()


def stepped(x):
    """A normal density that is a third higher past 0.5 in its first coordinate."""
    return np.log(4 / 3) * (x[:, 0] > 0.5) - (x**2).sum(axis=1) / 2


def cut(x, at=-2.3):
    return np.where(x.T[0] > at, -(x**2).sum(axis=1) / 2, -np.inf)


@pytest.mark.parametrize("d", [1, 10])
@pytest.mark.parametrize(("log_p", "is_stored"), [(stepped, True), (stepped, False), (cut, False)])
def test_a_jump_or_an_edge_that_the_score_cannot_see_leaves_the_plain_mean(
    log_p, is_stored, d, rng
):
    x = rng.standard_normal((1500, d))
    x = x[rng.random(1500) < 0.75 * np.exp(log_p(x) + (x**2).sum(axis=1) / 2)]
    with pytest.warns(sw.ReliabilityWarning):
        r = on_normal(x[:, 0], x=x, log_p=log_p(x) if is_stored else log_p)
    assert ([each.code for each in r.warnings], r.value) == (["density-jumps"], r.plain.value)


def test_an_edge_far_past_the_draws_only_widens_the_interval():
    r = on_normal(NORMAL[:, 0], log_p=lambda x: cut(x, -4))
    assert covers(r, stats.truncnorm.mean(-4, np.inf))
    assert r.variance_reduction > 1e6


def test_kinks_rounding_a_fading_edge_and_a_log_p_that_raises_are_no_jumps(rng):
    def fussy(x):
        assert (x >= NORMAL.min(axis=0) - 0.1).all()
        return -(x**2).sum(axis=1) / 2

    kinked, positive = rng.laplace(size=(500, 2)), rng.gamma(6, size=500)
    for x, score, log_p in [
        (NORMAL, -NORMAL, fussy),
        (NORMAL, -NORMAL, (fussy(NORMAL) - 12345).round(1)),
        (NORMAL, -NORMAL, lambda x: (-1e5 - (x**2).sum(axis=1) / 2).astype(np.float32)),
        (kinked, -np.sign(kinked), lambda x: -np.abs(x).sum(axis=1)),
        (positive, 5 / positive - 1, lambda x: 5 * np.log(x) - x),
    ]:
        assert np.all(on_normal(x, x=x, score=score, log_p=log_p).diagnostics.is_corrected)
