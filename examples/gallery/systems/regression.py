"""Which predictors belong in a linear regression, with a compiled Gibbs sampler."""

import numba
import numpy as np


class Selection:
    """The posterior over which predictors are included.

    Each is included with the chance ``prior``. An included predictor is standardised, and its
    coefficient is normal with ``slab`` times the variance of the noise. The coefficients and that
    variance, whose prior is flat in its logarithm, are integrated out.
    """

    def __init__(self, predictors, response, prior, slab=1.0):
        design = (predictors - predictors.mean(axis=0)) / predictors.std(axis=0)
        response = response - response.mean()
        self.sites = design.shape[1]
        gram = design.T @ design + np.eye(self.sites) / slab
        penalty = np.log(prior / (1 - prior)) - np.log(slab) / 2
        self._model = gram, design.T @ response, response @ response, len(design) - 1, penalty

    @classmethod
    def simulated(cls, sites, correlation, rng, observations=200, effects=10):
        """Made-up data, in which each predictor has this correlation with the next."""
        predictors = rng.standard_normal((observations, sites))
        for site in range(1, sites):
            predictors[:, site] *= np.sqrt(1 - correlation**2)
            predictors[:, site] += correlation * predictors[:, site - 1]
        sizes = np.linspace(0.1, 0.6, effects) * rng.choice([-1, 1], effects)
        signal = predictors[:, rng.choice(sites, effects, replace=False)] @ sizes
        return cls(predictors, signal + rng.standard_normal(observations), effects / sites)

    def gibbs(self, chains, sweeps, rng, warm_up=100):
        """Whether each predictor is included after each sweep, by (chains, sweeps, sites)."""
        return self.gibbs_with_chances(chains, sweeps, rng, warm_up)[0]

    def gibbs_with_chances(self, chains, sweeps, rng, warm_up=100):
        """The same, and the mean of the chances with which the sampler drew each predictor."""
        x, totals = np.zeros((chains, sweeps, self.sites), bool), np.zeros(self.sites)
        for chain in x:
            _sweep(self._model, warm_up, rng, chain, totals)
        return x, totals / (chains * sweeps)

    def conditionals(self, x):
        """The chance that each predictor is included, given the others."""
        return _conditionals(self._model, x.reshape(-1, self.sites)).reshape(x.shape)

    def log_p(self, x):
        return _log_p(self._model, x.reshape(-1, self.sites)).reshape(x.shape[:-1])


@numba.njit
def _fit(model, included):
    """The included predictors, their inverse Gram matrix and coefficients, and the misfit."""
    gram, products, total, _, _ = model
    active = np.flatnonzero(included)
    size = len(active)
    inverse, coefficients, log_det = np.empty((size, size)), np.zeros(size), 0.0
    for a in range(size):
        for b in range(size):
            inverse[a, b] = gram[active[a], active[b]]
    for k in range(size):  # Gauss–Jordan elimination, in place
        pivot, inverse[k, k] = inverse[k, k], 1.0
        log_det += np.log(pivot)
        for b in range(size):
            inverse[k, b] /= pivot
        for a in range(size):
            if a != k:
                factor, inverse[a, k] = inverse[a, k], 0.0
                for b in range(size):
                    inverse[a, b] -= factor * inverse[k, b]
    for a in range(size):
        for b in range(size):
            coefficients[a] += inverse[a, b] * products[active[b]]
        total -= coefficients[a] * products[active[a]]
    return active, inverse, coefficients, total, log_det


@numba.njit(fastmath=True)
def _chance(model, fit, site):
    gram, products, _, freedom, penalty = model
    active, inverse, coefficients, without, _ = fit
    left, pull = gram[site, site], products[site]
    for a in range(len(active)):
        if active[a] == site:
            left = 1 / inverse[a, a]
            pull = coefficients[a] * left
            without += pull**2 / left
            break
        along = 0.0
        for b in range(len(active)):
            along += inverse[a, b] * gram[active[b], site]
        left -= along * gram[active[a], site]
        pull -= coefficients[a] * gram[active[a], site]
    log_odds = penalty - (np.log(left) + freedom * np.log1p(-(pull**2) / left / without)) / 2
    return 1 / (1 + np.exp(-log_odds))


@numba.njit
def _sweep(model, warm_up, rng, kept, totals):
    included = np.zeros(kept.shape[1], np.bool_)
    fit = _fit(model, included)
    for sweep in range(-warm_up, len(kept)):
        for site in range(len(included)):
            chance = _chance(model, fit, site)
            if (rng.random() < chance) != included[site]:
                included[site] = not included[site]
                fit = _fit(model, included)
            if sweep >= 0:
                kept[sweep, site] = included[site]
                totals[site] += chance


@numba.njit
def _conditionals(model, x):
    chances = np.empty(x.shape)
    for draw in range(len(x)):
        fit = _fit(model, x[draw])
        for site in range(x.shape[1]):
            chances[draw, site] = _chance(model, fit, site)
    return chances


@numba.njit
def _log_p(model, x):
    _, _, _, freedom, penalty = model
    log_p = np.empty(len(x))
    for draw in range(len(x)):
        active, _, _, misfit, log_det = _fit(model, x[draw])
        log_p[draw] = penalty * len(active) - (log_det + freedom * np.log(misfit)) / 2
    return log_p
