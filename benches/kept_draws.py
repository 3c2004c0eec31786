"""What `keep_draws=True` adds to a call, and what the answers then cost beside that call."""

from functools import partial

import numpy as np
import sumwise as sw
from harness import best_times, heading, report

BETAS = np.array([0.7, 0.8, 0.9, 1.0])


def calls(n: int) -> dict[str, partial[sw.StateEstimate]]:
    """Each estimator on n draws of 24 independent spins."""
    rng, fields = np.random.default_rng(0), np.linspace(1, 3, 24)
    chances = 1 / (1 + np.exp(BETAS[:, None, None] * fields))
    spins = (rng.random((8, 4, n // 32, 24)) < chances).astype(np.int8)
    chains = (rng.random((8, n // 8, 24)) < chances[-1]).astype(np.int8)
    rows, at = chains.reshape(-1, 24), {"betas": BETAS, "at": 1.0}
    return {
        "estimate": partial(sw.estimate, rows, rows.sum(-1), log_p=-(rows @ fields)),
        "estimate_chains": partial(
            sw.estimate_chains, chains, chains.sum(-1), log_p=-(chains @ fields)
        ),
        "estimate_tempered": partial(
            sw.estimate_tempered, spins, spins.sum(-1), energy=spins @ fields, **at
        ),
    }


def main() -> None:
    for n in (10**4, 10**5, 10**6):
        heading(f"{n:,} draws")
        for name, call in calls(n).items():
            call = partial(call, threads=1)
            draws, f = call(keep_draws=True).draws, call.args[1]
            contenders = {"without": call, "with": partial(call, keep_draws=True)}
            contenders["quantile"] = partial(draws.quantile, f, 0.9)
            contenders["top"] = draws.top
            times = best_times(contenders)
            ratios = {key: time / times["without"] for key, time in times.items()}
            detail = f"then a quantile {ratios['quantile']:.2g}×, the top ten {ratios['top']:.2g}×"
            report(f"{name} with keep_draws", ratios["with"], at_most=1.5, detail=detail)


if __name__ == "__main__":
    main()
