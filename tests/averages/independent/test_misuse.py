"""The test of whether counts fit independent draws: its power, and its false alarms."""

import numpy as np
import pytest
import sumwise as sw
from metropolis import metropolis, spin_glass
from models import CRITICAL_BETA, Space, concentrated, filled, flat, heavy_tailed, ising, part

quiet = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")

SPACES = {
    "flat": flat(300),
    "heavy-tailed": heavy_tailed(300),
    "concentrated": concentrated(),
    "one rare state": Space(np.log([0.5, 0.499, 0.001]), np.zeros(3)),
}


def share_warned(samples, **options):
    return np.mean([bool(sw.estimate(**draws, **options).warnings) for draws in samples])


@pytest.mark.parametrize("name", SPACES)
@quiet
def test_p_values_of_independent_draws_are_valid(rng, name):
    space, p_values = SPACES[name], []
    for n in [2, 3, 10, 100, 10**4, 10**6, 10**9, 10**12] * 25:
        draws = space.draw_counts(n, rng)
        rounded = draws | {"log_p": (draws["log_p"] - 300).astype(np.float32)}
        whole, capped = filled(rounded, threads=1), filled(draws, max_states=20, threads=1)
        results = whole.estimate(), whole.estimate(log_z=space.log_z - 300)
        results += capped.estimate(), capped.estimate(log_z=space.log_z)
        p_values.append([result.diagnostics.p_value for result in results])
    # Warnings start at 1e-4. Exact p-values would pass these bounds 99 times in 100.
    assert np.nanmin(p_values) > 1e-4
    assert (np.less(p_values, 0.05).mean(axis=0) <= 0.1).all()


def test_noise_in_a_flat_log_p_is_excused(rng):
    draws = flat(50).draw_counts(10**12, rng)
    noise = rng.uniform(-5e-5, 5e-5, 50)
    # That much could be float32 rounding at any tolerance. Ten times more could not.
    for scale, tolerance in (1, 1e-4), (10, 1e-3):
        # So many draws show that the value is off, though no cause among the counts' is to blame.
        with pytest.warns(sw.ReliabilityWarning, match="further from the plain mean"):
            r = sw.estimate(**draws | {"log_p": scale * noise}, tolerance=tolerance)
        assert r.diagnostics.p_value > 0.01


def test_a_large_offset_in_log_p_does_not_blind_the_test(rng):
    draws = concentrated().draw_counts(10**5, rng)
    with pytest.warns(sw.ReliabilityWarning):
        sw.estimate(**draws | {"log_p": 1.2 * draws["log_p"] - 1e9})


def test_one_triple_among_few_repeats_is_no_alarm():
    # It is 22 standard deviations, and yet happens to one such sample in 500.
    counts = [3] + [1] * 999
    assert not sw.estimate(np.arange(1000), log_p=np.zeros(1000), counts=counts).warnings


@pytest.mark.parametrize(("model", "beta"), [(ising, CRITICAL_BETA), (spin_glass, 1.0)])
@quiet
def test_power_at_5000_draws(rng, model, beta):
    space = model(beta)
    chains = metropolis(space, (40, 5000), rng)
    assert share_warned(map(space.at, chains)) >= 0.95
    assert share_warned(map(space.at, chains), log_z=space.log_z) >= 0.95
    assert all(filled(space.at(c), max_states=100).estimate().warnings for c in chains[:10])
    for factor in (0.8, 1.2):
        samples = rng.choice(2**16, (40, 5000), p=model(beta / factor).pi)
        assert share_warned(map(space.at, samples)) >= 0.95


@pytest.mark.parametrize(
    ("factor", "sign"), [(-1, "slowly"), (1 / np.log(10), "steeply"), (2, "slowly")]
)
def test_a_wrong_sign_base_or_temperature(rng, factor, sign):
    draws = concentrated().draw(2000, rng)
    with pytest.warns(sw.ReliabilityWarning, match=f"too {sign} with p.*sign, log base 10"):
        sw.estimate(**draws | {"log_p": factor * draws["log_p"]})


def test_a_shard_merged_twice(rng):
    shards = [filled(heavy_tailed().draw(2000, rng)) for _ in range(4)]
    assert not sum(shards).estimate().warnings
    with pytest.warns(sw.ReliabilityWarning, match="drawn once.*added twice") as caught:
        result = sum([*shards, shards[0]]).estimate()
    assert result.diagnostics.z_singletons < -5
    assert caught[0].filename == __file__
    assert "Warning: The counts do not fit" in str(result)
    assert result.log_z.warnings == result.warnings


