"""A continuous integral, with the plane cut into square cells whose masses are known.

The mean of cos(x + y) under a standard normal is 1/e. Each draw's state is its cell.
"""

import numpy as np
import sumwise as sw
from scipy.special import ndtr

EXACT = np.exp(-1)


def estimate(n: int, width: float, rng: np.random.Generator) -> sw.StateEstimate:
    points = rng.normal(size=(n, 2))
    cells = np.floor(points / width)
    p = np.prod(ndtr((cells + 1) * width) - ndtr(cells * width), axis=1)
    return sw.estimate(cells, np.cos(points.sum(axis=1)), p=p, log_z=0, noisy=True)


if __name__ == "__main__":
    print(f"exact: {EXACT:.5f}")
    for width in (2, 0.5, 0.25, 0.02):
        result = estimate(10_000, width, np.random.default_rng(0))
        print(f"\ncells of width {width}\n{result}")
