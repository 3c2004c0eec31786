"""The samplers beside SciPy's and NumPy's."""

import warnings

import numpy as np
from harness import best_times, heading, report
from scipy.stats.sampling import DiscreteAliasUrn
from sumwise import samplers

rng = np.random.default_rng(0)


def masses(categories):
    p = rng.exponential(size=categories)
    return p / p.sum()


def compare(what, peer, ours, target=None):
    """Report the speed-up on one thread, which is what the peer has, and on the default number."""
    times = best_times({"peer": peer, "one": lambda: ours(1), "all": lambda: ours(None)}, rounds=7)
    for key, threads in [("one", "1 thread"), ("all", "all threads")]:
        detail = f"{1e3 * times[key]:.3g} ms against {1e3 * times['peer']:.3g} ms"
        report(f"{what}, {threads}", times["peer"] / times[key], at_least=target, detail=detail)


def categorical(categories, n=10**7):
    p = masses(categories)
    with warnings.catch_warnings(action="ignore"):  # SciPy reports round-off in a large table
        urn = DiscreteAliasUrn(p, random_state=rng)
    table = samplers.Categorical(p)
    compare(
        f"{categories:,} categories",
        lambda: urn.rvs(n),
        lambda threads: table.sample(n, rng, threads=threads),
        target=3,
    )


def multinomial(p, n, target):
    compare(
        f"n = {n:,}",
        lambda: rng.multinomial(n, p),
        lambda threads: samplers.multinomial(n, p, rng=rng, threads=threads),
        target,
    )


def sparse_multinomial(p, n=1000):
    times = best_times(
        {"read": p.sum, "ours": lambda: samplers.multinomial(n, p, sparse=True, rng=rng)}, rounds=20
    )
    report(f"n = {n:,}, sparse: time over that of p.sum()", times["ours"] / times["read"])


def throughput():
    law = samplers.PowerLaw(1000, 1)
    sticky = np.log([[0.999, 0.001], [0.001, 0.999]])

    def sequences():
        def conditional(prefixes):
            return sticky[prefixes[:, -1]] if prefixes.shape[1] else sticky[:1]

        return samplers.autoregressive(conditional, 40, 10**12, rng=0)

    times = best_times({"law": lambda: law.sample(10**6, rng), "tree": sequences}, rounds=3)
    report("PowerLaw(1000, 1)", 1e3 * times["law"], unit="ns/draw")
    detail = f"{len(sequences().counts):,} distinct sequences"
    report("autoregressive, 10¹² draws of 40 spins", times["tree"], unit="s", detail=detail)


if __name__ == "__main__":
    heading("Categorical.sample of 10⁷ draws: speed over SciPy's DiscreteAliasUrn")
    categorical(10**3)
    categorical(10**6)
    heading("multinomial at 10⁶ categories: speed over NumPy's")
    p = masses(10**6)
    multinomial(p, 10**9, target=1.5)
    multinomial(p, 10**6, target=None)
    multinomial(p, 10**3, target=4)
    sparse_multinomial(p)
    heading("Samplers without a peer")
    throughput()
