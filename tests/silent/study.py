"""The study of silent misses: runs with no warning whose 95% interval misses the exact answer.

Each other module here is a family of estimators. Its ``cells(rng)`` yields cells without end, each
a model drawn at random. `test_silent.py` runs the first few, and `benches/study_silent.py` many.
"""

import importlib
import itertools
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sumwise as sw

_MODULES = {path.stem for path in Path(__file__).parent.glob("*.py")}
FAMILIES = sorted(_MODULES - {"study", "test_silent"})


class Cell(NamedTuple):
    """A correct use. ``run(rng)`` draws afresh, and returns pairs of an estimate and its truth."""

    name: str
    run: Callable


class Rates(NamedTuple):
    """The shares of runs that were warned, and that missed in silence on the worst estimate."""

    name: str
    warned: float
    silent: float


def cells(family, n_cells):
    drawn = importlib.import_module(f"silent.{family}").cells(_seeded(family))
    return list(itertools.islice(drawn, n_cells))


def rates(cell, n_runs):
    rng, n_warned, misses = _seeded(cell.name), 0, 0
    for _ in range(n_runs):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sw.ReliabilityWarning)
            pairs = list(cell.run(rng))
        n_warned += any(estimate.warnings for estimate, _ in pairs)
        misses += np.array([silent_share(*pair) for pair in pairs])
    return Rates(cell.name, n_warned / n_runs, float(np.max(misses)) / n_runs)


def silent_share(estimate, truth):
    """The share of components that miss in silence. An undetermined one claims nothing."""
    if estimate.warnings:
        return 0.0
    low, high = estimate.confidence_interval()
    rounding = 1e-12 * np.abs(truth)
    return float(np.mean((truth + rounding < low) | (truth - rounding > high)))


def _seeded(name):
    return np.random.default_rng(zlib.crc32(name.encode()))
