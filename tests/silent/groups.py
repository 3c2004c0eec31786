"""`estimate_groups` on prompts of any number and sharpness, with even or uneven draws."""

import numpy as np
import sumwise as sw
from prompts import prompts
from silent.study import Cell


def cell(rng):
    n_groups, n = int(10 ** rng.uniform(1.5, 2.5)), 2 ** int(rng.integers(2, 7))
    sharpness, is_uneven = 10 ** rng.uniform(0, 1), rng.random() < 0.5
    model = prompts(rng, n_groups, sharpness, n_answers=int(rng.integers(4, 60)))
    counts = np.arange(n) < rng.integers(1 if is_uneven else n, n + 1, (n_groups, 1))
    weights, exact = rng.random(n_groups), model.exact()

    def run(rng):
        r = sw.estimate_groups(**model.arguments(model.draw(rng, n)), counts=counts)
        mean, truth = r.mean(weights), np.average(exact, axis=0, weights=weights)
        return [(r, exact), *((mean[k], truth[k]) for k in range(3))]

    return Cell(f"{n_groups} groups of {'up to ' * is_uneven}{n}, sharpness {sharpness:.1f}", run)


def cells(rng):
    while True:
        yield cell(rng)
