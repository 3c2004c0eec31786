"""Merging, saving and loading, beside polars doing the same with a table of the same columns."""

import os
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import sumwise as sw
from harness import best_times, heading, report


def shard(states: np.ndarray) -> tuple[sw.Accumulator, pl.DataFrame]:
    draws = sw.Accumulator()
    draws.update(states, np.sin(states), log_p=np.cos(states))
    table = draws.table()
    high, low = table.hash.T
    return draws, pl.DataFrame(
        {"high": high, "low": low} | {c: table[c] for c in ("count", "log_p", "f")}
    )


def measure(n: int, folder: Path) -> None:
    heading(f"Shards of {n:,} states, half of them shared")
    (a, frame_a), (b, frame_b) = shard(np.arange(n)), shard(np.arange(n) + n // 2)
    aggregates = pl.sum("count"), pl.first("log_p"), pl.first("f")

    def write_frame() -> None:
        with open(folder / "frame", "wb") as file:
            frame_a.write_ipc(file)
            os.fsync(file.fileno())

    pairs = {
        "merge (a + b)": (
            lambda: a + b,
            lambda: pl.concat([frame_a, frame_b]).group_by("high", "low").agg(aggregates),
        ),
        "save, flushed to disk": (lambda: a.save(folder / "saved"), write_frame),
        "load, with the index": (
            lambda: sw.Accumulator.load(folder / "saved"),
            lambda: pl.read_ipc((folder / "frame").read_bytes()).unique(["high", "low"]),
        ),
    }
    for name, (ours, peer) in pairs.items():
        times = best_times({"ours": ours, "polars": peer}, rounds=3)
        detail = f"{times['polars'] / times['ours']:.1f}× the speed of polars"
        report(name, times["ours"] / n * 1e9, unit="ns/state", detail=detail)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for size in (10**6, 10**7):
            measure(size, Path(name))