def test_an_imbalance_between_modes_shows_without_singletons():
    with pytest.warns(sw.ReliabilityWarning, match="frequent states.*estimate_chains"):
        sw.estimate([0, 1], p=[1, 1], counts=[5400, 4600])


@pytest.mark.parametrize("max_states", [None, 50])
@pytest.mark.parametrize(("error", "size"), [(0.2, "large"), (-0.035, "small")])
def test_a_wrong_log_z(rng, max_states, error, size):
    space = heavy_tailed()
    draws = filled(space.draw(20_000, rng), max_states=max_states)
    assert not draws.estimate(log_z=space.log_z).warnings
    with pytest.warns(sw.ReliabilityWarning, match=f"log_z is too {size}"):
        draws.estimate(log_z=space.log_z + error)


def test_a_log_z_that_leaves_room_for_states_never_seen(rng):
    space = flat(10)
    with pytest.warns(sw.ReliabilityWarning, match="log_z is too large"):
        sw.estimate(**space.draw_counts(10**5, rng), log_z=space.log_z + 0.001)


def test_without_repeats_there_is_nothing_to_test():
    draws = flat().at(np.arange(1000))
    result = sw.estimate(**draws)
    assert np.isnan(result.diagnostics.p_value)
    assert "equals the plain mean" in result.notes[0]
    assert "counts" in result.notes[0]
    with pytest.warns(sw.ReliabilityWarning, match="duplicates were removed"):
        sw.estimate(**draws, log_z=flat().log_z)


def statistics(result):
    return {name: x for name, x in vars(result.diagnostics).items() if not isinstance(x, str)}


@quiet
def test_the_statistics_ignore_order_sharding_and_compression(rng):
    draws = ising().at(metropolis(ising(), (3000,), rng))
    expected = statistics(sw.estimate(**draws))
    shards = [filled(part(draws, at), threads=3) for at in np.split(rng.permutation(3000), 3)]
    for other in (sum(shards), filled(draws, compress=True)):
        assert statistics(other.estimate()) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("n_states", "n"), [(6, 1000), (16, 1024), (200, 10**4), (5, 10**12)])
def test_frequencies_given_as_p_are_warned(n_states, n, rng):
    counts = rng.multinomial(n, rng.dirichlet(np.full(n_states, 5.0)))
    k = np.flatnonzero(counts)
    with pytest.warns(sw.ReliabilityWarning) as issued:
        sw.estimate(k, k % 2, p=counts[k] / n, counts=counts[k])
    assert "counts-fit-too-well" in [each.message.args[0].code for each in issued]


def test_counts_that_match_by_chance_are_not_warned():
    assert not sw.estimate([0, 1], [0, 1], p=[1, 1], counts=[500, 500]).warnings


def test_resampled_particles_are_warned_and_the_cure_is_right(rng):
    x, variance = 3 * rng.normal(size=2000), 1 / (1 / 9 + 1 / 0.09)
    mean, weights = 2 * variance / 0.09, np.exp(-((x - 2) ** 2) / 0.18)
    log_p, ends = -((x - mean) ** 2) / (2 * variance), weights.cumsum() / weights.sum()
    k = np.searchsorted(ends, (np.arange(2000) + 0.5) / 2000)
    with pytest.warns(sw.ReliabilityWarning, match="before resampling"):
        sw.estimate(x[k], x[k], log_p=log_p[k])
    r = sw.estimate(x, x, log_p=log_p, log_q=-(x**2) / 18)
    assert abs(r.value - mean) < 3 * r.standard_error


def test_a_dict_of_counts_is_told_the_argument():
    with pytest.raises(TypeError, match="counts="):
        sw.estimate({"00": 498, "11": 526}, p=[1, 1])


def test_draws_that_never_repeat_say_that_independence_is_untested(rng):
    draws, x = sw.Accumulator(max_states=100), rng.normal(size=1000).cumsum()
    draws.update(x, x, log_p=-(x**2))
    (note,) = draws.estimate().notes
    assert note.code == "no-repeats"
    assert "ChainAccumulator" in note
