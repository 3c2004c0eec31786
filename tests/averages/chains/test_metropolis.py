"""Bias, coverage, gains and false alarms on Metropolis chains, against enumeration."""

from functools import cache

import numpy as np
import pytest
from metropolis import gains, runs, spin_glass
from models import ising
from support import assert_unbiased, covers

pytestmark = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")

REPEATS = 400
CASES = [(model, *shape) for model in (ising, spin_glass) for shape in [(4, 4000), (16, 1000)]]
every_case = pytest.mark.parametrize(("model", "n_chains", "n_draws"), CASES)


@cache
def repeated(model, n_chains, n_draws):
    return runs(model(), (REPEATS, n_chains, n_draws), np.random.default_rng(0))


@every_case
def test_no_bias(model, n_chains, n_draws):
    results, log_z = repeated(model, n_chains, n_draws), model().log_z
    assert_unbiased([result.value for result in results], model().mean)
    assert_unbiased([np.exp(log_z - result.log_z.value) for result in results], 1)


@every_case
def test_coverage(model, n_chains, n_draws):
    results, mean, log_z = repeated(model, n_chains, n_draws), model().mean, model().log_z
    assert np.mean([covers(result, mean) for result in results], axis=0).min() >= 0.92
    assert np.mean([covers(result.log_z, log_z) for result in results]) >= 0.92
    # The energy only: four chains see too few switches of phase for the plain magnetisation.
    assert np.mean([covers(result.plain, mean)[0] for result in results]) >= 0.92


@every_case
def test_error_bars_are_not_needlessly_wide(model, n_chains, n_draws):
    results = repeated(model, n_chains, n_draws)
    for estimates in (results, [result.log_z for result in results]):
        spread = np.std([estimate.value for estimate in estimates], axis=0)
        typical = np.median([estimate.standard_error for estimate in estimates], axis=0)
        assert np.all(typical < 1.5 * spread)


@every_case
def test_gains(model, n_chains, n_draws):
    energy, magnetisation = gains(repeated(model, n_chains, n_draws), model().mean)
    assert energy > 1.5
    assert magnetisation > (100 if model is ising else 3)


@every_case
def test_chains_in_equilibrium_seldom_get_a_warning(model, n_chains, n_draws):
    share = np.mean([bool(result.warnings) for result in repeated(model, n_chains, n_draws)])
    # In a few runs, one of four Ising chains alone finds the other phase.
    assert share <= (0.08 if (model, n_chains) == (ising, 4) else 0.01)


def test_gains_grow_with_the_run(rng):
    energy, magnetisation = gains(runs(ising(), (60, 32, 5000), rng), ising().mean)
    assert energy > 2
    assert magnetisation > 350


def test_one_chain_in_blocks(rng):
    space = spin_glass()
    results, mean, log_z = runs(space, (300, 1, 10_000), rng), space.mean, space.log_z
    assert_unbiased([result.value for result in results], mean)
    assert np.mean([covers(result, mean) for result in results], axis=0).min() >= 0.92
    assert np.mean([covers(result.log_z, log_z) for result in results]) >= 0.92
