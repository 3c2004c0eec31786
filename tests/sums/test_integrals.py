import math

import numpy as np
import pytest
from scipy import stats
from sumwise import ReliabilityWarning, sums
from sumwise.sums import Density


def assert_near(result, truth):
    assert abs(result.value - truth) < 4 * result.standard_error < 0.25 * truth


def bell(x):
    return np.exp(-np.square(x).reshape(len(x), -1).sum(axis=1))


@pytest.mark.parametrize(
    ("distribution", "dimensions"),
    [
        (stats.norm, 1),
        (stats.t(3, scale=2), 1),
        (stats.multivariate_normal([0, 0, 0]), 3),
        (stats.multivariate_t([0, 0], df=4), 2),
        (stats.norm([0, 0.3], [1, 2]), 2),
        ([stats.cauchy(), stats.multivariate_normal([0, 0])], 3),
        (lambda: stats.Normal(mu=0.2, sigma=1), 1),
        (lambda: stats.Normal(mu=[0, 0.2], sigma=1), 2),
        (lambda: stats.Mixture([stats.Normal(mu=-1), 2 * stats.Normal()]), 1),
    ],
)
def test_a_gaussian_integral(distribution, dimensions):
    if not hasattr(distribution, "rvs") and callable(distribution):
        pytest.importorskip("scipy", minversion="1.15")
        distribution = distribution()
    design = Density(distribution, 4000)
    sample = design.draw(0)
    assert sample.points.shape == ((4000, dimensions) if dimensions > 1 else (4000,))
    np.testing.assert_allclose(design.frequency(sample.points), 1 / sample.weights)
    np.testing.assert_array_equal(design.draw(0).points, sample.points)
    assert_near(sample.total(bell), math.pi ** (dimensions / 2))
    assert Density(distribution, 1).draw(0).points.size == dimensions


def test_discrete_distributions_give_sums():
    assert_near(Density(stats.geom(0.3), 2000).draw(0).total(lambda k: 0.5**k), 1)
    with pytest.raises(ValueError, match="differ in shape or type"):  # a mass is not a density
        sums.merge([Density(stats.geom(0.3), 5).draw(0), Density(stats.norm(), 5).draw(1)])
    pytest.importorskip("scipy", minversion="1.16")
    assert_near(Density(stats.Binomial(n=3, p=0.5), 2000).draw(0).total(), 4)


def test_a_distribution_that_takes_only_integers():
    design = Density(stats.multivariate_hypergeom([5, 6, 7], 2), 2000)
    assert_near(design.draw(0).total(), 6)
    assert design.frequency([[2, 0, 0], [2, 1, 0], [1.5, 0.5, 0]]) == pytest.approx(
        [2000 * 10 / math.comb(18, 2), 0, 0]
    )


@pytest.mark.parametrize("qmc", [False, True])
@pytest.mark.parametrize(
    ("name", "arguments", "length"),
    [
        ("vonmises", (0.4, 2), 2 * math.pi),
        ("vonmises", (0.4, 0, 2), 4 * math.pi),
        ("vonmises_line", (0.4, 3, 0.5), math.pi),
        ("wrapcauchy", (0.3, 1, 2), 4 * math.pi),
    ],
)
def test_angles_are_drawn_over_one_period_of_their_density(name, arguments, length, qmc):
    sample = Density(getattr(stats, name)(*arguments), 64 if qmc else 1000, qmc=qmc).draw(0)
    assert_near(sample.total(), length)
    wider = Density(stats.uniform(-20, 40), 1000).draw(1)
    assert_near(sums.merge([sample, wider]).total(), 40)


def test_a_simplex():
    sample = Density(stats.dirichlet([1, 1, 1]), 2000).draw(0)
    assert_near(sample.total(lambda x: x[:, 0]), 1 / 6)


def test_densities_in_strata_stages_and_merges():
    halves = [Density(stats.uniform(0, 1), 300), Density(stats.expon(1), 300)]
    assert_near(sums.Stratified(halves).draw(0).total(bell), math.sqrt(math.pi) / 2)
    with pytest.raises(ValueError, match="lies in two strata"):
        sums.Stratified([*halves, halves[0]]).draw(0)
    whole = Density(stats.norm(), 300)
    assert_near(sums.merge([halves[0].draw(1), whole.draw(2)]).total(bell), math.sqrt(math.pi))

    inner = [Density(stats.uniform(0, length), 50) for length in (1, 2, 3)]
    design = sums.MultiStage(sums.WithoutReplacement(3, 3), inner.__getitem__)
    assert_near(design.draw(0).total(lambda x: x[:, 1]), (1 + 4 + 9) / 2)
    assert design.frequency([[1, 1.5], [0, 1.5]]) == pytest.approx([25, 0])


def test_a_rare_event_by_the_plain_likelihood_ratio():
    sample = Density(stats.norm(6, 1), 4000).draw(0).reweight(stats.norm())
    assert_near(sample.total(lambda x: x > 6), stats.norm.sf(6))


