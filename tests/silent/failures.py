"""`sums.failure_rate` on systems of random size, rarity and unevenness, with few draws or many."""

from functools import partial

import numpy as np
from faulty import Blocks, Capacity, chances_for
from silent.study import Cell
from sumwise import sums


def cells(rng):
    while True:
        if rng.random() < 0.5:
            system = Blocks(
                int(rng.integers(2, 6)), int(rng.integers(8, 30)), int(rng.integers(2, 5))
            )
            n_components, f, truth = system.n_blocks * system.size, system, system.rate
        else:
            n_components = int(rng.integers(20, 150))
            system = Capacity(rng.integers(1, 10, n_components), int(rng.integers(12, 36)))
            f, truth = (
                (system, system.rate) if rng.random() < 0.5 else (system.loss, system.mean_loss)
            )
        rate, spread = 10.0 ** -rng.integers(2, 16), rng.choice([0, 0.5, 1.5])
        chances = chances_for(system, rng.lognormal(0, spread, n_components), rate)
        n_settings, n = rng.choice([1, 1, 4]), int(rng.choice([1000, 3000, 10_000]))
        rows = chances * 0.5 ** np.arange(n_settings)[:, None]
        rows[1:] *= rng.lognormal(0, 0.3, rows[1:].shape).clip(max=2)
        name = f"{type(system).__name__} of {n_components}, rate {rate:.0e}, spread {spread}"
        name += f", {n_settings} × {n:,} draws" + ", a loss" * (f is not system)
        exact = np.array([truth(row) for row in rows])
        yield Cell(name, partial(_run, f, rows, n * int(n_settings), system.at_least, exact))


def _run(f, chances, n, at_least, exact, rng):
    return [(sums.failure_rate(f, chances, n, at_least=at_least, rng=rng, batch_size=n), exact)]
