"""`controls.estimate_discrete`, on small rings, forward-sampled networks and unbounded counts."""

import itertools
from functools import partial

import numpy as np
from controls_sites import Pairwise
from scipy import special, stats
from silent.study import Cell
from sumwise import controls


def cells(rng):
    for number in itertools.count():
        sizes = [60, 300] if number % 4 == 3 and number < 8 else [60, 300, 1500]  # counts are slow
        yield (ring, network, ring, counts)[number % 4](rng, rng.choice(sizes))


def summaries(x):
    total = x.sum(axis=-1)
    return np.stack([total, total**2, x[..., 0] == x[..., 2], x[..., 1] == 1], axis=-1)


def by_part(r, truth):
    return [(r[k], each) for k, each in enumerate(truth)]


def ring(rng, n):
    values, strength = rng.choice([2, 2, 3]), rng.uniform(0.1, 0.7)
    model = Pairwise(rng.integers(4, 9 if values == 2 else 6), values, strength, rng.integers(99))
    chains, truth = rng.choice([0, 1, 4, 10]) if n > 1000 else 0, model.mean(summaries)
    chances, log_p = model.conditionals(model.states), model.log_p(model.states)

    def run(rng):
        # A chain that draws afresh at some steps, and otherwise stays, is stationary.
        shape = (chains, n // chains) if chains else (n,)
        moves = rng.random(shape) < (0.4 if chains else 1)
        last = np.maximum.accumulate(moves * np.arange(shape[-1]), axis=-1)
        k = np.take_along_axis(rng.choice(len(log_p), shape, p=model.p), last, -1)
        x, known = model.states[k], {"conditionals": chances[k], "log_p": log_p[k]}
        return by_part(controls.estimate_discrete(x, summaries(x), **known, rng=rng), truth)

    return Cell(f"ring of {model.sites}×{values} at {strength:.2f}, n={n}, {chains} chains", run)


def network(rng, n):
    """Steep weights make some nodes all but copies of their parents, and some values rare."""
    nodes, steepness = rng.integers(4, 11), rng.choice([1, 3, 6])
    weights = np.triu(
        rng.normal(0, steepness, (nodes, nodes)) * (rng.random((nodes,) * 2) < 0.4), 1
    )
    biases = rng.normal(0, steepness / 2, nodes)
    states = np.array([*itertools.product([0, 1], repeat=nodes)])
    chances = special.expit(states @ weights + biases)
    p = np.where(states, chances, 1 - chances).prod(axis=1)

    def run(rng):
        k = rng.choice(len(p), n, p=p)
        x, known = states[k], {"conditionals": chances[k], "given": "earlier"}
        r = controls.estimate_discrete(x, np.column_stack([x, x.sum(axis=1)]), **known, rng=rng)
        return [(r[:-1], p @ states), (r[-1], p @ states.sum(axis=1))]

    return Cell(f"network of {nodes} at {steepness}, n={n}, bias {biases[0]:.2f}", run)


def counts(rng, n):
    sites, rate = rng.choice([1, 5, 30] if n < 1000 else [1, 5]), rng.choice([0.05, 0.5, 3])
    table = stats.poisson.logpmf(np.arange(40), rate)
    estimate = partial(controls.estimate_discrete, log_p=lambda x: table[x].sum(axis=1))

    def run(rng):
        x = rng.poisson(rate, (n, sites))
        r = estimate(x, np.column_stack([x.sum(axis=1), (x**2).sum(axis=1)]), rng=rng)
        return by_part(r, sites * np.array([rate, rate + rate**2]))

    return Cell(f"{sites} counts of rate {rate}, n={n}", run)
