"""Values that are not exact: a rounded log p, a constant in it, and repeats that differ."""

import pickle

import numpy as np
import pytest
import sumwise as sw
from hypothesis import given
from hypothesis import strategies as st
from models import Space, bfloat16, concentrated, filled, heavy_tailed, ising, part, ring
from support import covers

quiet = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")


def six_digits(x):
    return np.array([float(f"{value:g}") for value in x])


# The rounding, the size of log p, and the step that it leaves there.
ROUNDINGS = {
    "bfloat16": (bfloat16, -25, 0.125),
    "bfloat16, then a constant": (lambda x: bfloat16(x) + np.pi, -25, 0.125),
    "float16": (lambda x: x.astype(np.float16), -100, 0.0625),
    "float32": (lambda x: x.astype(np.float32), -7e5, 0.0625),
    "six digits": (six_digits, -12345, 0.1),
    "six digits read as float32": (lambda x: six_digits(x).astype(np.float32), -12345, 0.1),
    "one decimal": (lambda x: x.round(1), 0, 0.1),
}


def random_space(rng, offset, size=200):
    return Space(offset + rng.normal(size=size), rng.normal(size=size))


@pytest.mark.parametrize("name", ROUNDINGS)
@quiet
def test_intervals_allow_for_a_rounded_log_p(name, rng):
    rounded, offset, step = ROUNDINGS[name]
    hits = []
    for _ in range(400):
        space = random_space(rng, offset)
        draws = space.draw_counts(5000, rng)
        draws["log_p"] = rounded(draws["log_p"])
        results = sw.estimate(**draws), sw.estimate(**draws, log_p_step=0)
        hits.append([covers(result, space.mean) for result in results])
    allowed, ignored = np.mean(hits, axis=0)
    assert 0.92 <= allowed <= 0.98
    assert ignored < 0.7
    assert results[0].diagnostics.log_p_step == pytest.approx(step)
    assert f"rounded to steps of {step:.3g}" in results[0].notes[0]


@quiet
def test_rounding_in_p_itself_is_found(rng):
    hits = []
    for _ in range(300):
        space = random_space(rng, -8, 50)
        draws = space.draw_counts(10**6, rng)
        p = bfloat16(np.exp(draws.pop("log_p")))
        hits.append(covers(sw.estimate(**draws, p=p), space.mean))
    assert np.mean(hits) >= 0.92


@quiet
def test_states_of_one_energy_share_their_rounding(rng):
    # Their errors add up, where independent ones would cancel.
    hits = []
    for _ in range(200):
        levels = rng.integers(12, size=600)
        space = Space(rng.normal(size=12)[levels], levels / 12)
        draws = space.draw_counts(10**5, rng)
        hits.append(covers(sw.estimate(**draws | {"log_p": draws["log_p"].round(2)}), space.mean))
    assert np.mean(hits) >= 0.92


@pytest.mark.parametrize("beta", [0.25, 0.4, 0.44, 1])
@pytest.mark.parametrize("model", [ising, lambda beta: ring(3, beta), lambda beta: ring(7, beta)])
def test_integer_energies_are_exact(model, beta, rng):
    draws = model(beta).draw_counts(10**5, rng)
    found, stated = sw.estimate(**draws), sw.estimate(**draws, log_p_step=0)
    assert (found.diagnostics.log_p_step, found.notes) == (0, ())
    np.testing.assert_array_equal(found.confidence_interval(), stated.confidence_interval())


@pytest.mark.parametrize("offset", [-180, -3e5])
def test_the_counts_clear_whole_numbers_that_look_rounded(offset, rng):
    space = Space(offset - np.arange(60.0) % 9, rng.normal(size=60))
    result = sw.estimate(**space.draw_counts(10**4, rng))
    assert (result.diagnostics.log_p_step, result.notes) == (0, ())


@pytest.mark.parametrize(
    "masses", [[0.5, 0.3, 0.15, 0.05], [130, 201, 177, 255], [0.5, 0.499, 1e-3]]
)
def test_masses_that_people_type_are_exact(masses, rng):
    counts = rng.multinomial(10**6, masses / np.sum(masses))
    assert not sw.estimate(range(len(masses)), masses, p=masses, counts=counts).notes


