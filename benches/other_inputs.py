"""Single draws, strings, token lists, wide rows and a wide f, each beside a peer."""

from collections.abc import Callable
from functools import partial

import loads
import numpy as np
import polars as pl
import sumwise as sw
from harness import best_times, heading, report

N = 10**6


class DictAccumulator:
    """What a user would write for single draws, with the checks that sumwise makes."""

    def __init__(self) -> None:
        self.table: dict[object, list] = {}

    def add(self, state: object, f: float, *, log_p: float) -> None:
        row = self.table.get(state)
        if row is None:
            if log_p - log_p != 0 or f - f != 0:
                raise ValueError("not finite")
            self.table[state] = [1, log_p, f]
        elif abs(row[1] - log_p) <= 1e-4 and abs(row[2] - f) <= 1e-4 * abs(f):
            row[0] += 1
        else:
            raise ValueError("disagrees")


def versus(
    what: str, ours: Callable, peer_name: str, peer: Callable, n: int, target: float | None = None
) -> None:
    times = best_times({"ours": ours, "peer": peer}, rounds=3)
    detail = f"{times['ours'] / n * 1e9:.0f} ns a draw against {times['peer'] / n * 1e9:.0f}"
    report(
        f"{what}, speed over {peer_name}",
        times["peer"] / times["ours"],
        at_least=target,
        detail=detail,
    )


def single_draws() -> None:
    def feed(make: Callable, draws: list[tuple]) -> object:
        accumulator = make()
        for state, f, log_p in draws:
            accumulator.add(state, f, log_p=log_p)
        return accumulator

    heading("add, one draw at a time")
    for name, load in [("1,000 states", loads.flat(1000, N)), ("Zipf", loads.zipf(N))]:
        draws = list(zip(*(column.tolist() for column in load), strict=True))
        ours, peer = partial(feed, sw.Accumulator, draws), partial(feed, DictAccumulator, draws)
        versus(name, ours, "a dict", peer, N, target=1)


def other_states() -> None:
    def update(states: object, f: np.ndarray, log_p: np.ndarray) -> sw.Accumulator:
        draws = sw.Accumulator()
        draws.update(states, f, log_p=log_p)
        return draws

    def group_by(states: object, f: np.ndarray, log_p: np.ndarray) -> pl.DataFrame:
        frame = pl.DataFrame({"state": states, "f": f, "log_p": log_p})
        return frame.group_by("state").agg(pl.len(), pl.first("log_p"), pl.first("f"))

    heading("Other input. Both sides start from the same objects.")
    integers, f, log_p = loads.zipf(N)
    strings = [f"state {integer:x}" for integer in integers.tolist()]
    tokens = [[(i >> 5 * k) % 50_000 for k in range(4 + i % 8)] for i in integers.tolist()]
    cases = {
        "strings in a list": (strings, f, log_p),
        "strings in a NumPy array": (np.array(strings), f, log_p),
        "strings in a polars column": (pl.Series(strings), f, log_p),
        "token lists": (tokens, f, log_p),
        "an f of 100 components": (integers, np.outer(f, np.arange(100.0)), log_p),
    }
    for name, arguments in cases.items():
        versus(name, partial(update, *arguments), "polars", partial(group_by, *arguments), N)
    wide = loads.rows(1000, N // 2)
    versus(
        "rows of 1,000 spins",
        partial(update, *wide),
        "polars",
        loads.group_bys(wide)["polars"],
        N // 2,
    )


if __name__ == "__main__":
    single_draws()
    other_states()
