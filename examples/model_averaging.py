"""Bayesian model averaging: which columns of a CSV file belong in a linear regression?

    python examples/model_averaging.py [data.csv [--response COLUMN]] [--draws N]

Without a file it uses scikit-learn's diabetes data. A model is a subset of the predictors, and its
posterior mass under Zellner's g-prior is known up to a constant. Gibbs chains draw models, and
sumwise averages each predictor's inclusion over them.
"""

import argparse
import functools
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import sumwise as sw

N_CHAINS = 16

Model = tuple[bool, ...]


def read_data(path: str | None, response: str | None) -> pd.DataFrame:
    """The predictors, with text as indicator columns, and last the response."""
    if path is None:
        from sklearn.datasets import load_diabetes

        table = load_diabetes(as_frame=True).frame
    else:
        table = pd.read_csv(path, sep=None, engine="python", encoding="utf-8-sig")
    response = response or table.columns[-1]
    if response not in table.select_dtypes("number"):
        raise SystemExit(f"--response must name a column of numbers among {list(table.columns)}")
    complete = table.dropna()
    if len(complete) < len(table):
        print(f"Left out {len(table) - len(complete)} rows with missing values.")
    predictors = pd.get_dummies(complete.drop(columns=response), drop_first=True, dtype=float)
    return pd.concat([predictors.loc[:, predictors.std() > 0], complete[response]], axis=1)


def posterior(data: pd.DataFrame) -> Callable[[Model], float]:
    """log p of a model, up to a constant, with g equal to the number of rows."""
    n, correlation = len(data), data.corr().to_numpy()

    @functools.cache
    def log_p(model: Model) -> float:
        chosen = np.flatnonzero(model)
        with_response = correlation[chosen, -1]
        slopes = np.linalg.lstsq(correlation[np.ix_(chosen, chosen)], with_response)[0]
        unexplained = 1 - slopes @ with_response
        return ((n - 1 - len(chosen)) * np.log1p(n) - (n - 1) * np.log1p(n * unexplained)) / 2

    return log_p


def gibbs(
    log_p: Callable[[Model], float], n_predictors: int, n_sweeps: int, rng: np.random.Generator
) -> Iterator[Model]:
    """Yields a model after each sweep over the predictors, once warmed up."""
    model = (False,) * n_predictors
    for sweep in range(-50, n_sweeps):
        for j, threshold in enumerate(rng.logistic(size=n_predictors)):
            other = (*model[:j], not model[j], *model[j + 1 :])
            if log_p(other) - log_p(model) > threshold:
                model = other
        if sweep >= 0:
            yield model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("csv", nargs="?")
    parser.add_argument("--response", help="the column to explain; by default the last")
    parser.add_argument("--draws", type=int, default=16_000)
    arguments = parser.parse_args()

    data = read_data(arguments.csv, arguments.response)
    names, log_p, rng = data.columns[:-1], posterior(data), np.random.default_rng(1)
    chains = [sw.Accumulator() for _ in range(N_CHAINS)]
    for chain in chains:
        models = list(gibbs(log_p, len(names), arguments.draws // N_CHAINS, rng))
        chain.update(models, pd.DataFrame(models, columns=names), log_p=list(map(log_p, models)))
    print(f"The chance that each predictor belongs in the model of {data.columns[-1]}:")
    print(sw.combine_chains(chains))


if __name__ == "__main__":
    main()
