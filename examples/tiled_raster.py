"""The mean distance to a town over a tiled raster, from a few pixels in a few tiles.

Opening a tile is costly, so the sample takes tiles first and then pixels within them. An index
gives each tile's area of land, and tiles are drawn in proportion to it.
"""

import functools

import numpy as np
from sumwise import sums

TILES, SIDE = 30, 40  # 30 × 30 tiles of 40 × 40 pixels, each pixel 1 km across
TOWNS = np.random.default_rng(0).uniform(0, TILES * SIDE, (25, 2))


def land_pixels(tile: int) -> np.ndarray:
    """The coordinates of a tile's land, which is part of a round island."""
    corner = np.array(divmod(tile, TILES)) * SIDE
    pixels = corner + np.indices((SIDE, SIDE)).reshape(2, -1).T
    radius = TILES * SIDE / 2
    return pixels[np.hypot(*(pixels - radius).T) < radius]


@functools.cache
def open_tile(tile: int) -> np.ndarray:
    """Stands for reading one file."""
    return land_pixels(tile)


def distance_to_town(pixels: np.ndarray) -> np.ndarray:
    squares = (pixels**2).sum(axis=1)[:, None] - 2 * pixels @ TOWNS.T + (TOWNS**2).sum(axis=1)
    return np.sqrt(squares.min(axis=1))


def f(points: np.ndarray) -> dict[str, np.ndarray]:
    """Each point is a row: a tile, and a pixel's number among that tile's land."""
    pixels = [open_tile(tile)[pixel] for tile, pixel in points.tolist()]
    distance = distance_to_town(np.array(pixels))
    return {"distance (km)": distance, "share within 100 km": distance < 100}


def pixels_of(tile: int) -> sums.Design:
    count = len(open_tile(tile))
    return sums.WithoutReplacement(count, min(count, 20))


land = [len(land_pixels(tile)) for tile in range(TILES**2)]
design = sums.MultiStage(sums.WithoutReplacement(TILES**2, 100, p=land), pixels_of)
sample = design.draw(rng=1)
print(sample.mean(f))
print(f"from {len(sample):,} of {sum(land):,} pixels, in {open_tile.cache_info().misses} tiles")

exact = np.concatenate([distance_to_town(land_pixels(tile)) for tile in range(TILES**2)])
print(f"\nEvery pixel gives {exact.mean():.1f} km and {(exact < 100).mean():.3f}.")
