"""Quantiles, tail means, conditional means and top states from kept draws."""

from functools import partial

import numpy as np
import sumwise as sw
from results.answer_rates import exact_quantile, exact_tail_mean
from scipy import special
from silent.study import Cell

VALUES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "lognormal": lambda rng, n: rng.lognormal(size=n),
    "tied": lambda rng, n: rng.geometric(0.25, n) * 1.0,
    "rising with rarity": lambda rng, n: np.log1p(np.arange(n)) + rng.random(n),
}


def run(log_p, f, question, q, n_draws, is_z_known, rng):
    chances = np.exp(log_p)
    counts = rng.multinomial(n_draws, chances)
    k, options = np.flatnonzero(counts), {"log_z": 0} if is_z_known else {}
    draws = sw.estimate(k, log_p=log_p[k], counts=counts[k], keep_draws=True, **options).draws
    if question == "quantile":
        return [(draws.quantile(f[k], q), exact_quantile(f, q, chances))]
    if question == "tail mean":
        return [(draws.tail_mean(f[k], q), exact_tail_mean(f, q, chances))]
    if question == "top":
        states, found = draws.top(5)
        return [(found, chances[states])]
    # The rarest states, which hold about 1 − q of the mass.
    is_rare = np.cumsum(chances) > q
    return [(draws.mean(f[k], where=is_rare[k]), np.average(f, weights=chances * is_rare))]


def cells(rng):
    while True:
        n_states, power = int(10 ** rng.uniform(2.5, 4)), rng.uniform(0.5, 1.5)
        log_p = special.log_softmax(-power * np.log1p(np.arange(n_states)))
        values, q = rng.choice(list(VALUES)), rng.choice([0.5, 0.9, 0.99])
        question = rng.choice(
            ["quantile", "tail mean", "conditional mean", "top"], p=[0.3, 0.3, 0.3, 0.1]
        )
        n_draws, is_z_known = int(10 ** rng.uniform(1.7, 3) / (1 - q)), rng.random() < 0.5
        name = f"{question} at {q} of a {values} f, {n_draws} draws of {n_states} states"
        name += f", power {power:.1f}" + ", Z known" * is_z_known
        f = VALUES[values](rng, n_states)
        yield Cell(name, partial(run, log_p, f, question, q, n_draws, is_z_known))
