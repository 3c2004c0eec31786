"""What Categorical and both forms of multinomial must all get right."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from distributions import assert_binomial, assert_fits
from sumwise import samplers


def size(p, log_p):
    return len(log_p if p is None else p)


def by_categorical(n, p=None, *, log_p=None, **options):
    draws = samplers.Categorical(p, log_p=log_p).sample(n, **options)
    return np.bincount(draws, minlength=size(p, log_p))


def by_sparse_multinomial(n, p=None, *, log_p=None, **options):
    indices, drawn = samplers.multinomial(n, p, log_p=log_p, sparse=True, **options)
    counts = np.zeros(size(p, log_p), np.int64)
    counts[indices] = drawn
    return counts


@pytest.fixture(params=[by_categorical, samplers.multinomial, by_sparse_multinomial])
def count(request):
    return request.param


@pytest.mark.parametrize("categories", [2, 3, 255, 256, 257, 1000, 40_000])
def test_counts_follow_the_masses(count, categories):
    p = np.random.default_rng(categories).exponential(size=categories) ** 2
    p[2::7] = 0
    counts = count(10**6, p, rng=1)
    assert counts.sum() == 10**6
    assert_fits(counts, p)


def test_float32_masses_that_sum_past_one(count):
    rng = np.random.default_rng(2)
    for _ in range(200):
        counts = count(10, np.float32([0.1, 0.2, 0.3, 0.4, 0]), rng=rng)
        assert (counts.sum(), counts[-1]) == (10, 0)


def test_ones_beside_a_float32_giant_keep_their_share(count):
    counts = count(4 * 10**6, np.float32([2**24] + [1] * 1000), rng=3)
    assert_binomial(counts[1:].sum(), 4 * 10**6, 1000 / (2**24 + 1000))


def test_every_order_of_tied_masses(count):
    rng = np.random.default_rng(4)
    for p in sorted(set(itertools.permutations([5, 5, 0, 1, 1]))):
        assert_fits(count(30_000, p, rng=rng), p)


def test_log_masses_that_underflow(count):
    assert_fits(count(10**5, log_p=[-2000, -2001, -np.inf], rng=5), [np.e, 1, 0])


@pytest.mark.parametrize("scale", [5e-324, 1e-300, 5e307])
def test_the_scale_of_the_masses_is_free(count, scale):
    assert_fits(count(10**5, np.array([3, 0, 1, 2]) * scale, rng=6), [3, 0, 1, 2])


def test_log_masses_whose_difference_overflows(count):
    assert count(9, log_p=[-1e308, 1e308]).tolist() == [0, 9]


def test_no_draws_and_one_category(count):
    assert count(0, [1, 2]).tolist() == [0, 0]
    assert count(1, [0.3]).tolist() == [1]
    assert count(1e3, [0.3]).tolist() == [1000]


def test_the_container_does_not_matter(count):
    p = np.array([1.0, 4, 2, 3])
    record = np.zeros(4, [("pad", "u1"), ("p", "f8")])
    record["p"] = p
    forms = [list(p), p.astype(">f4"), p.astype("i1"), p[::-1].copy()[::-1], record["p"]]
    for form in [*forms, pd.Series(p), pl.Series(p)]:
        assert np.array_equal(count(1000, form, rng=7), count(1000, p, rng=7))


def test_threads_do_not_change_the_draws(count):
    p = np.random.default_rng(8).random(70_000)
    one = count(300_000, p, rng=8, threads=1)
    for threads in [2, 5, None]:
        assert np.array_equal(count(300_000, p, rng=8, threads=threads), one)


def test_a_generator_advances(count):
    rng, p = np.random.default_rng(9), np.ones(50)
    first, second = count(1000, p, rng=rng), count(1000, p, rng=rng)
    assert np.array_equal(first, count(1000, p, rng=9))
    assert not np.array_equal(first, second)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"p": [0, 0]}, ValueError, "p is zero everywhere"),
        ({"p": [5, -1e-300]}, ValueError, r"p\[1\] is -1e-300"),
        ({"p": [1] * 300 + [-1] + [1] * 300}, ValueError, r"p\[300\] is -1"),
        ({"p": [1, np.nan, -1]}, ValueError, r"p\[1\] is NaN"),
        ({"p": [1, np.inf]}, ValueError, r"p\[1\] is inf"),
        ({"p": np.ma.array([1, 2], mask=[0, 1])}, ValueError, r"p\[1\] is masked"),
        ({"p": []}, ValueError, "p is empty"),
        ({"p": [[1, 2]]}, ValueError, r"p has shape \(1, 2\)"),
        ({"p": [1j]}, TypeError, "p must be real"),
        ({"log_p": [-np.inf]}, ValueError, "log_p is -inf everywhere"),
        ({"log_p": [0, np.nan]}, ValueError, r"log_p\[1\] is NaN"),
        ({"log_p": [0, np.inf]}, ValueError, r"log_p\[1\] is inf"),
        ({}, TypeError, "exactly one of"),
        ({"p": [1], "log_p": [0]}, TypeError, "exactly one of"),
        ({"p": [1], "n": -1}, ValueError, "n is -1"),
        ({"p": [1], "n": 2.5}, ValueError, "n is 2.5"),
        ({"p": [1], "n": 2**63}, ValueError, "n is 9223372036854775808"),
        ({"p": [1], "rng": -1}, ValueError, "rng is -1"),
        ({"p": [1], "threads": 0}, ValueError, "threads is 0"),
    ],
)
def test_bad_input_is_named(count, arguments, error, message):
    with pytest.raises(error, match=message):
        count(**{"n": 5, **arguments})
