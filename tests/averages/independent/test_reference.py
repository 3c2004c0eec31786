"""The estimates against arithmetic done another way."""

import itertools

import mpmath
import numpy as np
import pytest
import sumwise as sw
from models import assert_same_result, heavy_tailed

pytestmark = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")


@mpmath.workdps(60)
def in_high_precision(log_p, f, counts, start, copies=1):
    """The formulas as they are written. Each row stands for ``copies`` states."""
    n = int((counts * copies).sum())

    def terms(log_z):
        pi = np.array([mpmath.exp(mpmath.mpf(x) - log_z) for x in log_p])
        q = np.array([-mpmath.expm1(n * mpmath.log1p(-x)) for x in pi])
        return pi / q, q, n * pi / q * (1 - pi) ** (n - 1)

    def total(summands):
        return (copies * summands).sum()

    log_z = mpmath.findroot(lambda x: total(terms(x)[0]) - 1, (start, start + 1e-6))
    u, q, r = terms(log_z)
    d = u * (1 - r)

    def error(y):
        variance = total(u**2 * (1 - q) * y**2) - total(u * r * y) ** 2 / n
        return mpmath.sqrt(variance * n / (n - 1))

    centred = f - total(d * f) / total(d)
    return total(u * f), log_z, error(centred), error(1) / total(d), total(u * (1 - q))


@mpmath.workdps(60)
def mean_over_every_tally(log_p, f, n):
    """The plain mean, averaged over each way that n draws can hit just these states."""
    weighted = mass = 0
    for cuts in itertools.combinations(range(1, n), len(f) - 1):
        counts = np.diff([0, *cuts, n]).tolist()
        factors = zip(counts, log_p, strict=True)
        chance = mpmath.fprod(mpmath.exp(k * mpmath.mpf(x)) / mpmath.fac(k) for k, x in factors)
        weighted += chance * mpmath.fdot(counts, f) / n
        mass += chance
    return float(weighted / mass)


# log p, f, the counts, and how many states are like each.
CASES = {
    "three draws": (np.log([2, 1]), [0, 1], [2, 1], 1),
    "equal masses": ([0.5, 0.5, 0.5], [0, 1, -4], [3, 1, 1], 1),
    "five states": (np.log([9, 5, 3, 1, 0.2]), [2, -1, 0.25, 4, 12], [4, 4, 2, 1, 1], 1),
    "masses that underflow": ([-7000, -7000.5, -7003], [3, 1, 5], [5, 3, 1], 1),
    "masses far apart": ([0, -25, -900], [2, 1, 6], [4, 1, 1], 1),
    "one repeat in a million": ([0, 0, -0.5], [2, -1, 3], [2, 1, 1], [1, 399_998, 600_000]),
    "10^15 draws": (np.log([3, 1, 2e-14, 1e-15]), [1, -2, 4, 9], [75e13, 25e13, 4, 1], 1),
}


@pytest.mark.parametrize("name", CASES)
def test_hard_cases_keep_their_digits(name):
    log_p, f, counts, copies = map(np.array, CASES[name])
    log_p, f, counts = log_p.astype(float), f.astype(float), counts.astype(int)
    draws = {"log_p": log_p, "f": f, "counts": counts}
    draws = {argument: np.repeat(column, copies) for argument, column in draws.items()}
    draws["states"] = np.arange(len(draws["f"]))
    result = sw.estimate(**draws)
    value, log_z, error, log_z_error, missing = map(
        float, in_high_precision(log_p, f, counts, result.log_z.value, copies)
    )
    assert (result.value, result.log_z.value) == pytest.approx((value, log_z), rel=0, abs=1e-11)
    found = [result.standard_error, result.log_z.standard_error]
    np.testing.assert_allclose(found, [error, log_z_error], rtol=1e-6)
    assert result.missing_mass == pytest.approx(missing, rel=1e-9, abs=0)
    if result.n_draws < 20:
        expected = mean_over_every_tally(log_p, f, result.n_draws)
        unbiased = sw.estimate(**draws, method="unbiased")
        assert unbiased.value == pytest.approx(expected, rel=0, abs=1e-11)


