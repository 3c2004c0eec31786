"""The yearly chance that embers burn each of some houses, with and without simulating the embers.

Both estimates use the same sampled fires. One throws embers and records the houses they ignite.
The other gives each fire its exact chance of burning each house, 1 − exp(−φ), where φ is the
expected number of igniting embers. The case is from the article "Random tricks for computing costly
sums"; the landscape and its numbers are made up.
"""

import time

import numpy as np
from scipy import stats
from sumwise import sums

FIRES_A_YEAR = 0.5
HOUSES = np.array([[0.0, 0.0], [40.0, 150.0], [120.0, -60.0]])  # metres
ROOF_AREA, IGNITION_CHANCE = 250.0, 0.3
EMBERS_A_PIXEL = 40
BURNING = 30.0 * (np.indices((3, 3)).reshape(2, -1).T - 1)  # a fire's pixels, about its centre
DOWNWIND, ACROSS = stats.lognorm(0.6, scale=250), stats.norm(0, 60)  # an ember's jump

# A fire is a centre and a wind direction. Real ones start anywhere in a forest west of the houses.
# The simulated ones are drawn more often near them, and weighted to make up for it.
WIND = stats.norm(0, 0.5)
REAL = [stats.uniform(-1000, 900), stats.uniform(-450, 900), WIND]
SIMULATED = [stats.truncnorm(-2, 0, -100, 450), stats.truncnorm(-1.5, 1.5, 0, 300), WIND]


def jumps_to_houses(fires: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each house lies downwind and across from each pixel: (fires, pixels, houses)."""
    east, north = np.moveaxis(HOUSES - (fires[:, None, :2] + BURNING)[:, :, None], -1, 0)
    cos, sin = np.cos(fires[:, 2, None, None]), np.sin(fires[:, 2, None, None])
    return east * cos + north * sin, north * cos - east * sin


def burn_chance(fires: np.ndarray) -> np.ndarray:
    """A roof is small beside a jump, so the density at its centre stands for all of it."""
    downwind, across = jumps_to_houses(fires)
    landing = (DOWNWIND.pdf(downwind) * ACROSS.pdf(across)).sum(axis=1) * ROOF_AREA
    return -np.expm1(-EMBERS_A_PIXEL * IGNITION_CHANCE * landing)


def burned_by_embers(fires: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """1 where an ember lands on a house's square roof and ignites it."""
    downwind, across = jumps_to_houses(fires)
    embers = rng.poisson(EMBERS_A_PIXEL, downwind.shape[:2])
    fire, pixel = np.indices(embers.shape).reshape(2, -1).repeat(embers.ravel(), axis=1)
    miss = np.maximum(
        np.abs(downwind[fire, pixel] - DOWNWIND.rvs((len(fire), 1), rng)),
        np.abs(across[fire, pixel] - ACROSS.rvs((len(fire), 1), rng)),
    )
    ember, house = np.nonzero(miss < np.sqrt(ROOF_AREA) / 2)
    ignites = rng.random(len(ember)) < IGNITION_CHANCE
    burned = np.zeros((len(fires), len(HOUSES)))
    burned[fire[ember[ignites]], house[ignites]] = 1
    return burned


rng = np.random.default_rng(0)
fires = sums.Density(SIMULATED, 20_000).draw(rng).reweight(REAL)

start = time.process_time()
burned = [burned_by_embers(batch, rng) for batch in np.array_split(fires.points, 100)]
simulated = fires.total(FIRES_A_YEAR * np.concatenate(burned))
middle = time.process_time()
exact = fires.total(lambda batch: FIRES_A_YEAR * burn_chance(batch))
end = time.process_time()

print(f"{'house':<7}{'simulated embers':<24}{'analytic chance':<24}variance reduction")
for house in range(len(HOUSES)):
    gain = (simulated.standard_error[house] / exact.standard_error[house]) ** 2
    print(f"{house:<7}{simulated[house]!s:<24}{exact[house]!s:<24}{gain:.1f}")
print(f"\nThe embers took {middle - start:.2f} s and the analytic chances {end - middle:.2f} s.")
