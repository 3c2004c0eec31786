"""Start-up, and the command beside polars on a large CSV. Each contender is a fresh process."""

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from harness import best_times, heading, report

N_ROWS = 10**7

POLARS = """
import sys, polars as pl
path, *state = sys.argv[1:]
rows = pl.read_csv(path, schema_overrides={"bits": pl.String})
print(len(rows.group_by(state).agg(pl.len(), pl.first("log_p"), pl.first("f"))))
"""
# The peak in getrusage would include that of the process that started this one.
WITH_PEAK = """
from sumwise.cli import main
assert main() == 0
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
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


def peak(path: Path, draws: pl.DataFrame) -> tuple[float, int]:
    """The command's peak memory in MB, and the number of states."""
    (draws.write_csv if path.suffix == ".csv" else draws.write_parquet)(path)
    *document, kib = python("-c", WITH_PEAK, *estimate(path, ["state"])).splitlines()
    return int(kib) * 1024 / 1e6, json.loads("".join(document))["n_states"]


def memory(path: Path) -> None:
    draws = power_law(2**16, 1.0, N_ROWS)
    (small, _), (large, n_few) = peak(path, draws.head(N_ROWS // 10)), peak(path, draws)
    detail = f"{large:.0f} MB against {small:.0f} MB; the file has {path.stat().st_size / 1e6:.0f}"
    report(f"{path.name}: 1e7 rows over 1e6", large / small, at_most=1.25, detail=f"{detail} MB")
    most, n_many = peak(path, power_law(10**7, 1.0, N_ROWS))
    each = 1e6 * (most - large) / (n_many - n_few)
    report(f"{path.name}: each further state", each, unit="B", detail=f"{most:.0f} MB in all")


if __name__ == "__main__":
    heading("Start-up")
    start_up()
    with tempfile.TemporaryDirectory() as folder:
        heading("The command's time over that of polars, to read and group a CSV of 1e7 rows")
        speed(Path(folder, "draws.csv"))
        if sys.platform == "linux":
            heading("The command's peak memory")
            memory(Path(folder, "draws.csv"))
            memory(Path(folder, "draws.parquet"))
