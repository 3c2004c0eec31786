"""Tests of fit for the samplers. Each has level ALPHA."""

import numpy as np
from scipy import stats

ALPHA = 1e-5


def assert_fits(counts, p):
    """Pearson's χ² test of counts against masses. The rarest categories are pooled."""
    counts, p = np.asarray(counts, float), np.asarray(p, float)
    assert not counts[p == 0].any()
    order = np.argsort(p)
    counts, expected = counts[order], p[order] * (counts.sum() / p.sum())
    pooled = max(np.searchsorted(expected, 10), np.searchsorted(expected.cumsum(), 10) + 1)
    edges = np.r_[0, pooled : len(p)]
    test = stats.chisquare(np.add.reduceat(counts, edges), np.add.reduceat(expected, edges))
    assert test.pvalue > ALPHA
    # Counts that fit too well have too little spread. With few bins, an exact fit is no surprise.
    assert len(edges) < 20 or test.pvalue < 1 - ALPHA


def assert_binomial(count, n, p):
    assert stats.binomtest(int(count), n, p).pvalue > ALPHA
