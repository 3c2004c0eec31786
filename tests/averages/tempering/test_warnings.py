"""Each misuse gets the warning that names it."""

import numpy as np
import pytest
import sumwise as sw
from ladders import BETAS, ensemble, glass, holds, oscillators, ring

SPACE = glass(10)
pytestmark = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")


def said(result):
    return " ".join(result.warnings)


def codes(result):
    return [warning.code for warning in result.warnings]


def of_energies(energy, betas, **options):
    return sw.estimate_tempered(energy, energy, energy=energy, betas=betas, **options)


@pytest.mark.parametrize("size", [100, 10**4])
def test_temperatures_that_hardly_overlap(rng, size):
    betas = [1.0, 1 + size**-0.5, 2.5]
    with pytest.warns(sw.ReliabilityWarning, match=r"hardly overlap.* and 2\.5 have") as caught:
        r = of_energies(oscillators(rng, betas, size=size), betas)
    assert caught[0].filename == __file__
    assert len(r.warnings) == 1
    assert r.diagnostics.overlaps[0] > 0.5 > 0.01 > r.diagnostics.overlaps[1]
    np.testing.assert_allclose(r.value, size / np.array(betas), rtol=0.02)


def test_a_beta_beyond_reach(rng):
    energy = oscillators(rng, [1, 1.1], size=100)
    assert not of_energies(energy, [1, 1.1], at=[0.95, 1.05, 1.15]).warnings
    r = of_energies(energy, [1, 1.1], at=[0.6, 1.05, 2, 1e9])
    assert r.warnings[0].startswith("beta = 0.6, 2, 1e+09 is beyond the reach")
    assert len(r.warnings) == 1


@pytest.mark.parametrize("n_draws", [200, 1000])
def test_hotter_than_the_ladder_the_tail_that_matters_was_not_drawn(rng, n_draws):
    space, betas = glass(12), np.array([2, 2.5, 3])
    for _ in range(5):
        states = space.draw(rng, 8, n_draws, betas)
        assert codes(space.estimate(states, betas, at=1.1)) == ["beyond-reach"]
        assert not space.estimate(states, betas, at=1.8).warnings


def test_the_ground_state_is_in_reach_once_it_is_common(rng):
    r = SPACE.estimate(SPACE.draw(rng), at=1e3)
    assert not r.warnings
    np.testing.assert_allclose(r.value, SPACE.f[SPACE.energy.argmin()], rtol=1e-9)


def test_runs_stuck_in_different_modes(rng):
    space, betas = ring(10), np.array([2.5, 3, 3.5])
    start = np.repeat([[0], [1023]], [6, 2], axis=0)
    r = space.estimate(space.temper(rng, (8, 200), betas, 1, start), betas)
    assert codes(r)[:2] == ["no-chain-moved", "chains-disagree"]
    assert "for f at" in said(r)


@pytest.mark.parametrize("n_runs", [4, 32, 256])
def test_runs_that_move_within_their_modes_but_not_between_them(rng, n_runs):
    energy = oscillators(rng, [1, 1.2], n_runs, 100)
    side = rng.permutation(n_runs)[:, None, None] % 2 + rng.normal(0, 0.3, energy.shape)
    r = sw.estimate_tempered(None, side, energy=energy, betas=[1, 1.2])
    assert codes(r) == ["chains-disagree"]
    assert "extend the ladder" in said(r)


@pytest.mark.parametrize("has_states", [True, False])
def test_no_run_moved(has_states):
    k = np.full((4, 3, 100), 7)
    r = sw.estimate_tempered(k if has_states else None, energy=k, betas=[1, 2, 3])
    assert codes(r) == ["no-chain-moved"]


