"""An f that varies within a state: 1,000 components, labelled by how many of them failed.

No pattern of failures comes up twice, so the patterns are useless as states. Their number does
repeat, and its chances are binomial.
"""

import numpy as np
import sumwise as sw
from scipy import stats

N_COMPONENTS, FAILURE_CHANCE = 1000, 0.01
DEDUCTIBLE = 10  # the expected loss

# What each component costs when it fails, in quarters of a unit: from 0.5 to 1.5.
QUARTERS = 2 + np.arange(N_COMPONENTS) % 5


def estimate(n: int, rng: np.random.Generator) -> sw.StateEstimate:
    """The mean loss beyond the deductible, from n simulated years."""
    n_failed = rng.binomial(N_COMPONENTS, FAILURE_CHANCE, n)
    loss = [rng.choice(QUARTERS, k, replace=False).sum() / 4 for k in n_failed]
    return sw.estimate(
        n_failed,
        np.maximum(np.subtract(loss, DEDUCTIBLE), 0),
        log_p=stats.binom.logpmf(n_failed, N_COMPONENTS, FAILURE_CHANCE),
        log_z=0,
        noisy=True,
    )


def exact() -> float:
    """The same by convolving the components."""
    chances = np.ones(1)  # of a loss of 0, 1, 2, … quarters
    for quarters in QUARTERS:
        works, fails = np.pad(chances, (0, quarters)), np.pad(chances, (quarters, 0))
        chances = (1 - FAILURE_CHANCE) * works + FAILURE_CHANCE * fails
    return chances @ np.maximum(np.arange(len(chances)) / 4 - DEDUCTIBLE, 0)


if __name__ == "__main__":
    print(estimate(2000, np.random.default_rng(0)))
    print(f"exact: {exact():.4f}")