@pytest.mark.parametrize(("size", "n"), [(30, 50), (400, 3000), (10**6, 600), (300, 10**9)])
def test_crowded_bins_keep_every_digit(size, n, rng):
    draws = heavy_tailed(size).draw_counts(n, rng) if size < 10**6 else None
    if draws is None:
        counts = np.r_[2, np.ones(n - 2, int)]
        draws = {"f": rng.normal(size=n - 1), "log_p": rng.random(n - 1), "counts": counts}
        draws["states"] = np.arange(n - 1)
    if n > 10**6:
        draws["log_p"][100:] -= 14
        draws["counts"][100:] = 1
    result = sw.estimate(**draws)
    value, log_z, error, log_z_error, missing = map(
        float, in_high_precision(draws["log_p"], draws["f"], draws["counts"], result.log_z.value)
    )
    assert result.value == pytest.approx(value, rel=0, abs=1e-13)
    assert result.log_z.value == pytest.approx(log_z, rel=0, abs=1e-12)
    found = [result.standard_error, result.log_z.standard_error, result.missing_mass]
    np.testing.assert_allclose(found, [error, log_z_error, missing], rtol=1e-9)


@pytest.mark.parametrize("solver", ["picard", "secant"])
@pytest.mark.parametrize("n", [20, 3000, 10**9])
def test_solvers_agree(solver, n, rng):
    draws = heavy_tailed().draw_counts(n, rng)
    newton, other = sw.estimate(**draws), sw.estimate(**draws, solver=solver)
    assert_same_result(other, newton, rel=1e-11)
    assert other.diagnostics.solver == solver
    assert 1 <= newton.diagnostics.steps <= min(8, other.diagnostics.steps)


def test_picard_says_when_it_is_too_slow():
    n = 100_000
    draws = {"states": np.arange(n), "log_p": np.zeros(n), "counts": np.r_[3, np.ones(n - 1)]}
    assert sw.estimate(**draws).diagnostics.steps <= 4
    with pytest.raises(ValueError, match=r"not converged.*default solver"):
        sw.estimate(**draws, solver="picard")


def test_no_draws():
    with pytest.raises(ValueError, match="nothing was drawn"):
        sw.estimate([], [], log_p=[])
    assert len(sw.Accumulator().table().count) == 0


@pytest.mark.parametrize("method", ["self_consistent", "unbiased"])
class TestBoundaries:
    def test_one_draw(self, method):
        result = sw.estimate(["a"], [3.0], p=[2], method=method)
        assert result.value == 3
        assert np.isnan([result.standard_error, result.log_z.value]).all()
        assert "± unknown" in str(result)

    def test_one_state(self, method):
        result = sw.estimate(["a"] * 5, [7] * 5, p=[3] * 5, method=method)
        assert (result.value, result.standard_error) == (7, 0)
        assert np.exp(result.log_z.value) == pytest.approx(3, rel=1e-15)
        assert "Only one state was seen" in str(result)

    def test_no_repeats(self, method, rng):
        f = rng.normal(size=50)
        result = sw.estimate(range(50), f, log_p=rng.normal(size=50), method=method)
        assert result.value == pytest.approx(f.mean())
        assert result.standard_error == pytest.approx(f.std(ddof=1) / np.sqrt(50))
        assert (result.log_z.value, result.missing_mass) == (np.inf, 1)
        assert "equals the plain mean" in str(result)
        assert "counts" in str(result)

    def test_a_constant_is_exact(self, method, rng):
        draws = heavy_tailed().draw(5000, rng) | {"f": np.full(5000, 0.1)}
        result = sw.estimate(**draws, method=method)
        assert (result.value, result.standard_error) == (0.1, 0)

    @pytest.mark.parametrize("gap", [40, 800, 1e300])
    def test_one_state_holds_all_the_mass(self, method, gap):
        result = sw.estimate([0, 1], [0, 1], log_p=[0, -gap], counts=[9, 1], method=method)
        assert result.value == pytest.approx(0.1, rel=1e-8)


def test_without_f():
    result = sw.estimate(["A", "A", "B"], p=[2, 2, 1])
    assert (result.value, result.plain, result.n_states) == (None, None, 2)
    assert str(result).startswith("log Z 1.40 ± 0.34; 3 draws of 2 states")


def test_a_tiny_f_is_warned():
    with pytest.warns(sw.ReliabilityWarning, match="underflows"):
        sw.estimate([0, 0, 1], [0, 0, 1e-200], p=[2, 2, 1])
