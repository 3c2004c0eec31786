"""A rare event from a tilted proposal: how often the IEEE RTS-79 power system loses load.

A state says how many units of each kind are out, and f is the share of the year's hours whose load
the rest cannot meet. Large outages carry the answer and are seldom drawn, so the proposal makes
each unit likelier to fail, by a factor that grows with its size. A pilot run chooses how much.
"""

import numpy as np
import sumwise as sw
from gallery import rts79
from scipy import optimize, special, stats

LOADS = np.sort(rts79.hourly_load())
EXACT = rts79.exact_loss_chance(LOADS).mean()
N_PILOT, N_MAIN = 2000, 18_000


def share_of_hours_lost(out: np.ndarray) -> np.ndarray:
    working = rts79.INSTALLED_MW - out @ rts79.KIND_MW
    return 1 - np.searchsorted(LOADS, working, side="right") / len(LOADS)


def outage_chances(tilt: float) -> np.ndarray:
    """Each kind's chance of being out, with its odds multiplied by exp(tilt × MW)."""
    return special.expit(special.logit(rts79.KIND_OUTAGE) + tilt * rts79.KIND_MW)


def draw(n: int, tilt: float, rng: np.random.Generator) -> np.ndarray:
    return rng.binomial(rts79.KIND_COUNT, outage_chances(tilt), (n, len(rts79.KIND_MW)))


def log_mass(out: np.ndarray, tilt: float) -> np.ndarray:
    n_out = np.arange(rts79.KIND_COUNT.max() + 1)[:, None]
    by_kind = stats.binom.logpmf(n_out, rts79.KIND_COUNT, outage_chances(tilt))
    return np.take_along_axis(by_kind, out, axis=0).sum(axis=1)


def tilt_from_pilot(rng: np.random.Generator) -> float:
    """The tilt whose mean outage is that of the pilot's losses: the cross-entropy method."""
    out = draw(N_PILOT, 0, rng)
    wanted = np.average(out @ rts79.KIND_MW, weights=share_of_hours_lost(out))
    total_mw = rts79.KIND_COUNT * rts79.KIND_MW
    return optimize.brentq(lambda tilt: outage_chances(tilt) @ total_mw - wanted, 0, 1)


def estimate(rng: np.random.Generator) -> sw.StateEstimate:
    tilt = tilt_from_pilot(rng)
    out = draw(N_MAIN, tilt, rng)
    return sw.estimate(
        out,
        share_of_hours_lost,
        log_p=log_mass(out, 0),
        log_q=log_mass(out, tilt),
        log_z=0,
        log_z_q=0,
    )


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    result = estimate(rng)
    # As many evaluations of f as the pilot and the main run could have needed together.
    plain = share_of_hours_lost(draw(N_PILOT + N_MAIN, 0, rng))
    plain_error = plain.std(ddof=1) / np.sqrt(len(plain))
    print(f"Hours a year in which load is lost. The exact answer is {len(LOADS) * EXACT:.3f}.")
    for name, value, error in [
        ("plain draws", plain.mean(), plain_error),
        ("the tilt alone", result.plain.value, result.plain.standard_error),
        ("the tilt and sumwise", result.value, result.standard_error),
    ]:
        print(f"{name:22}{len(LOADS) * value:.3f} ± {len(LOADS) * error:.3f}")
    print(f"gain over plain draws: {(plain_error / result.standard_error) ** 2:.0f}")
