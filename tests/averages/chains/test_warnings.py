"""Each warning about chains fires when it should, and seldom otherwise."""

import numpy as np
import pytest
import sumwise as sw
from metropolis import metropolis, runs, spin_glass
from models import Space, concentrated, filled, flat, heavy_tailed, ising
from support import covers

quiet = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")

ALL_DOWN, ALL_UP, CHEQUERED = 0, 0xFFFF, 0x5A5A


def share_saying(words, results):
    return np.mean([any(words in warning for warning in result.warnings) for result in results])


def test_no_shared_state_gives_the_plain_mean_and_a_note(rng):
    states, f = np.arange(1024).reshape(4, 256) // 2, rng.normal(size=512)
    result = sw.estimate_chains(states, f[states], log_p=np.zeros((4, 256)))
    assert result.value == pytest.approx(f.mean())
    batches = f.reshape(result.diagnostics.n_folds, -1).mean(axis=1)
    assert result.standard_error == pytest.approx(batches.std(ddof=1) / np.sqrt(batches.size))
    assert (result.variance_reduction, result.missing_mass) == pytest.approx((1, 1))
    assert result.log_z.value == np.inf
    assert np.isnan(result.log_z.standard_error)
    assert "log Z undetermined" in str(result)
    assert [note.code for note in result.notes] == ["no-shared-state"]
    assert result.log_z.notes == result.notes


def test_chains_that_each_keep_to_a_few_states_of_their_own(rng):
    states = rng.integers(3, size=(4, 300)) + 3 * np.arange(4)[:, None]
    with pytest.warns(sw.ReliabilityWarning, match="R-hat is .* for the state") as caught:
        sw.estimate_chains(states, states % 3, log_p=np.zeros((4, 300)))
    assert caught[0].filename == __file__


@pytest.mark.parametrize("n_chains", [1, 4])
def test_the_edges_of_cuts_say_nothing_of_z(rng, n_chains):
    """On 100 free spins, a chain meets its own past only by staying or by stepping back."""
    for _ in range(20):
        sites = rng.integers(250, size=(n_chains, 4000, 1))
        spins = np.logical_xor.accumulate(sites == np.arange(100), axis=1)
        spins ^= rng.random((n_chains, 1, 100)) < 0.5
        result = sw.estimate_chains(spins, log_p=np.zeros((n_chains, 4000)))
        assert result.log_z.value == np.inf


@quiet
def test_frequencies_given_as_masses(rng):
    for space, shape in [(spin_glass(n_spins=4), (4, 300)), (spin_glass(n_spins=10), (1, 9000))]:
        chains = metropolis(space, (20, *shape), rng)
        shares = [np.bincount(run.ravel())[run] / run.size for run in chains]
        results = [
            sw.estimate_chains(k, space.f[k], p=p) for k, p in zip(chains, shares, strict=True)
        ]
        assert share_saying("too well", results) == 1


@quiet
def test_a_histogram_is_seldom_warned_about(rng):
    results = []
    for _ in range(100):
        spins = rng.random((16, 200, 40)) < 0.88
        up = spins.sum(axis=-1)
        bins = up[..., None] == np.unique(up)
        results.append(
            sw.estimate_chains(np.packbits(spins, axis=-1), bins, log_p=np.log(0.88 / 0.12) * up)
        )
    assert share_saying("", results) <= 0.01


@quiet
def test_swapped_axes(rng):
    space = spin_glass(n_spins=12)
    chains = metropolis(space, (20, 64, 64), rng, thin=3)
    assert share_saying("axis", [sw.estimate_chains(**space.at(run.T)) for run in chains]) == 1


@quiet
def test_chains_stuck_in_two_phases(rng):
    results = runs(ising(0.9), (40, 4, 1000), rng, start=[ALL_UP, ALL_DOWN] * 2)
    assert share_saying("stuck in different modes", results) == 1


def test_stuck_chains_show_without_f_and_without_order(rng):
    space = ising(0.9)
    chains = metropolis(space, (6, 1000), rng, start=[ALL_UP, ALL_DOWN] * 3)
    with pytest.warns(sw.ReliabilityWarning, match="avoid the likely states.*different modes"):
        result = sw.combine_chains([filled(space.at(chain) | {"f": None}) for chain in chains])
    assert result.diagnostics.least_overlap == 0


