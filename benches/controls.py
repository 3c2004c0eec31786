"""Control variates: the default call beside one least-squares solve, and how it scales."""

import os
import subprocess
import sys
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from harness import best_times, heading, report
from sumwise import controls

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from controls_targets import DoubleWell, Mixture


def default_call(target, n):
    """The call, on stored values so that the user's functions are not timed, and its draws."""
    x = target.draw(n, np.random.default_rng(0))
    known = {"score": target.score(x), "log_p": target.log_p(x)}
    return partial(controls.estimate, x, x[:, 0].copy(), **known, rng=0), controls.Draws(x, **known)


def beside_lstsq(name, target):
    call, draws = default_call(target, 10**5)
    features = controls.Automatic().fit(draws[:8192], np.random.default_rng(0))(draws)
    solve = partial(np.linalg.lstsq, features, draws.x[:, 0])
    times = best_times({"ours": call, "lstsq": solve}, rounds=3)
    detail = f"{times['ours']:.2f} s, {features.shape[1]} features"
    report(name, times["ours"] / times["lstsq"], at_most=10, detail=detail)


def seconds_with(threads):
    """For a small call in a new process, since BLAS reads its number of threads only once."""
    script = (
        "from controls import *; call = default_call(Mixture(4, 5), 4000)[0];"
        "print(best_times({0: call})[0])"
    )
    environment = os.environ | {"OPENBLAS_NUM_THREADS": str(threads)}
    command = [sys.executable, "-c", script]
    return float(subprocess.check_output(command, env=environment, cwd=Path(__file__).parent))


def peak_bytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    heading("controls.estimate on 10⁵ draws, over one numpy.linalg.lstsq on its features")
    beside_lstsq("double well, 2 dimensions", DoubleWell(4))
    beside_lstsq("4 modes, 5 dimensions", Mixture(4, 5))

    heading("4,000 draws with a BLAS thread for each core, over the time with one thread")
    report("4 modes, 5 dimensions", seconds_with(os.cpu_count()) / seconds_with(1), at_most=1.25)

    heading("Cost of a draw at 10⁶ draws, over that at 10⁵ (double well)")
    small, large = (default_call(DoubleWell(4), n)[0] for n in (10**5, 10**6))
    times = best_times({"small": small, "large": large}, rounds=1)
    seconds = f"{times['large']:.1f} s"
    report("time", times["large"] / times["small"] / 10, at_most=1.25, detail=seconds)
    peak = peak_bytes(large)
    report("peak memory", peak / peak_bytes(small) / 10, at_most=1.25, detail=f"{peak >> 20} MiB")


if __name__ == "__main__":
    main()
