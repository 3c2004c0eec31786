"""The 96-bit experiment against exact means, and gains from a separate NumPy implementation."""

import runpy

import numpy as np
import pytest
from sumwise import theory
from sumwise.samplers import PowerLaw
from support import ROOT, assert_unbiased

EXAMPLE = runpy.run_path(str(ROOT / "examples" / "power_law.py"))
REFERENCE = [
    (1, 1, 0.386294361119891, {10**3: 19, 10**5: 170}),
    (10, 2, 0.0990284373743833, {10**3: 25, 10**5: 560}),
    (1000, 1, 0.0004999997500005, {10**3: 1.3, 10**5: 7.8}),
]
# The logarithm of a mean of R squared normal errors has variance 2/R. A reference gain is the
# ratio of two such means with R = 300. Bounds are 4 standard deviations: α < 1e-4.
REFERENCE_VARIANCE = 4 / 300


@pytest.mark.parametrize(("a", "b", "mean", "gains"), REFERENCE)
def test_the_example_finds_the_reference_means_and_gains(a, b, mean, gains):
    law, rng = PowerLaw(a, b), np.random.default_rng(1)
    assert EXAMPLE["exact_mean"](law) == pytest.approx(mean, abs=1e-14)
    for (n, gain), repeats in zip(gains.items(), [250, 40], strict=True):
        errors = EXAMPLE["errors"](law, n, repeats, mean, rng)
        assert_unbiased(errors, 0)
        found = (1 - mean**2) / n / np.mean(errors[:, 1] ** 2)
        assert abs(np.log(found / gain)) < 4 * np.sqrt(2 / repeats + REFERENCE_VARIANCE)


@pytest.mark.parametrize(("a", "b", "mean", "gains"), REFERENCE)
def test_theory_expects_the_reference_gains(a, b, mean, gains):
    i = np.arange(10**6)
    p = -np.diff((1 + np.arange(10**6 + 1) / a) ** -b)
    for n, gain in gains.items():
        expected = theory.expected_gain(n, 1 - 2 * (i % 2), p=p)
        assert abs(np.log(expected / gain)) < 4 * np.sqrt(REFERENCE_VARIANCE)