@pytest.mark.parametrize("n_runs", [1, 4, 8])
def test_replicas_stored_by_walker(rng, n_runs):
    for states in SPACE.temper(rng, (5, n_runs, 1600 // n_runs), by_walker=True):
        assert "as when replicas are stored by walker" in said(SPACE.estimate(states))


@pytest.mark.parametrize(
    ("betas", "sign", "cause"),
    [
        (1 / BETAS, 1, "holds 1/T"),
        (BETAS[::-1], 1, "order of the draws"),
        (BETAS, -1, "with that sign"),
        (BETAS * 1.3, 1, "units whose product"),
        (BETAS / 2, 1, "units whose product"),
        (BETAS * 4.184, 1, "kJ are mixed with kcal"),
        (BETAS / 4.184, 1, "kJ are mixed with kcal"),
        (BETAS * 1000, 1, "multiplied by 0.001"),
    ],
)
def test_wrong_temperatures(rng, betas, sign, cause):
    states = SPACE.draw(rng, n_draws=1000)
    r = SPACE.estimate(states, betas, energy=sign * SPACE.energy[states])
    assert "do not fit the temperatures" in r.warnings[0]
    assert cause in r.warnings[0]


@pytest.mark.parametrize("multiple", [0.01, 0.5, 2, 30])
def test_the_multiple_that_fits_best(rng, multiple):
    r = of_energies(
        oscillators(rng, [1, 1.2, 1.44], n_draws=1000), np.divide([1, 1.2, 1.44], multiple)
    )
    assert r.warnings[0].fields["multiple"] == pytest.approx(multiple, rel=0.05)


def test_a_constant_added_to_every_beta(rng):
    r = SPACE.estimate(SPACE.draw(rng, n_draws=1000), BETAS + 0.3)
    assert codes(r) == ["masses-not-boltzmann"]


def test_a_warm_up_left_in(rng):
    energy = oscillators(rng, [1, 1.2], n_draws=1000) + 20 * np.exp(-np.arange(1000) / 20)
    assert "Drop the warm-up" in said(of_energies(energy, [1, 1.2]))
    assert not of_energies(energy[..., 200:], [1, 1.2]).warnings


def test_a_run_given_twice(rng):
    assert "copies" in said(SPACE.estimate(SPACE.draw(rng)[[0, 1, 2, 3, 1]]))


def test_energies_in_joules_that_do_not_belong_to_the_states(rng):
    states = SPACE.draw(rng)
    r = SPACE.estimate(states // 2, BETAS * 1e21, f=None, energy=SPACE.energy[states] * 1e-21)
    assert "too much to be rounding" in said(r)


@pytest.mark.parametrize("n_draws", [4, 30])
def test_short_runs_of_independent_draws_raise_no_alarm(rng, n_draws):
    results = [SPACE.estimate(SPACE.draw(rng, 6, n_draws)) for _ in range(60)]
    assert sum(bool(r.warnings) for r in results) <= 1


@pytest.mark.parametrize("space", [SPACE, ring(10, 0.4406868)], ids=["glass", "degenerate"])
@pytest.mark.parametrize(
    "rounded",
    [
        lambda energy: energy.round(2),
        lambda energy: energy.round(3) + 1000,
        lambda energy: energy.astype(np.float16),
        lambda energy: np.float32(energy + 4000),
        np.vectorize(lambda energy: float(f"{energy + 300:g}")),
    ],
)
def test_rounded_energies_widen_the_intervals_and_say_so(rng, space, rounded):
    states, given = space.draw(rng, n_draws=1000), rounded(space.energy)
    offset = np.round(np.mean(given - space.energy))
    f = np.column_stack([given - offset, space.magnetisation**2])
    truth = space.mean(BETAS, np.column_stack([space.energy, f[:, 1]]))
    log_z = space.log_z(BETAS) - BETAS * offset
    r = space.estimate(states, f=f[states], energy=given[states])
    assert "energy is taken as rounded" in " ".join(r.notes)
    assert not r.warnings
    assert holds(r, truth)[2:].all()
    assert holds(r.log_z, log_z)[2:].all()


def test_rounding_widens_what_is_derived_too(rng):
    states, given, at = SPACE.draw(rng, n_draws=1000), SPACE.energy.round(2), BETAS[3:]
    moments = np.column_stack([given, given**2])
    r = SPACE.estimate(states, f=moments[states], energy=given[states], at=at)
    mean = SPACE.mean(at, np.column_stack([SPACE.energy, SPACE.energy**2]))

    def variance(m):
        return m[..., 1] - m[..., 0] ** 2

    for derived, truth in [
        (r.derive(variance), variance(mean)),
        (r[-1].derive(variance).derive(np.sqrt), np.sqrt(variance(mean[-1]))),
        (r.log_z.derive(np.diff), np.diff(SPACE.log_z(at))),
        (
            r.derive(lambda m, z: at * m[:, 0] + z, with_log_z=True),
            at * mean[:, 0] + SPACE.log_z(at),
        ),
    ]:
        low, high = derived.confidence_interval()
        assert np.all(holds(derived, truth))
        assert np.all((10 * derived.standard_error < high - low) & (high - low < 0.1))


def test_the_step_of_the_energies_can_be_stated(rng):
    states = SPACE.draw(rng, n_draws=1000)
    options = {"energy": SPACE.energy.round(2)[states], "at": 2.5}
    found, same, exact = (SPACE.estimate(states, **options, energy_step=s) for s in (None, 0.01, 0))
    assert found.diagnostics.energy_step == pytest.approx(0.01)
    np.testing.assert_allclose(found.confidence_interval(), same.confidence_interval())
    assert not exact.notes
    assert not holds(exact, SPACE.mean(2.5)).any()


@pytest.mark.parametrize("coupling", [1, 0.5, 0.44, np.pi])
def test_exact_energies_keep_their_narrow_intervals(rng, coupling):
    space = ring(10, coupling)
    r = space.estimate(space.draw(rng, betas=BETAS / coupling), BETAS / coupling)
    assert (r.diagnostics.energy_step, r.notes, r.warnings) == (0, (), ())


def test_noise_that_the_tolerance_lets_through(rng):
    states = SPACE.draw(rng)
    noisy = SPACE.energy[states] + rng.normal(0, 0.1, states.shape)
    r = SPACE.estimate(states, f=noisy, tolerance=1)
    assert "differed within the tolerance" in said(r)
    assert holds(r, SPACE.mean(BETAS, SPACE.energy))[2:].all()
    assert not SPACE.estimate(states, energy=SPACE.energy[states] + 1e-13 * noisy).warnings


def test_an_outcome_never_seen_keeps_an_interval(rng):
    energy = oscillators(rng, [1, 1.2])
    r = sw.estimate_tempered(energy, {"far": energy > 50}, energy=energy, betas=[1, 1.2])
    assert codes(r) == ["never-varied"]
    for estimate in (r, r.plain, r["far"].derive(lambda chance: chance)):
        low, high = estimate.confidence_interval()
        assert (low == 0).all()
        assert ((high > 2 / energy.size) & (high < 30 / energy.size)).all()


def test_an_outcome_seen_only_at_another_temperature_keeps_an_interval(rng):
    betas = 1.1 ** np.arange(12)
    energy = oscillators(rng, betas, size=100)
    # An outcome whose chance is about 1 in 30,000 at any energy.
    outcome = np.zeros(energy.shape, bool)
    outcome[0, -1, 0] = True
    r = sw.estimate_tempered(energy, outcome, energy=energy, betas=betas, at=1)
    assert r.value < 1e-10 < 1 / 30_000 < r.confidence_interval().high


def test_states_that_stand_for_many(rng):
    energy = ring(10).energy[ring(10).draw(rng)]
    r = of_energies(energy, BETAS)
    assert "or stands for many, only plain" in said(r)
    assert holds(r.plain, ring(10).mean(BETAS)[:, 0]).sum() >= 4


def test_a_prior_that_shows_only_in_f(rng):
    states, coin = SPACE.draw(rng), rng.random((8, len(BETAS), 300)) < 0.3
    r = sw.estimate_tempered(2 * states + coin, coin, energy=SPACE.energy[states], betas=BETAS)
    assert "also has a prior" in said(r)


@pytest.mark.parametrize("digits", [1, 2, 4])
@pytest.mark.parametrize("spelled", [lambda energy: energy, lambda energy: energy.astype(str)])
def test_printed_energies_as_states(rng, digits, spelled):
    betas = [1.0, 1.1, 1.2, 1.3]
    energy = oscillators(rng, betas, 4, 400, 50).round(digits)
    r = sw.estimate_tempered(spelled(energy), energy, energy=energy, betas=betas, at=1)
    assert codes(r) == ["energies-as-states"]
    cured = sw.estimate_tempered(None, energy, energy=energy, betas=betas, at=1)
    assert not cured.warnings
    assert cured.value == pytest.approx(r.plain.value, rel=1e-12)
    assert abs(cured.value - 50) < 4 * cured.standard_error


def test_an_oscillators_levels_may_be_their_own_states(rng):
    levels = rng.geometric(1 - np.exp(-0.1 * BETAS)[:, None], (8, len(BETAS), 1000)) - 1
    assert not of_energies(levels / 10, BETAS).warnings


@pytest.mark.parametrize("has_states", [True, False])
@pytest.mark.parametrize("as_two_runs", [True, False])
def test_frames_logged_twice(rng, has_states, as_two_runs):
    betas, steps = [1, 1.1, 1.21], np.r_[:1100, 800:1900]
    energy = oscillators(rng, betas, 1, 1900, 50)[..., steps]
    energy = np.concatenate(np.split(energy, 2, axis=-1)) if as_two_runs else energy
    r = sw.estimate_tempered(energy if has_states else None, energy, energy=energy, betas=betas)
    assert codes(r) == ["stretch-repeats"]
    assert r.warnings[0].fields["n_draws"] == 3 * 300
    assert np.isinf(r.log_z.value).all()
    assert np.array_equal(r.value, r.plain.value)


def test_a_repeat_among_states_that_meet_anyway_keeps_log_z(rng):
    states = SPACE.temper(rng, (4, 600))[..., np.r_[:300, 200:600]]
    r = SPACE.estimate(states)
    assert codes(r) == ["stretch-repeats"]
    np.testing.assert_allclose(r.log_z.value, SPACE.log_z(BETAS), atol=0.1)


@pytest.mark.parametrize(("n_walkers", "n_steps"), [(4, 600), (32, 200)])
def test_the_walkers_of_an_ensemble_are_not_runs(rng, n_walkers, n_steps):
    betas = 1.4 ** np.arange(5)
    energy = ensemble(rng, betas, n_walkers, n_steps, step=0.6)
    flattened, in_time = (energy.transpose(axes).reshape(5, -1) for axes in [(1, 0, 2), (1, 2, 0)])
    assert "runs-not-independent" in codes(r := of_energies(energy, betas))
    assert np.isinf(r.log_z.value).all()
    for given, count in [(energy, 0), (flattened, n_walkers)]:
        first = sw.estimate_tempered(None, energy=given, betas=betas).warnings[0]
        assert (first.code, first.fields["n_walkers"]) == ("runs-not-independent", count)
    assert "runs-not-independent" not in codes(of_energies(in_time, betas))
