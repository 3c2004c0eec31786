"""Gains, coverage and warnings of `controls.estimate_discrete`, against exact answers."""

import numpy as np
import pytest
import sumwise as sw
from controls_sites import Pairwise, SpinChain
from scipy import stats
from scipy.special import expit, logit
from sumwise import controls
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
