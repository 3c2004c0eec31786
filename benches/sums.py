"""Drawing samples beside NumPy, a survey total beside svy, and many groups beside one mean."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from harness import best_times, heading, report
from scipy import stats
from sumwise import sums

SIZE, N = 10**7, 10**5
ROWS, STRATA, CLUSTERS, GROUPS = 10**6, 100, 10**4, 1000


def compare(what: str, ours: Callable[[], object], peer: Callable[[], object], rounds: int) -> None:
    times = best_times({"ours": ours, "peer": peer}, rounds)
    detail = f"{times['ours'] * 1e3:.3g} ms against {times['peer'] * 1e3:.3g} ms"
    report(what, times["peer"] / times["ours"], at_least=1, detail=detail)


def drawing() -> None:
    heading("Drawing 10⁵ of 10⁷ units, with the design's set-up: speed over NumPy's")
    rng = np.random.default_rng(0)
    p = rng.lognormal(size=SIZE)
    p /= p.sum()
    q, rate = np.minimum(N * p, 1), N / SIZE
    cases: dict[str, tuple[Callable[[], sums.Design], Callable[[], object]]] = {
        "with replacement / choice": (
            lambda: sums.WithReplacement(SIZE, N),
            lambda: rng.choice(SIZE, N),
        ),
        "without replacement / choice": (
            lambda: sums.WithoutReplacement(SIZE, N),
            lambda: rng.choice(SIZE, N, replace=False, shuffle=False),
        ),
        "Bernoulli / binomial, choice": (
            lambda: sums.Bernoulli(SIZE, rate),
            lambda: rng.choice(SIZE, rng.binomial(SIZE, rate), replace=False, shuffle=False),
        ),
        "Poisson / poisson, choice": (
            lambda: sums.Poisson(SIZE, rate),
            lambda: rng.choice(SIZE, rng.poisson(N)),
        ),
        "weighted, with replacement / choice": (
            lambda: sums.WithReplacement(SIZE, N, p),
            lambda: rng.choice(SIZE, N, p=p),
        ),
        "weighted, without replacement / choice (inexact)": (
            lambda: sums.WithoutReplacement(SIZE, N, p),
            lambda: rng.choice(SIZE, N, p=p, replace=False),
        ),
        "weighted Bernoulli / random < q": (
            lambda: sums.Bernoulli(SIZE, q),
            lambda: np.flatnonzero(rng.random(SIZE) < q),
        ),
        "weighted Poisson / poisson, choice": (
            lambda: sums.Poisson(SIZE, q),
            lambda: rng.choice(SIZE, rng.poisson(N), p=p),
        ),
    }
    for what, (design, peer) in cases.items():
        rounds = 5 if what.startswith("weighted") else 40
        compare(what, lambda design=design: design().draw(rng).points, peer, rounds)


def surveying() -> None:
    heading(
        "A total from 10⁶ stratified clustered rows, with the design's set-up: speed over svy's"
    )
    try:
        import polars as pl
        import svy
    except ImportError:
        print("skipped: install the bench dependency group")
        return
    rng = np.random.default_rng(1)
    cluster = rng.integers(CLUSTERS, size=ROWS)
    numbered = pl.DataFrame(
        {
            "stratum": cluster % STRATA,
            "cluster": cluster,
            "weight": rng.uniform(10, 30, ROWS),
            "y": rng.gamma(2, size=ROWS),
        }
    )
    named = numbered.with_columns(pl.col("stratum", "cluster").cast(pl.String))
    for what, table in {"integer labels": numbered, "string labels": named}.items():

        def ours(table: pl.DataFrame = table) -> float:
            sample = sums.observed(table["weight"], table["stratum"], table["cluster"])
            return float(sample.total(table["y"]).standard_error)

        def peer(table: pl.DataFrame = table) -> float:
            sample = svy.Sample(table, svy.Design(stratum="stratum", psu="cluster", wgt="weight"))
            return float(sample.estimation.total("y").estimates[0].se)

        if not math.isclose(ours(), peer(), rel_tol=1e-9):
            raise SystemExit(f"the standard errors differ: {ours()} and {peer()}")
        compare(what, ours, peer, 5)


def grouping() -> None:
    heading("Means of 1,000 groups on 10⁶ rows: time over that of one mean")
    rng = np.random.default_rng(2)
    weight, y = rng.uniform(10, 30, ROWS), rng.gamma(2, size=ROWS)
    cluster, group = rng.integers(CLUSTERS, size=ROWS), rng.integers(GROUPS, size=ROWS)
    stratum = cluster % STRATA
    clustered = sums.observed(weight, stratum, cluster)
    for what, (sample, by) in {
        "weights only": (sums.observed(weight), group),
        "strata": (sums.observed(weight, stratum), group),
        "strata and clusters, groups of whole clusters": (clustered, cluster % GROUPS),
        "strata and clusters, groups that cut across them": (clustered, group),
    }.items():
        times = best_times({"by": partial(sample.mean, y, by=by), "one": partial(sample.mean, y)})
        detail = f"{times['by'] * 1e3:.3g} ms against {times['one'] * 1e3:.3g} ms"
        report(what, times["by"] / times["one"], at_most=3, detail=detail)


def small_calls() -> None:
    heading("A total on 200 rows: time over that of a sum and SciPy's standard error")
    sample = sums.WithReplacement(10**6, 200).draw(0)
    y = np.random.default_rng(3).gamma(2, size=200)
    for what, f in {"numbers": y, "booleans": y > 2}.items():
        terms = sample.weights * f
        times = best_times(
            {"ours": partial(sample.total, f), "peer": lambda t=terms: (t.sum(), stats.sem(t))}, 20
        )
        detail = f"{times['ours'] * 1e6:.0f} µs against {times['peer'] * 1e6:.0f} µs"
        report(what, times["ours"] / times["peer"], at_most=1, detail=detail)


if __name__ == "__main__":
    drawing()
    surveying()
    grouping()
    small_calls()
