"""Features that sum the residuals of all sites. The core's `controls/pooled.rs` defines them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sumwise import _core
from sumwise._inputs.numbers import Floats, as_reals, require_finite
from sumwise.controls._discrete.sites import Sites
from sumwise.controls._fitting.columns import Indices, centre_and_spread, pieces

MAX_ORDER_PARAMETERS = 16
# When each feature of an order parameter joins the regression: by factor (1, a, a², a³, e, a·e),
# and then by term.
STAGES = np.array([[0, 0, 0, 1, 1]] * 2 + [[1, 1, 1, 2, 2]] * 2 + [[1, 1, 1, 2, 2]] * 2)
# Columns of the plain sum's features: the first terms alone, times a, and times e.
BARE, WITH_ORDER, WITH_LOG_P = np.array([0, 1, 2]), np.array([5, 6, 7]), np.array([20, 21, 25])
# Ctrl-C is heard between calls to the core, which read about this many chances.
CHANCES_PER_CALL = 2**24
# With more values than this, each keeps only its first term, since a fit costs their cube.
MANY_VALUES = 16
# Fewer changes of value than this cannot vouch for a residual: its mean of zero rests on events
# that the sample has hardly seen.
MIN_CHANGES = 10
# Nor can a site that changes only as other sites dictate, and has hardly ever surprised.
MIN_SURPRISES = 4


class Pooling(NamedTuple):
    """Which features to make, and on what scales. They have mean zero on any."""

    weights: Floats  # by (order parameter, site)
    value_terms: int  # how many terms each value keeps; 0 if values are no order parameters
    centres: Floats
    spreads: Floats
    log_p_centre: float

    @property
    def stages(self) -> Indices:
        """For each feature, when it joins the regression."""
        values = len(self.centres) - len(self.weights)
        of_values = np.append(
            STAGES[: None if values else 0], np.tile(STAGES[0, : self.value_terms], values)
        )
        # A rare value can spoil any model that it is in, so the first is tried without them.
        return np.append(
            np.tile(2 * STAGES.ravel(), len(self.weights)), np.maximum(2 * of_values, 1)
        )

    def without_values(self) -> "Pooling":
        """Only the weighted order parameters."""
        centres, spreads = self.centres[: len(self.weights)], self.spreads[: len(self.weights)]
        return self._replace(value_terms=0, centres=centres, spreads=spreads)


@dataclass(frozen=True)
class PooledSites(Sites):
    """Sites, with their pooled features by draw, and the fields of the core's ``Tally``."""

    features: Floats
    stages: Indices
    seen: Floats
    expected: Floats
    changes: Floats
    surprises: Floats
    flaw: float

    @cached_property
    def lively(self) -> Indices:
        """The columns whose residuals may be features."""
        is_lively = (self.changes >= MIN_CHANGES) & (self.surprises >= MIN_SURPRISES)
        if self.columns_per_site > 1:
            # A site's residuals sum to zero, so that of its commonest value adds nothing.
            commonest = self.seen.reshape(-1, self.columns_per_site).argmax(axis=1)
            is_lively[np.arange(len(commonest)) * self.columns_per_site + commonest] = False
        return np.flatnonzero(is_lively)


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


def pooling_for(
    codes: NDArray[np.uint8], values: int, weights: Floats, log_p: Floats | None
) -> tuple[Pooling, dict[str, Floats]]:
    """The scales that suit these draws; and by name, log p and the order parameters on them."""
    value_terms = 0 if values == 2 else 1 if values > MANY_VALUES else len(STAGES.T)
    totals = _core.order_parameters(codes, values, weights, value_terms > 0).reshape(len(codes), -1)
    centres, spreads = centre_and_spread(totals)
    summaries, log_p_centre = {"a sum of the sites": (totals - centres) / spreads}, 0.0
    if log_p is not None:
        (log_p_centre,), spread = centre_and_spread(log_p[:, None])
        summaries = {"log p": (log_p[:, None] - log_p_centre) / spread} | summaries
    # One site moves an order parameter by about 1, which must not carry it off the scale.
    return Pooling(weights, value_terms, centres, spreads.clip(1), log_p_centre), summaries


def pool(sites: Sites, pooling: Pooling, log_p: Floats | None) -> PooledSites:
    """Make the one pass over the chances."""
    stages, log_p = pooling.stages, None if log_p is None else log_p - pooling.log_p_centre
    features, counts, flaw = np.empty((len(sites.codes), len(stages))), np.zeros((4, 1)), 0.0
    for rows in pieces(len(sites.codes), sites.chances.shape[1], CHANCES_PER_CALL):
        tally = _core.pooled_features(sites, pooling, log_p, rows.start, features[rows])
        counts = counts + np.array([tally.seen, tally.expected, tally.changes, tally.surprises])
        flaw = max(flaw, tally.flaw)
    if pooling.value_terms:
        # Summed over a site's values, the first term is zero. Its rounding must not be fitted.
        features[:, len(pooling.weights) * STAGES.size + np.array([BARE[0], WITH_LOG_P[0]])] = 0
    seen, expected, changes, surprises = counts
    arrays = sites.codes, sites.chances, sites.given_earlier
    return PooledSites(*arrays, features, stages, seen, expected, changes, surprises, flaw)
