"""Results of independent runs side by side."""

import operator
import pickle

import numpy as np
import pytest
import sumwise as sw
from contract.estimators import CHANCES, ENERGY, LOG_Z, SPINS, Source, chains, independent
from scipy import special
from sumwise import sums
from support import covers


def pair(k):
    return {"energy": ENERGY[k], "spin": SPINS[k, -1]}


def test_a_difference_has_the_summed_variance(rng):
    a, b = independent(Source(rng), pair), chains(Source(rng), pair)
    both = sw.join({"a": a, "b": b})
    assert both.value.shape == (2, 2)
    assert both.n_draws == a.n_draws + b.n_draws
    assert both.diagnostics == {"a": a.diagnostics, "b": b.diagnostics}
    for joined in (both, pickle.loads(pickle.dumps(both))):
        gap = joined.derive(lambda m: m["a"]["energy"] - m["b"]["energy"])
        errors = a.standard_error[0], b.standard_error[0]
        assert gap.standard_error == pytest.approx(np.hypot(*errors))
        for name, each in (("a", a), ("b", b)):
            assert joined[name].labels == each.labels
            np.testing.assert_allclose(joined[name].covariance, each.covariance)
            np.testing.assert_allclose(
                joined[name].confidence_interval(), each.confidence_interval()
            )


def test_a_bayes_factor_far_below_the_smallest_float_covers(rng):
    truth, covered = np.exp(LOG_Z - special.logsumexp(-0.9 * ENERGY)), []
    for _ in range(100):
        draws = {beta: Source(rng).draws(3000, beta) for beta in (1.0, 0.9)}
        log_z = {
            str(beta): sw.estimate(k, log_p=-2000 - beta * ENERGY[k]).log_z
            for beta, k in draws.items()
        }
        covered.append(covers(sw.join(log_z).derive(lambda z: np.exp(z["1.0"] - z["0.9"])), truth))
    assert 0.88 <= np.mean(covered) <= 0.99


def test_unlike_results_keep_their_intervals_and_findings(rng):
    with pytest.warns(sw.ReliabilityWarning, match="never varied"):
        never = independent(Source(rng), lambda k: k < 0)
    results = {
        "never": never,
        "wave": independent(Source(rng), lambda k: np.exp(1j * ENERGY[k])),
        "median": sums.observed(weights=np.ones(50)).quantile(rng.normal(size=50), [0.3, 0.5]),
        "pair": independent(Source(rng), pair),
    }
    joined = sw.join({"outer": sw.join(results)})["outer"]
    for name, each in results.items():
        np.testing.assert_allclose(joined[name].confidence_interval(), each.confidence_interval())
        assert joined[name].warnings == each.warnings
    assert covers(joined["pair"]["energy"].derive(np.real), CHANCES @ ENERGY, 0.999)


def test_parts_of_one_run_are_refused(rng):
    result, other = (independent(Source(rng), pair) for _ in range(2))
    opened, joined = pickle.loads(pickle.dumps(result)), sw.join({"r": result, "o": other})
    for part in (result, result[0], result.plain, result.log_z, opened, joined.derive(np.sum)):
        with pytest.raises(
            ValueError, match=r"results\['a'\] and results\['b'\] come from the same"
        ):
            sw.join({"a": result, "b": part})


@pytest.mark.parametrize(
    ("results", "error", "text"),
    [
        (lambda r: [r, r], TypeError, "give a dict"),
        (lambda r: {}, ValueError, "is empty"),
        (lambda r: {1: r}, TypeError, "with a string"),
        (lambda r: {"a": 2.0}, TypeError, r"results\['a'\] is a float"),
        (lambda r: {"a": r}, ValueError, "join its log_z"),
    ],
)
def test_bad_arguments_are_named(results, error, text):
    with pytest.raises(error, match=text):
        sw.join(results(sw.estimate([0, 0, 1], p=[2, 2, 1])))


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.truediv, operator.pow])
def test_arithmetic_names_derive_and_join(operation):
    result = sw.estimate([0, 0, 1], [0, 0, 1], p=[2, 2, 1])
    for left, right in [(result, result), (result, 2), (2, result), (np.ones(2), result)]:
        with pytest.raises(TypeError, match=r"derive.*join"):
            operation(left, right)
    with pytest.raises(TypeError, match=r"derive.*join"):
        np.exp(result)
