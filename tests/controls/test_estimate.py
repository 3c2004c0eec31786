"""What `controls.estimate` takes, returns and refuses."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sumwise as sw
from controls_targets import DoubleWell, Mixture, metropolis
from sumwise import controls
from support import covers

WELL = DoubleWell(4)
X = WELL.draw(400, np.random.default_rng(0))
NORMAL = np.random.default_rng(1).standard_normal((200, 2))
LINEAR = controls.Polynomials(1)


def on_normal(f, x=NORMAL, **arguments):
    return controls.estimate(x, f, **{"score": np.negative, "features": LINEAR} | arguments)


@pytest.fixture(scope="module")
def on_well():
    return controls.estimate(X, X[:, 0], score=WELL.score, log_p=WELL.log_p, rng=0)


def test_the_plain_mean_is_the_textbook_one(on_well):
    assert on_well.plain.value == pytest.approx(X[:, 0].mean())
    assert on_well.plain.standard_error == pytest.approx(X[:, 0].std(ddof=1) / 20)
    assert covers(on_well, WELL.mean[0], 0.999)
    assert pickle.loads(pickle.dumps(on_well)).value == on_well.value


def test_stored_values_equal_functions(on_well):
    r = controls.estimate(X, lambda x: x[:, 0], score=WELL.score(X), log_p=WELL.log_p(X), rng=0)
    assert (r.value, r.standard_error) == (on_well.value, on_well.standard_error)


@pytest.mark.parametrize(("units", "shift"), [([1e-150, 1e150], 1e6), ([1e3, 1.0], -1e6)])
def test_units_and_the_size_of_log_p_do_not_matter(on_well, units, shift):
    x = (X + 100) * units
    r = controls.estimate(
        x, X[:, 0], score=WELL.score(X) / units, log_p=WELL.log_p(X) + shift, rng=0
    )
    assert r.value == pytest.approx(on_well.value, abs=1e-7)


def test_f_may_be_complex_shaped_and_labelled():
    wave = np.exp(1j * NORMAL + NORMAL / 2)
    whole = on_normal(wave.reshape(200, 1, 2))
    parts = on_normal({"re": wave[:, 1].real, "im": wave[:, 1].imag})
    assert whole.value[0, 1] == pytest.approx(parts["re"].value + 1j * parts["im"].value)
    assert whole.standard_error[0, 1] == pytest.approx(np.hypot(*parts.standard_error))
    frame = pd.DataFrame(NORMAL, columns=["a", "b"])
    assert on_normal(frame, x=frame).labels == ("a", "b")


def test_covariance_lets_differences_cancel():
    r = on_normal(np.exp(NORMAL[:, :1]) * [1, 2])
    assert r.derive(lambda m: 2 * m[0] - m[1]).standard_error < 1e-6 * r.standard_error[0]


def test_zero_huge_and_offset_components():
    f = np.exp(NORMAL[:, 0])
    with pytest.warns(sw.ReliabilityWarning, match=r"f\[0\] never varied from 0"):
        r, alone = on_normal(np.column_stack([0 * f, f, 1e60 * f, 1e9 + f])), on_normal(f)
    assert (r.value[0], r.standard_error[0]) == (0, 0)
    np.testing.assert_allclose(r.value[1:3], np.array([1, 1e60]) * alone.value, rtol=1e-12)
    np.testing.assert_allclose(r.standard_error[1:] / [1, 1e60, 1], alone.standard_error, rtol=1e-6)


def test_scalar_draws_reach_functions_as_scalars_and_stay_intact():
    def score(x):
        x *= -1
        return x

    x = NORMAL[:, 0].copy()
    assert controls.estimate(x, np.square, score=score, rng=0).value == pytest.approx(1, abs=1e-9)
    np.testing.assert_array_equal(x, NORMAL[:, 0])


@pytest.mark.parametrize("n", [1, 2, 5, 14])
def test_a_few_draws_give_the_plain_mean(n):
    r = on_normal(NORMAL[:n, 0], x=NORMAL[:n])
    assert r.value == pytest.approx(NORMAL[:n, 0].mean())
    assert np.isnan(r.standard_error) == (n == 1)
    assert "at least 15 draws" in str(r)


@pytest.mark.parametrize("shape", [(200, 1), (100, 2), (8, 25), (3, 5), (2, 100), (1, 200)])
def test_chains_of_any_shape(shape):
    x = NORMAL[: np.prod(shape)].reshape(*shape, 2)
    r = controls.estimate(x, x[..., 0], score=-x, features=LINEAR)
    assert abs(r.value) < 1e-9
    assert r.plain.value == pytest.approx(x[..., 0].mean())


def test_known_means_as_functions_or_values_real_or_complex():
    f, g = np.cos(NORMAL[:, 0]) + 2 * np.sin(NORMAL[:, 1]), np.exp(1j * NORMAL)
    for source in (g, lambda x: np.exp(1j * x)):
        r = controls.estimate(NORMAL, f, features=controls.KnownMean(source, np.exp(-0.5)))
        assert r.value == pytest.approx(np.exp(-0.5), abs=1e-9)


def test_families_combine():
    noise = np.random.default_rng(2).standard_normal(200)
    features = [controls.Automatic(), controls.KnownMean(noise + 3, 3)]
    assert abs(on_normal(NORMAL[:, 0] + noise, features=features, rng=0).value) < 1e-9


@pytest.mark.parametrize("chains", [1, 2, 4, 10])
def test_a_users_family_is_fitted_on_other_folds(chains):
    fits = []

    class Spy:
        def fit(self, draws, rng):
            fits.append(set(draws.index.tolist()))
            seen = draws.index
            # Right on draws that it never saw, and wrong on the others.
            return lambda at: at.x[:, 0] + 5 * np.isin(at.index, seen)

    x = NORMAL.reshape(chains, -1, 2)
    assert abs(controls.estimate(x, x[..., 0], features=Spy()).value) < 1e-9
    held_out = [sorted(set(range(200)) - seen) for seen in fits]
    assert sorted(np.concatenate(held_out)) == list(range(200))
    if chains >= 4:
        assert all(
            len(rows) % (200 // chains) == 0 == rows[0] % (200 // chains) for rows in held_out
        )


def test_bounds_make_an_exponential_exact_and_their_absence_warns():
    x = np.random.default_rng(0).exponential(size=300)
    r = controls.estimate(x, x, score=-np.ones(300), bounds=(0, None), rng=0)
    assert r.value == pytest.approx(1, abs=1e-9)
    with pytest.warns(sw.ReliabilityWarning, match="bounds="):
        controls.estimate(x, x, score=-np.ones(300), rng=0)


def test_the_papers_references_with_a_given_or_drawn_flattened_sample():
    target, rng = Mixture(2, 2, spacing=20), np.random.default_rng(0)
    x = target.draw(200, rng)
    wide = x + rng.standard_normal(x.shape)
    for log_p, arguments in [
        (target.log_p, {}),
        (target.log_p, {"flattened": wide}),
        (target.log_p(x), {"flattened": wide, "flattened_log_p": target.log_p(wide)}),
    ]:
        features = controls.DensityRatios(2, reference="minimax", **arguments)
        r = controls.estimate(x, x, log_p=log_p, features=features, rng=0)
        np.testing.assert_allclose(r.value, target.mean, atol=1e-4)


def test_the_papers_references_within_bounds():
    x = np.exp(NORMAL[:, 0])
    for flattened in (None, x**2):
        r = controls.estimate(
            x,
            np.log(x),
            log_p=lambda x: -(np.log(x) ** 2) / 2 - np.log(x),
            features=controls.DensityRatios(reference="minimax", flattened=flattened),
            bounds=(0, np.inf),
            rng=0,
        )
        assert abs(r.value) < 1e-6


@pytest.mark.parametrize(
    "features",
    [
        [LINEAR, LINEAR, controls.KnownMean(NORMAL[:40, [0, 0, 0]])],
        controls.KnownMean(np.full((40, 2), 3.0), 3),
        controls.Cosines(200),
        controls.KnownMean(np.random.default_rng(3).standard_normal((40, 100))),
        controls.KnownMean(NORMAL[:40] * 1e200),
    ],
    ids=["repeated", "constant", "many", "many useless", "huge"],
)
def test_degenerate_features_do_no_harm(features):
    r = on_normal(np.sin(NORMAL[:40, 0]), x=NORMAL[:40], features=features, rng=0)
    assert r.standard_error <= r.plain.standard_error
    assert covers(r, 0, 0.999)


def test_a_constant_with_the_wrong_mean_warns_and_changes_nothing():
    with pytest.warns(sw.ReliabilityWarning, match="means are not zero .KnownMean"):
        r = on_normal(NORMAL[:, 0], features=controls.KnownMean(np.full(200, 0.1)))
    assert r.value == r.plain.value


def test_more_dimensions_than_draws():
    x = np.random.default_rng(0).standard_normal((30, 60))
    r = controls.estimate(x, x[:, 0], score=-x, log_p=-(x**2).sum(axis=1) / 2, rng=0)
    assert r.standard_error <= r.plain.standard_error


def test_repeated_points_under_a_kernel():
    target = Mixture(1, 2)
    x = metropolis(target, 4, 400, 2.5, np.random.default_rng(0))
    assert len(np.unique(x[..., 0])) < 600
    r = controls.estimate(x, x, score=target.score, features=controls.Kernels(40), rng=0)
    assert covers(r, target.mean, 0.999).all()
    assert (r.variance_reduction > 3).all()


def spoiled(array, index, value=np.nan):
    array = array.copy()
    array[index] = value
    return array


class Returning:
    def __init__(self, fitted):
        self.fitted = fitted

    def fit(self, draws, rng):
        return self.fitted


def minimax(**arguments):
    return controls.DensityRatios(reference="minimax", **arguments)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"x": spoiled(NORMAL, (3, 1))}, ValueError, r"x\[3, 1\] is nan"),
        ({"x": NORMAL[:0]}, ValueError, "at least one draw"),
        ({"x": np.zeros((4, 5000))}, ValueError, r"x\[..., None\]"),
        ({"x": NORMAL + 1j}, TypeError, "x must be real"),
        ({"f": spoiled(NORMAL, (7, 0), np.inf)}, ValueError, r"f\[7, 0\] is inf"),
        ({"f": np.ma.masked_greater(np.arange(200), 198)}, ValueError, r"f\[199\] is masked"),
        ({"f": NORMAL[:9]}, ValueError, "f has shape"),
        ({"f": np.sum}, ValueError, r"f\(x\) has shape \(\)"),
        ({"score": NORMAL.T}, ValueError, r"score has shape \(2, 200\), not \(200, 2\)"),
        ({"score": lambda x: spoiled(x, (5, 0))}, ValueError, r"score\(x\)\[5, 0\] is nan"),
        ({"log_p": spoiled(np.zeros(200), 4, -np.inf)}, ValueError, r"log_p\[4\] is -inf"),
        ({"score": None}, TypeError, "pass score="),
        ({"score": None, "features": None}, TypeError, "nothing to build features from"),
        ({"features": controls.DensityRatios()}, TypeError, "pass log_p="),
        ({"features": []}, ValueError, "features is empty"),
        ({"features": controls.Cosines}, TypeError, r"Cosines\(\)"),
        ({"features": [LINEAR, np.sin]}, TypeError, r"features\[1\].*KnownMean"),
        ({"features": [controls.Cosines(4000)] * 2}, ValueError, "limit is 4,000"),
        ({"features": controls.KnownMean(NORMAL, [0, 0, 0])}, ValueError, "mean has shape"),
        ({"features": controls.KnownMean(spoiled(NORMAL, (9, 1)))}, ValueError, "1 .* draw 9"),
        ({"features": Returning(3)}, TypeError, "return a function"),
        ({"features": Returning(lambda at: np.ones(7))}, ValueError, "a row for each draw"),
        ({"features": minimax(), "log_p": np.zeros(200)}, TypeError, "log_p as a function"),
        ({"features": minimax(flattened=X.T), "log_p": WELL.log_p}, ValueError, "2 coordinates"),
        ({"bounds": (0, None)}, ValueError, r"x\[1, 1\] is -1.3.*strictly inside"),
        ({"bounds": (1, [2, 0])}, ValueError, "must be below"),
        ({"bounds": ([0, 0, 0], 1)}, ValueError, r"bounds\[0\] has shape"),
        ({"bounds": 0}, TypeError, "not a pair"),
        ({"rng": "seed"}, TypeError, "rng is"),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        on_normal(**{"f": NORMAL} | arguments)


@pytest.mark.parametrize(
    ("family", "arguments"),
    [
        (controls.Polynomials, {"order": 0}),
        (controls.Cosines, {"count": 2.5}),
        (controls.Cosines, {"scale": -1}),
        (controls.Kernels, {"length_scale": 0}),
        (controls.DensityRatios, {"modes": 0}),
        (controls.DensityRatios, {"order": 3}),
        (controls.DensityRatios, {"reference": "paper"}),
        (controls.DensityRatios, {"power": 2}),
        (controls.DensityRatios, {"flattened": X}),
        (controls.DensityRatios, {"flattened_log_p": X[:, 0]}),
    ],
)
def test_bad_settings_are_named(family, arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        family(**arguments)
