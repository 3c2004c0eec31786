"""Gain and coverage of draws from a proposal: the tables in docs/proposals.md."""

import sys
import warnings
from pathlib import Path

import numpy as np
import sumwise as sw
from scipy import stats

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
import annual_loss_of_load as grid
from gallery import rts79
from models import Space, filled, heavy_tailed
from support import covers

REPEATS = 400


def row(name: str, results: list[sw.StateEstimate], truth: float) -> np.ndarray:
    """Prints a row, and returns the squared errors of ordinary importance sampling and of ours."""
    errors = np.mean([[(r.value - truth) ** 2 for r in (r.plain, r)] for r in results], axis=0)
    hits = np.array([covers(result, truth) for result in results])
    warned = np.array([bool(result.warnings) for result in results])
    shares = [f"{np.mean(flags):.1%}" for flags in (hits, warned, ~hits & ~warned)]
    cells = [name, f"{results[0].n_draws:,}", f"{errors[0] / errors[1]:.3g}", *shares]
    print("|", " | ".join(cells), "|", flush=True)
    return errors


def discrete(rng: np.random.Generator) -> None:
    q = heavy_tailed()
    p = Space(1.2 * q.log_p + 0.3 * np.cos(np.arange(len(q.f))), q.f)
    for name, known, cap in [
        ("heavy tail, no normaliser known", {}, None),
        ("the same, `max_states=100`", {}, 100),
        ("the same, both known", {"log_z": p.log_z, "log_z_q": q.log_z}, None),
    ]:
        results = []
        for _ in range(REPEATS):
            draws = q.draw_counts(10_000, rng)
            draws |= {"log_q": draws["log_p"], "log_p": p.log_p[draws["states"]]}
            results.append(filled(draws, max_states=cap).estimate(**known))
        row(name, results, p.mean)


def rare_failure(rng: np.random.Generator) -> None:
    truth, results = stats.binom.sf(7, 40, 0.02), []
    for _ in range(REPEATS):
        failed = rng.random((4000, 40)) < 0.2
        k = failed.sum(axis=1)
        log_p, log_q = (k * np.log(c) + (40 - k) * np.log1p(-c) for c in (0.02, 0.2))
        results.append(sw.estimate(failed, k >= 8, log_p=log_p, log_q=log_q, log_z=0, log_z_q=0))
    row(f"8 of 40 parts fail, a chance of {truth:.1e}", results, truth)


def tails(rng: np.random.Generator) -> None:
    for name, p, q in [
        ("x² under Student's t₅, from a normal", stats.t(5), stats.norm()),
        ("x² under a normal, from t₅", stats.norm(), stats.t(5)),
    ]:
        results = []
        for _ in range(REPEATS // 2):
            x = q.rvs(10_000, random_state=rng)
            results.append(sw.estimate(x, x**2, log_p=p.logpdf(x), log_q=q.logpdf(x)))
        row(name, results, p.var())


def power_grid(rng: np.random.Generator) -> None:
    errors = row(
        "RTS-79, loss of load over a year", [grid.estimate(rng) for _ in range(REPEATS)], grid.EXACT
    )
    # Two hours both lose load if the one with the lesser load does.
    n = len(grid.LOADS)
    second_moment = rts79.exact_loss_chance(grid.LOADS) @ (2 * (n - np.arange(n)) - 1) / n**2
    plain = (second_moment - grid.EXACT**2) / (grid.N_PILOT + grid.N_MAIN)
    print(
        "RTS-79, gain over plain draws of the tilt alone and with sumwise:",
        (plain / errors).round(),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", sw.ReliabilityWarning)
    print("| case | N | gain | covered | warned | silent misses |")
    for study in (discrete, rare_failure, tails, power_grid):
        study(np.random.default_rng(0))
