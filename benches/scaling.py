"""Every estimator at a usual size, and at ten times it along each axis in turn. Linux only.

Ten times any axis is at most ten times the job, so time or memory that grows much more is flagged.
Arguments choose the jobs whose names start with them. A new estimator joins with one function.
"""

import contextlib
import io
import json
import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import sumwise as sw
from harness import heading, report
from memory import resident, start_measuring
from scipy import special, stats
from sumwise import cli, controls, sums

# Ten times, with room for a logarithm and for leaving the caches.
MOST_GROWTH = 20
# Less than this is noise.
LEAST_SECONDS, LEAST_BYTES = 0.002, 4e6
MOST_SECONDS, MOST_BYTES = 60, 3e9
JOBS = {}
rng = np.random.default_rng(0)


def job(name, **usual):
    """The function gets the sizes and makes the input, and returns the call to measure."""

    def register(prepare):
        JOBS[name] = prepare, usual
        return prepare

    return register


def drawn(shape, states, components=1):
    """States of a geometric distribution with about so many of them, f, and log p."""
    k = rng.geometric(5 / (states + 5), shape)
    return k, np.cos(k[..., None] + np.arange(components)), k * np.log1p(-5 / (states + 5))


@job("estimate", draws=10**5, states=10**4, components=4)
def independent(draws, states, components, **options):
    k, f, log_p = drawn(draws, states, components)
    return partial(sw.estimate, k, f, log_p=log_p, **options)


job("estimate, noisy", draws=10**5, states=10**3, components=4)(partial(independent, noisy=True))


@job("estimate, proposal", draws=10**5, states=10**4, components=4)
def proposal(draws, states, components):
    k, f, log_q = drawn(draws, states, components)
    return partial(sw.estimate, k, f, log_p=1.2 * log_q, log_q=log_q)


@job("Accumulator", batches=100, draws=1000, cap=2000, merged=4)
def accumulator(batches, draws, cap, merged):
    k, f, log_p = drawn((batches, draws), 10**5)

    def run():
        parts = [sw.Accumulator(max_states=cap) for _ in range(merged)]
        for i in range(batches):
            parts[i % merged].update(k[i], f[i], log_p=log_p[i])
        return sum(parts[1:], parts[0]).estimate()

    return run


@job("estimate_chains", chains=8, draws=10**4, states=10**4, components=4)
def ordered(chains, draws, states, components):
    k, f, log_p = drawn((chains, draws), states, components)
    return partial(sw.estimate_chains, k, f, log_p=log_p)


@job("combine_chains", chains=8, states=10**4, components=4)
def combined(chains, states, components):
    parts = [sw.Accumulator() for _ in range(chains)]
    for part in parts:
        k, f, log_p = drawn(2 * states, states, components)
        part.update(k, f, log_p=log_p)
    return partial(sw.combine_chains, parts)


@job("ChainAccumulator", chains=4, batches=30, draws=1000, cap=3000, components=4)
def streamed(chains, batches, draws, cap, components):
    k, f, log_p = drawn((batches, chains, draws), 10**5, components)

    def run():
        stream = sw.ChainAccumulator(chains, cap)
        for i in range(batches):
            stream.update(k[i], f[i], log_p=log_p[i])
        return stream.estimate()

    return run


@job("estimate_groups", groups=2000, draws=16, components=2)
def grouped(groups, draws, components):
    k, f, log_p = drawn((groups, draws), 20, components)
    return lambda: sw.estimate_groups(k, f, log_p=log_p + np.log(0.25)).mean()


@job("estimate_tempered", runs=4, temperatures=30, draws=500, components=2, targets=10)
def tempered(runs, temperatures, draws, components, targets):
    betas = np.geomspace(0.5, 2, temperatures)
    energy = rng.gamma(20, 1 / betas[:, None], (runs, temperatures, draws))
    f, at = np.cos(energy[..., None] + np.arange(components)), np.linspace(0.5, 2, targets)
    return partial(sw.estimate_tempered, None, f, energy=energy, betas=betas, at=at)


