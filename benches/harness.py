"""Timing and reporting for the benchmarks. Every target is a ratio to a peer in the same run."""

import gc
import time
from collections.abc import Callable, Mapping

# A short call is repeated for this many seconds in each turn, as it is in a user's loop.
TURN = 0.02


def best_times(contenders: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Each contender's least time in seconds. They take turns, so that all meet the same noise."""
    best = dict.fromkeys(contenders, float("inf"))
    for _ in range(rounds):
        gc.collect()
        for name, run in contenders.items():
            end_of_turn = time.perf_counter() + TURN
            while (start := time.perf_counter()) < end_of_turn:
                result = run()
                best[name] = min(best[name], time.perf_counter() - start)
                del result
    return best


def heading(title: str) -> None:
    """Start a section of the report."""
    print(f"\n{title}\n{'-' * len(title)}", flush=True)


def report(
    what: str,
    figure: float,
    *,
    at_least: float | None = None,
    at_most: float | None = None,
    unit: str = "×",
    detail: str = "",
) -> None:
    """Print one figure, and whether it meets its target if it has one."""
    verdict = ""
    if at_least is not None:
        verdict = f"≥ {at_least:g}: {'met' if figure >= at_least else 'MISSED'}"
    if at_most is not None:
        verdict = f"≤ {at_most:g}: {'met' if figure <= at_most else 'MISSED'}"
    print(f"{what:<52}{figure:>9.3g} {unit:<8}{verdict:<16}{detail}".rstrip(), flush=True)
