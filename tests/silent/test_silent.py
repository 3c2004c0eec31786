"""A quick slice of the study, with bounds that allow for the chance in so few runs."""

import numpy as np
import pytest
from scipy import stats
from silent import study

N_CELLS, N_RUNS = 8, 40


def most(share, n_runs):
    """What a true share reaches once in a thousand studies."""
    return stats.binom.isf(1e-3, n_runs, share) / n_runs


@pytest.mark.parametrize("family", study.FAMILIES)
def test_correct_use_seldom_misses_in_silence_and_is_seldom_warned(family):
    found = [study.rates(cell, N_RUNS) for cell in study.cells(family, N_CELLS)]
    assert [each for each in found if each.silent > most(0.08, N_RUNS)] == []
    assert np.mean([each.silent for each in found]) <= most(0.06, N_CELLS * N_RUNS), found
    assert np.mean([each.warned for each in found]) <= most(0.01, N_CELLS * N_RUNS), found
