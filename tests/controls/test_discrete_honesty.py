"""Gains, coverage and warnings of `controls.estimate_discrete`, against exact answers."""

import warnings

import numpy as np
import pytest
import sumwise as sw
from controls_sites import Pairwise, SpinChain
from scipy import stats
from scipy.special import expit, logit
from sumwise import controls
from sumwise.controls._discrete import estimate, first_look
from support import assert_unbiased, covers

BINARY, POTTS, LONG = Pairwise(8), Pairwise(5, 3), SpinChain(200, 0.5)


def summaries(x):
    return np.stack([x.sum(axis=-1) ** 2, x[..., 0] == x[..., 2], x[..., 1] == 1], axis=-1)


def assert_honest(results, truth):
    values, plain = np.array([[r.value, r.plain.value] for r in results]).swapaxes(0, 1)
    assert_unbiased(values, truth)
    hits = np.array([covers(r, truth) for r in results])
    assert stats.binomtest(int(hits.sum()), hits.size, 0.93, "less").pvalue > 1e-3
    gains = ((plain - truth) ** 2).sum(axis=0) / ((values - truth) ** 2).sum(axis=0)
    # No feature is made for whether two sites agree, so that part need only be unharmed.
    assert (gains > [5, 0.9, 5]).all()


@pytest.mark.parametrize(("model", "given"), [(BINARY, "earlier"), (POTTS, "rest")])
def test_independent_draws(model, given, rng):
    conditionals = model.conditionals if given == "rest" else model.given_earlier
    results = [
        controls.estimate_discrete(x, summaries, conditionals=conditionals, given=given, rng=rng)
        for x in model.draw((25, 500), rng)
    ]
    assert_honest(results, model.mean(summaries))


@pytest.fixture(scope="module")
def gibbs():
    return BINARY.gibbs(100, 400, np.random.default_rng(0))


def test_chains(gibbs, rng):
    results = [
        controls.estimate_discrete(x, summaries, log_p=BINARY.log_p, rng=rng)
        for x in gibbs[0].reshape(25, 4, 400, -1)
    ]
    assert_honest(results, BINARY.mean(summaries))


def test_many_sites_help_global_and_local_parts_and_leave_noise_alone(rng):
    x = LONG.draw(2000, rng)
    f = np.column_stack([x.sum(axis=1) ** 2, x[:, 50:53].sum(axis=1), rng.normal(size=(2000, 20))])
    r = controls.estimate_discrete(x, f, conditionals=LONG.conditionals, rng=rng)
    assert covers(r[:2], [LONG.squared_sum(), 0], 0.999).all()
    assert (r.variance_reduction[:2] > 8).all()
    assert (r.value[2:] ** 2).sum() < (r.plain.value[2:] ** 2).sum() / 0.95


def test_order_parameters_make_an_antiferromagnet_as_easy_as_a_ferromagnet(rng):
    model, signs = SpinChain(100, -0.5), (-1) ** np.arange(100)
    x = model.draw(1000, rng)
    arguments = {"x": x, "f": (x @ signs) ** 2, "conditionals": model.conditionals(x), "rng": 0}
    told = controls.estimate_discrete(**arguments, order_parameters=signs)
    assert told.variance_reduction > 10 * controls.estimate_discrete(**arguments).variance_reduction
    assert covers(told, SpinChain(100, 0.5).squared_sum(), 0.999)


def assert_refused(message, x, **arguments):
    with pytest.warns(sw.ReliabilityWarning, match=f"The draws do not fit .*{message}"):
        r = controls.estimate_discrete(x, summaries, **arguments, rng=0)
    np.testing.assert_array_equal(r.value, r.plain.value)


def test_the_other_values_chance_and_a_wrong_temperature_are_named(rng):
    x = LONG.draw(500, rng)
    chances = LONG.conditionals(x)
    assert_refused("pass 1 − conditionals", x, conditionals=1 - chances)
    assert_refused(r"0\.9[012]\d times", x, conditionals=expit(1.1 * logit(chances)))
    assert_refused(r"(1\.9|2\.0).* factor of 2", x, conditionals=expit(logit(chances) / 2))
    assert_refused("the order of draws", x, conditionals=chances[::-1])
    assert_refused("is not an energy", x, conditionals=chances, log_p=-LONG.log_p(x))
    x = POTTS.draw(1000, rng)
    assert_refused("wrong sign", x, log_p=lambda x: -POTTS.log_p(x))
    assert_refused(r"0\.[67]\d* times", x, log_p=lambda x: 1.5 * POTTS.log_p(x))


def test_chances_from_the_middle_of_a_sweep_are_named(gibbs):
    x, used = (array[:4] for array in gibbs)
    assert_refused("middle of a sweep", x, conditionals=used)
    # They are right for what they were given, which includes the earlier sites.
    r = controls.estimate_discrete(x, summaries, conditionals=used, given="earlier", rng=0)
    assert covers(r, BINARY.mean(summaries), 0.999).all()


