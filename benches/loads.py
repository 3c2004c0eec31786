"""The draws that the speed benchmarks share, and the peers' group-bys on them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

N = 10**7


class Load(NamedTuple):
    states: np.ndarray
    f: np.ndarray
    log_p: np.ndarray


def _from_ranks(ranks: np.ndarray, exponent: float) -> Load:
    states = (ranks.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)).view(np.int64)
    return Load(states, np.sin(ranks), -exponent * np.log(ranks + 1.0))


def _zipf_ranks(n_possible: int, exponent: float, n: int) -> np.ndarray:
    cumulative = np.cumsum(np.arange(1.0, n_possible + 1) ** -exponent)
    return np.searchsorted(cumulative, np.random.default_rng(0).random(n) * cumulative[-1])


def flat(n_possible: int, n: int = N) -> Load:
    return _from_ranks(np.random.default_rng(0).integers(n_possible, size=n), 0.0)


def zipf(n: int = N) -> Load:
    """About a million distinct states in ten million draws."""
    return _from_ranks(_zipf_ranks(5_000_000, 1.1, n), 1.1)


def rows(size: int = 64, n: int = N) -> Load:
    """Rows of int8 spins, drawn by Zipf's law from a million."""
    ranks = _zipf_ranks(min(10**6, n // 10), 1.1, n)
    spins = (
        2 * np.random.default_rng(1).integers(2, size=(ranks.max() + 1, size), dtype=np.int8) - 1
    )
    return _from_ranks(ranks, 1.1)._replace(states=spins[ranks])


MAIN: dict[str, Callable[[int], Load]] = {
    "1,000 states": partial(flat, 1000),
    "Zipf": zipf,
    "9 million states": partial(flat, 9_000_000),
    "no repeats": partial(flat, 2**62),
    "64-byte rows": partial(rows, 64),
}


def _table(load: Load) -> pa.Table:
    states = load.states
    if states.ndim == 2:
        kind = pa.binary(states.shape[1])
        key = pa.Array.from_buffers(kind, len(states), [None, pa.py_buffer(states)])
    else:
        key = pa.array(states)
    return pa.table({"state": key, "log_p": load.log_p, "f": load.f})


def group_bys(load: Load) -> dict[str, Callable[[], object]]:
    """Count, first log p and first f by state, on tables that are already in each peer's form."""
    table = _table(load)
    frame = pl.from_arrow(table)
    # pyarrow's "first" runs on one thread, and its "one" gives the same values on all.
    aggregates = [([], "count_all"), ("log_p", "one"), ("f", "one")]
    return {
        "polars": lambda: frame.group_by("state").agg(pl.len(), pl.first("log_p"), pl.first("f")),
        "pyarrow": lambda: table.group_by("state").aggregate(aggregates),
    }


def other_group_bys(load: Load) -> dict[str, Callable[[], object]]:
    """The same in DuckDB and pandas."""
    table = _table(load)
    database = duckdb.connect()
    database.register("arrow", table)
    database.execute("create table draws as select * from arrow")
    query = "select state, count(*), first(log_p), first(f) from draws group by state"
    rows = table.to_pandas(types_mapper=pd.ArrowDtype if load.states.ndim == 2 else None)
    columns = {"count": ("f", "size"), "log_p": ("log_p", "first"), "f": ("f", "first")}
    return {
        "DuckDB": lambda: database.sql(query).to_arrow_table(),
        "pandas": lambda: rows.groupby("state", sort=False).agg(**columns),
    }
