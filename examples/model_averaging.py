"""Bayesian model averaging: which columns of a CSV file belong in a linear regression?

    python examples/model_averaging.py [data.csv [--response COLUMN]] [--draws N]

Without a file it uses scikit-learn's diabetes data. A model is a subset of the predictors, and its
posterior mass under Zellner's g-prior is known up to a constant. Gibbs chains draw models, and
sumwise averages each predictor's inclusion over them.
"""

import argparse
import csv
import functools
import io
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import sumwise as sw

N_CHAINS = 16
MOST_LEVELS = 20

Model = tuple[bool, ...]


def read_csv(path: str) -> pd.DataFrame:
    """A file's columns, each all numbers or all text."""
    try:
        data = Path(path).read_bytes()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        table = pd.read_csv(io.StringIO(text, newline=None), sep=None, engine="python", dtype=str)
    except (OSError, ValueError, csv.Error) as error:
        raise SystemExit(f"{path} must be a CSV file in UTF-8, with a header: {error}") from None
    table = table.rename(columns=str.strip).apply(lambda cells: cells.str.strip())
    table = table.replace("", None).dropna(how="all").dropna(how="all", axis="columns")
    for name, cells in table.items():
        numbers = pd.to_numeric(cells, errors="coerce").astype(float)
        others = cells[cells.notna() & ~np.isfinite(numbers)]
        if others.empty:
            table[name] = numbers
        elif 2 * len(others) < cells.count() or cells.nunique() > MOST_LEVELS:
            raise SystemExit(
                f"Column {name!r} has {others.iloc[0]!r}: give it plain numbers such as -1234.5, "
                f"or text with at most {MOST_LEVELS} values, under one line of header."
            )
    return table


def read_data(path: str | None, response: str | None) -> pd.DataFrame:
    """The predictors, with text as indicator columns, and last the response."""
    if path is None:
        from sklearn.datasets import load_diabetes

        table = load_diabetes(as_frame=True).frame
    else:
        table = read_csv(path)
    if len(table) < 3 or len(table.columns) < 2:
        raise SystemExit("The file needs a header, two columns or more, and three rows or more.")
    response = response or table.columns[-1]
    if response not in (numeric := list(table.select_dtypes("number"))):
        raise SystemExit(f"{response!r} is no column of numbers: give --response one of {numeric}")
    complete = table.dropna()
    if len(complete) < len(table):
        print(f"Left out {len(table) - len(complete)} rows with missing values.")
    predictors = pd.get_dummies(complete.drop(columns=response), drop_first=True, dtype=float)
    predictors = predictors.loc[:, predictors.std() > 0]
    if predictors.empty or not complete[response].std() > 0:
        raise SystemExit("The response and at least one predictor must vary over complete rows.")
    return pd.concat([predictors, complete[response]], axis=1)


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
    # A strong predictor is in every model drawn. The printed result itself says what that means.
    warnings.filterwarnings("ignore", ".* never varied", sw.ReliabilityWarning)
    print(sw.combine_chains(chains))


if __name__ == "__main__":
    main()
