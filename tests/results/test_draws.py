"""Weights, conditional means, quantiles, tail means and top states from kept draws."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sumwise as sw
from contract.estimators import CHANCES, ENERGY, LOG_Z, SPINS, Source
from results.answer_rates import FAMILIES, IS_UP, TABLE, exact_tail_mean, kept, rates, value_at_risk
from scipy import stats
from support import covers

every_family = pytest.mark.parametrize("family", FAMILIES)


def small(**options):
    """Four states that all come up often, so that the answers are exact."""
    k = np.repeat(np.arange(4), [385, 312, 203, 100])
    return k, sw.estimate(k, p=(4 - k) / 10, log_z=0, keep_draws=True, **options).draws


def codes(result):
    return [each.code for each in result.warnings]


@every_family
def test_weights_and_mean_give_what_the_estimator_does(family, rng):
    drawn = []
    result = kept(family, rng, lambda k: drawn.append(k) or TABLE[k])
    (k,), draws = drawn, pickle.loads(pickle.dumps(result)).draws
    assert draws.weights.shape == k.shape
    assert draws.weights.sum() == pytest.approx(1, abs=1e-12)
    np.testing.assert_allclose(np.tensordot(draws.weights, TABLE[k], k.ndim), result.value, 1e-10)
    for again in (draws.mean(TABLE[k]), draws.mean(TABLE.__getitem__)):
        np.testing.assert_allclose(again.confidence_interval(), result.confidence_interval(), 1e-7)
        np.testing.assert_allclose(again.plain.standard_error, result.plain.standard_error, 1e-7)
    for answer in (again, again.plain, draws.top()[1], draws.quantile(ENERGY[k], 0.5)):
        with pytest.raises(ValueError, match="same draws"):
            sw.join({"result": result, "answer": answer})


@every_family
def test_a_conditional_mean_is_the_ratio_of_two_means(family, rng):
    draws = kept(family, rng).draws
    ratio = draws.mean(lambda k: np.c_[ENERGY[k] * IS_UP[k], IS_UP[k]]).derive(
        lambda m: m[0] / m[1]
    )
    by_label = draws.mean(ENERGY.__getitem__, by=IS_UP.__getitem__)
    for same in (by_label["True"], draws.mean(ENERGY.__getitem__, where=IS_UP.__getitem__)):
        assert same.value == pytest.approx(ratio.value, rel=1e-10)
        assert same.standard_error == pytest.approx(ratio.standard_error, rel=1e-4)


@every_family
def test_answers_cover_against_enumeration(family, rng):
    n_runs = 8
    for question, (covered, _) in rates(family, n_runs, rng).items():
        assert covered.min() * n_runs >= stats.binom.ppf(1e-5, n_runs, 0.92), question
        assert covered.mean() >= 0.75, question


def test_a_tilted_value_at_risk_is_as_good_as_the_textbooks(rng):
    ours, textbook, covered, _ = value_at_risk(30, rng)
    assert ours <= 1.2 * textbook
    assert covered >= 0.8


def test_ties_are_split_as_the_definitions_say():
    k, draws = small()
    assert list(draws.quantile(k, [0.2, 0.4, 0.41, 0.7, 0.9, 0.95]).value) == [0, 0, 1, 1, 2, 3]
    for q in (0, 0.5, 0.85):
        exact = exact_tail_mean(np.arange(4.0), q, np.array([0.4, 0.3, 0.2, 0.1]))
        assert draws.tail_mean(k, q).value == pytest.approx(exact)
    # At a step of the distribution function, either value may be the quantile.
    assert draws.quantile(k, 0.7).confidence_interval() == (1, 2)


def test_a_tail_far_below_rounding_is_summed_from_its_own_end(rng):
    k = rng.integers(60, size=3000)
    masses = {"log_p": (k + 1) * np.log(0.5), "log_q": np.full(3000, -np.log(60))}
    draws = sw.estimate(k, **masses, log_z=0, log_z_q=0, keep_draws=True).draws
    assert draws.quantile(k, 1 - 1.5 * 2.0**-44).value == 43


def test_a_tail_beyond_the_draws_is_open_and_warned():
    k, draws = small()
    with pytest.warns(sw.ReliabilityWarning):
        quantile, tail = draws.quantile(k, [0.5, 0.9999]), draws.tail_mean(k, [0.5, 0.9999])
    assert quantile[1].confidence_interval().high == np.inf
    assert np.isnan(tail[1].standard_error)
    assert (codes(quantile[1]), codes(tail[1])) == (["quantile-unbounded"], ["few-draws-in-tail"])
    assert not quantile[0].warnings + tail[0].warnings


def test_a_loss_that_never_came_up_has_no_sure_tail_mean():
    k, draws = small()
    with pytest.warns(sw.ReliabilityWarning, match="Few draws or none"):
        draws.tail_mean(0 * k, 0.5)


def test_each_group_is_answered_as_if_alone(rng):
    k = rng.geometric([[0.5], [0.3]], (2, 3000))
    log_p = stats.geom.logpmf(k, [[0.5], [0.3]])
    draws = sw.estimate_groups(k, k, log_p=log_p, keep_draws=True).draws
    exact = stats.geom([[0.5], [0.3]])
    np.testing.assert_array_equal(draws.quantile(k, [0.6, 0.9]).value, exact.ppf([0.6, 0.9]))
    # Past any point, a geometric variable starts afresh.
    assert covers(draws.mean(k, where=k > 2), 2 + exact.mean().ravel(), 0.999).all()
    assert draws.mean(k, by=[k % 2, k > 4]).labels[-1] == "1, 1, True"
    states, chances = draws.top(2)
    assert list(states) == [1, 2, 1, 2]
    np.testing.assert_allclose(chances.value, exact.pmf([1, 2]).ravel())


def test_chains_of_unequal_length_are_given_and_returned_as_lists(rng):
    k = [chain[: 500 - 7 * j] for j, chain in enumerate(Source(rng).chains())]
    energy, is_up = ([table[chain] for chain in k] for table in (ENERGY, IS_UP))
    result = sw.estimate_chains(k, energy, log_p=[-each for each in energy], keep_draws=True)
    draws = result.draws
    assert sum(map(np.dot, draws.weights, energy)) == pytest.approx(result.value)
    by_function = draws.mean(ENERGY.__getitem__, by=IS_UP.__getitem__)
    assert draws.mean({"e": energy}, by=is_up).value.ravel() == pytest.approx(by_function.value)
    assert draws.mean(energy, where=is_up).value == pytest.approx(by_function["True"].value)
    energy[2][5] = np.nan
    with pytest.raises(ValueError, match=r"f is nan at draw \[2, 5\]"):
        draws.mean(energy)
    with pytest.raises(ValueError, match=r"f\[1\] must have 493 entries"):
        draws.mean([energy[0]] * 8)


def test_many_labels_have_the_errors_and_covariances_of_each_alone(rng):
    draws = kept("independent", rng).draws
    with pytest.warns(sw.ReliabilityWarning, match="number of draws in the subgroup"):
        many = draws.mean(ENERGY.__getitem__, by=lambda k: k % 150)
    with pytest.warns(sw.ReliabilityWarning):
        two = draws.mean(ENERGY.__getitem__, by=lambda k: k % 150, where=lambda k: k % 75 == 3)
    np.testing.assert_allclose(many[[3, 78]].value, two.value)
    np.testing.assert_allclose(many[[3, 78]].covariance, two.covariance)


def test_top_lists_the_likeliest_with_p_over_z(rng):
    k = Source(rng).draws()
    result = sw.estimate(SPINS[k], log_p=-ENERGY[k], keep_draws=True)
    best = np.argsort(ENERGY)[:5]
    states, chances = result.draws.top(5)
    np.testing.assert_array_equal(states, SPINS[best])
    for state, chance in zip(best, chances, strict=True):
        ends = np.exp(-ENERGY[state] - np.array(result.log_z.confidence_interval()))
        assert chance.confidence_interval() == pytest.approx(ends[::-1])
    exact = sw.estimate(k, log_p=-ENERGY[k], log_z=LOG_Z, keep_draws=True).draws
    states, chances = exact.top(mass=0.3)
    assert CHANCES[states[:-1]].sum() < 0.3 <= chances.value.sum()
    with pytest.warns(sw.ReliabilityWarning, match="hold only 0.8"):
        states, chances = exact.top(mass=0.99)
    assert (len(states), chances.notes[0].code) == (len(set(k)), "top-incomplete")


def test_top_has_no_chances_without_z(rng):
    x = rng.normal(size=50)
    draws = sw.estimate(x, log_p=-x * x / 2, keep_draws=True).draws
    with pytest.warns(sw.ReliabilityWarning, match="no chances"):
        states, chances = draws.top(1)
    assert (abs(states[0]), np.isnan(chances.value[0])) == (abs(x).min(), True)
    with pytest.raises(ValueError, match="log Z is undetermined"):
        draws.top(mass=0.5)


@pytest.mark.parametrize("container", [np.array, pd.DataFrame, lambda rows: rows.tolist()])
def test_a_reused_buffer_changes_nothing(container):
    states, log_p = container(np.array([[0, 1], [0, 1], [1, 1]])), np.log([2.0, 2, 1])
    draws = sw.estimate(states, log_p=log_p, keep_draws=True).draws
    before = draws.mean([0, 0, 1]).value
    for each in (states, draws.top()[0]):
        (each[0] if isinstance(each, list) else getattr(each, "iloc", each))[:] = [7, 7]
    log_p[:] = draws.weights[:] = 0
    assert type(draws.top()[0]) is type(states)
    assert np.array_equal(draws.top()[0], [[0, 1], [1, 1]])
    assert draws.weights @ [0, 0, 1] == pytest.approx(before) == draws.mean([0, 0, 1]).value


def test_f_is_not_needed_outside_where():
    k, draws = small()
    for f in (np.where(k > 0, k, np.nan), lambda states: states * states // states):
        assert draws.mean(f, where=k > 0).value == pytest.approx(1 / 0.6)


def test_a_constant_within_a_subgroup_is_warned():
    k, draws = small()
    with pytest.warns(sw.ReliabilityWarning, match="'low' never varied from 0.1"):
        result = draws.mean(np.maximum(k, 1) / 10, by=np.where(k < 2, "low", "high"))
    assert not result["high"].warnings


@pytest.mark.parametrize(
    ("ask", "error", "text"),
    [
        (lambda k, d: d.mean(k[1:]), ValueError, r"f has shape \(999,\)"),
        (
            lambda k, d: d.mean(np.arange(1000)),
            ValueError,
            r"0.0 at draw \[0\] and 1.0 at draw \[1",
        ),
        (lambda k, d: d.mean(k, by=np.arange(1000)), ValueError, "by is 0 .* the state alone"),
        (lambda k, d: d.mean(np.where(k == 3, np.inf, k)), ValueError, r"f is inf at draw \[900\]"),
        (lambda k, d: d.mean(k, where=k > 9), ValueError, "where is false for every draw"),
        (lambda k, d: d.mean(k, where=k), ValueError, "True or False"),
        (lambda k, d: d.quantile(k * 1j, 0.5), TypeError, "f is complex"),
        (lambda k, d: d.quantile(k, 95), ValueError, "q is 95.* from 0 to 1"),
        (lambda k, d: d.tail_mean(k, [0.5, 1]), ValueError, r"q\[1\] is 1.* below 1"),
        (lambda k, d: d.top(0), ValueError, "k is 0"),
        (lambda k, d: d.top(3, mass=0.5), TypeError, "pass one of them"),
        (lambda k, d: d.top(mass=95), ValueError, "mass is 95"),
        (lambda k, d: sw.estimate(k, p=4 - k).draws, AttributeError, "keep_draws=True"),
    ],
)
def test_a_bad_question_is_named(ask, error, text):
    with pytest.raises(error, match=text):
        ask(*small())
