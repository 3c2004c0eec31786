"""What was never drawn: outcomes that did not come up, and lists of states that pose as draws."""

import numpy as np
import pytest
import sumwise as sw
from models import Space, bit_rows, filled, flat, heavy_tailed, ring
from support import covers

quiet = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")


@pytest.mark.parametrize("settings", [{}, {"max_states": 9}, {"compress": True}, {"noisy": True}])
@pytest.mark.parametrize(("outcome", "ends"), [(False, (0, 3e-4)), (True, (1 - 3e-4, 1))])
def test_an_outcome_that_never_came_up_may_still_have_a_chance(settings, outcome, ends, rng):
    draws = flat(45_000).draw(10_000, rng) | {"f": np.full(10_000, outcome)}
    with pytest.warns(sw.ReliabilityWarning, match=f"f never varied from {outcome:d}"):
        result = filled(draws, **settings).estimate()
    assert result.missing_mass > 0.75
    assert result.confidence_interval() == pytest.approx(ends, abs=1e-6)
    assert result.plain.confidence_interval() == pytest.approx(ends, abs=1e-6)


def test_the_warning_names_the_component(rng):
    draws = heavy_tailed().draw(1000, rng)
    with pytest.warns(sw.ReliabilityWarning, match="^'failed' never varied"):
        result = sw.estimate(**draws | {"f": {"cost": draws["f"], "failed": np.zeros(1000)}})
    assert result["failed"].confidence_interval(0.99).high == pytest.approx(1 - 0.01**0.001)


def test_nothing_is_in_doubt_once_all_the_mass_is_seen(rng):
    space = flat(5)
    result = sw.estimate(**space.draw(500, rng) | {"f": np.zeros(500)}, log_z=space.log_z)
    assert result.confidence_interval() == (0, 0)
    # A noisy f could still differ within a state.
    with pytest.warns(sw.ReliabilityWarning, match="never varied"):
        sw.estimate(**space.draw(500, rng) | {"f": np.zeros(500)}, log_z=space.log_z, noisy=True)


@pytest.mark.parametrize("expected", [1, 3, 5, 7, 12])
@quiet
def test_rare_outcomes_are_covered(expected, rng):
    space = Space(np.zeros(2000), np.arange(2000) < 4 * expected)
    results = [sw.estimate(**space.draw_counts(500, rng)) for _ in range(400)]
    assert np.mean([covers(result, space.mean) for result in results]) >= 0.93


@pytest.mark.parametrize(("n_spins", "n"), [(4, 200), (3, 60), (5, 500), (6, 3000)])
@quiet
def test_small_rings_are_covered(n_spins, n, rng):
    space = ring(n_spins, 0.5)
    results = [sw.estimate(**space.draw_counts(n, rng)) for _ in range(600)]
    assert np.mean([covers(result, space.mean) for result in results]) >= 0.93


@pytest.mark.parametrize("states", [bit_rows(8), 2.0 * bit_rows(8) - 1, np.arange(256)])
def test_a_list_of_every_state_is_not_taken_for_draws(states):
    space = ring(8, 2.0)
    with pytest.warns(sw.ReliabilityWarning, match="a list of states.*counts"):
        sw.estimate(states, space.f, log_p=space.log_p)


def test_uneven_masses_alone_do_not_show_a_list_of_states(rng):
    spins = rng.random((1000, 60)) < 0.3
    log_p = np.log(np.where(spins, 0.3, 0.7)).sum(axis=1)
    # Were these all the states, the likeliest would have been drawn dozens of times.
    assert 1000 * np.exp(log_p.max() - np.logaddexp.reduce(log_p)) > 50
    assert covers(sw.estimate(spins, spins.sum(axis=1), log_p=log_p), 18, 0.999)