@job("draws.quantile", draws=10**5, levels=20, groups=3)
def kept_quantiles(draws, levels, groups):
    k, f, log_p = drawn(draws, draws // 10)
    kept = sw.estimate(k, f, log_p=log_p, keep_draws=True).draws
    return partial(kept.quantile, f, np.linspace(0.1, 0.9, levels), by=k % groups)


@job("draws.top", draws=10**5, top=100)
def kept_top(draws, top):
    k, f, log_p = drawn(draws, draws // 10)
    return partial(sw.estimate(k, f, log_p=log_p, keep_draws=True).draws.top, top)


@job("controls.estimate", draws=5000, dimensions=5, components=2)
def continuous_controls(draws, dimensions, components):
    x = rng.normal(size=(draws, dimensions))
    f = np.sin(x[:, :1] + np.arange(components))
    return partial(controls.estimate, x, f, score=-x, rng=0)


@job("controls.estimate_discrete", draws=2000, sites=20, values=25, components=2)
def discrete_controls(draws, sites, values, components):
    chances = special.softmax(rng.normal(size=(sites, values)), axis=1)
    x = np.stack([rng.choice(values, draws, p=p) for p in chances], axis=1)
    conditionals = np.broadcast_to(chances, (draws, sites, values))
    f = x.sum(axis=1, keepdims=True) + np.arange(components) * x[:, :1]
    return partial(controls.estimate_discrete, x, f, conditionals=conditionals, rng=0)


def survey(rows, strata=10):
    clusters = np.arange(rows) // 5
    return sums.observed(rng.uniform(1, 2, rows), clusters % strata, clusters)


@job("sums.mean", rows=10**5, strata=100, groups=300, components=2)
def means(rows, strata, groups, components):
    f, by = rng.gamma(2, size=(rows, components)), rng.integers(groups, size=rows)
    return partial(survey(rows, strata).mean, f, by=by)


@job("sums.log_total", rows=10**5, groups=300)
def log_totals(rows, groups):
    return partial(survey(rows).log_total, rng.random(rows), by=rng.integers(groups, size=rows))


@job("sums.quantile", rows=10**5, levels=99, groups=3)
def quantiles(rows, levels, groups):
    q, by = np.linspace(0.1, 0.9, levels), rng.integers(groups, size=rows)
    return partial(survey(rows).quantile, rng.normal(size=rows), q, by=by)


@job("sums.calibrate", rows=10**5, post_strata=200, totals=3, groups=20)
def calibrated(rows, post_strata, totals, groups):
    sample, (f, *x) = survey(rows), rng.normal(size=(1 + totals, rows))
    kind, by = rng.integers(post_strata, size=rows), rng.integers(groups, size=rows)
    counts = dict.fromkeys(range(post_strata), 1.5 * rows / post_strata)
    return lambda: (
        sample.calibrate(kind, counts).calibrate(np.transpose(x), [0] * totals).mean(f, by=by)
    )


@job("sums, designs", units=10**5, selected=1000, strata=20)
def designs(units, selected, strata):
    p, labels = rng.uniform(1, 2, units), rng.integers(strata, size=units)

    def run():
        by_size = sums.WithoutReplacement(units, selected, p).draw(0)
        stratified = sums.Stratified.allocated(selected, labels=labels).draw(1)
        return sums.plan(sums.merge([by_size, stratified]), np.sqrt)

    return run


@job("sums, Sobol points", points=2**13, dimensions=3, components=2)
def sobol(points, dimensions, components):
    design = sums.Density(stats.uniform(np.zeros(dimensions)), points, qmc=True)
    return lambda: design.draw(0).total(lambda x: np.sin(x[:, :1] + np.arange(components)))


@job("sums.failure_rate", draws=20_000, components=300, settings=3)
def failures(draws, components, settings):
    chances = np.geomspace(0.3, 1, settings)[:, None] * rng.uniform(1, 2, components) / components
    loads = rng.random(components)
    return partial(sums.failure_rate, lambda x: x @ loads > 3, chances, draws, at_least=3, rng=0)


def wide_result(components):
    return survey(20 * components).mean(
        rng.random(20 * components), by=np.arange(20 * components) % components
    )


@job("derive, elementwise", components=400)
def elementwise(components):
    return partial(wide_result(components).derive, np.exp)


@job("derive, a sum", components=500)
def summed(components):
    return partial(wide_result(components).derive, np.sum)


@job("indexing", components=2000)
def indexed(components):
    result = wide_result(components)
    return lambda: [result[label].value for label in result.labels]


@job("join", results=100)
def joined(results):
    return partial(sw.join, {str(k): survey(100).mean(rng.random(100)) for k in range(results)})


def command(name, lines, *flags):
    folder = tempfile.TemporaryDirectory()
    Path(folder.name, name).write_text("\n".join(lines) + "\n")

    def run():
        with (
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()) as errors,
        ):
            status = cli.main(
                ["estimate", str(Path(folder.name, name)), "--state", "s", "--log-p", "l", *flags]
            )
        if status:
            raise RuntimeError(errors.getvalue())

    return run


@job("command, interleaved chains", chains=3000, draws=20)
def interleaved(chains, draws):
    k, _, log_p = drawn(chains * draws, 100)
    lines = ["c,s,l", *(f"{i % chains},{s},{log_p[i]}" for i, s in enumerate(k))]
    return command("draws.csv", lines, "--f", "l", "--chain", "c", "--skip", "10%")


@job("command, JSON Lines", rows=300, columns=300)
def json_lines(rows, columns):
    k, f, log_p = drawn(rows, 100, columns)
    records = [{f"f{j}": x for j, x in enumerate(row)} for row in f.round(3).tolist()]
    lines = [json.dumps({"s": int(s), "l": log_p[i]} | records[i]) for i, s in enumerate(k)]
    return command("draws.jsonl", lines, "--f", "f*")


def measure(name, sizes):
    """The least CPU seconds, and the bytes at the peak. It needs a process of its own."""
    resource.setrlimit(resource.RLIMIT_DATA, (int(MOST_BYTES),) * 2)
    warnings.simplefilter("ignore", sw.ReliabilityWarning)
    run, seconds = JOBS[name][0](**sizes), []
    before = start_measuring()
    while len(seconds) < 3 and sum(seconds) < 0.5:
        start = time.process_time()
        run()
        seconds.append(time.process_time() - start)
    return max(min(seconds), LEAST_SECONDS), max(resident("VmHWM") - before, LEAST_BYTES)


def apart(name, sizes):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(measure, (name, sizes)).get(MOST_SECONDS)


def compare(name, usual):
    heading(f"{name}: " + ", ".join(f"{axis} = {size:,}" for axis, size in usual.items()))
    base = apart(name, usual)
    for axis, size in usual.items():
        try:
            seconds, peak = apart(name, usual | {axis: 10 * size})
        except (multiprocessing.TimeoutError, MemoryError):
            seconds = peak = np.inf
        except ValueError as error:
            print(f"10 × {axis} is refused: {error}")
            continue
        detail = f"{base[0]:.3g} to {seconds:.3g} s, {base[1] / 1e6:.0f} to {peak / 1e6:.0f} MB"
        growth = max(seconds / base[0], peak / base[1])
        report(f"10 × {axis}", growth, at_most=MOST_GROWTH, detail=detail)


if __name__ == "__main__":
    for name, (_, usual) in JOBS.items():
        if name.startswith(tuple(sys.argv[1:]) or ""):
            compare(name, usual)
