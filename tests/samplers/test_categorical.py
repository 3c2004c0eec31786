import pickle

import numpy as np
import pytest
from distributions import assert_fits
from sumwise.samplers import Categorical


@pytest.mark.parametrize("lag", [1, 512, 2**16])
def test_draws_are_independent_within_and_across_streams(lag):
    p = np.arange(1, 8)
    pairs = Categorical(p).sample(2**19, rng=1).reshape(-1, 2, lag)
    assert_fits(np.bincount((7 * pairs[:, 0] + pairs[:, 1]).ravel()), np.outer(p, p).ravel())


@pytest.mark.parametrize("name", ["p", "log_p"])
def test_a_pickle_draws_the_same_whatever_became_of_the_input(name):
    masses = np.array([1.0, 2, 3])
    table = Categorical(**{name: masses})
    masses[:] = 1
    assert np.array_equal(pickle.loads(pickle.dumps(table)).sample(99, 2), table.sample(99, 2))


@pytest.mark.parametrize("n", [10**17, 2**63 - 1])
def test_too_many_draws_point_to_multinomial(n):
    with pytest.raises(MemoryError, match="multinomial"):
        Categorical([1, 1]).sample(n)
