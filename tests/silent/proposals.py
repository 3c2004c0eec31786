"""`estimate` under a proposal: another temperature, and tilts towards a rare event."""

import numpy as np
import sumwise as sw
from scipy import special, stats
from silent.independent import space
from silent.study import Cell


def flatter(rng):
    name, log_p, f = space(rng)
    n, power = int(10 ** rng.uniform(3, 4)), rng.uniform(0.7, 0.95)
    log_q = special.log_softmax(power * log_p)
    known = [{}, {"log_z_q": 0}, {"log_z_q": 0, "log_z": 0}][rng.integers(3)]

    def run(rng):
        k = rng.choice(log_q.size, n, p=np.exp(log_q))
        r = sw.estimate(k, f[k], log_p=log_p[k], log_q=log_q[k], **known)
        return [(r, np.exp(log_p) @ f), (r.log_z, 0.0)]

    return Cell(f"p^{power:.2f}, {len(known)} normalisers: {n} draws of {name}", run)


def tilted(rng):
    """At least ``least`` parts fail. The tilt aims at from 0.8 to 1.4 times that many."""
    size, chance = int(rng.integers(20, 60)), rng.uniform(0.005, 0.04)
    least = int(stats.binom.isf(10 ** rng.uniform(-8, -4), size, chance)) + 1
    tilt, n = rng.uniform(0.8, 1.4) * least / size, int(10 ** rng.uniform(3, 3.5))

    def run(rng):
        failed = rng.random((n, size)) < tilt
        count = failed.sum(axis=1)
        log_p, log_q = (count * np.log(c) + (size - count) * np.log1p(-c) for c in (chance, tilt))
        r = sw.estimate(failed, count >= least, log_p=log_p, log_q=log_q, log_z=0, log_z_q=0)
        return [(r, stats.binom.sf(least - 1, size, chance))]

    return Cell(f"{least} of {size} parts at {chance:.3f}, tilted to {tilt:.2f}: {n} draws", run)


def cells(rng):
    while True:
        yield from (flatter(rng), tilted(rng))
