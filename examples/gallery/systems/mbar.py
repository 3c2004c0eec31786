"""pymbar on draws with axes (runs, temperatures, draws), as its users would call it."""

import logging
import warnings

import numpy as np
from scipy.integrate import cumulative_trapezoid

logging.getLogger("pymbar").setLevel(logging.ERROR)  # its import prints advice


def mean_energy(energy: np.ndarray, betas: np.ndarray) -> dict[str, np.ndarray]:
    """The mean energy ("mu") and the free energies ("Delta_f") at each β, with error bars."""
    import pymbar

    flat, sizes = energy.swapaxes(0, 1).ravel(), [energy[:, 0].size] * len(betas)
    # sumwise starts from this guess too.
    guess = cumulative_trapezoid(energy.mean(axis=(0, 2)), betas, initial=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unknown solver options")
        fit = pymbar.MBAR(np.outer(betas, flat), sizes, initial_f_k=guess)
    return fit.compute_expectations(flat) | fit.compute_free_energy_differences()
