"""What each method promises, by enumerating every sample of small spaces."""

import itertools
import math

import numpy as np
import pytest
import sumwise as sw
from models import Space, filled, heavy_tailed
from scipy import signal, special, stats

pytestmark = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")

SMALL_SPACES = [[8, 4, 2, 1, 0.25], [1, 1, 1], [1000, 1, 1e-3, 1e-9]]


def every_estimate(masses, n, settings=(), **options):
    """The chance of each sample, and its weights, as the average of each state's indicator."""
    space = Space(np.log(masses), np.eye(len(masses)))
    chances, weights = [], []
    for sample in itertools.combinations_with_replacement(range(len(masses)), n):
        counts = np.bincount(sample, minlength=len(masses))
        chances.append(stats.multinomial.pmf(counts, n, space.pi))
        weights.append(
            filled(space.at(np.array(sample)), **dict(settings)).estimate(**options).value
        )
    return space.pi, np.array(chances), np.array(weights)


@pytest.mark.parametrize("settings", [{}, {"max_states": 2}])
@pytest.mark.parametrize("n", [1, 2, 3, 6])
@pytest.mark.parametrize("masses", SMALL_SPACES)
def test_unbiased_has_no_bias_and_never_more_variance(masses, n, settings):
    pi, chances, weights = every_estimate(masses, n, settings, method="unbiased")
    assert np.abs(chances @ weights - pi).max() < 1e-12
    ours = (weights - pi).T * chances @ (weights - pi)
    plain = (np.diag(pi) - np.outer(pi, pi)) / n
    assert np.linalg.eigvalsh(plain - ours).min() > -1e-12


@pytest.mark.parametrize("masses", SMALL_SPACES)
def test_horvitz_thompson_has_no_bias(masses):
    options = {"method": "horvitz_thompson", "log_z": math.log(sum(masses))}
    pi, chances, weights = every_estimate(masses, 5, **options)
    assert np.abs(chances @ weights - pi).max() < 1e-12


@pytest.mark.parametrize(("size", "n"), [(12, 40), (40, 400), (2000, 300), (10**5, 150)])
def test_unbiased_weights_equal_a_direct_convolution(size, n, rng):
    accumulator = filled(Space(-3 * rng.random(size), np.zeros(size)).draw(n, rng))
    accumulator.add(-1, 0, log_p=-1, count=2)
    table = accumulator.table(method="unbiased")
    p, repeats = np.exp(table.log_p), np.arange(accumulator.n_draws - accumulator.n_states + 1)
    log_terms = np.outer(np.log(p * repeats[-1] / p.sum()), repeats) - special.gammaln(repeats + 2)
    terms = special.softmax(log_terms, axis=1)
    for state in (0, p.argmax(), p.argmin()):
        others = np.ones(1)
        for row in np.delete(terms, state, axis=0):
            others = signal.convolve(others, row, method="direct")[: len(repeats)]
        expected = 1 + np.average(repeats, weights=terms[state] * others[::-1])
        assert table.weight[state] * accumulator.n_draws == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("n", [10**6, 10**12, 10**18])
def test_unbiased_meets_the_default_for_many_draws(n, rng):
    draws = Space(-np.arange(4000) / 80, rng.normal(size=4000)).draw_counts(n, rng)
    default, unbiased = sw.estimate(**draws), sw.estimate(**draws, method="unbiased")
    assert abs(unbiased.value - default.value) < 0.01 * default.standard_error + 1e-14


def test_known_z_follows_the_formulas(rng):
    space, n = heavy_tailed(), 2000
    draws = space.draw_counts(n, rng)
    pi, f = space.pi[draws["states"]], draws["f"]
    q = 1 - (1 - pi) ** n
    u, r = pi / q, n * pi / q * (1 - pi) ** (n - 1)
    calibration = np.average(f, weights=u**2 * (1 - q))
    for method, b in [("horvitz_thompson", 0), ("calibrated", calibration), (None, calibration)]:
        result = sw.estimate(**draws, method=method, log_z=space.log_z)
        variance = (u**2 * (1 - q) @ (f - b) ** 2 - (u * r @ (f - b)) ** 2 / n) * n / (n - 1)
        assert result.value == pytest.approx(b + u @ (f - b), rel=1e-9)
        assert result.standard_error**2 == pytest.approx(variance, rel=1e-9)
        assert result.missing_mass == pytest.approx(1 - pi.sum())
        assert (result.log_z.value, result.log_z.standard_error) == (space.log_z, 0)


def test_calibrated_with_every_state_certain():
    result = sw.estimate([0, 1], [0, 1], p=[0.75, 0.25], counts=[750_100, 249_900], log_z=0)
    assert (result.value, result.standard_error) == (pytest.approx(0.25, rel=1e-15), 0)


def test_a_z_below_the_mass_seen():
    draws = {"states": [0, 0, 1], "f": [0, 0, 1], "p": [2, 2, 1]}
    assert sw.estimate(**draws, log_z=math.log(3) - 1e-6).missing_mass == 0
    with pytest.raises(ValueError, match=r"log_z is 1\.0.*already have log mass 1\.0986"):
        sw.estimate(**draws, log_z=1)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "best"},
        {"method": "calibrated"},
        {"method": "unbiased", "log_z": 9},
        {"log_z": np.nan},
        {"solver": "guess"},
    ],
)
def test_bad_options_are_refused_before_f_is_paid_for(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        sw.estimate([0], lambda states: 1 / 0, p=[1], **options)
