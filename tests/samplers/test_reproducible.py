"""Seeded draws are pinned: users' results rest on them, on every platform and in every release."""

import hashlib

import numpy as np
from sumwise import samplers

MASSES = 1.0 + np.arange(40_000) ** 2 % 1009


def digest(*arrays):
    data = b"".join(array.astype(array.dtype.newbyteorder("<")).tobytes() for array in arrays)
    return hashlib.sha256(data).hexdigest()[:16]


def test_categorical():
    assert samplers.Categorical([1, 2, 3, 4]).sample(8, rng=1).tolist() == [1, 1, 2, 0, 3, 3, 2, 2]
    assert (
        digest(samplers.Categorical(log_p=MASSES / 64).sample(10**5, rng=1)) == "35f613142cbf02fe"
    )


def test_multinomial():
    assert samplers.multinomial(10**18, [1, 2], rng=1).tolist() == [
        333333333481818447,
        666666666518181553,
    ]
    assert (
        digest(*(samplers.multinomial(10**k, MASSES, rng=1) for k in range(0, 19, 2)))
        == "31a4f0802e78c54e"
    )


def test_autoregressive():
    s = samplers.autoregressive(lambda x: MASSES[x.sum(1)[:, None] + [3, 9, 20]] / 512, 9, 10**4, 1)
    assert digest(s.states, s.counts, s.log_p) == "d9c9820eb632932d"


def test_power_law():
    draws = samplers.PowerLaw(2, 0.05).sample(10_000, rng=1)
    assert digest(draws.states, draws.log_p) == "4cca0b6fafb2f351"
