"""The chance that a surface code loses its qubit, against stim's own shots.

stim lists the faults of the circuit, and PyMatching decodes. Needs stim and pymatching.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import scoring
import sumwise as sw
from matplotlib.figure import Figure
from systems import codes

N_SHOTS = 50_000
CASES = [(5, 1e-3), (5, 1e-4), (7, 1e-3), (7, 4e-3)]
NOISES = np.geomspace(1e-4, 6.4e-3, 7)


def rate_of(distance, memory, chances, n, rng):
    """A code of distance d corrects any (d − 1)/2 faults."""
    at_least = (distance + 1) // 2
    return sw.sums.failure_rate(memory, chances, n, at_least=at_least, rng=rng, progress=False)


def compare(distance: int, noise: float, repeats: int) -> list[scoring.Score]:
    memory = codes.Memory(distance, noise)
    ours = partial(rate_of, distance, memory, codes.chances(distance, noise))
    methods = {
        "stim's shots": lambda _: memory.shots(N_SHOTS).mean(),
        "`failure_rate`": partial(ours, N_SHOTS),
    }
    answers = scoring.repeat(lambda rng: rng, methods, repeats)
    long_run = ours(N_SHOTS * max(repeats, 10), rng=1).value
    theirs, row = scoring.score(f"distance {distance}, noise {noise:g}", answers, long_run)
    # Most repeats of stim's shots see no failure, so their error comes from the binomial formula.
    error = np.sqrt(long_run * (1 - long_run) / N_SHOTS)
    scale = (error / theirs.error) ** 2
    row = replace(row, gain=row.gain * scale, gain_in_time=row.gain_in_time * scale)
    return [replace(theirs, error=error), row]


def study(repeats: int) -> tuple[list[scoring.Score], Figure]:
    scores = [row for case in CASES for row in compare(*case, repeats)]
    figure, panel = scoring.canvas()
    for distance in (3, 5, 7):
        chances = [codes.chances(distance, noise) for noise in NOISES]
        curve = rate_of(distance, codes.Memory(distance, 1e-3), chances, N_SHOTS * repeats, rng=0)
        sw.plot.failure_rate(curve, NOISES, label=f"distance {distance}", ax=panel)
    panel.set_ylabel("chance of a logical error")
    return scores, figure


if __name__ == "__main__":
    scoring.main(study, repeats=30)
