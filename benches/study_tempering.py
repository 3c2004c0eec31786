"""Coverage, gains over MBAR and warnings under parallel tempering, against exact answers.

Backs docs/methods/tempering.md. An argument sets the number of repeats.
"""

import sys
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import sumwise as sw
from harness import heading

ROOT = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(ROOT / "tests"), str(ROOT / "examples" / "gallery")]
from ladders import BETAS, glass, holds, oscillators, ring  # noqa: E402
from systems import glass as lattice  # noqa: E402

REPEATS = int(sys.argv[1]) if len(sys.argv) > 1 else 300


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: object) -> None:
    row(*cells)
    row(*["---"] * len(cells))


def shares(numbers: Iterable[float]) -> list[str]:
    return [f"{share:.0%}" for share in numbers]


def coverage(estimates: Iterable[sw.Estimate], truth: np.ndarray) -> np.ndarray:
    return np.mean([holds(estimate, truth) for estimate in estimates], axis=0)


def gains(results: Sequence[sw.TemperedEstimate], truth: np.ndarray) -> np.ndarray:
    """MBAR's squared error over ours."""
    errors = np.mean([[(e.value - truth) ** 2 for e in (r.plain, r)] for r in results], axis=0)
    return errors[0] / np.maximum(errors[1], 1e-300)


def shown(gain: float) -> str:
    return f"{float(f'{gain:.3g}'):,g}" if gain < 1e5 else f"{gain:.0e}"


def warned(results: Sequence[sw.TemperedEstimate]) -> str:
    return f"{np.mean([bool(r.warnings) for r in results]):.1%}"


def large_glass(kind: str) -> None:
    heading(f"4×4×4 spins with {kind} bonds: 8 runs × 10 temperatures × 1,000 sweeps")
    rng = np.random.default_rng(1)
    couplings, betas = lattice.couplings(kind), 1 / lattice.TEMPERATURES
    log_z, energy = lattice.exact(couplings, betas)
    results = []
    for _ in range(REPEATS):
        d = lattice.sample(couplings, betas, rng)
        results.append(sw.estimate_tempered(d.states, d.energy, energy=d.energy, betas=betas))
    entropies = (r.derive(lambda e, z: betas * e + z, with_log_z=True) for r in results)
    header("T", *lattice.TEMPERATURES)
    row("gain in the energy", *map(shown, gains(results, energy)))
    row("energy covered", *shares(coverage(results, energy)))
    row("MBAR's energy covered", *shares(coverage((r.plain for r in results), energy)))
    row("log Z covered", *shares(coverage((r.log_z for r in results), log_z)))
    row("entropy covered", *shares(coverage(entropies, betas * energy + log_z)))
    error = np.mean([(r.log_z.value - log_z) ** 2 for r in results], axis=0) ** 0.5
    row("error of log Z", *(f"{each:.1g}" for each in error))
    print(f"warned: {warned(results)}")


def small_systems() -> None:
    heading("The worst of 7 temperatures, and of the energy, magnetisation and ground state")
    rng = np.random.default_rng(1)
    at = np.sort([*BETAS, 0.45, 2.0])
    header("system", "runs × sweeps", "least gain", "averages covered", "log Z covered", "warned")
    for name, space, shape, rounded in [
        ("glass of 12", glass(), (8, 400), None),
        ("glass of 12", glass(), (4, 150), None),
        ("glass of 12", glass(), (1, 2000), None),
        ("glass of 16", glass(16), (8, 300), None),
        ("ring of 6", ring(6), (8, 200), None),
        ("glass of 12, energies to 2 decimals", glass(), (8, 400), 2),
    ]:
        f = np.column_stack([space.f, space.energy == space.energy.min()])
        energy = space.energy if rounded is None else space.energy.round(rounded)
        results = [
            space.estimate(states, f=f[states], energy=energy[states], at=at)
            for states in space.temper(rng, (REPEATS, *shape))
        ]
        mean, log_zs = space.mean(at, f), (r.log_z for r in results)
        worst = shares([coverage(results, mean).min(), coverage(log_zs, space.log_z(at)).min()])
        least = shown(gains(results, mean).min())
        row(name, "{} × {:,}".format(*shape), least, *worst, warned(results))


def misuse() -> None:
    heading("Misuse on the glass of 12, with 2,400 sweeps in all")
    rng = np.random.default_rng(1)
    space, repeats = glass(), REPEATS // 4
    header("fault", "1 run", "4 runs", "8 runs")
    shapes = [(repeats, n_runs, 2400 // n_runs) for n_runs in (1, 4, 8)]
    sound = [space.temper(rng, shape) for shape in shapes]
    for name, draws, betas in [
        ("none", sound, BETAS),
        ("stored by walker", [space.temper(rng, s, by_walker=True) for s in shapes], BETAS),
        ("every β 10% too large", sound, 1.1 * BETAS),
        ("every β 30% too large", sound, 1.3 * BETAS),
        ("two β swapped", sound, BETAS[[0, 2, 1, 3, 4]]),
    ]:
        row(name, *(warned([space.estimate(s, betas, f=None) for s in each]) for each in draws))


def reach() -> None:
    heading("Beyond a ladder of β = 1 to 1.21, for 100 oscillators: 8 runs × 300 draws")
    rng = np.random.default_rng(1)
    betas, at = [1, 1.1, 1.21], np.array([0.7, 0.8, 0.85, 0.9, 1.35, 1.45, 1.55, 1.7])
    silent, alarms = np.zeros(at.size), np.zeros(at.size)
    for _ in range(REPEATS // 2):
        energy = oscillators(rng, betas, size=100)
        for k, beta in enumerate(at):
            r = sw.estimate_tempered(energy, energy, energy=energy, betas=betas, at=beta)
            alarms[k] += bool(r.warnings)
            silent[k] += not (r.warnings or holds(r, 100 / beta))
    header("β", *at)
    row("warned", *shares(alarms / (REPEATS // 2)))
    row("missed with no warning", *shares(silent / (REPEATS // 2)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sw.ReliabilityWarning)
    large_glass("Gaussian")
    large_glass("±J")
    small_systems()
    misuse()
    reach()
