import itertools

import mpmath
import numpy as np
import pytest
import sumwise as sw
from scipy import stats
from sumwise import samplers, theory

METHODS = ["self_consistent", "unbiased", "calibrated", "horvitz_thompson"]
RANKS = np.arange(400)
ZIPF = 1 / ((RANKS + 1) * (RANKS + 2))


@pytest.mark.parametrize("p", [[1], [1, 1], [99, 1], [8, 4, 0, 2, 1], [40, 1, 2, 1]])
@pytest.mark.parametrize("n", [1, 2, 5])
def test_against_every_possible_sample(p, n):
    pi = np.array(p) / sum(p)
    samples = np.array(list(itertools.product(np.flatnonzero(pi), repeat=n)))
    chances = pi[samples].prod(axis=1)
    counts = (samples[:, :, None] == np.arange(len(p))).sum(axis=1)
    u = np.divide(pi, 1 - (1 - pi) ** n, out=np.zeros(len(p)), where=pi > 0)
    f = 3 + np.cos(np.arange(len(p)))
    for method, weights in [("plain", counts / n), ("horvitz_thompson", (counts > 0) * u)]:
        exact = (weights - pi).T * chances @ (weights - pi)
        assert theory.weight_covariance(n, p=p, method=method) == pytest.approx(exact, abs=1e-14)
        assert theory.variance(n, f, p=p, method=method) == pytest.approx(f @ exact @ f, abs=1e-13)
    assert theory.expected_states(n, p=p) == pytest.approx(chances @ (counts > 0).sum(axis=1))
    assert theory.expected_missing_mass(n, p=p) == pytest.approx(chances @ (counts == 0) @ pi)


@pytest.mark.parametrize("n", [3, 100, 10**9, 10**18])
def test_the_covariance_keeps_its_digits_where_the_formula_cancels(n):
    p = [0.7, 0.3, 1e-3, 2e-9, 1e-9, 1e-18, 1e-30]
    with mpmath.workdps(150):
        pi = [x / mpmath.fsum(p) for x in p]
        u = [x / (1 - (1 - x) ** n) for x in pi]
        exact = np.empty((len(p), len(p)))
        for i, j in np.ndindex(exact.shape):
            neither = (1 - pi[i] - (i != j) * pi[j]) ** n
            exact[i, j] = u[i] * u[j] * (neither - ((1 - pi[i]) * (1 - pi[j])) ** n)
    assert theory.weight_covariance(n, p=p) == pytest.approx(exact, rel=1e-11, abs=1e-300)


@pytest.mark.parametrize("p", [ZIPF, np.ones(16), np.ones(17), np.linspace(1, 2, 25)])
@pytest.mark.parametrize("n", [1, 2, 13, 40, 300, 4000])
def test_the_linear_time_variance_is_the_quadratic_form(p, n):
    f = 2 + np.sin(np.arange(len(p)))
    exact = f @ theory.weight_covariance(n, p=p) @ f
    found = theory.variance(n, f, p=p, method="horvitz_thompson")
    assert found == pytest.approx(exact, rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("p", "f", "n"),
    [(ZIPF, (-1.0) ** RANKS, 500), (0.9**RANKS, 1.0 * RANKS, 100), (np.ones(400), RANKS % 7, 50)],
)
@pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")
def test_the_expected_gain_is_what_simulation_finds(p, f, n):
    rng, pi = np.random.default_rng(1), p / p.sum()
    errors = []
    for _ in range(500):
        states, counts = samplers.multinomial(n, pi, sparse=True, rng=rng)
        drawn = sw.Accumulator()
        drawn.update(states, f[states], p=pi[states], counts=counts)
        choices = zip(METHODS, [None, None, 0, 0], strict=True)
        errors.append([drawn.estimate(method=m, log_z=z).value - pi @ f for m, z in choices])
    plain = pi @ (f - pi @ f) ** 2 / n
    for method, squares in zip(METHODS, np.square(errors).T, strict=True):
        expected = plain / theory.expected_gain(n, f, p=p, method=method)
        # The approximation is allowed 10%, and the simulation 4 standard errors (α < 1e-4).
        allowance = 0 if method == "horvitz_thompson" else 0.1 * expected
        assert abs(squares.mean() - expected) < allowance + 4 * stats.sem(squares), method


@pytest.mark.parametrize("method", [*METHODS, "plain"])
def test_copies_stand_for_repeated_entries(method):
    p, f, copies = np.array([90, 60, 5, 1]), np.array([1, -2, 4, 9]), [2, 1, 30, 200]
    listed = theory.variance(60, f.repeat(copies), p=p.repeat(copies), method=method)
    assert theory.variance(60, f, p=p, copies=copies, method=method) == pytest.approx(listed)
    for summary in [theory.expected_states, theory.expected_missing_mass]:
        assert summary(60, p=p, copies=copies) == pytest.approx(summary(60, p=p.repeat(copies)))


def test_nothing_is_gained_where_no_state_repeats():
    space = {"log_p": [-5000, -5001], "copies": [2**300, 2**301]}
    assert theory.expected_gain(10**6, [0, 1], **space) == pytest.approx(1)
    assert theory.expected_states(10**6, **space) == pytest.approx(10**6)
    assert theory.expected_gain(1, RANKS, p=ZIPF) == pytest.approx(1)


def test_constants_and_certainty():
    assert theory.expected_gain(9, np.full(400, 0.1), p=ZIPF) == 1
    assert theory.expected_gain(9, np.full(400, 0.1), p=ZIPF, method="horvitz_thompson") == 0
    assert theory.expected_gain(10**6, [0, 1], p=[1, 1]) == np.inf


def test_the_gain_ignores_the_origin_and_scale_of_f():
    f = RANKS % 3.0
    gains = theory.expected_gain(99, np.c_[f, f + 1e12, f * 1e300, f * 1e-300], p=ZIPF)
    assert gains == pytest.approx(np.full(4, theory.expected_gain(99, f, p=ZIPF)))


def test_a_complex_component_adds_the_variances_of_its_parts():
    f = np.random.default_rng(2).normal(size=(2, 400, 3, 2))
    real, imaginary = (theory.variance(99, part, p=ZIPF) for part in f)
    assert real[2, 1] == theory.variance(99, f[0, :, 2, 1], p=ZIPF)
    assert theory.variance(99, f[0] + 1j * f[1], p=ZIPF) == pytest.approx(real + imaginary)


def test_calibrated_warns_where_first_order_fails():
    # Simulation finds a gain near 44 here, and first order an almost infinite one.
    with pytest.warns(sw.ReliabilityWarning, match="simulate"):
        theory.expected_gain(1000, [0, 1, 5], p=[0.5, 0.499, 0.001], method="calibrated")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 0}, "n is 0"),
        ({"p": [1, -1]}, r"p\[1\] is -1"),
        ({"f": [1, 2, 3]}, "f has shape"),
        ({"f": [1, np.nan]}, r"f\[1\] is nan"),
        ({"f": np.ones((2, 0))}, "at least one component"),
        ({"copies": [1]}, "copies has shape"),
        ({"copies": [1, 0.5]}, r"copies\[1\] is 0.5"),
        ({"method": "best"}, "method is 'best'"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        theory.expected_gain(**{"n": 5, "f": [0, 1], "p": [1, 2], **arguments})


def test_the_matrix_is_refused_when_too_large_or_not_exact():
    with pytest.raises(ValueError, match="use variance"):
        theory.weight_covariance(5, p=np.ones(20_000))
    with pytest.raises(ValueError, match="method is 'unbiased'"):
        theory.weight_covariance(5, p=[1, 2], method="unbiased")
