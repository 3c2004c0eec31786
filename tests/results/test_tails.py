"""The shape of a tail, from its largest values alone."""

import numpy as np
import pytest
from scipy import stats
from sumwise._tails import draws_needed, fit_tail, tail_findings, tail_of


@pytest.mark.parametrize("k", [-0.5, 0.0, 0.3, 0.9])
def test_the_shape_of_a_pareto_tail_is_found(k):
    quantiles = stats.genpareto(k).ppf((np.arange(20_000) + 0.5) / 20_000)
    tail = tail_of(1 + quantiles)
    assert tail.k == pytest.approx(k, abs=0.03)
    assert tail.is_heavy == (k > 0.5)


def test_the_largest_states_with_their_counts_are_enough(rng):
    logs = np.round(rng.exponential(0.9, 10_000), 1)
    states, counts = np.unique(logs, return_counts=True)
    whole = tail_of(np.exp(logs))
    top = slice(-np.searchsorted(np.cumsum(counts[::-1]), draws_needed(10_000)) - 1, None)
    part = fit_tail(states[top] - 1e6, counts[top], 10_000)
    assert (part.k, part.carriers) == pytest.approx((whole.k, whole.carriers))
    assert "Pareto k is" in tail_findings(part, [])[0]


@pytest.mark.parametrize(
    ("logs", "counts", "dominated"),
    [
        ([], [], False),
        ([-np.inf], [50], False),
        ([0.0], [1], False),
        ([0.0], [10**18], False),
        ([0, 1e-16, 3e-16, 1e-15, 1e-13, 1e-9, 1e-7], [9000, 50, 20, 5, 3, 1, 1], False),
        ([0, 5], [9980, 20], False),
        ([0, 0.01, 0.1, 5], [9800, 150, 35, 15], False),
        ([0, 5], [9998, 2], True),
        ([0, -50, -50], [1, 1, 1], True),
        (-1000.0 * np.arange(200), [1] * 200, True),
    ],
)
def test_ties_and_extremes(logs, counts, dominated):
    assert bool(tail_findings(fit_tail(logs, counts, sum(counts)), [])) == dominated


def test_a_tilted_binomial_is_a_sound_proposal(rng):
    failures = np.arange(33)
    log_w = stats.binom(32, 0.02).logpmf(failures) - stats.binom(32, 0.1).logpmf(failures)
    for counts in rng.multinomial(4000, stats.binom(32, 0.1).pmf(failures), size=30):
        terms = fit_tail(np.where(failures >= 6, log_w, -np.inf), counts, 4000)
        assert not tail_findings(fit_tail(log_w, counts, 4000), [terms])
