"""One of every kind of public object, and the fixtures that hold a release's pickles of them.

At a release that changes what is pickled, run `make fixtures-v2`, with the next number.
A fixture is never written again, so add recipes here but do not change them.
"""

import contextlib
import dataclasses
import importlib
import pickle
import sys
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import sumwise as sw
from promises.exponential import Exponential
from scipy import stats
from sumwise import controls, samplers, sums

SUBMODULES = ["cli", "controls", "dask", "interop", "plot", "samplers", "sums", "theory"]

K = np.arange(60)
DRAWS = {"states": K, "log_p": -np.sqrt(K) / 2, "counts": 1 + 20 // (1 + K)}
PAIR = {"size": K / 8, "öddness": K % 2}
CHAINS = np.arange(200).reshape(4, 50) ** 2 % 211 % 60
# Evenly spread over a standard normal in two dimensions, with no generator to change.
NORMAL = stats.norm.ppf((np.arange(1, 401)[:, None] * [0.7548776662, 0.5698402910]) % 1)
SIZES = 1.0 + np.arange(300) % 7


def public_items():
    """Everything in a module's `__all__`, by its full name."""
    modules = [sw, *(importlib.import_module(f"sumwise.{name}") for name in SUBMODULES)]
    return {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}


def costly(points):
    """The f whose values the samples keep."""
    first = np.reshape(points, (len(points), -1))[:, 0]
    return {"wave": np.sin(first), "square": first**2.0}


def accumulator(f=PAIR, **settings):
    gathered = sw.Accumulator(**settings)
    gathered.update(f=f, **DRAWS)
    return gathered


def of_chains():
    return sw.estimate_chains(CHAINS, {"size": CHAINS, "odd": CHAINS % 2}, log_p=-CHAINS / 50)


def of_saved_chains():
    chains = [sw.Accumulator() for _ in CHAINS]
    for chain, states in zip(chains, CHAINS, strict=True):
        chain.update(states, states, log_p=-states / 50)
    return sw.combine_chains(chains)


def tempered():
    states = CHAINS.reshape(4, 2, 25)
    f = {"energy": states / 50, "square": (states / 50) ** 2}
    return sw.estimate_tempered(states, f, energy=states / 50, betas=[0.5, 1])


def streamed(states=CHAINS):
    chains = sw.ChainAccumulator(4, max_states=20)
    masses = {} if states is None else {"log_p": -CHAINS / 50}
    chains.update(states, {"size": CHAINS, "odd": CHAINS % 2}, **masses)
    return chains


def of_groups(**options):
    return sw.estimate_groups(CHAINS, CHAINS % 3, log_p=-CHAINS / 50, log_z=3.6, **options)


def failures():
    def fails(faults):
        return faults.sum(axis=1) > 2 + faults[:, [0]].toarray()[:, 0]

    return sums.failure_rate(fails, [[0.01] * 30, [0.02] * 30], 300, at_least=3, rng=0)


KEPT = {
    "independent": lambda: sw.estimate(f=PAIR, **DRAWS, keep_draws=True),
    "a proposal": lambda: sw.estimate(**DRAWS, log_q=-K / 30, keep_draws=True),
    "chains": lambda: sw.estimate_chains(CHAINS, CHAINS, log_p=-CHAINS / 50, keep_draws=True),
    "tempering": lambda: sw.estimate_tempered(
        CHAINS.reshape(4, 2, 25),
        energy=CHAINS.reshape(4, 2, 25) / 50,
        betas=[0.5, 1],
        at=0.7,
        keep_draws=True,
    ),
    "groups": lambda: of_groups(keep_draws=True),
}


def with_controls(features=None):
    log_p = -(NORMAL**2).sum(axis=1) / 2
    return controls.estimate(
        NORMAL, np.cos(NORMAL), score=-NORMAL, log_p=log_p, features=features, rng=0
    )


def bounded_draws():
    x = stats.norm.cdf(NORMAL[:20])
    return controls.Draws(x, score=1 / x, log_p=np.log(x).sum(axis=1), bounds=(0, [1, np.inf]))


def evaluated(sample):
    sample.total(costly)
    return sample


def interrupted():
    sample, calls = DESIGNS["without replacement"]().draw(0), iter(range(5))

    def failing(points):
        next(calls)
        return costly(points)

    failing.__name__ = costly.__name__
    with contextlib.suppress(Exception):
        sample.total(failing, batch_size=10)
    return sample


def drawn(*names):
    return [DESIGNS[name]().draw(seed) for seed, name in enumerate(names)]


def small(size=30):
    return sums.WithoutReplacement(size, size // 3)


DESIGNS = {
    "with replacement": lambda: sums.WithReplacement(300, 80),
    "with replacement by size": lambda: sums.WithReplacement(300, 80, SIZES),
    "without replacement": lambda: sums.WithoutReplacement(300, 80),
    "without replacement by size": lambda: sums.WithoutReplacement(300, 80, SIZES),
    "bernoulli": lambda: sums.Bernoulli(300, 0.4),
    "bernoulli by size": lambda: sums.Bernoulli(300, SIZES / 10),
    "poisson": lambda: sums.Poisson(300, 0.4),
    "poisson by size": lambda: sums.Poisson(300, SIZES / 5),
    "density": lambda: sums.Density(Exponential(2), 80),
    "strata": lambda: sums.Stratified({"a": small(120), "b": sums.Bernoulli(180, 0.3)}),
    "strata by label": lambda: sums.Stratified.allocated(80, labels=np.arange(300) % 3),
    "two stages": lambda: sums.MultiStage(small(), small()),
    "three stages": lambda: sums.MultiStage(small(), sums.MultiStage(small(9), small(9))),
    "stages by function": lambda: sums.MultiStage(small(), partial(sums.Poisson, q=2.0)),
}

SAMPLES = {name: lambda name=name: drawn(name)[0] for name in DESIGNS} | {
    "merged": lambda: sums.merge(drawn("bernoulli", "with replacement by size")),
    "concatenated": lambda: sums.concatenate(drawn("poisson", "strata")),
    "thinned": lambda: drawn("bernoulli")[0].thin(0.7, 1),
    "thinned unevenly": lambda: drawn("poisson")[0].thin(lambda k: 0.5 + k % 2 / 4, 1),
    "reweighted": lambda: drawn("density")[0].reweight(Exponential(1)),
    "streamed arrays": lambda: sums.Bernoulli.from_stream([NORMAL[:150], NORMAL[150:]], 0.2, 0),
    "streamed lists": lambda: sums.Poisson.from_stream([list(range(200))], lambda rows: 0.4, 0),
    "observed": lambda: sums.observed(None, K % 2, [K // 6, K], [40, 9]),
    "observed lonely": lambda: sums.observed(K + 1.0, np.minimum(K, 1)),
    "observed bernoulli": lambda: sums.observed(log_weights=K / 30, selection="bernoulli"),
}

FEATURES = {
    "automatic": controls.Automatic,
    "polynomials": lambda: controls.Polynomials(3, interactions=False),
    "cosines": lambda: controls.Cosines(7, scale=0.5),
    "kernels": lambda: controls.Kernels(9, length_scale=2.0),
    "ratios": lambda: controls.DensityRatios(1, order=1),
    "minimax ratios": lambda: controls.DensityRatios(
        1,
        reference="minimax",
        flattened=NORMAL[:60] * 1.5,
        flattened_log_p=-((NORMAL[:60] * 1.5) ** 2).sum(axis=1) / 2,
    ),
    "known values": lambda: controls.KnownMean(NORMAL[:, 0] ** 2, 1),
    "known function": lambda: controls.KnownMean(np.square, [1, 1]),
}

RECIPES = {
    "accumulator": accumulator,
    "accumulator, capped": lambda: accumulator(max_states=10, threads=2),
    "accumulator, compressed": lambda: accumulator(compress=True),
    "accumulator, complex": lambda: accumulator(K * (1 + 2j)),
    "accumulator, no f": lambda: accumulator(None, tolerance=0.5),
    "accumulator, empty": sw.Accumulator,
    "table": lambda: accumulator().table(),
    "table, no f": lambda: accumulator(None).table(),
    "result": lambda: accumulator().estimate(),
    "result, one number": lambda: accumulator(K).estimate(method="unbiased"),
    "result, known Z": lambda: accumulator().estimate(log_z=2.1),
    "result, complex matrix": lambda: accumulator(K[:, None, None] * [[1j, 2 - 1j]]).estimate(),
    "result, wide": lambda: accumulator(np.cos(np.outer(K, range(12)))).estimate(),
    "result, no f": lambda: accumulator(None).estimate(),
    "result, no repeat": lambda: sw.estimate(K, K, log_p=-K / 100),
    "result, warned": lambda: sw.estimate(K, K, log_p=K / 9, counts=DRAWS["counts"] * 9),
    "result, component": lambda: accumulator().estimate()["size"],
    "result, derived": lambda: accumulator().estimate().derive(lambda m: {"r": m[0] / m[1]}),
    "result of chains": of_chains,
    "result of saved chains": of_saved_chains,
    "result of controls": lambda: with_controls(controls.Polynomials()),
    "result of a total": lambda: drawn("two stages")[0].total(costly),
    "result of a mean": lambda: SAMPLES["observed lonely"]().mean(K),
    "result, noisy": lambda: sw.estimate(K % 7, PAIR, log_p=-(K % 7) / 9, noisy=True),
    "result from a proposal": lambda: sw.estimate(f=PAIR, **DRAWS, log_q=-K / 30),
    "result, never seen": lambda: accumulator(K > 99).estimate(),
    "result of chains from a proposal": lambda: sw.estimate_chains(
        CHAINS, CHAINS, log_p=-CHAINS / 40, log_q=-CHAINS / 50
    ),
    "result of tempering": tempered,
    "result of tempering, derived": lambda: tempered().derive(lambda m: m[1] - m[0] ** 2),
    "result by group": lambda: SAMPLES["observed lonely"]().mean(K % 5 == 0, by=K % 2),
    "result of quantiles": lambda: sums.observed(weights=SIZES[:60]).quantile(K, [0.25, 0.5]),
    "result of a share": lambda: sums.observed(weights=SIZES[:60]).mean(K % 9 == 0),
    "chain accumulator": streamed,
    "chain accumulator, no states": lambda: streamed(None),
    "result of streamed chains": lambda: streamed().estimate(),
    "result of groups": of_groups,
    "result of groups, bounded": lambda: of_groups(bounds=(0, 2)),
    "result of groups, their mean": lambda: of_groups(bounds=(0, 2)).mean(),
    "result of failures": failures,
    "result of failures, derived": lambda: failures().derive(lambda rates: rates[1] - rates[0]),
    "result of a skewed mean": lambda: sums.observed(weights=SIZES[:12]).mean(2.0 ** K[:12]),
    "result of a log total": lambda: sums.observed(weights=SIZES[:60]).log_total(K / 30 - 2000),
    "result, rounded": lambda: sw.estimate(f=PAIR, **DRAWS, log_p_step=0.1),
    "result, bounded": lambda: sw.estimate(f=K > 99, **DRAWS, log_z=2.1),
    "result, joined": lambda: sw.join({"a": made("result of a share"), "b": of_chains()}),
    "result of a quantile of draws": lambda: KEPT["independent"]().draws.quantile(K, [0.3, 0.8]),
    "result of a tail mean": lambda: KEPT["independent"]().draws.tail_mean(K, 0.5),
    "result of top states": lambda: KEPT["independent"]().draws.top(3)[1],
    "result with draws": KEPT["independent"],
    **{f"kept draws, {name}": lambda make=make: make().draws for name, make in KEPT.items()},
    "finding": lambda: made("result, warned").warnings[0],
    "diagnostics of groups": lambda: of_groups().diagnostics,
    "diagnostics of controls": lambda: made("result of controls").diagnostics,
    "diagnostics of a sample": lambda: made("result of a share").diagnostics,
    "diagnostics of failures": lambda: failures().diagnostics,
    "calibrated sample, by label": lambda: sums.observed(weights=SIZES[:60]).calibrate(
        K % 2, {0: 120, 1: 130}
    ),
    "calibrated sample": lambda: sums.observed(weights=SIZES[:60]).calibrate(K[:, None], [7000]),
    "interval": lambda: accumulator().estimate().confidence_interval(0.9),
    "diagnostics": lambda: accumulator().estimate().diagnostics,
    "diagnostics of chains": lambda: of_chains().diagnostics,
    "diagnostics of tempering": lambda: tempered().diagnostics,
    "diagnostics of a proposal": lambda: made("result from a proposal").diagnostics,
    "diagnostics of chains from a proposal": lambda: (
        made("result of chains from a proposal").diagnostics
    ),
    "warning": lambda: sw.ReliabilityWarning("a doubt"),
    "control draws": lambda: controls.Draws(NORMAL[:20, 0], score=np.negative),
    "control draws, bounded": bounded_draws,
    "control draws, some unbounded": lambda: bounded_draws()[3:9].unbounded(),
    "categorical": lambda: samplers.Categorical(SIZES[:9]),
    "categorical by log": lambda: samplers.Categorical(log_p=-K / 9),
    "power law": lambda: samplers.PowerLaw(2.5, 3),
    "power law's draws": lambda: samplers.PowerLaw(2.5, 3).sample(20, 0),
    "sequences": lambda: samplers.autoregressive(lambda x: np.zeros((len(x), 2)), 3, 50, 0),
    "sequences, ended": lambda: samplers.autoregressive(
        lambda x: np.zeros((len(x), 2)), 3, 50, 0, end=0
    ),
    "plan": lambda: sums.plan(drawn("without replacement")[0], costly),
    "plan of stages": lambda: sums.plan(drawn("two stages")[0], costly),
    "plan of an integral": lambda: sums.plan(drawn("density")[0], lambda x: np.exp(-x)),
    "sample, unevaluated": SAMPLES["strata"],
    "sample, interrupted": interrupted,
    **{f"features, {name}": make for name, make in FEATURES.items()},
    **{f"design, {name}": make for name, make in DESIGNS.items()},
    **{f"sample, {name}": lambda make=make: evaluated(make()) for name, make in SAMPLES.items()},
}


def made(name):
    """A new object by this recipe. Most of these made-up draws deserve their warnings."""
    with warnings.catch_warnings(action="ignore", category=sw.ReliabilityWarning):
        return RECIPES[name]()


def attributes(item):
    """The names of an object's public data."""
    names = (name for name in dir(item) if not name.startswith("_"))
    lacks_f = isinstance(item, sw.Estimate) and item.value is None
    names = (name for name in names if not (lacks_f and name == "covariance"))
    return [name for name in names if not callable(getattr(item, name))]


def contents(item):
    """What an object holds, in types that are not sumwise's. No later release may change it."""
    if isinstance(item, Mapping):
        return {key: contents(part) for key, part in item.items()}
    if isinstance(item, Warning):
        return item.args
    if isinstance(item, sw.Finding):
        return {"text": str(item), "code": item.code, "fields": contents(item.fields)}
    if isinstance(item, tuple) and any(isinstance(each, sw.Finding) for each in item):
        return tuple(map(str, item))
    if not type(item).__module__.startswith("sumwise"):
        return item
    found = {name: contents(getattr(item, name)) for name in attributes(item) if name != "nbytes"}
    if isinstance(item, sw.Estimate) and item.value is not None:
        found["interval"] = tuple(item.confidence_interval())
    if isinstance(item, sw.Accumulator):
        found["table"] = dataclasses.asdict(item.table())
        del found["table"]["weight"]
    if isinstance(item, sums.Sample):
        found["total"] = _total(item)
    if isinstance(item, sums.Design):
        found["frequency"] = item.frequency(_some_points(item))
    return found


def _total(sample):
    with warnings.catch_warnings(action="ignore", category=sw.ReliabilityWarning):
        total = sample.total(costly(sample.points))
    return total.value, total.covariance


def _some_points(design):
    if not isinstance(design, sums.MultiStage):
        return np.linspace(1, (design.size or 9) - 1, 4).astype(int)
    return np.array([[3, 1, 2], [7, 0, 5]])[:, : 2 + isinstance(design.inner, sums.MultiStage)]


def write(path):
    """Pickles each object apart, so that one that fails to open does not hide the rest."""
    objects = {name: made(name) for name in RECIPES}
    stored = {
        "objects": {name: (pickle.dumps(item), contents(item)) for name, item in objects.items()},
        "names": {
            name: pickle.dumps(item) for name, item in public_items().items() if callable(item)
        },
    }
    with open(path, "xb") as file:
        pickle.dump(stored, file)


if __name__ == "__main__":
    write(Path(__file__).parents[1] / "fixtures" / f"{sys.argv[1]}_objects.pickle")
