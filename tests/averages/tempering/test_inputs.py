"""Every form of the arguments gives the same result, and bad ones name their place."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sumwise as sw
import xarray as xr
from ladders import BETAS, glass
from sumwise._averages.tempering.draws import TemperedDraws
from sumwise._inputs.batch import as_draws, as_quantity
from sumwise._inputs.states import Hashed

SPACE = glass(8)
STATES = SPACE.draw(np.random.default_rng(0), 4, 100)
ENERGY, F = SPACE.energy[STATES], SPACE.f[STATES]


def estimate(states=STATES, f=F, **options):
    return sw.estimate_tempered(states, f, **{"energy": ENERGY, "betas": BETAS} | options)


def nested(array, convert=lambda series: series):
    return [[convert(series) for series in run] for run in array]


def assert_same(result, expected):
    for ours, theirs in [(result, expected), (result.log_z, expected.log_z)]:
        np.testing.assert_allclose(ours.confidence_interval(), theirs.confidence_interval(), 1e-9)


@pytest.mark.parametrize(
    "arguments",
    [
        {"states": STATES.tolist(), "f": F.tolist(), "energy": ENERGY.tolist()},
        {"states": list(STATES), "f": nested(F), "energy": nested(ENERGY, pd.Series)},
        {"states": STATES[..., None] >> np.arange(8) & 1},
        {"states": STATES.astype(str), "f": lambda texts: SPACE.f[texts.astype(int)]},
        {"states": nested(STATES, pd.Series), "f": lambda states: SPACE.f[states]},
        {"states": nested(STATES, lambda series: Hashed(sw.hash_states(series)))},
        {"states": np.asfortranarray(STATES), "energy": xr.DataArray(ENERGY), "threads": 3},
        {"states": STATES[:, ::-1], "f": F[:, ::-1], "energy": ENERGY[:, ::-1]}
        | {"betas": BETAS[::-1], "at": BETAS},
    ],
)
def test_forms_of_the_arguments(arguments):
    assert_same(estimate(**arguments), estimate())


@pytest.mark.parametrize(
    "f",
    [
        {"E": F[..., 0], "m": nested(F[..., 1])},
        [{"E": run[..., 0], "m": run[..., 1]} for run in F],
        nested(F, lambda series: pd.DataFrame(series, columns=["E", "m"])),
        lambda states: {"E": SPACE.energy[states], "m": SPACE.magnetisation[states]},
    ],
)
def test_names_select_a_component_at_every_temperature(f):
    r = estimate(f=f)
    assert_same(r, estimate())
    assert "m" in r
    assert np.array_equal(r["m"].confidence_interval(), r[:, 1].confidence_interval())
    assert np.array_equal(r.plain["m"].value, r.plain.value[:, 1])
    assert estimate(f=f, at=1)["m"].value == pytest.approx(r.value[2, 1])
    with pytest.raises(KeyError, match=r"\('E', 'm'\)"):
        r["x"]


def test_shapes_of_f():
    r = estimate(f=(F[..., 0] + 1j * F[..., 1])[..., None, None] * np.ones((9, 5)), at=[1, 2])
    expected = estimate(at=[1, 2]).value @ [1, 1j]
    np.testing.assert_allclose(r.value, expected[:, None, None] * np.ones((9, 5)))
    labelled = xr.DataArray(F, dims=["run", "t", "draw", "q"], coords={"q": ["E", "m"]})
    assert estimate(f=labelled, at=1).labels == ("[q=E]", "[q=m]")
    assert estimate(f=xr.DataArray(ENERGY, name="E"))["E"].value.shape == (5,)
    one = estimate(f=ENERGY, at=1)
    assert {type(x) for x in (one.at, one.value, one.log_z.value, one.missing_mass)} == {float}


def test_a_function_is_called_once_for_each_state():
    asked = []
    r = estimate(f=lambda states: asked.extend(states) or states)
    assert sorted(asked) == np.unique(STATES).tolist()
    assert r.n_states == len(asked)


def test_one_run_may_leave_out_its_axis():
    r = estimate(STATES[0], F[0], energy=ENERGY[0])
    assert_same(r, estimate(STATES[:1], F[:1], energy=ENERGY[:1]))
    assert_same(r, estimate(list(STATES[0]), list(F[0]), energy=list(ENERGY[0])))
    assert (r.diagnostics.n_runs, r.diagnostics.n_folds) == (1, 8)
    assert "cut into 8 blocks" in r.notes[0]


def streamed(rows, run):
    draws, beta = TemperedDraws(), np.broadcast_to(BETAS[:, None], STATES.shape).ravel()
    for batch in np.array_split(rows, 7):
        states = Hashed(sw.hash_states(STATES.ravel()[batch]))
        core = as_draws(states, ENERGY.ravel()[batch], None, None)
        f = as_quantity(F.reshape(-1, 2)[batch], states, core, False)
        draws.add(core, f, beta[batch], np.broadcast_to(run, STATES.shape).ravel()[batch])
    return draws.estimate()


def test_an_interleaved_stream_is_the_same():
    by_sweep = np.arange(STATES.size).reshape(STATES.shape).T.ravel()
    r = streamed(by_sweep, np.array([70, 5, 2**63, 0], np.uint64)[:, None, None])
    assert_same(r, estimate())
    assert r.diagnostics.p_value == pytest.approx(estimate().diagnostics.p_value)


def test_a_run_for_each_temperature_is_cut_like_one_run():
    rows = np.arange(STATES.size)
    r = streamed(rows, np.arange(5, dtype=np.uint64)[:, None])
    assert (r.diagnostics.n_runs, r.diagnostics.n_folds) == (5, 8)
    assert_same(r, streamed(rows, np.uint64(0)))


def test_many_short_runs_of_unequal_length(rng):
    states = nested(SPACE.draw(rng, 300, 6), lambda series: series[: rng.integers(7)])
    r = estimate(states, lambda s: SPACE.f[s], energy=nested(states, SPACE.energy.take))
    assert r.diagnostics.n_folds == 32
    assert (np.abs(r.value - SPACE.mean(BETAS)) < 4 * r.standard_error).all()


def test_a_result_prints_and_pickles():
    for r in (estimate(f={"E": ENERGY}), estimate(f=None), estimate(at=1), estimate(f=None, at=1)):
        again = pickle.loads(pickle.dumps(r))
        assert repr(again) == repr(r)
        assert "log Z" in repr(r)
        assert "4 runs at 5 temperatures" in r._repr_html_()
        assert np.array_equal(again.log_z.covariance, r.log_z.covariance)


def spoiled(array, value):
    array = array.astype(object if value is None else float)
    array[2, 3, 7] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"energy": spoiled(ENERGY, np.nan)}, "energy at run 2, temperature 3, draw 7 is NaN"),
        ({"energy": spoiled(ENERGY, 9)}, "draw 7 is 9.0, but the same state.*energy must depend"),
        ({"f": spoiled(ENERGY, 9)}, "f at run 2, temperature 3, draw 7 is 9.0, but the same"),
        ({"states": spoiled(STATES, np.nan)}, "states at run 2, temperature 3, draw 7"),
        ({"energy": ENERGY.swapaxes(1, 2)}, r"energy has shape \(4, 100, 5\), but .* has 5"),
        ({"energy": ENERGY.ravel()}, "energy has 1 ax"),
        ({"energy": ENERGY[..., :0]}, "energy is empty"),
        ({"states": STATES[..., 1:]}, r"states has shape \(4, 5, 99\), unlike energy"),
        ({"states": nested(STATES[..., 1:])}, r"states\[0\]\[0\] has 99 draws but its energy has"),
        ({"f": list(F[1:])}, "f has 3 entries, but energy has 4 runs"),
        ({"f": {"a": ENERGY[:, 1:]}}, r"f\['a'\] has shape \(4, 4, 100\)"),
        ({"betas": [1, 2, 3, 2, 4]}, r"betas\[3\] is 2.0: so is an earlier one"),
        ({"betas": [1, 2, 3, 4, np.inf]}, r"betas\[4\] is inf"),
        ({"betas": np.ones((100, 5))}, "If the ladder adapted"),
        ({"states": None, "f": abs}, "f is a function, but states is None"),
        ({"energy": spoiled(ENERGY, np.inf)}, "draw 7 is inf.*only where beta is 0"),
        ({"at": []}, r"at has shape \(0,\)"),
        ({"at": 1e300}, "too large for energies that span"),
        ({"energy_step": -1}, "energy_step is -1"),
        ({"states": STATES[0, :, :3], "energy": ENERGY[0, :, :3], "f": None}, "at least 4 draws"),
        (
            {"states": np.zeros((2000, 4)), "energy": np.zeros((2000, 4)), "f": None}
            | {"betas": np.arange(2000)},
            "temperature 1024, draw 0 is 1024.0: there are more than 1024",
        ),
    ],
)
def test_bad_input(arguments, text):
    with pytest.raises((TypeError, ValueError), match=text):
        estimate(**arguments)