def test_modes_too_large_for_much_overlap_show_in_f(rng):
    states = rng.integers(20_000, size=(4, 300)) + 20_000 * np.array([[0], [0], [1], [1]])
    with pytest.warns(sw.ReliabilityWarning, match="R-hat is .* for f.*different modes"):
        result = sw.estimate_chains(states, states, log_p=np.zeros((4, 300)))
    assert np.isnan(result.diagnostics.least_overlap)


def test_one_chain_that_crosses_links_the_modes(rng):
    space = Space(np.zeros(20), np.arange(20.0))
    chains = rng.integers(10, size=(5, 400)) + 10 * np.array([[0], [0], [1], [1], [0]])
    with pytest.warns(sw.ReliabilityWarning, match="different modes"):
        sw.estimate_chains(**space.at(chains))
    chains[4, 200:] += 10
    result = sw.estimate_chains(**space.at(chains))
    assert result.diagnostics.least_overlap == pytest.approx(1)
    assert result.value == pytest.approx(9.5)
    assert "mix slowly" in result.notes[0]


def test_slow_mixing_that_the_masses_repair_is_a_note(rng):
    space = ising()
    result = sw.estimate_chains(**space.at(metropolis(space, (16, 1000), rng)))
    assert result.diagnostics.r_hat > 1.1 > result.diagnostics.r_hat_left
    assert "mix slowly (R-hat is" in str(result)
    assert covers(result, space.mean, 0.999).all()


