"""Systems of independent components whose failure rates follow from convolutions."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array


def distribution(chances, sizes):
    """Of the summed sizes of the faulty components."""
    masses = np.zeros(int(np.sum(sizes)) + 1)
    masses[0] = 1
    for chance, size in zip(chances, sizes, strict=True):
        masses = masses * (1 - chance) + np.roll(masses, size) * chance
    return masses


@dataclass(frozen=True)
class Capacity:
    """It fails when the faulty components' sizes add up to the limit. The loss is the excess."""

    sizes: np.ndarray
    limit: int

    @property
    def at_least(self):
        return int(np.searchsorted(np.cumsum(np.sort(self.sizes)[::-1]), self.limit)) + 1

    def __call__(self, faults):
        return faults @ self.sizes >= self.limit

    def loss(self, faults):
        return np.maximum(faults @ self.sizes - self.limit + 1, 0)

    def rate(self, chances):
        return distribution(chances, self.sizes)[self.limit :].sum()

    def mean_loss(self, chances):
        tail = distribution(chances, self.sizes)[self.limit :]
        return tail @ np.arange(1, len(tail) + 1)


@dataclass(frozen=True)
class Blocks:
    """It fails when some block of neighbours has ``at_least`` faults, as a code does."""

    n_blocks: int
    size: int
    at_least: int

    def __call__(self, faults):
        blocks = (faults.data.astype(int), faults.indices // self.size, faults.indptr)
        per_block = csr_array(blocks, (faults.shape[0], self.n_blocks)).toarray()
        return (per_block >= self.at_least).any(axis=1)

    def rate(self, chances):
        ones = np.ones(self.size, int)
        each = [
            distribution(c, ones)[self.at_least :].sum() for c in chances.reshape(-1, self.size)
        ]
        return -np.expm1(np.log1p(-np.array(each)).sum())


def chances_for(system, shape, rate):
    """The multiple of ``shape`` at which the system fails at about this rate."""
    scale = 0.01 / shape.max()
    for _ in range(8):
        step = (rate / system.rate(scale * shape)) ** (1 / (system.at_least + 1))
        scale = min(scale * step, 0.5 / shape.max())
    return scale * shape
