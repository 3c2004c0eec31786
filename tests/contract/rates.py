"""How often each estimator covers and warns. `benches/study_contract.py` makes many more runs."""

import warnings
import zlib

import numpy as np
import sumwise as sw
from contract.estimators import ENERGY, ESTIMATORS, SPINS, Source
from support import covers

TABLE = np.c_[ENERGY + 30, SPINS]
# Its terms cancel, or add up, only if the errors of the components are carried together.
MIX = np.r_[0.1, np.ones(12) / 12]


def quietly(name, f, seed=0, **source):
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    with warnings.catch_warnings(action="ignore", category=sw.ReliabilityWarning):
        return ESTIMATORS[name].run(Source(rng, **source), f)


def histogram(k):
    """A bin for each magnetisation that came up, however seldom."""
    up = SPINS.sum(axis=1)[k]
    return up[..., None] == np.unique(up)


def sound_rates(name, n_runs, decimals=14):
    """The shares of runs that are warned, and in which a mix of the components is covered."""
    runs = [quietly(name, TABLE.__getitem__, seed, decimals=decimals) for seed in range(n_runs)]
    truth = ESTIMATORS[name].chances @ TABLE @ MIX
    covered = [covers(run.derive(lambda m: m @ MIX), truth) for run in runs]
    return np.mean([bool(run.warnings) for run in runs]), np.mean(covered)


def histogram_warned(name, n_runs):
    return np.mean([bool(quietly(name, histogram, seed).warnings) for seed in range(n_runs)])
