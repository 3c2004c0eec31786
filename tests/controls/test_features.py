"""Every feature has mean zero, by quadrature, and each family does what it promises."""

import numpy as np
import pytest
from controls_targets import Banana, DoubleWell, Mixture
from scipy import stats
from scipy.special import softmax
from sumwise import controls
from sumwise.controls._continuous.bounds import as_box
from sumwise.controls._continuous.modes import find_modes
from sumwise.controls._continuous.references import draw_flattened, minimax_reference

STEIN = [
    controls.Polynomials(4),
    controls.Polynomials(3, interactions=False),
    controls.Cosines(10),
    controls.Cosines(10, scale=2.0),
    controls.Kernels(10),
]


def grid(*axes):
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))


def relative_means(family, x, points, weights, **known):
    """Each feature's mean by quadrature, over its mean absolute value."""
    fitted = family.fit(controls.Draws(x, **known), np.random.default_rng(0))
    columns = fitted(controls.Draws(points, **known))
    assert columns.shape[1] > 0
    return np.abs(weights @ columns) / (weights @ np.abs(columns))


def on_a_tilted_well(family, nodes):
    well, tilt = DoubleWell(4), np.array([[2.0, 1.0], [0.5, -3.0]])
    back = np.linalg.inv(tilt)
    points = grid(np.linspace(-2.4, 2.4, nodes), np.linspace(-8, 8, nodes))
    return relative_means(
        family,
        well.draw(600, np.random.default_rng(1)) @ tilt,
        points @ tilt,
        softmax(well.log_p(points)),
        score=lambda x: well.score(x @ back) @ back.T,
        log_p=lambda x: well.log_p(x @ back),
    )


@pytest.mark.parametrize("family", STEIN, ids=repr)
def test_stein_features_have_mean_zero(family):
    assert on_a_tilted_well(family, 150).max() < 1e-9


def test_bounded_ratios_have_mean_zero():
    # The cut makes a step, which a grid resolves only so far.
    assert on_a_tilted_well(controls.DensityRatios(), 700).max() < 1e-3


def test_minimax_ratios_have_mean_zero():
    target = Mixture(2, 2)
    points = grid(*[np.linspace(-16, 16, 200)] * 2)
    x, weights = target.draw(300, np.random.default_rng(0)), softmax(target.log_p(points))
    family = controls.DensityRatios(2, reference="minimax")
    assert relative_means(family, x, points, weights, log_p=target.log_p).max() < 1e-8


@pytest.mark.parametrize("family", [*STEIN, controls.DensityRatios()], ids=repr)
@pytest.mark.parametrize("side", [1, -1])
def test_means_are_zero_where_the_density_stops_at_a_bound(family, side):
    # An exponential on a half line, times a tilted density on (2, 5). Neither vanishes at an end.
    def log_p(x):
        return -side * x[:, 0] + 0.3 * x[:, 1]

    rng = np.random.default_rng(0)
    second = 5 - stats.truncexpon(0.9, scale=1 / 0.3).rvs(400, random_state=rng)
    x = np.column_stack([side * rng.exponential(size=400), second])
    is_cut = isinstance(family, controls.DensityRatios)
    y = grid(np.linspace(-32, 4, 900), np.linspace(-32, 32, 900 if is_cut else 250))
    share = 1 / (1 + np.exp(-y[:, 1]))
    points = np.column_stack([side * np.exp(y[:, 0]), 2 + 3 * share])
    weights = softmax(log_p(points) + y[:, 0] + np.log(share * (1 - share)))
    known = {
        "log_p": log_p,
        "score": lambda x: np.tile([-side, 0.3], (len(x), 1)),
        "bounds": ([0, 2], [np.inf, 5]) if side > 0 else ([-np.inf, 2], [0, 5]),
    }
    assert relative_means(family, x, points, weights, **known).max() < (3e-3 if is_cut else 1e-6)


