"""Markov chains, held and streamed: on glasses, on sticky skewed laws, and as bare series."""

from functools import partial

import numpy as np
import sumwise as sw
from metropolis import spin_glass, streamed
from models import Space
from silent.study import Cell


def sticky(space, shape, stay, rng):
    """A chain that keeps its state with this chance, and otherwise draws afresh."""
    fresh = np.searchsorted(np.cumsum(space.pi)[:-1], rng.random(shape))
    steps = np.arange(shape[1]) * (rng.random(shape) >= stay)
    return np.take_along_axis(fresh, np.maximum.accumulate(steps, axis=1), axis=1)


def run(space, shape, stay, call, rng):
    k = sticky(space, shape, stay, rng)
    if call == "series":
        return [(sw.estimate_chains(None, space.f[k]), space.mean)]
    if call == "reweighted":
        tilted = Space(1.15 * space.log_p, space.f)
        r = sw.estimate_chains(**tilted.at(k), log_q=space.log_p[k], threads=1)
        return [(r, tilted.mean), (r.log_z, tilted.log_z)]
    if call == "held":
        r = sw.estimate_chains(**space.at(k), threads=1)
    else:
        r = streamed(space, k, max_states=call, threads=1).estimate()
    return [(r, space.mean), (r.log_z, space.log_z)]


def cells(rng):
    while True:
        size, n_chains = int(2 ** rng.uniform(3, 14)), int(rng.choice([1, 1, 2, 4, 7, 16, 100]))
        stay, times = rng.choice([0, 0.5, 0.9]), 2 ** rng.uniform(8, 11)
        length = int(max(times / n_chains, 40) * (1 + stay) / (1 - stay))
        if rng.random() < 0.3:
            kind, space = "glass", spin_glass(rng.choice([0.5, 1.0]), size.bit_length())
        else:
            kind = rng.choice(["normal", "skewed", "rare"])
            log_p, x = -rng.uniform(0, 1.6) * np.log1p(np.arange(size)), rng.normal(size=size)
            is_rare = np.cumsum(Space(log_p, x).pi[::-1])[::-1] < 0.05
            is_rare[-1] = True
            space = Space(log_p, {"normal": x, "skewed": np.exp(x), "rare": 1.0 * is_rare}[kind])
        call = ["held", "series", "reweighted", 20, 1000][rng.integers(5)]
        name = f"{kind} on {len(space.pi)} states, {n_chains} × {length}, stay {stay}, {call}"
        yield Cell(name, partial(run, space, (n_chains, length), stay, call))
