"""An f that varies within a state."""

import pickle

import numpy as np
import pytest
import sumwise as sw
from models import assert_same_result, contents, filled, flat, heavy_tailed, part
from support import assert_unbiased, covers

SPACE = heavy_tailed(1000)
quiet = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")


def noisy_draws(n, rng, width=None, space=SPACE):
    draws = space.draw(n, rng)
    if width is None:
        return draws | {"f": draws["f"] + 0.5 * rng.normal(size=n)}
    noise = rng.normal(size=(n, width)).cumsum(axis=1) * (1 + draws["states"][:, None] % 2) / 4
    return draws | {"f": np.cos(draws["f"][:, None] + np.arange(width)) + noise}


def by_the_formulas(states, f, log_p, log_z):
    """The blend and its covariance, written out for a table whose every state has a row."""
    n, f = len(states), f.reshape(len(states), -1)
    _, first, which, c = np.unique(states, True, True, True)
    pi = np.exp(log_p[first] - log_z)
    q = 1 - (1 - pi) ** n
    u = pi / q
    r = n * u * (1 - pi) ** (n - 1)
    means = np.array([f[which == i].mean(axis=0) for i in range(len(c))])
    gaps = f - means[which]
    scatter = np.array([gaps[which == i].T @ gaps[which == i] for i in range(len(c))])
    most = next(k for k in 2 ** np.arange(1, 20) if (c - 1)[c <= k].sum() >= 30)
    borrowed = scatter[c <= most].sum(axis=0) / (c - 1)[c <= most].sum()
    s2 = np.where(c[:, None, None] > 1, scatter / np.maximum(c - 1, 1)[:, None, None], borrowed)
    y = means - np.average(means, axis=0, weights=u * (1 - r))
    between = (y.T * u**2 * (1 - q)) @ y - np.outer((u * r) @ y, (u * r) @ y) / n
    v_a = between * n / (n - 1) + np.einsum("i,ijk", u**2 * q / c, s2)
    v_p, d = np.atleast_2d(np.cov(f.T)) / n, np.einsum("i,ijk", (u - c / n) ** 2 / c, s2)
    s = v_p - v_a + d
    share = np.maximum(s.diagonal(), 0) / (np.maximum(s.diagonal(), 0) + d.diagonal())
    value = f.mean(axis=0) + share * (u @ means - f.mean(axis=0))
    return value, v_p - np.add.outer(share, share) * s + np.outer(share, share) * (s + d)


@pytest.mark.parametrize(("n", "width"), [(500, None), (40_000, None), (2000, 3), (2000, 12)])
def test_it_is_the_blend_of_the_formulas(n, width, rng):
    draws = noisy_draws(n, rng, width)
    result = sw.estimate(**draws, noisy=True)
    value, covariance = by_the_formulas(**draws, log_z=result.log_z.value)
    np.testing.assert_allclose(np.ravel(result.value), value, rtol=1e-9)
    np.testing.assert_allclose(np.atleast_2d(result.covariance), covariance, rtol=1e-7)
    np.testing.assert_allclose(result.plain.value, draws["f"].mean(axis=0))
    np.testing.assert_allclose(result.plain.covariance, np.cov(draws["f"].T) / n)


CASES = {
    "pure noise": (flat(200), 0, 1, {}),
    "noise 3": (SPACE, 1, 3, {}),
    "noise 1, Z known": (SPACE, 1, 1, {}),
    "noise 0.3": (SPACE, 1, 0.3, {}),
    "noise 0.3, capped": (SPACE, 1, 0.3, {"max_states": 20}),
    "no noise": (SPACE, 1, 0, {}),
    "0 or 1": (SPACE, 1, None, {}),
}


@pytest.mark.parametrize("case", CASES)
@quiet
def test_intervals_cover_and_the_plain_mean_never_wins(case, rng):
    space, signal, noise, settings = CASES[case]
    means = signal * space.f if noise is not None else 1 / (1 + np.exp(3 * space.f))
    truth, results = space.pi @ means, []
    for _ in range(1000):
        draws = space.draw(600, rng)
        f = means[draws["states"]]
        f = rng.random(600) < f if noise is None else f + noise * rng.normal(size=600)
        table = filled(draws | {"f": f}, noisy=True, **settings)
        results.append(table.estimate(log_z=space.log_z if "Z known" in case else None))
    assert 0.93 <= np.mean([covers(result, truth) for result in results]) <= 0.98
    errors = np.mean([[(r.value - truth) ** 2 for r in (r.plain, r)] for r in results], axis=0)
    assert errors[0] / errors[1] >= 0.97


@quiet
def test_the_unbiased_method_stays_so(rng):
    space, values = heavy_tailed(4), []
    for _ in range(1500):
        draws = space.draw(6, rng)
        draws["f"] = draws["f"] * rng.exponential(size=6)
        values.append(sw.estimate(**draws, noisy=True, method="unbiased").value)
    assert_unbiased(values, space.mean)


@pytest.mark.parametrize("options", [{}, {"log_z": SPACE.log_z}, {"method": "unbiased"}])
def test_an_f_that_does_not_vary_gives_the_usual_result(options, rng):
    draws = SPACE.draw(20_000, rng)
    found, usual = sw.estimate(**draws, **options, noisy=True), sw.estimate(**draws, **options)
    assert_same_result(found, usual)
    assert found.confidence_interval() == pytest.approx(usual.confidence_interval())
    assert "if the rows hold means" in found.notes[0]