def test_forward_chances_need_given_earlier_and_the_sites_in_order(rng):
    x = BINARY.draw(1000, rng)
    chances = BINARY.given_earlier(x)
    assert_refused('given="earlier"', x, conditionals=chances)
    assert_refused("in the order", x[:, ::-1], conditionals=chances[:, ::-1], given="earlier")


def test_one_wrong_or_clamped_site_is_named(rng):
    x = np.column_stack([LONG.draw(1000, rng), np.ones(1000, np.int8)])
    chances = np.column_stack([LONG.conditionals(x[:, :-1]), np.full(1000, 0.9)])
    assert_refused("site 200 never .* a chance of 1", x, conditionals=chances)
    chances[:, -1] = 1
    chances[:, 17] *= 0.6
    assert_refused("site 17", x, conditionals=chances)


def test_rare_outcomes_are_not_taken_for_wrong_chances(rng):
    chances = np.broadcast_to([0.5, 0.5, 1e-6, 1e-3, 1 - 1e-3, 0.02, 1, 0], (400, 8))
    for _ in range(10):
        x = rng.random(chances.shape) < chances
        assert not controls.estimate_discrete(x, x, conditionals=chances, rng=rng).warnings


@pytest.mark.filterwarnings("ignore:The draws do not fit")
def test_chains_that_depend_on_each_other_warn(gibbs):
    x = gibbs[0][:4]
    for chains, sign in [(x[[0, 1, 2, 0]], "copies"), (x.swapaxes(0, 1), "resembles")]:
        with pytest.warns(sw.ReliabilityWarning, match=sign):
            controls.estimate_discrete(chains, summaries, log_p=BINARY.log_p, rng=0)


def test_a_mildly_wrong_temperature_is_found_in_most_runs_with_its_multiple(rng):
    multiples = []
    for x in BINARY.draw((20, 300), rng):
        chances = expit(1.25 * logit(BINARY.conditionals(x)[..., 1]))
        with warnings.catch_warnings(action="ignore"):
            r = controls.estimate_discrete(x, BINARY.log_p(x), conditionals=chances, rng=rng)
        multiples += [each.fields["multiple"] for each in r.warnings]
        assert not r.warnings or r.value == r.plain.value
    assert len(multiples) > 10
    assert np.mean(multiples) == pytest.approx(0.8, abs=0.05)


def test_counts_whose_top_values_are_never_drawn(rng):
    table = stats.poisson.logpmf(np.arange(30), 0.5)
    results = [
        controls.estimate_discrete(x, x.sum(axis=1), log_p=lambda y: table[y].sum(axis=1), rng=rng)
        for x in rng.poisson(0.5, (20, 200, 30))
    ]
    assert_unbiased([r.value for r in results], 15)
    assert sum(covers(r, 15) for r in results) >= 17
    assert np.median([r.variance_reduction for r in results]) > 5


def test_a_node_that_has_only_ever_copied_its_parent_is_no_feature(rng):
    parent = rng.random(2000) < 0.3
    x = np.column_stack([parent, parent])
    chances = np.column_stack([np.full(2000, 0.3), np.where(parent, 1, 1e-6)])
    r = controls.estimate_discrete(x, x.sum(axis=1), conditionals=chances, given="earlier", rng=0)
    assert r.value == pytest.approx(0.6, abs=1e-5)


@pytest.mark.parametrize("chains", [4, 256])
def test_stuck_chains_are_warned_and_their_conditionals_never_asked_for(chains, rng):
    x = rng.random((chains, 50, 20)) < np.resize([0.1, 0.9], chains)[:, None, None]
    with pytest.warns(sw.ReliabilityWarning, match="disagree"):
        r = controls.estimate_discrete(x, x.sum(axis=2), conditionals=pytest.fail)
    assert (r.value, [each.code for each in r.notes]) == (r.plain.value, ["too-slow-to-fit"])


def test_a_first_look_spares_the_full_pass_only_where_nothing_helps(monkeypatch, rng):
    monkeypatch.setattr(first_look, "MANY_CHANCES", 0)
    x = BINARY.draw(16_000, rng)
    chances, noise = BINARY.conditionals(x), rng.standard_normal(16_000)
    r = controls.estimate_discrete(x, x.sum(axis=1) + noise, conditionals=chances, rng=0)
    assert r.variance_reduction > 2
    monkeypatch.setattr(estimate, "cross_fit", pytest.fail)
    r = controls.estimate_discrete(x, noise, conditionals=chances, rng=0)
    assert [each.code for each in r.notes] == ["features-did-not-help"]