def test_closing_a_box_undoes_opening_it():
    box = as_box(([0, -np.inf, 1, -np.inf], [np.inf, 2, 3, np.inf]), 4)
    x = np.array([[0.1, -5.0, 2.9, -7.0], [9.0, 1.99, 1.001, 4.0]])
    np.testing.assert_allclose(box.close(box.open(x)), x, rtol=1e-12)
    box.require_inside("x", box.close(np.array([[-800.0, 800, 800, 0], [800, -800, -800, 0]])))


@pytest.mark.parametrize("features", [None, controls.Polynomials(2)])
def test_polynomials_give_a_gaussians_moments_exactly(features):
    target = Mixture(1, 3)
    x = target.draw(200, np.random.default_rng(0))
    ones = np.column_stack([np.ones(200), x])
    r = controls.estimate(
        x, ones[:, :, None] * x[:, None], score=target.score, features=features, rng=0
    )
    second = target.roots[0].T @ target.roots[0] + np.outer(target.mean, target.mean)
    np.testing.assert_allclose(r.value, np.vstack([target.mean, second]), atol=1e-9)
    assert r.standard_error.max() < 1e-9


def test_pure_powers_give_a_correlated_gaussians_squares_exactly():
    target = Mixture(1, 20)
    x = target.draw(300, np.random.default_rng(0))
    features = controls.Polynomials(2, interactions=False)
    r = controls.estimate(x, x**2, score=target.score, features=features)
    np.testing.assert_allclose(r.value, target.square, atol=1e-8)


@pytest.mark.parametrize(("modes", "d"), [(1, 2), (1, 30), (2, 1), (3, 3), (4, 5), (2, 30)])
def test_the_number_of_modes_is_found(modes, d):
    target = Mixture(modes, d, spacing=20)
    x = target.draw(1500, np.random.default_rng(0))
    shares = [len(rows) / len(x) for rows in find_modes(x, None)]
    np.testing.assert_allclose(shares, target.weights, atol=0.04)


def test_a_given_number_of_modes_is_kept():
    x = Mixture(2, 2).draw(500, np.random.default_rng(0))
    fitted = [len(find_modes(x, count)) for count in (1, 2, 5)]
    assert fitted == [1, 2, 5]


@pytest.mark.parametrize("seed", range(8))
def test_references_put_no_mass_where_draws_cannot_land(seed):
    # A Gaussian over a banana, or over a few draws in its tip, covers ground where p is nil.
    target, rng = Banana(), np.random.default_rng(seed)
    fitting, fresh = (
        controls.Draws(target.draw(n, rng), log_p=target.log_p) for n in (1600, 20_000)
    )
    columns = controls.DensityRatios(order=1).fit(fitting, rng)(fresh)
    assert np.abs(stats.ttest_1samp(columns, 0).statistic).max() < 5


def test_the_linear_programme_recovers_a_gaussian_and_refuses_a_bowl():
    target, rng = Mixture(1, 2), np.random.default_rng(0)
    x = target.draw(100, rng)
    frame = minimax_reference(x, target.log_p(x) + 1e4, 2 * x, target.log_p(2 * x) + 1e4).frame
    np.testing.assert_allclose(frame.centre, target.mean, atol=1e-6)
    roots = target.roots[0]
    np.testing.assert_allclose(frame.axes.T @ frame.axes, roots.T @ roots, atol=1e-6)
    assert minimax_reference(x, -target.log_p(x), 2 * x, -target.log_p(2 * x)) is None


def test_the_flattened_sample_is_as_wide_as_its_power_says():
    def log_p(x):
        return -(x**2).sum(axis=1) / 2

    rng = np.random.default_rng(0)
    x = rng.standard_normal((500, 2))
    wide, wide_log_p = draw_flattened(x, log_p(x), log_p, 0.25, rng)
    assert wide.var() == pytest.approx(4, rel=0.15)
    np.testing.assert_allclose(wide_log_p, log_p(wide))


def test_the_default_takes_every_quadratic_in_50_dimensions_from_four_chains_of_1000(rng):
    x = rng.standard_normal((3000, 50))  # three of the four
    draws = controls.Draws(x, score=-x)
    assert controls.Automatic().fit(draws, rng)(draws[:1]).shape == (1, 50 + 50 * 51 // 2)
