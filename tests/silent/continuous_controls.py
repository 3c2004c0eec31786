"""`controls.estimate`, on products of skewed, heavy-tailed, bounded or two-peaked coordinates."""

import itertools
from functools import partial

import numpy as np
from scipy import signal, special
from silent.study import Cell
from sumwise import controls

GRID = np.linspace(-8, 8, 16_001)
# Each gives log p and its slope on the line, for a strength from 0 to 1.
SHAPES = {
    "normal": lambda x, s: (-(x**2) / 2, -x),
    "skewed": lambda x, s: (8 ** (1 - s) * 3 * (x - np.exp(x)), 8 ** (1 - s) * 3 * (1 - np.exp(x))),
    "heavy": lambda x, s: (-(8 - 4 * s) * np.log1p(x**2), -(16 - 8 * s) * x / (1 + x**2)),
    "two peaks": lambda x, s: (
        -(1 + 4 * s) * (x**2 - 1) ** 2 - 0.3 * x,
        -(4 + 16 * s) * x * (x**2 - 1) - 0.3,
    ),
}
FUNCTIONS = {
    "x": lambda x: x,
    "x²": np.square,
    "exp x": np.exp,
    "|x|": np.abs,
    "a step": lambda x: 1.0 * (x > 0.2005),
}


def cells(rng):
    for number in itertools.count():
        shape, strength = [*SHAPES][number % len(SHAPES)], rng.random()
        d, n = rng.choice([1, 2, 5]), rng.choice([60, 200, 1000] if number >= 8 else [60, 200])
        chains, known = rng.choice([0, 0, 1, 2, 4, 20]), rng.choice(["score", "log_p", "both"])
        # The first few also run with the tests, so they get quick features.
        known, features = ("score", controls.Polynomials(2)) if number < 8 else (known, None)
        memory = 0 if n < 100 * chains or n < 200 or not chains else 0.3 if n < 1000 else 0.6
        name = f"{shape} {strength:.2f}, d={d}, n={n}, {chains} chains at {memory}, {known}"
        yield Cell(
            name, partial(run, SHAPES[shape], strength, d, n, chains, memory, known, features)
        )


def run(shape, strength, d, n, chains, memory, known, features, rng):
    # A normal autoregression, carried to the target by its quantiles, is a stationary chain.
    shocks = rng.standard_normal((max(chains, 1), n // max(chains, 1), d))
    shocks[:, 1:] *= np.sqrt(1 - memory**2)
    p = special.softmax(shape(GRID, strength)[0])
    shares = special.ndtr(signal.lfilter([1], [1, -memory], shocks, axis=1))
    x = np.interp(shares if chains else shares[0], np.cumsum(p) - p / 2, GRID)
    log_p, score = shape(x, strength)
    given = {"score": score, "log_p": log_p.sum(axis=-1)}
    f = {name: g(x[..., 0]) for name, g in FUNCTIONS.items()}
    given = given if known == "both" else {known: given[known]}
    r = controls.estimate(x, f, **given, features=features, rng=rng)
    return [(r[name], p @ g(GRID)) for name, g in FUNCTIONS.items()]
