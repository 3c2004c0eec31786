import math

import numpy as np
import pytest
from scipy import stats
from sumwise import ReliabilityWarning, sums
from support import assert_unbiased

F = np.random.default_rng(0).gamma(2, size=2000)
CENSUS = sums.plan(sums.WithoutReplacement(2000, 2000).draw(0), F)
DESIGNS = {
    "with_replacement": lambda n: sums.WithReplacement(2000, n),
    "without_replacement": lambda n: sums.WithoutReplacement(2000, n),
    "bernoulli": lambda n: sums.Bernoulli(2000, n / 2000),
    "poisson": lambda n: sums.Poisson(2000, n / 2000),
}


def test_the_table_of_coefficients_of_variation():
    n, ratio = 500, np.mean(F**2) / np.mean(F) ** 2
    assert CENSUS.coefficients_of_variation(n) == pytest.approx(
        {
            "with_replacement": math.sqrt((ratio - 1) / n),
            "without_replacement": math.sqrt((ratio - 1) / n * (1 - (n - 1) / 1999)),
            "bernoulli": math.sqrt(ratio / n * (1 - n / 2000)),
            "poisson": math.sqrt(ratio / n),
        }
    )
    assert math.isnan(CENSUS.coefficients_of_variation(2001)["bernoulli"])
    assert f"{math.sqrt(ratio / 100):.3g}" in str(CENSUS).splitlines()[-1]


@pytest.mark.parametrize("name", DESIGNS)
def test_the_planned_size_gives_the_precision(name):
    design = DESIGNS[name](CENSUS.sample_sizes(relative_error=0.05)[name])
    rng = np.random.default_rng(1)
    samples = (design.draw(rng) for _ in range(1000))
    hits = sum(abs(s.weights @ F[s.points] / F.sum() - 1) < 0.05 for s in samples)
    assert stats.binomtest(hits, 1000, 0.95).pvalue > 1e-4


def test_a_small_pilot_judges_the_variance_without_bias():
    rng, variances = np.random.default_rng(2), []
    for _ in range(600):
        pilot = sums.WithoutReplacement(2000, 3).draw(rng)
        plan = sums.plan(pilot, F[pilot.points])
        cvs = plan.coefficients_of_variation(500)
        assert cvs["pilot"] == pytest.approx(cvs["without_replacement"])
        variances.append((cvs["pilot"] * plan.total.value) ** 2)
    assert_unbiased(variances, 2000**2 * F.var(ddof=1) / 500 * 0.75)


def test_a_stratified_pilot_scales_its_uncertain_strata():
    pilot = sums.Stratified([sums.WithoutReplacement(*x) for x in [(5, 5), (40, 20), (900, 20)]])
    plan = sums.plan(pilot.draw(0), F[:45])
    variance = 900**2 * F[25:45].var(ddof=1) / 60 * (1 - 60 / 900)  # the second stratum is used up
    cv = plan.coefficients_of_variation(125)["pilot"]
    assert cv * plan.total.value == pytest.approx(math.sqrt(variance))


def test_an_integral_with_two_components_needs_the_larger_size():
    plan = sums.plan(sums.Density(stats.uniform(), 100).draw(0), lambda x: np.c_[x, 3 * x])
    (n,) = plan.sample_sizes(absolute_error=0.01, confidence_level=0.9).values()
    spread = plan.total.standard_error[1] * 10
    half = [stats.t.ppf(0.95, k - 1) * spread / math.sqrt(k) for k in (n - 1, n)]
    assert half[0] > 0.01 >= half[1]


def test_more_tiles_cannot_make_up_for_too_few_pixels():
    pilot = sums.MultiStage(sums.WithoutReplacement(50, 5), sums.WithoutReplacement(40, 4)).draw(0)
    plan = sums.plan(pilot, F[pilot.points @ [40, 1]])
    assert plan.coefficients_of_variation(50)["pilot"] > 0.01
    assert math.isnan(plan.coefficients_of_variation(51)["pilot"])
    sizes = plan.sample_sizes(relative_error=0.01)
    assert sizes["pilot"] is None
    assert sizes["without_replacement"] < 2000


def test_a_stratified_plan_leaves_two_for_each_stratum():
    pilot = sums.Stratified.allocated(200, sizes=[100] * 20).draw(0)
    assert sums.plan(pilot, F[pilot.points]).sample_sizes(relative_error=10)["pilot"] == 40


def test_refusals():
    with pytest.raises(TypeError, match="exactly one"):
        CENSUS.sample_sizes()
    with pytest.raises(ValueError, match="relative_error is -1"):
        CENSUS.sample_sizes(relative_error=-1)
    with pytest.raises(ValueError, match="total near 0"):
        sums.plan(sums.observed(log_weights=[0, 0]), [-1, 1]).sample_sizes(relative_error=0.1)
    with pytest.warns(ReliabilityWarning), pytest.raises(ValueError, match="cannot show"):
        sums.plan(sums.observed([9]), [1])
    with pytest.raises(ValueError, match="no spread"):
        sums.plan(sums.WithReplacement(99, 9).draw(0), np.zeros_like)
