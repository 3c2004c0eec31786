"""`estimate` and `Accumulator` on draws from p, with every method, caps and a noisy f."""

import numpy as np
import sumwise as sw
from scipy import special
from silent.study import Cell

USES = ["default", "Z known", "noisy", "unbiased", "capped", "rounded", "noisy, Z known"]


def space(rng):
    """Masses from flat to steep, and an f that is plain, skewed or an indicator."""
    size, steepness = int(10 ** rng.uniform(1, 4)), rng.uniform(0.5, 3)
    log_p = special.log_softmax(steepness * rng.normal(size=size))
    plain, order = rng.normal(size=size), rng.permutation(size)
    is_rare = np.zeros(size, bool)
    last = np.searchsorted(np.exp(log_p[order]).cumsum(), 10 ** rng.uniform(-1.5, -0.5))
    is_rare[order[: np.clip(last, 2, size - 2)]] = True
    kinds = {"normal": plain, "skewed": np.exp(0.7 * plain), "log p": log_p, "indicator": is_rare}
    kind = rng.choice(list(kinds))
    return f"{size} states, steepness {steepness:.1f}, {kind} f", log_p, kinds[kind]


def cell(rng, use):
    name, log_p, f = space(rng)
    n, ends, noise = int(10 ** rng.uniform(2.5, 4)), np.exp(log_p).cumsum(), rng.uniform(0.05, 1)

    def run(rng):
        k = np.searchsorted(ends, ends[-1] * rng.random(n))
        is_noisy = "noisy" in use
        draws = sw.Accumulator(max_states=30 if use == "capped" else None, noisy=is_noisy)
        values = f[k] + noise * rng.normal(size=n) if is_noisy else f[k]
        given = log_p[k].round(2) if use == "rounded" else log_p[k]
        if use == "Z known":
            return [(sw.estimate(k, values, log_p=given, log_z=0), np.exp(log_p) @ f)]
        draws.update(k, values, log_p=given)
        method = "unbiased" if use == "unbiased" else None
        r = draws.estimate(method=method, log_z=0 if "Z known" in use else None)
        return [(r, np.exp(log_p) @ f), (r.log_z, 0.0)]

    return Cell(f"{use}: {n} draws of {name}", run)


def cells(rng):
    while True:
        yield from (cell(rng, use) for use in USES)
