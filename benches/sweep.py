"""The estimators beside a group-by, from a thousand draws to ten million."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path
from statistics import median

import loads
import matplotlib.pyplot as plt
import numpy as np
import sumwise as sw
from harness import best_times, heading, report
from loads import Load

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "performance.png"
N_CHAINS, N_RUNS = 4, 5

# The least speed over the faster group-by, by the power of ten of the draws.
TARGETS = {
    "estimate": {3: 1, 4: 1, 5: 1.5, 6: 1.5, 7: 2.5},
    "estimate, f a function": {4: 0.7, 5: 1, 6: 1, 7: 1},
    "estimate_chains": {4: 0.7, 5: 1, 6: 1, 7: 1},
}


def cheap_f(states: np.ndarray) -> np.ndarray:
    """It costs next to nothing, so that the time is the library's."""
    return (states if states.ndim == 1 else states[:, 0]) * 1e-19


def calls(load: Load) -> dict[str, Callable[[], object]]:
    states, f, log_p = load
    chains = Load(*(column.reshape(N_CHAINS, -1, *column.shape[1:]) for column in load))
    return {
        "estimate": lambda: sw.estimate(states, f, log_p=log_p),
        "estimate, f a function": lambda: sw.estimate(states, cheap_f, log_p=log_p),
        "estimate_chains": lambda: sw.estimate_chains(chains.states, chains.f, log_p=chains.log_p),
    }


def speeds_on(name: str, power: int) -> dict[str, float]:
    """Each call's speed over the faster of polars and pyarrow."""
    n = 10**power
    load = loads.MAIN[name](n)
    peers = loads.group_bys(load)
    # A shared machine drifts within seconds, so each ratio comes from one short run.
    runs = [best_times(peers | calls(load), rounds=3) for _ in range(N_RUNS)]
    speeds = {}
    for call, targets in TARGETS.items():
        ratios = [min(times[peer] for peer in peers) / times[call] for times in runs]
        speeds[call], seconds = median(ratios), median(times[call] for times in runs)
        detail = f"from {min(ratios):.2f} to {max(ratios):.2f}; {seconds / n * 1e9:.1f} ns a draw"
        report(f"{name}: {call}", speeds[call], at_least=targets.get(power), detail=detail)
    return speeds


def draw(speeds: dict[tuple[str, int], dict[str, float]], powers: list[int], path: Path) -> None:
    figure, panels = plt.subplots(1, 3, figsize=(9, 3.6), sharey=True, layout="constrained")
    for panel, call in zip(panels, TARGETS, strict=True):
        for name, marker in zip(loads.MAIN, "os^vD", strict=True):
            line = [speeds[name, power][call] for power in powers]
            panel.loglog(10.0 ** np.array(powers), line, marker=marker, markersize=4, label=name)
        panel.axhline(1, color="0.8", linewidth=0.8, zorder=0)
        panel.set(title=call, xlabel="draws")
        panel.minorticks_off()
    ticks = [0.25, 0.5, 1, 2, 4]
    panels[0].set_yticks(ticks, [f"{tick:g}×" for tick in ticks])
    panels[0].set_ylabel("speed over the faster group-by")
    entries = panels[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--powers", type=int, nargs="+", default=[3, 4, 5, 6, 7])
    parser.add_argument("--publish", action="store_true", help="redraw the manual's picture")
    arguments = parser.parse_args()

    warnings.simplefilter("ignore", sw.ReliabilityWarning)
    found = {}
    for power in arguments.powers:
        heading(f"{10**power:,} draws: speed over the faster group-by")
        found |= {(name, power): speeds_on(name, power) for name in loads.MAIN}
    if arguments.publish:
        draw(found, sorted(arguments.powers), PICTURE)
