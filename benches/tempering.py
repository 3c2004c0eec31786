"""`estimate_tempered` beside pymbar on 10⁶ draws at 16 temperatures, with error bars. Linux only.

Each gives the mean energy and log Z at every temperature, in a process of its own, so that the
peak of memory is its own. The peak leaves out the draws, which both are given. pymbar first thins
them, as its manual advises.
"""

import multiprocessing
import sys
import time
from pathlib import Path

import numpy as np
import sumwise as sw
from harness import heading, report
from memory import resident, start_measuring

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "examples" / "gallery"))
from systems import glass, mbar

SHAPE = (8, 16, 7813)


def ours(states: np.ndarray | None, energy: np.ndarray, betas: np.ndarray) -> np.ndarray:
    return sw.estimate_tempered(states, energy, energy=energy, betas=betas, threads=1).plain.value


def theirs(states: np.ndarray, energy: np.ndarray, betas: np.ndarray) -> np.ndarray:
    return np.asarray(mbar.mean_energy(energy, betas)["mu"])


def measured(contender, states, energy, betas) -> tuple[float, int]:
    """The CPU seconds and the bytes at the peak."""
    contender(states[..., :200], energy[..., :200], betas)  # imports stay out of the figures
    before, start = start_measuring(), time.process_time()
    contender(states, energy, betas)
    return time.process_time() - start, resident("VmHWM") - before


def compare(title: str, *draws: np.ndarray) -> None:
    heading(title)
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        found, expected = (pool.apply(measured, (each, *draws)) for each in (ours, theirs))
    (seconds, peak), (their_seconds, their_peak) = found, expected
    detail = f"{seconds:.2f} s beside {their_seconds:.1f} s"
    report("speed, over pymbar's", their_seconds / seconds, at_least=10, detail=detail)
    detail = f"{peak / 1e6:.0f} MB beside {their_peak / 1e6:,.0f} MB"
    report("memory, over pymbar's", peak / their_peak, at_most=0.25, detail=detail)
    states, energy, betas = draws[0][..., ::50], draws[1][..., ::50], draws[2]
    unthinned = mbar.mean_energy(energy, betas, subsample=False)["mu"]
    difference = np.abs(ours(states, energy, betas) / unthinned - 1).max()
    report("MBAR's means, relative difference", difference, at_most=1e-8, unit="")


def long_ladders(rng: np.random.Generator) -> None:
    heading("from 100 to 1,000 temperatures, with 400 draws at each and no states")
    for title, sizes in [("the same system", (100, 100)), ("the same overlaps", (10**4, 10**6))]:
        seconds = []
        for n_betas, size in zip((100, 1000), sizes, strict=True):
            betas = np.geomspace(1, 2, n_betas)
            energy, start = (
                rng.gamma(size, 1 / betas[:, None], (8, n_betas, 50)),
                time.process_time(),
            )
            ours(None, energy, betas)
            seconds.append(time.process_time() - start)
        detail = "{:.2f} s, then {:.2f} s".format(*seconds)
        report(f"growth in time, with {title}", seconds[1] / seconds[0], at_most=15, detail=detail)


if __name__ == "__main__":
    rng, betas = np.random.default_rng(0), 1 / np.geomspace(0.3, 2, SHAPE[1])
    draws = glass.sample(glass.couplings(), betas, rng, SHAPE[0], SHAPE[2])
    compare("a 64-spin glass", draws.states, draws.energy, betas)
    energy = rng.gamma(64, 1 / betas[:, None], SHAPE)
    compare("64 oscillators, where no state repeats", energy, energy, betas)
    long_ladders(rng)
