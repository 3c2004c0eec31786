"""A distribution for the fixtures, which name it by this path. SciPy's pickles may change."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Exponential:
    scale: float

    def rvs(self, size, random_state):
        return random_state.exponential(self.scale, size)

    def logpdf(self, x):
        return -x / self.scale - np.log(self.scale)
