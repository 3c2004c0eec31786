"""Each way of keeping a covariance gives what its matrix would."""

import pickle

import numpy as np
import pytest
from scipy.sparse import csr_array
from sumwise._results import covariance as kinds

WIDTH = 70
RNG = np.random.default_rng(0)
FACTORS, VARIANCE = RNG.normal(size=(WIDTH, 5)), RNG.choice([0, 1, 2.5, np.nan], WIDTH)
WHOLE, SCALES = FACTORS @ FACTORS.T, RNG.normal(size=WIDTH)
BLOCKS = np.equal.outer(*[np.arange(WIDTH) < 30] * 2)
UNKNOWN = np.where(np.outer(VARIANCE != 0, VARIANCE != 0), np.nan, 0)
np.fill_diagonal(UNKNOWN, VARIANCE)
KINDS = {
    "matrix": (kinds.Matrix(WHOLE), WHOLE),
    "factors": (kinds.Factors(FACTORS), WHOLE),
    "lazy": (kinds.Lazy(WHOLE.diagonal(), lambda at: WHOLE[np.ix_(at, at)]), WHOLE),
    "scaled": (kinds.Matrix(WHOLE).scaled(SCALES), WHOLE * np.outer(SCALES, SCALES)),
    "blocks": (
        kinds.Independent(list(map(kinds.Factors, np.split(FACTORS, [30])))),
        WHOLE * BLOCKS,
    ),
    "diagonal": (kinds.Diagonal(VARIANCE), np.diag(VARIANCE)),
    "bound": (kinds.Bound(VARIANCE), UNKNOWN),
}


def whole(covariance):
    return covariance.between(np.arange(covariance.variance.size))


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize(("n_rows", "density"), [(1, 1), (60, 0.04), (200, 0.01), (200, 0.3)])
def test_indexing_maps_and_pickles_agree_with_the_matrix(name, n_rows, density, rng):
    covariance, matrix = KINDS[name]
    order = rng.permutation(WIDTH)
    slopes = rng.normal(size=(n_rows, WIDTH)) * (rng.random((n_rows, WIDTH)) < density)
    expected = kinds.sandwich(slopes, matrix[np.ix_(order, order)])
    carried = covariance.take(order).through(csr_array(slopes))
    for same in (carried, pickle.loads(pickle.dumps(carried))):
        np.testing.assert_allclose(same.variance, expected.diagonal(), atol=1e-10)
        np.testing.assert_allclose(whole(same), expected, atol=1e-10)


def test_an_allowance_of_unknown_correlations_errs_wide(rng):
    slopes = rng.normal(size=(20, WIDTH))
    widest = kinds.allowance_through(kinds.Bound(WHOLE.diagonal()), csr_array(slopes))
    assert (widest.variance >= (slopes @ WHOLE @ slopes.T).diagonal()).all()