def test_both_ratio_estimates_match_their_formulas():
    drawn = Density(stats.norm(0, 2), 500).draw(1)
    x = drawn.points
    ratio = stats.norm(1, 1).pdf(x) / stats.norm(0, 2).pdf(x)
    plain = drawn.reweight(p=stats.norm(1, 1).pdf).total(x)
    assert (plain.value, plain.standard_error) == pytest.approx(
        (np.mean(ratio * x), stats.sem(ratio * x))
    )
    normalised = drawn.reweight(lambda x: 5000 - (x - 1) ** 2 / 2)
    mean = np.average(x, weights=ratio)
    assert (normalised.mean(x).value, normalised.mean(x).standard_error) == pytest.approx(
        (mean, stats.sem(ratio * (x - mean)) / ratio.mean())
    )
    assert normalised.effective_size == pytest.approx(ratio.sum() ** 2 / (ratio**2).sum())


def test_densities_that_underflow_in_many_dimensions():
    proposal, target = stats.norm(np.zeros(1000)), stats.norm(np.full(1000, 0.01))
    samples = [Density(proposal, 200).draw(seed) for seed in (0, 1)]
    assert_near(sums.merge(samples).reweight(target).total(), 1)


@pytest.mark.parametrize(
    ("distribution", "dimensions"),
    [
        (stats.norm, 1),
        (stats.norm([0, 0.3], [1, 2]), 2),
        (stats.multivariate_normal([0.2, 0], [[2, 0.5], [0.5, 1]]), 2),
        ([stats.multivariate_t([0, 0.1], [[1, 0.3], [0.3, 1]], df=4), stats.cauchy()], 3),
        (lambda: stats.Normal(mu=[0, 0.2], sigma=1), 2),
    ],
)
def test_sobol_points_beat_independent_ones(distribution, dimensions):
    if not hasattr(distribution, "rvs") and callable(distribution):
        pytest.importorskip("scipy", minversion="1.15")
        distribution = distribution()
    design = Density(distribution, 4096, qmc=True)
    even, plain = design.draw(0).total(bell), Density(distribution, 4096).draw(0).total(bell)
    assert_near(even, math.pi ** (dimensions / 2))
    assert even.standard_error < plain.standard_error / 2
    assert even.degrees_of_freedom == 15
    assert design.draw(0).total(bell).value == even.value


def test_sobol_errors_are_those_of_the_replicates_means():
    design = Density(stats.uniform(), 1000, qmc=True)
    sample = design.draw(0)
    assert design.n == len(sample) == 31 * 32
    means = np.exp(sample.points).reshape(31, 32).mean(axis=1)
    assert sample.total(np.exp).standard_error == pytest.approx(stats.sem(means))
    assert_near(sums.merge([sample, design.draw(1)]).total(np.exp), math.e - 1)
    stages = sums.MultiStage(Density(stats.uniform(), 64, qmc=True), Density(stats.uniform(), 8))
    assert_near(stages.draw(0).total(lambda x: x.prod(axis=1)), 1 / 4)
    counts = Density(stats.geom(0.3), 64, qmc=True).draw(0).points
    assert counts.dtype == np.int64
    assert len(Density(stats.norm(), 5, qmc=True).draw(0)) == 5


def test_the_weights_report_their_pareto_k():
    # Toward a normal twice as wide, the weights' tail has k = 1 − 1/4.
    sample = Density(stats.norm(), 2**16, qmc=True).draw(0).reweight(stats.norm(0, 2))
    assert sample.pareto_k == pytest.approx(0.75, abs=0.1)
    assert "Pareto k 0." in repr(sample)
    with pytest.warns(ReliabilityWarning, match=r"terms f/ν dominate: .* \(Pareto k is"):
        sums.observed(sample.weights).total(sample.points**2)


def test_a_proposal_that_misses_the_target_is_flagged():
    drawn = Density(stats.norm(), 1000).draw(0)
    with pytest.warns(ReliabilityWarning, match="A few weights dominate"):
        drawn.reweight(stats.norm(4)).mean(np.sin)
    with pytest.warns(ReliabilityWarning, match="A few terms f/ν dominate"):
        drawn.total(stats.norm(4).pdf)
    with pytest.warns(ReliabilityWarning, match="every weight is zero"):
        drawn.reweight(stats.uniform(50)).total()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Density(np.sin, 5), TypeError, "pass a SciPy distribution"),
        (lambda: Density(stats.dirichlet([1, 1]), 5, qmc=True), TypeError, "leave qmc out"),
        (lambda: Density([], 5), TypeError, "pass a SciPy distribution"),
        (lambda: Density(stats.gamma, 5), TypeError, "cannot draw points"),
        (lambda: Density(stats.norm(0, -1), 5), ValueError, "cannot draw points"),
        (lambda: Density(stats.wishart(3, np.eye(2)), 5), TypeError, r"shape \(2, 2\)"),
        (lambda: Density(stats.beta(1e-3, 1e-3), 50).draw(0), ValueError, "density is inf"),
        (lambda: sums.observed([1, 1]).reweight([0, np.nan]), ValueError, r"log_p\[1\] is nan"),
        (lambda: sums.observed([1, 1]).reweight(p=[-1, 1]), ValueError, r"p\[0\] is -1"),
        (lambda: sums.observed([1, 1]).reweight([0]), ValueError, "each of 2 points"),
        (lambda: Density(stats.norm, 2).draw().reweight(stats.norm([0, 0])), ValueError, "in 2 d"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()
