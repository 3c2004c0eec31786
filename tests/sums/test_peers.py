"""Answers from R's survey package 4.5 and from ppi_py 0.2.3, with the lines that gave them.

In R, the table below is

    i <- 0:119
    d <- data.frame(i, h = i %/% 40, c = i %/% 4, g = i %% 3, w = 20 + i %/% 4 %% 7,
                    x = (11 * i) %% 23 + 10, y = (37 * i) %% 101 + 5 * (i %/% 4 %% 5),
                    N = 100 + 50 * (i %/% 40), M = 6 + i %/% 4 %% 3)
    d$z <- ifelse(i %% 17 == 3, NA, d$y + d$x)
"""

import numpy as np
import pytest
from sumwise import sums

i = np.arange(120)
h, c, g, w = i // 40, i // 4, i % 3, 20 + i // 4 % 7
x, y = 11 * i % 23 + 10, 37 * i % 101 + 5 * (i // 4 % 5)
N, M = 100 + 50 * (i // 40), 6 + i // 4 % 3
z = np.where(i % 17 == 3, np.nan, y + x)

# By the arguments of s <- svydesign(..., data=d): our sample; the value and standard error of
# svytotal(~y, s), svymean(~z, s, na.rm=TRUE) and svyratio(~y, ~x, s); and degf(s).
DESIGNS = {
    "~1, fpc=~rep(3000, 120)": (
        sums.observed(population_sizes=np.full(120, 3000)),
        [178075, 8295.25053947, 81.2831858407, 2.92529204568, 2.81652827204, 0.151144782662, 119],
    ),
    "~1, weights=~w": (
        sums.observed(w),
        [162436, 7839.19832979, 81.1462373933, 2.99775994197, 2.80880496619, 0.155226282306, 119],
    ),
    "~1, strata=~h, fpc=~I(6 * N)": (
        sums.observed(strata=h, population_sizes=6 * N),
        [159720, 7702.44451706, 80.9441176471, 3.0402726879, 2.82028870348, 0.156302721467, 117],
    ),
    "~1, strata=~h, weights=~w, fpc=~I(6 * N)": (
        STRATIFIED := sums.observed(w, h, population_sizes=6 * N),
        [162436, 7700.02794025, 81.1462373933, 2.94689140907, 2.80880496619, 0.152673738653, 117],
    ),
    "~c, weights=~w": (
        sums.observed(w, clusters=c),
        [162436, 7449.80370952, 81.1462373933, 2.87822280903, 2.80880496619, 0.123122228299, 29],
    ),
    "~c, fpc=~rep(500, 120)": (
        sums.observed(clusters=c, population_sizes=500),
        [118716.666667, 4923.29802165, 81.2831858407, 2.68972610929, 2.816528272, 0.1162954873, 29],
    ),
    "~c, strata=~h, weights=~w, fpc=~N": (
        CLUSTERED := sums.observed(w, h, c, N),
        [162436, 7372.09207894, 81.1462373933, 2.86385257143, 2.80880496619, 0.122675364529, 27],
    ),
    "~c + i, strata=~h, fpc=~N + M": (
        sums.observed(strata=h, clusters=[c, i], population_sizes=[N, M]),
        [186068.75, 8695.92341233, 80.6798153588, 3.08895251011, 2.81219300234, 0.125704290622, 27],
    ),
}


def assert_equals(result, *expected, rtol=1e-10):
    np.testing.assert_allclose([result.value, result.standard_error], expected, rtol=rtol)


@pytest.mark.parametrize("design", DESIGNS)
def test_totals_means_and_ratios(design):
    sample, expected = DESIGNS[design]
    mean = sample.mean(z, nan_policy="omit")
    assert_equals(sample.total(y), *expected[:2])
    assert_equals(mean, *expected[2:4])
    assert_equals(
        sample.total(np.c_[y, x]).derive(lambda t: t[0] / t[1]), *expected[4:6], rtol=1e-6
    )
    assert mean.degrees_of_freedom == expected[6]


def test_groups():
    """svyby(~y, ~g, s, svymean, covmat=TRUE)"""
    means = CLUSTERED.mean(y, by=g)
    values = [61.4469945355, 61.0702524698, 55.3358862144]
    assert_equals(means, values, [4.82818419683, 6.08325510454, 5.22645052612])
    assert means.covariance[0, 1] == pytest.approx(-5.19640467487, rel=1e-10)


def test_known_totals():
    """k <- calibrate(s, ~x, c(2800, 60000)); svytotal(~y, k); svyby(~y, ~g, k, svytotal)"""
    calibrated = CLUSTERED.calibrate(np.c_[np.ones(120), x], [2800, 60_000])
    assert_equals(calibrated.total(y), 166140.78679, 7042.95323347)
    values = [57632.1770797, 56725.6467008, 51782.9630093]
    assert_equals(calibrated.total(y, by=g), values, [5810.61992478, 6725.60838968, 5761.61291267])


def test_post_strata():
    """k <- postStratify(s, ~g, data.frame(g=0:2, Freq=c(800, 900, 1100)))
    svytotal(~y, k); svyby(~y, ~h, k, svymean)
    """
    calibrated = CLUSTERED.calibrate(g, {0: 800, 1: 900, 2: 1100})
    assert_equals(calibrated.total(y), 164990.297687, 7280.965459)
    values = [60.5769984031, 59.2910545772, 56.9445546127]
    assert_equals(calibrated.mean(y, by=h), values, [4.72554483136, 4.17267679095, 4.66872232335])


def test_quantiles():
    """svyquantile(~y, s, c(0.25, 0.5, 0.75), qrule="math")
    svyby(~y, ~I(g > 0), s, svyquantile, quantiles=0.5, qrule="math", vartype="ci")
    """
    quartiles = STRATIFIED.quantile(y, [0.25, 0.5, 0.75])
    assert_equals(quartiles, [36, 59, 83], [3.787022693752, 5.049363591669, 4.039490873335])
    np.testing.assert_array_equal(quartiles.confidence_interval(), [[26, 50, 76], [41, 70, 92]])
    medians = STRATIFIED.quantile(y, 0.5, by=g > 0)
    found = [medians.value, *medians.confidence_interval()]
    np.testing.assert_array_equal(found, [[65, 58], [49, 43], [78, 72]])


def test_a_share():
    """confint(svyciprop(~I(y > 100), s, method="beta"))"""
    interval = sums.observed(w).mean(y > 100).confidence_interval()
    assert interval == pytest.approx((0.06521864794397, 0.1893859946327), rel=1e-9)


def test_a_cheap_predictor_and_few_labels():
    """ppi_mean_ci(label[:400], score[:400], score[400:], alpha=0.05)"""
    k = np.arange(20_000)
    score = k * 0.6180339887 % 1
    label = k * 0.7548776662 % 1 < score**2
    sample = sums.observed(population_sizes=np.full(400, 20_000))
    calibrated = sample.calibrate(np.c_[np.ones(400), score[:400]], [20_000, score.sum()])
    interval = calibrated.mean(label[:400]).confidence_interval()
    assert interval == pytest.approx((0.30322559, 0.37614025), abs=0.001)
