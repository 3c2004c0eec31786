"""Independent components under each setting of their chances, and sets of faults among them."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._inputs.numbers import Floats, Integers, as_reals, as_seed, contiguous, require

# A scipy.sparse.csr_array of booleans, with a row for each set and a column for each component.
Faults: TypeAlias = Any

MAX_CHANCES = 10**8
# The core drops chances below 1e-150, which leaves those above this all their digits.
LEAST_CHANCE = 1e-135


def as_chances(data: object) -> Floats:
    """One chance for each component, or a row of them for each setting."""
    chances = as_reals("chances", data)
    if chances.ndim not in (1, 2) or not 0 < chances.size <= MAX_CHANCES:
        raise ValueError(
            f"chances has shape {chances.shape}: give one number for each component, or a row of "
            f"them for each setting, and at most {MAX_CHANCES:,} in all"
        )
    require("chances", chances, (chances >= 0) & (chances <= 1), "it must be from 0 to 1")
    return chances


class Components:
    """What follows from the chances alone.

    Attributes:
        chances: A row for each setting.
        count_chances: For each setting, the chance of each number of faults from 0.
    """

    def __init__(self, chances: Floats) -> None:
        self.chances = chances
        self._latest = 0, _core.FaultSampler(chances[0])
        found = [self._sampler(k).count_chances() for k in range(len(chances))]
        self.count_chances = np.zeros((len(chances), max(low + len(own) for low, own in found)))
        for row, (fewest, own) in zip(self.count_chances, found, strict=True):
            row[fewest : fewest + len(own)] = np.where(own < LEAST_CHANCE, 0, own)
        is_always = (chances == 1).all(axis=0)
        self._always = np.flatnonzero(is_always)
        self._free = np.flatnonzero(chances.any(axis=0) & ~is_always)

    def _sampler(self, setting: int) -> _core.FaultSampler:
        """Only one is kept, since each is larger than its chances."""
        if self._latest[0] != setting:
            self._latest = setting, _core.FaultSampler(self.chances[setting])
        return self._latest[1]

    @cached_property
    def n_sets(self) -> Floats:
        """How many sets have each number of faults; 0 if it has no chance."""
        from scipy.special import binom

        counts = np.arange(self.count_chances.shape[1]) - len(self._always)
        with np.errstate(all="ignore"):
            sizes = np.rint(np.fmin(binom(len(self._free), counts), 1e30))
        return np.where(self.count_chances.any(axis=0), sizes, 0.0)

    def draw(self, setting: int, counts: Integers, rng: np.random.Generator) -> Faults:
        """A set with each of these numbers of faults."""
        members = self._sampler(setting).draw(contiguous(counts, np.uint32), as_seed(rng))
        return self.as_faults(members.view(np.int32), counts)

    def every_set(self, count: int) -> Faults:
        """All the sets of so many faults."""
        size = count - len(self._always)
        n_sets = math.comb(len(self._free), size)
        chosen = itertools.chain.from_iterable(itertools.combinations(range(len(self._free)), size))
        members = self._free[np.fromiter(chosen, np.int32, n_sets * size)].reshape(n_sets, size)
        if len(self._always):
            members = np.sort(np.hstack([members, np.tile(self._always, (n_sets, 1))]))
        return self.as_faults(members.ravel(), np.full(n_sets, count))

    def as_faults(self, members: NDArray[Any], counts: Integers) -> Faults:
        """From the members of one set after another, each in increasing order."""
        from scipy.sparse import csr_array

        starts = np.concatenate([[0], np.cumsum(counts)], dtype=np.int32)
        entries = np.ones(len(members), bool), contiguous(members, np.int32), starts
        return csr_array(entries, shape=(len(counts), self.chances.shape[1]))

    def joined(self, pieces: Sequence[Faults]) -> Faults:
        """The rows of each in turn."""
        members = np.concatenate([piece.indices for piece in pieces])
        return self.as_faults(members, np.concatenate([sizes_of(piece) for piece in pieces]))

    def log_masses(self, faults: Faults) -> Floats:
        """The logarithm of each set's chance, with a column for each setting."""
        ones, masses = faults.astype(np.float64), np.empty((len(self.chances), faults.shape[0]))
        for row, chances in zip(masses, self.chances, strict=True):
            is_certain = chances == 1
            log_sound = np.log1p(-np.where(is_certain, 0, chances))
            with np.errstate(divide="ignore"):
                row[:] = ones @ (np.log(chances) - log_sound) + log_sound.sum()
            if n_certain := np.count_nonzero(is_certain):
                row[ones @ is_certain < n_certain] = -np.inf
        return masses.T


def sizes_of(faults: Faults) -> Integers:
    """Each set's number of faults."""
    return np.asarray(np.diff(faults.indptr), np.int64)


def hashes_of(faults: Faults) -> Integers:
    """A row of 128 bits for each set, which tells it from any other."""
    members = contiguous(faults.indices, np.int32)
    offsets = faults.indptr.astype(np.uint64) * np.uint64(members.itemsize)
    return _core.hash_texts(offsets, members.view(np.uint8)).view(np.int64)
