"""pymbar on draws with axes (runs, temperatures, draws), as its manual says to call it."""

import functools
import importlib
import logging
import sys
import warnings
from types import ModuleType

import numpy as np
from scipy.integrate import cumulative_trapezoid


@functools.cache
def library() -> ModuleType:
    """pymbar without JAX, which would compile again for each number of draws that thinning left."""
    logging.getLogger("pymbar").setLevel(logging.ERROR)  # its import prints advice
    jax, sys.modules["jax"] = sys.modules.get("jax"), None
    try:
        return importlib.import_module("pymbar")
    finally:
        del sys.modules["jax"]
        sys.modules.update({"jax": jax} if jax else {})


def uncorrelated(runs: np.ndarray) -> np.ndarray:
    """One temperature's energies, a statistical inefficiency apart within each run."""
    timeseries = library().timeseries
    inefficiency = timeseries.statistical_inefficiency_multiple(list(runs), fast=True)
    return runs[:, timeseries.subsample_correlated_data(runs[0], g=inefficiency)].ravel()


def mean_energy(
    energy: np.ndarray, betas: np.ndarray, subsample: bool = True
) -> dict[str, np.ndarray]:
    """The mean energy ("mu") and the free energies ("Delta_f") at each β, with error bars.

    Without ``subsample`` pymbar gets every draw, so it is slower and its error bars are too small.
    """
    kept = [uncorrelated(runs) if subsample else runs.ravel() for runs in energy.swapaxes(0, 1)]
    flat = np.concatenate(kept)
    # sumwise starts from this guess too.
    guess = cumulative_trapezoid(energy.mean(axis=(0, 2)), betas, initial=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unknown solver options")
        fit = library().MBAR(np.outer(betas, flat), list(map(len, kept)), initial_f_k=guess)
    return fit.compute_expectations(flat) | fit.compute_free_energy_differences()
