"""Every estimator, on one model of twelve spins. A new one joins the contract with one entry.

An entry gets a `Source` and an f, which maps an array of states' numbers to their values. It draws,
and returns its estimate of the mean of f under `CHANCES`, or under chances of its own.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import dask.array
import numpy as np
import sumwise as sw
from models import bit_rows
from scipy import special
from sumwise import controls, sums

SPINS = 2.0 * bit_rows(12) - 1
_COUPLINGS = np.triu(0.06 + 0.2 * np.random.default_rng(1).normal(size=(12, 12)), 1)
ENERGY = -((SPINS @ _COUPLINGS) * SPINS).sum(axis=1) - 0.31 * SPINS[:, -1] - 0.07 * SPINS[:, 0]
CHANCES, LOG_Z = special.softmax(-ENERGY), special.logsumexp(-ENERGY)
FAULTY = np.linspace(0.2, 0.4, 12)


class Source(NamedTuple):
    """Draws of the model. With ``n_stuck`` chains, each keeps to one sign of the magnetisation."""

    rng: np.random.Generator
    n_stuck: int = 0
    decimals: int = 14

    def draws(self, shape=4000, beta=1.0, among=True):
        ends = np.cumsum(np.exp(-beta * ENERGY) * among)
        return np.searchsorted(ends, ends[-1] * self.rng.random(shape))

    def chains(self, beta=1.0):
        """Of shape (chains, draws). Each step stays where it is with chance 1/2."""
        shape = (self.n_stuck, max(4000 // self.n_stuck, 100)) if self.n_stuck else (8, 500)
        if self.n_stuck:
            is_up = (SPINS.sum(axis=1) > 0) & (SPINS[:, -1] > 0)
            fresh = self.draws(shape, beta, ~is_up)
            fresh[::4] = fresh[1::4] = fresh[2::4] = 0
            fresh += self.draws(shape, beta, is_up) * (np.arange(self.n_stuck) % 4 < 3)[:, None]
        else:
            fresh = self.draws(shape, beta)
        steps = np.arange(shape[1]) * (self.rng.random(shape) < 0.5)
        return np.take_along_axis(fresh, np.maximum.accumulate(steps, axis=1), axis=1)

    def log_p(self, k):
        return -ENERGY[k].round(self.decimals)


class Entry(NamedTuple):
    run: Callable
    has_chains: bool = False
    chances: np.ndarray = CHANCES
    # Whether an f of 0 means success, so that its findings and intervals change with an offset.
    counts_failures: bool = False


def independent(source, f, **options):
    k = source.draws()
    return sw.estimate(k, f(k), log_p=source.log_p(k), **options)


def proposal(source, f, **options):
    k = source.draws(beta=0.8)
    return sw.estimate(k, f(k), log_p=source.log_p(k), log_q=-0.8 * ENERGY[k], **options)


def noisy(source, f):
    k = source.draws()
    return sw.estimate(k // 8, f(k), p=CHANCES.reshape(-1, 8).sum(axis=1)[k // 8], noisy=True)


def capped(source, f):
    k, draws = source.draws(), sw.Accumulator(max_states=200)
    draws.update(k, f(k), log_p=source.log_p(k))
    return draws.estimate()


def groups(source, f, **options):
    k = source.draws((250, 16))
    return sw.estimate_groups(k, f(k), log_p=source.log_p(k), log_z=LOG_Z, **options).mean()


def chains(source, f, **options):
    k = source.chains()
    return sw.estimate_chains(k, f(k), log_p=source.log_p(k), **options)


def streamed(source, f):
    k = source.chains()
    chains = sw.ChainAccumulator(len(k), max_states=1000)
    values = f(k)  # in one call, since a histogram's bins are those of all the draws
    for at in np.array_split(np.arange(k.shape[1]), 3):
        own = (
            {n: v[:, at] for n, v in values.items()} if isinstance(values, dict) else values[:, at]
        )
        chains.update(k[:, at], own, log_p=source.log_p(k[:, at]))
    return chains.estimate()


def series(source, f):
    return sw.estimate_chains(None, f(source.chains()))


def tempered(source, f, **options):
    k = np.stack([source.chains(0.7), source.chains(1.0)], axis=1)
    return sw.estimate_tempered(k, f(k), energy=-source.log_p(k), betas=[0.7, 1], at=1, **options)


def discrete_controls(source, f):
    k, bit = source.chains(), 1 << np.arange(12)
    chances = special.expit(ENERGY[k[..., None] & ~bit] - ENERGY[k[..., None] | bit])
    return controls.estimate_discrete(SPINS[k], f(k), conditionals=chances, rng=0)


def continuous_controls(source, f):
    """Each state is a stretch of a normal variable, in which a chain that stays does not move."""
    k = source.chains()
    moves = np.cumsum(np.diff(k, prepend=-1) != 0, axis=1)
    within = np.take_along_axis(source.rng.random((len(k), k.shape[1] + 1)), moves, axis=1)
    x = special.ndtri(np.cumsum(CHANCES)[k] - within * CHANCES[k])[..., None]
    return controls.estimate(x, f(k), score=-x, features=controls.Polynomials(2), rng=0)


def survey(source, f):
    k = source.draws()
    return sums.observed(weights=np.ones(k.size), strata=np.arange(k.size) % 4).mean(f(k))


def on_dask(source, f):
    k = source.draws()
    values, chunked = f(k), partial(dask.array.from_array, chunks={0: 2000})
    values = (
        {n: chunked(v) for n, v in values.items()} if isinstance(values, dict) else chunked(values)
    )
    with dask.config.set(scheduler="synchronous"):
        return sw.dask.estimate(chunked(k), values, log_p=chunked(source.log_p(k)))


def failures(source, f):
    """Each spin is a component, which is faulty if it is up."""
    return sums.failure_rate(
        lambda faults: f(faults @ (1 << np.arange(12))),
        FAULTY,
        1500,
        rng=source.rng,
        batch_size=1500,
    )


ESTIMATORS = {
    "estimate": Entry(independent),
    "estimate, Z known": Entry(lambda source, f: independent(source, f, log_z=LOG_Z)),
    "estimate, proposal": Entry(proposal),
    "estimate, noisy": Entry(noisy),
    "Accumulator, capped": Entry(capped),
    "dask.estimate": Entry(on_dask),
    "estimate_groups": Entry(groups),
    "estimate_chains": Entry(chains, has_chains=True),
    "estimate_chains, no states": Entry(series, has_chains=True),
    "ChainAccumulator": Entry(streamed, has_chains=True),
    "estimate_tempered": Entry(tempered, has_chains=True),
    "controls.estimate_discrete": Entry(discrete_controls, has_chains=True),
    "controls.estimate": Entry(continuous_controls, has_chains=True),
    "sums": Entry(survey),
    "failure_rate": Entry(
        failures, chances=np.where(SPINS > 0, FAULTY, 1 - FAULTY).prod(axis=1), counts_failures=True
    ),
}