def test_slow_mixing_that_the_masses_leave_is_a_warning(rng):
    # All chains share state 0, but each also keeps to a level of f on states of its own.
    own = (1 + np.arange(4)[:, None]) * 1000 + np.arange(400)
    states = np.where(rng.random((4, 400)) < 0.3, 0, own)
    with pytest.warns(sw.ReliabilityWarning, match="R-hat is .* for f"):
        result = sw.estimate_chains(states, (states // 1000) ** 3, p=np.where(states, 1, 1e6))
    assert result.diagnostics.least_overlap > 0.9


@quiet
def test_r_hat_is_gelman_and_rubins(rng):
    space = Space(np.zeros(50), np.arange(50.0))
    chains = rng.integers(40, size=(5, 60)) + 2 * np.arange(5)[:, None]
    within, between = chains.var(axis=1, ddof=1).mean(), chains.mean(axis=1).var(ddof=1)
    expected = np.sqrt((59 / 60 * within + between) / within)
    assert sw.estimate_chains(**space.at(chains)).diagnostics.r_hat == pytest.approx(expected)


@quiet
def test_a_warm_up_that_was_kept(rng):
    kept = runs(ising(), (40, 16, 1000), rng, start=CHEQUERED)
    assert share_saying("not yet in equilibrium when they began", kept) >= 0.95
    assert all(result.diagnostics.drift < 0 for result in kept)
    dropped = runs(ising(), (40, 16, 1000), rng, start=CHEQUERED, warm_up=500)
    assert share_saying("", dropped) <= 0.05


@quiet
def test_a_warm_up_shows_without_the_order_of_draws(rng):
    space = ising()
    chains = metropolis(space, (64, 200), rng, start=ALL_UP)
    result = sw.combine_chains([filled(space.at(chain)) for chain in chains])
    assert np.isnan(result.diagnostics.drift)
    assert share_saying("not yet in equilibrium", [result]) == 1


@pytest.mark.parametrize(("n_chains", "n_draws"), [(4, 8000), (32, 1000)])
@pytest.mark.parametrize("factor", [1.4, 1 / np.log(10), -1])
@quiet
def test_a_wrong_temperature_base_or_sign(rng, n_chains, n_draws, factor):
    results = runs(spin_glass(), (20, n_chains, n_draws), rng, log_p_factor=factor)
    assert share_saying("disagree with p", results) >= 0.9


@quiet
def test_four_chains_in_order_show_a_temperature_20_percent_off(rng):
    # Three degrees of freedom alone would miss most of these.
    results = runs(ising(), (40, 4, 6000), rng, log_p_factor=1.2)
    assert share_saying("disagree with p", results) >= 0.8


def test_rejected_moves_that_were_dropped(rng):
    space = ising()
    chains = [c[np.r_[True, c[1:] != c[:-1]]] for c in metropolis(space, (8, 10_000), rng)]
    with pytest.warns(sw.ReliabilityWarning, match="keep the repeats of rejected moves"):
        sw.estimate_chains(chains, log_p=[space.log_p[chain] for chain in chains])


def test_chains_with_the_same_seed(rng):
    space = spin_glass()
    chains = metropolis(space, (5, 3000), rng)
    assert not sw.estimate_chains(**space.at(chains)).warnings
    with pytest.warns(sw.ReliabilityWarning, match="copies of each other"):
        sw.estimate_chains(**space.at(chains[[0, 1, 2, 3, 4, 1]]))


@pytest.mark.parametrize(
    "space",
    [flat(30), heavy_tailed(300), concentrated(), Space(np.log([0.99, 0.01]), np.arange(2.0, 4))],
    ids=["flat", "heavy-tailed", "concentrated", "one rare state"],
)
@quiet
def test_independent_draws_seldom_get_a_warning(rng, space):
    shapes = [(1, 200), (4, 20), (4, 500), (64, 2), (40, 50)] * 100
    samples = (rng.choice(len(space.log_p), shape, p=space.pi) for shape in shapes)
    results = [sw.estimate_chains(**space.at(chains), threads=1) for chains in samples]
    assert share_saying("", [result for result in results if result.n_states > 1]) <= 0.01


@pytest.mark.parametrize("factor", [1, 1.2, 1 / np.log(10), -1])
@quiet
def test_the_best_fit_finds_the_factor_on_log_p(rng, factor):
    results = runs(spin_glass(n_spins=10), (100, 16, 300), rng, log_p_factor=factor)
    found = np.array([[r.diagnostics.steepness, r.diagnostics.steepness_error] for r in results])
    scores = (found[:, 0] - 1 / factor) / found[:, 1]
    assert abs(scores.mean()) < 0.5
    assert 0.7 < scores.std() < 1.4


@quiet
def test_a_temperature_20_percent_off_on_the_spin_glass(rng):
    results = runs(spin_glass(), (100, 16, 1000), rng, log_p_factor=1.2)
    assert share_saying("disagree with p", results) >= 0.85
    unwarned = [result for result in results if not result.warnings]
    assert sum("times the temperature" in str(result) for result in unwarned) >= len(unwarned) / 2


@quiet
def test_a_wrong_sign_shows_in_short_chains(rng):
    results = runs(spin_glass(), (40, 3, 500), rng, log_p_factor=-1)
    assert share_saying("disagree with p", results) >= 0.95


def test_equal_masses_show_no_temperature(rng):
    result = sw.estimate_chains(**flat(30).at(rng.integers(30, size=(4, 100))))
    assert np.isnan(result.diagnostics.steepness)


def test_an_empty_bin_of_a_histogram_is_a_note_until_it_stands_alone(rng):
    k = rng.integers(10, size=(4, 500))
    result = sw.estimate_chains(k, k[..., None] == np.arange(12), log_p=0 * k)
    assert [each.code for each in result.notes] == ["never-varied"]
    assert [each.code for each in result[11].warnings] == ["never-varied"]
    assert result[11].confidence_interval().high > 1e-3
    assert not result[0].notes


def test_a_stay_across_a_cut_does_not_determine_z(rng):
    """Points of a continuous space repeat only while the chain stays."""
    for _ in range(20):
        x = rng.normal(size=(1000, 4)).repeat(rng.geometric(0.1, 1000), axis=0)
        assert sw.estimate_chains(x, log_p=-(x**2).sum(axis=1) / 2).log_z.value == np.inf


def test_a_sampler_that_beats_the_masses_gets_a_note(rng):
    """Like a cluster move, nearly every step flips all the spins, so that f all but cancels."""
    space = spin_glass(0.5, 12)
    space = Space(np.logaddexp(space.log_p, space.log_p[::-1]), space.f[:, 1])
    states = rng.choice(4096, (8, 500), p=space.pi)
    result = sw.estimate_chains(**space.at(np.stack([states, 4095 - states], 2).reshape(8, -1)))
    assert "less-precise-than-baseline" in [note.code for note in result.notes]
