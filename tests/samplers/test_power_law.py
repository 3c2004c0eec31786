import itertools
import pickle

import mpmath
import numpy as np
import pytest
from distributions import assert_fits
from sumwise.samplers import PowerLaw

LAWS = [(1, 1), (10, 2), (1000, 1), (0.01, 0.05), (1, 0.001), (1e6, 1e4), (1e28, 30), (1e40, 1)]


def integers(states):
    return (states.astype(object) << [64, 32, 0]).sum(axis=-1)


def words(i):
    return [i >> 64, (i >> 32) % 2**32, i % 2**32]


def mass(a, b, start, stop):
    with mpmath.workdps(90):
        return (1 + mpmath.mpf(start) / a) ** -b - (1 + mpmath.mpf(stop) / a) ** -b


@pytest.mark.parametrize(("a", "b"), LAWS)
def test_masses_agree_with_90_digit_arithmetic(a, b):
    law, points = PowerLaw(a, b), [0, 1, 17, 2**32, 2**53 + 1, 3**55, 2**96 - 1]
    exact = [float(mpmath.log(mass(a, b, i, i + 1))) for i in points]
    assert law.log_p([words(i) for i in points]) == pytest.approx(exact, rel=1e-14, abs=1e-15)
    assert law.log_z == pytest.approx(float(mpmath.log(mass(a, b, 0, 2**96))), abs=1e-14)


@pytest.mark.parametrize(("a", "b"), LAWS)
def test_draws_follow_the_masses(a, b):
    law = PowerLaw(a, b)
    draws = law.sample(200_000, rng=1)
    assert np.array_equal(draws.log_p, law.log_p(draws.states))
    edges = sorted({0, 2**96, *(int(1.21**k) for k in range(349))})
    seen, _ = np.histogram(draws.states @ [2.0**64, 2.0**32, 1], np.array(edges, float))
    assert_fits(seen, [mass(a, b, *ends) for ends in itertools.pairwise(edges)])


def test_a_steep_law_is_not_flat_between_leading_digits():
    # The draws that share four leading digits come from one flat proposal.
    states = PowerLaw(1e6, 2e4).sample(10**6, rng=2).states[:, 2]
    exact = -np.diff((1 + np.arange(2001) / 1e6) ** -2e4)
    assert_fits(np.bincount(states, minlength=2000), exact)


def test_every_bit_is_random_in_the_far_tail():
    states = PowerLaw(1e40, 1).sample(100_000, rng=3).states
    assert len(set(integers(states))) == len(states)
    for byte in states.view(np.uint8).T:
        assert_fits(np.bincount(byte), np.ones(256))


def test_a_heavy_tail_has_no_false_repeats():
    states = PowerLaw(1, 0.05).sample(200_000, rng=4).states
    far = states[states[:, 0] > 0]
    assert len(set(integers(far))) == len(far) > 10_000
    assert_fits(np.bincount(far[:, 2] % 256), np.ones(256))


@pytest.mark.parametrize(("a", "b"), list(itertools.product([1e-100, 1e100], repeat=2)))
def test_the_extreme_parameters_give_finite_masses(a, b):
    law = PowerLaw(a, b)
    assert np.isfinite(law.log_z)
    assert np.isfinite(law.sample(100, rng=5).log_p).all()


def test_threads_and_pickling_do_not_change_the_draws():
    law = PowerLaw(3, 0.5)
    draws = law.sample(30_000, rng=6, threads=1)
    again = pickle.loads(pickle.dumps(law)).sample(30_000, rng=6, threads=3)
    assert (draws.states.shape, draws.states.dtype) == ((30_000, 3), np.uint32)
    assert np.array_equal(draws.states, again.states)
    assert law.sample(0).states.shape == (0, 3)


@pytest.mark.parametrize("bad", [0, -1, 1e101, np.nan, np.inf])
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=r"^a is"):
        PowerLaw(bad, 1)
    with pytest.raises(ValueError, match=r"^b is"):
        PowerLaw(1, bad)


@pytest.mark.parametrize(
    ("states", "message"),
    [([1, 2], "three 32-bit words"), ([[0, 2**32, 0]], r"states\[0, 1\]"), ([0, 0, -1], "is -1")],
)
def test_bad_states_are_named(states, message):
    with pytest.raises(ValueError, match=message):
        PowerLaw(1, 1).log_p(states)
