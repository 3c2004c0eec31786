"""Features that sum the residuals of all sites. The core's `controls/pooled.rs` defines them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sumwise import _core
from sumwise._inputs.numbers import Floats, as_reals, require_finite
from sumwise.controls._discrete.sites import Sites
from sumwise.controls._fitting.columns import Indices, centre_and_spread

MAX_ORDER_PARAMETERS = 16
# When each feature of an order parameter joins the regression: by factor (1, a, a², a³, e, a·e),
# and then by term.
STAGES = np.array([[0, 0, 0, 1, 1]] * 2 + [[1, 1, 1, 2, 2]] * 2 + [[1, 1, 1, 2, 2]] * 2)
# Columns of the plain sum's features: the first terms alone, times a, and times e.
BARE, WITH_ORDER, WITH_LOG_P = np.array([0, 1, 2]), np.array([5, 6, 7]), np.array([20, 21, 25])
# Ctrl-C is heard between calls to the core, which read about this many chances.
CHANCES_PER_CALL = 2**24


@dataclass(frozen=True)
class Pooling:
    """What the core needs besides the sites."""

    weights: Floats  # by (order parameter, site)
    given_earlier: bool
    centres: Floats
    spreads: Floats
    log_p: Floats | None  # less its mean


class PooledFeatures(NamedTuple):
    """With a row for each draw."""

    columns: Floats
    stages: Indices
    summaries: dict[str, Floats]  # log p and the order parameters, standardised


def as_weights(order_parameters: ArrayLike | None, sites: int) -> Floats:
    """The weights of the plain sum, and then the user's, each with a mean square of 1."""
    if order_parameters is None:
        return np.ones((1, sites))
    if callable(order_parameters):
        raise TypeError("order_parameters is a function: give an array with a weight for each site")
    given = as_reals("order_parameters", order_parameters)
    if given.shape[-1:] != (sites,) or given.ndim > 2 or given.size > MAX_ORDER_PARAMETERS * sites:
        raise ValueError(
            f"order_parameters has shape {given.shape}: give a weight for each site, with shape "
            f"({sites},), or up to {MAX_ORDER_PARAMETERS} rows of them"
        )
    require_finite("order_parameters", given)
    weights = np.vstack([np.ones(sites), given])
    weights = weights[weights.any(axis=1)]
    weights /= np.abs(weights).max(axis=1, keepdims=True)
    weights /= np.sqrt((weights**2).mean(axis=1, keepdims=True))
    return np.vstack([weights[0], weights[1:][np.ptp(weights[1:], axis=1) > 0]])


def pool(sites: Sites, weights: Floats, log_p: Floats | None) -> PooledFeatures:
    """The pooled features of every draw."""
    n = len(sites.codes)
    totals = _core.order_parameters(sites, weights).reshape(n, -1)
    centres, spreads = centre_and_spread(totals)
    summaries = {"a sum of the sites": (totals - centres) / spreads}
    if log_p is not None:
        centre, spread = centre_and_spread(log_p[:, None])
        log_p = log_p - centre
        summaries = {"log p": log_p[:, None] / spread} | summaries
    # One site moves an order parameter by about 1, which must not carry it off the scale.
    pooling = Pooling(weights, sites.given_earlier, centres, np.maximum(spreads, 1.0), log_p)
    values = totals.shape[1] - len(weights)
    groups = [STAGES.ravel()] * (len(weights) + (values > 0)) + [STAGES[0]] * values
    stages = np.concatenate(groups)
    columns = np.empty((n, len(stages)))
    step = max(1, CHANCES_PER_CALL // sites.chances.shape[1])
    for start in range(0, n, step):
        _core.pooled_features(sites, pooling, start, columns[start : start + step])
    if values:
        # Summed over a site's values, the first term is zero. Its rounding must not be fitted.
        columns[:, len(weights) * STAGES.size + np.array([BARE[0], WITH_LOG_P[0]])] = 0
    return PooledFeatures(columns, stages, summaries)
