"""The command's start-up, speed beside polars, and memory. Each contender is a fresh process."""

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
import polars as pl
import pyarrow as pa
from harness import best_times, heading, report
from pyarrow import feather

N_ROWS = 10**7

POLARS = """
import sys, polars as pl
path, *state = sys.argv[1:]
rows = pl.read_csv(path, schema_overrides={"bits": pl.String})
print(len(rows.group_by(state).agg(pl.len(), pl.first("log_p"), pl.first("f"))))
"""
# The peak in getrusage would include that of the process that started this one.
MEASURED = """
import time
from sumwise.cli import main
assert main() == 0
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
print(time.process_time())
"""


def python(*arguments: object) -> str:
    return subprocess.check_output([sys.executable, *map(str, arguments)], text=True)


def estimate(path: Path, state: list[str]) -> list[object]:
    return ["estimate", path, "--state", ",".join(state), "--log-p", "log_p", "--f", "f", "--json"]


def power_law(n_states: int, exponent: float, n_rows: int) -> pl.DataFrame:
    """Draws of the states 0, 1, 2, ..., with log p and f to full precision."""
    p = np.arange(1, n_states + 1) ** -exponent
    k = np.random.default_rng(0).choice(n_states, n_rows, p=p / p.sum())
    return pl.DataFrame({"state": k, "log_p": np.log(p[k]), "f": np.sin(k)})


def start_up() -> None:
    imports = {name: partial(python, "-c", f"import {name}") for name in ("sumwise", "numpy")}
    ours, theirs = best_times(imports, rounds=15).values()
    detail = f"{1e3 * ours:.0f} ms against {1e3 * theirs:.0f} ms"
    report("import sumwise over import numpy", ours / theirs, at_most=1.5, detail=detail)


def against_polars(title: str, path: Path, draws: pl.DataFrame) -> None:
    draws.write_csv(path)
    state = draws.drop("log_p", "f").columns
    runs = {
        "sumwise": partial(python, "-m", "sumwise", *estimate(path, state)),
        "polars": partial(python, "-c", POLARS, path, *state),
    }
    n_states = json.loads(runs["sumwise"]())["n_states"]
    assert n_states == int(runs["polars"]())
    ours, theirs = best_times(runs, rounds=3).values()
    size = f"{path.stat().st_size / 1e6:.0f} MB, {n_states:,} states"
    report(title, ours / theirs, at_most=1.5, detail=f"{ours:.2f} s against {theirs:.2f} s; {size}")


def speed(path: Path) -> None:
    against_polars("integer states, many", path, power_law(10**7, 1.0, N_ROWS))
    draws = power_law(2**16, 1.0, N_ROWS)
    against_polars("integer states, few", path, draws)
    bits = pl.Series([f"{k * 0x9E3779B1 % 2**32:032b}" for k in range(2**16)])
    as_bits = draws.with_columns(bits=bits.gather(draws["state"]))
    against_polars("strings of 32 bits", path, as_bits.drop("state"))
    spins = {f"s{j}": (pl.col("state") // 2**j % 2 * 2 - 1).cast(pl.Int8) for j in range(16)}
    against_polars("16 columns of spins", path, draws.with_columns(**spins).drop("state"))


def write_hdf5(draws: pl.DataFrame, path: Path) -> None:
    with h5py.File(path, "w") as file:
        file.update({column.name: column.to_numpy() for column in draws})


def write_zstd(draws: pl.DataFrame, path: Path) -> None:
    with pa.output_stream(path, compression="zstd") as stream:
        draws.write_csv(stream)


WRITERS = {
    "CSV": pl.DataFrame.write_csv,
    "CSV in zstd": write_zstd,
    "JSON Lines": pl.DataFrame.write_ndjson,
    "Parquet": pl.DataFrame.write_parquet,
    "Arrow": lambda draws, path: feather.write_feather(draws.to_arrow(), path),
    "HDF5": write_hdf5,
}


class Run(NamedTuple):
    megabytes: float
    seconds: float
    document: dict


def measured(path: Path, *flags: str) -> Run:
    """The command's peak memory, its processor time and its result."""
    output = python("-c", MEASURED, *estimate(path, ["state"]), *flags)
    *document, kib, seconds = output.splitlines()
    return Run(int(kib) * 1024 / 1e6, float(seconds), json.loads("".join(document)))


def formats(path: Path) -> None:
    draws, csv = power_law(2**16, 1.0, 4 * 10**6), None
    for name, write in WRITERS.items():
        write(draws.head(10**6), path)
        small = measured(path)
        write(draws, path)
        large = measured(path)
        csv = csv or large
        assert large.document == csv.document
        detail = (
            f"{large.megabytes:.0f} MB, for a file of {path.stat().st_size / 1e6:.0f}; "
            f"{large.seconds / csv.seconds:.1f} times the processor time of CSV"
        )
        report(name, large.megabytes / small.megabytes, at_most=1.25, detail=detail)


def many_states(path: Path) -> None:
    power_law(10**7, 0.0, 7 * 10**6).write_parquet(path)
    independent, chain = measured(path), measured(path, "--chain-per-file")
    detail = (
        f"{chain.megabytes:.0f} MB against {independent.megabytes:.0f} MB; "
        f"{chain.document['n_states']:,} states"
    )
    ratio = chain.megabytes / independent.megabytes
    report("one chain over the same rows as independent draws", ratio, at_most=2, detail=detail)


def refusal(path: Path) -> None:
    def refuse() -> None:
        line = [sys.executable, "-m", "sumwise", *map(str, estimate(path, ["state"]))]
        assert subprocess.run(line, capture_output=True).returncode == 1

    path.write_text(json.dumps({f"{k:024b}": k for k in range(2 * 10**6)}))
    for title, seconds in best_times({"a JSON document of 70 MB": refuse}, rounds=2).items():
        report(title, seconds, at_most=1, unit="s")


def growth(path: Path) -> None:
    def chains(n_chains: int) -> float:
        rows = power_law(16, 1.0, 20 * n_chains)
        rows.with_columns(chain=np.arange(len(rows)) % n_chains).write_csv(path)
        return measured(path, "--chain", "chain", "--skip", "10%").seconds

    def columns(write: object, n_columns: int) -> float:
        spins = np.random.default_rng(0).integers(0, 2, (2000, n_columns))
        write(pl.DataFrame(spins).with_columns(state=0, log_p=0.0, f=0.0), path)
        return measured(path, "--state", "column_*").seconds

    runs = {"--skip 10% on interleaved chains, from 1e4": (chains, 10**4)}
    for name in ("JSON Lines", "Parquet", "Arrow"):
        runs[f"{name}, from 500 columns"] = partial(columns, WRITERS[name]), 500
    for title, (seconds, size) in runs.items():
        small, large = seconds(size), seconds(10 * size)
        report(title, large / small, at_most=12, detail=f"{small:.2f} s and {large:.2f} s")


if __name__ == "__main__":
    heading("Start-up")
    start_up()
    with tempfile.TemporaryDirectory() as folder:
        heading("The command's time over that of polars, to read and group a CSV of 1e7 rows")
        speed(Path(folder, "draws.csv"))
        heading("The time to a refusal")
        refusal(Path(folder, "refused"))
        if sys.platform == "linux":
            heading("The command's peak memory on 4e6 rows over that on 1e6")
            formats(Path(folder, "draws"))
            heading("The command's processor time for a job ten times as large")
            growth(Path(folder, "draws"))
            heading("The command's peak memory on many states")
            many_states(Path(folder, "draws"))