@pytest.mark.parametrize("stated", [None, 0.3])
@pytest.mark.parametrize("settings", [{}, {"max_states": 150}])
def test_rounding_survives_merging_and_saving(stated, settings, rng):
    draws = random_space(rng, -25).draw(5000, rng)
    draws["log_p"] = bfloat16(draws["log_p"])
    whole = filled(draws, log_p_step=stated, **settings).estimate()
    first = filled(part(draws, slice(10)), log_p_step=stated, **settings)
    second = filled(part(draws, slice(10, None)), **settings)
    for merged in (first + second, second + first):
        found = pickle.loads(pickle.dumps(merged)).estimate()
        assert found.diagnostics.log_p_step == (stated or 0.125)
        assert found.confidence_interval() == pytest.approx(whole.confidence_interval())


def test_one_rounded_shard_among_full_ones_is_found(rng):
    draws = random_space(rng, -25).draw_counts(5000, rng)
    half = part(draws, slice(None, None, 2))
    shards = (
        filled(half | {"log_p": bfloat16(half["log_p"])}),
        filled(part(draws, slice(1, None, 2)), log_p_step=0),
    )
    assert sum(shards).estimate().diagnostics.log_p_step == 0.125


def test_compression_keeps_the_allowance_for_rounding(rng):
    draws = random_space(rng, -25, 2000).draw_counts(10**5, rng)
    draws["log_p"] = draws["log_p"].round(2)
    result = filled(draws, compress=True).estimate()
    pi = np.exp(draws["log_p"] - result.log_z.value)
    u = pi / -np.expm1(1e5 * np.log1p(-pi))
    d = u * (1 - 1e5 * u * (1 - pi) ** (1e5 - 1))
    term = 0.01**2 / 12 * d**2 @ (draws["f"] - d @ draws["f"] / d.sum()) ** 2
    exact = filled(draws, compress=True, log_p_step=0).estimate()
    widths = [np.diff(r.confidence_interval())[0] / (2 * 1.959964) for r in (result, exact)]
    assert widths[0] ** 2 - widths[1] ** 2 == pytest.approx(term, rel=1e-4)


@pytest.mark.parametrize("step", [-1, np.nan, 1e9])
def test_a_bad_step_is_refused(step):
    with pytest.raises(ValueError, match="log_p_step"):
        sw.Accumulator(log_p_step=step)


def everything_but_log_z(result):
    statistics = [x for x in vars(result.diagnostics).values() if not isinstance(x, str)]
    spreads = [result.standard_error, result.log_z.standard_error, result.missing_mass]
    return np.hstack([result.value, *result.confidence_interval(), *spreads, *statistics])


@given(
    constant=st.sampled_from([-3e5, 1e3, 1e6, -1e7]) | st.floats(-1e6, 1e6),
    space=st.sampled_from([heavy_tailed(300), ring(6, 0.44), ring(8, 0.37)]),
    steepness=st.sampled_from([1, 1.2]),
    knows_z=st.booleans(),
    # The cap keeps three values of log p or more: two alone cannot show that they are exact.
    settings=st.sampled_from([{}, {"max_states": 60}, {"noisy": True}, {"tolerance": 0}]),
)
@quiet
def test_a_constant_in_log_p_changes_only_log_z(constant, space, steepness, knows_z, settings):
    draws = space.draw_counts(20_000, np.random.default_rng(0))
    log_z = Space(steepness * space.log_p, space.f).log_z
    results = [
        filled(draws | {"log_p": steepness * draws["log_p"] + shift}, **settings).estimate(
            log_z=log_z + shift if knows_z else None
        )
        for shift in (0, constant)
    ]
    assert results[1].log_z.value == pytest.approx(results[0].log_z.value + constant, abs=1e-6)
    assert len(results[0].warnings) == len(results[1].warnings) == (steepness != 1)
    assert results[0].notes == results[1].notes
    np.testing.assert_allclose(*map(everything_but_log_z, results), rtol=2e-3, atol=1e-6)


def test_the_slack_of_float32_is_for_float32_values():
    with pytest.raises(ValueError, match="the same state had"):
        sw.estimate([0, 0, 1], log_p=[-1e6, -1e6 + 0.4, -1e6], tolerance=0)
    with pytest.raises(ValueError, match="already have log mass"):
        sw.estimate([0, 0, 1], log_p=[-1e6] * 3, log_z=-1e6 + np.log(2) - 0.4, tolerance=0)