@pytest.mark.parametrize("n", [3000, 100_000])
def test_a_large_constant_in_f_leaves_the_error_bar(n, rng):
    draws = noisy_draws(n, rng)
    near, far = (sw.estimate(**draws | {"f": draws["f"] + c}, noisy=True) for c in (0, 1e9))
    assert far.value - 1e9 == pytest.approx(near.value, abs=1e-5)
    assert far.standard_error == pytest.approx(near.standard_error, rel=1e-5)


def test_a_count_stands_for_that_many_draws_of_exactly_its_f(rng):
    draws = SPACE.draw(20_000, rng)
    draws["f"] = rng.random(20_000) < (draws["states"] % 3 + 1) / 4
    _, first, counts = np.unique(2 * draws["states"] + draws["f"], True, return_counts=True)
    histogram = sw.estimate(**part(draws, first), counts=counts, noisy=True)
    assert_same_result(histogram, sw.estimate(**draws, noisy=True))


@pytest.mark.parametrize("max_states", [None, 15])
@pytest.mark.parametrize("width", [None, 3, 70])
def test_merging_in_any_order_and_saving_change_nothing(width, max_states, rng):
    draws, settings = noisy_draws(6000, rng, width), {"noisy": True, "max_states": max_states}
    expected = filled(draws, **settings).estimate()
    np.testing.assert_allclose(expected.plain.standard_error**2, draws["f"].var(0, ddof=1) / 6000)
    pieces = np.split(rng.permutation(6000), [5, 2500])
    shards = [filled(part(draws, rows), **settings, threads=3) for rows in pieces]
    streamed = sw.Accumulator(**settings)
    for rows in np.split(np.arange(6000), 200):
        streamed.update(**part(draws, rows))
    for table in (sum(shards), pickle.loads(pickle.dumps(sum(shards[::-1]))), streamed):
        assert_same_result(table.estimate(), expected, rel=1e-9)
        np.testing.assert_allclose(table.estimate().covariance, expected.covariance, rtol=1e-7)


def test_complex_and_named_f_and_what_derives_from_them(rng):
    draws = noisy_draws(3000, rng, 2)
    x, y = draws["f"].T
    named = sw.estimate(**draws | {"f": {"x": x, "y": y}}, noisy=True)
    joined = sw.estimate(**draws | {"f": x + 1j * y}, noisy=True)
    assert joined.value == pytest.approx(named["x"].value + 1j * named["y"].value)
    assert joined.standard_error == pytest.approx(np.hypot(*named.standard_error))
    gap = named.derive(lambda m: m[1] - m[0])
    direct = sw.estimate(**draws | {"f": y - x}, noisy=True)
    assert gap.standard_error == pytest.approx(direct.standard_error, rel=0.05)


def test_covariances_past_the_limit_are_unknown_and_say_so(rng):
    result = sw.estimate(**noisy_draws(500, rng, 65), noisy=True)
    assert np.isfinite(result.standard_error).all()
    assert np.isnan(result[:2].covariance[0, 1])
    assert "64" in result.notes[0]


def test_one_draw_at_a_time(rng):
    draws, table = noisy_draws(300, rng), sw.Accumulator(noisy=True)
    for state, f, log_p in zip(*(column.tolist() for column in draws.values()), strict=True):
        table.add(state, f, log_p=log_p)
    assert_same_result(table.estimate(), sw.estimate(**draws, noisy=True))


@pytest.mark.parametrize("width", [None, 2])
@pytest.mark.parametrize("n", [20, 30_000])
@pytest.mark.parametrize(("column", "bad"), [("f", np.nan), ("f", np.inf), ("log_p", 5.0)])
def test_a_refused_batch_is_undone(column, bad, n, width, rng):
    table = filled(noisy_draws(5000, rng, width), noisy=True)
    before, draws = contents(table), noisy_draws(n, rng, width)
    position = np.flatnonzero(draws["states"] == 0)[-1]
    draws[column][position] = bad
    with pytest.raises(
        ValueError, match=rf"{column}\[{position}\] is {bad:.1f}".replace("nan", "NaN")
    ):
        table.update(**draws)
    assert contents(table) == before


def test_what_it_cannot_serve_is_refused(rng):
    draws = SPACE.draw(100, rng)
    with pytest.raises(ValueError, match="noisy and compress do not combine"):
        sw.Accumulator(noisy=True, compress=True)
    with pytest.raises(ValueError, match=r"f is a function.*pass its values"):
        sw.estimate(**draws | {"f": np.sin}, noisy=True)
    with pytest.raises(ValueError, match="noisy is true in one accumulator and false"):
        filled(draws, noisy=True).merge(filled(draws))
    with pytest.raises(ValueError, match="noisy"):
        sw.combine_chains([filled(draws, noisy=True) for _ in range(4)])
    with pytest.raises(TypeError, match="noisy is 'yes'"):
        sw.estimate(**draws, noisy="yes")


def test_noise_on_a_rare_label_is_covered_once_that_label_is_drawn(rng):
    p, means, spreads = np.array([[0.6, 0.398, 0.002], [0, 1, 5], [0.01, 0.01, 10]])
    hits = []
    for k in rng.choice(3, (400, 1000), p=p):
        if (k == 2).any():
            r = sw.estimate(k, rng.normal(means[k], spreads[k]), p=p[k], noisy=True)
            hits.append(covers(r, p @ means))
    assert np.mean(hits) > 0.92
