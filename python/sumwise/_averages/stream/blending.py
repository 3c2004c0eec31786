"""Two unbiased estimates from the same folds, as one that is no worse than either."""

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise._results.covariance import Factors, correlated_as
from sumwise._results.measured import Measured


def blended(first: Measured, second: Measured) -> Measured:
    """For each part, the mixture of the two that has the least variance."""
    assert isinstance(first.covariance, Factors)
    assert isinstance(second.covariance, Factors)
    base, gaps = second.covariance.factors, first.covariance.factors - second.covariance.factors
    products, squares = -base * gaps, gaps**2
    totals = [each.sum(axis=1, keepdims=True) for each in (products, squares)]
    share = _share(*totals)[:, 0]
    # Each fold's deviation is mixed by the share that the others give, or it would look too small.
    deviations = base + gaps * _share(totals[0] - products, totals[1] - squares)
    allowances = {
        name: correlated_as(each, each.variance * weight**2)
        for measured, weight in ((first, share), (second, 1 - share))
        for name, each in measured.allowances.items()
    }
    value = second.value + share * (first.value - second.value)
    return Measured(value, Factors(deviations), allowances, first.degrees_of_freedom)


def _share(products: Floats, squares: Floats) -> Floats:
    """That of the first. Where the two agree in every fold, it takes all."""
    shares = np.divide(products, squares, np.ones_like(products), where=squares > 0)
    return np.clip(shares, 0.0, 1.0)