def test_a_float32_log_p_goes_with_an_exact_log_z(rng):
    draws = concentrated(5).draw_counts(1000, rng)
    log_p = np.float32(draws["log_p"] * 1.01 - 9000.1234)
    log_z = np.logaddexp.reduce(draws["log_p"] * 1.01 - 9000.1234)
    assert sw.estimate(**draws | {"log_p": log_p}, log_z=log_z).n_states == 5


@pytest.mark.parametrize("column", ["f", "log_p"])
@quiet
def test_what_the_tolerance_lets_through_is_warned_of_and_covered(column, rng):
    space, hits = heavy_tailed(300), []
    for _ in range(200):
        draws = space.draw(3000, rng)
        draws[column] = draws[column] + 0.1 * rng.normal(size=3000)
        result = sw.estimate(**draws, tolerance=1)
        assert any("differed within the tolerance" in w for w in result.warnings)
        hits.append(covers(result, space.mean))
    assert np.mean(hits) >= 0.92


def test_discrepancy_survives_adding_merging_and_saving(rng):
    draws = concentrated().draw(2000, rng)
    draws["f"] = draws["f"] + 0.1 * rng.normal(size=2000)
    one_by_one = sw.Accumulator(tolerance=1)
    for state, f, log_p in zip(*(draws[k].tolist() for k in draws), strict=True):
        one_by_one.add(state, f, log_p=log_p)
    shards = sum(filled(part(draws, slice(k, None, 3)), tolerance=1) for k in range(3))
    for each in (one_by_one, pickle.loads(pickle.dumps(shards))):
        with pytest.warns(sw.ReliabilityWarning, match="differed within the tolerance.*noisy=True"):
            each.estimate()


def test_round_off_in_repeats_is_no_alarm(rng):
    draws = concentrated().draw(10**5, rng)
    jitter = 1 + 1e-7 * rng.normal(size=(2, 10**5))
    f = draws["f"] * jitter[0] + 1e-17j * rng.normal(size=10**5)
    assert not sw.estimate(draws["states"], f, log_p=draws["log_p"] * jitter[1]).notes


def test_the_advice_for_an_f_that_disagrees_gives_the_right_answer(rng):
    k = rng.zipf(2.0, 100_000)
    draws = {"states": k, "f": k % 2 + 0.1 * rng.normal(size=k.size), "log_p": -2 * np.log(k)}
    with pytest.raises(ValueError, match=r"noisy=True.*Only if the difference is rounding"):
        sw.estimate(**draws)
    result = sw.estimate(**draws, noisy=True)
    assert covers(result, 0.75, 0.999)
    assert result.plain.value == pytest.approx(draws["f"].mean())


@pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")
@pytest.mark.parametrize("width", [3, 12], ids=["eager", "lazy"])
@pytest.mark.parametrize("settings", [{}, {"max_states": 40}, {"noisy": True}])
def test_derive_carries_the_allowances_as_the_direct_estimate_has_them(width, settings, rng):
    log_p, f = rng.normal(size=60) * 2, 1000 + rng.normal(size=(60, 1)) + rng.random((60, width))
    k = rng.choice(60, 20_000, p=np.exp(log_p) / np.exp(log_p).sum())
    mix = np.arange(width) - (width - 1) / 2
    whole, direct = (
        filled({"states": k, "f": each[k], "log_p": log_p[k].round(2)}, **settings).estimate()
        for each in (f, f @ mix)
    )
    derived = whole.derive(lambda m: m @ mix)
    assert np.diff(derived.confidence_interval()) == pytest.approx(
        np.diff(direct.confidence_interval()), rel=1e-4
    )


def test_a_capped_f_too_wide_for_covariances_says_so(rng):
    k, f = rng.integers(50, size=300), rng.normal(size=(50, 257))
    for width, codes in (256, []), (257, ["covariances-unknown"]):
        r = filled({"states": k, "f": f[k, :width], "log_p": 0 * k}, max_states=10).estimate()
        assert [note.code for note in r.notes if "covar" in note.code] == codes
        assert np.isnan(r[:2].covariance[0, 1]) == bool(codes)
