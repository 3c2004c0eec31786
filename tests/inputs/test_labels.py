"""The names that pandas, polars and xarray give to f reach the printed result by every route."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sumwise as sw
import xarray as xr
from models import concentrated

SPACE = concentrated()


def cube(k):
    values = np.stack([k, k**2, -k, -(k**2)], axis=-1).reshape(-1, 2, 2)
    coords = {"sign": ["up", "down"], "power": [1, 2]}
    return xr.DataArray(values, coords, ["draw", "sign", "power"], name="m")


# How to make f of some states, and the label and the value of its last component.
FORMS = {
    "pandas column": (lambda k: pd.Series(k, name="size"), "size", lambda k: k),
    "pandas frame": (lambda k: pd.DataFrame({"a": k, 7: k % 2 == 1}), "7", lambda k: k % 2),
    "polars column": (lambda k: pl.Series("size", k), "size", lambda k: k),
    "polars frame": (lambda k: pl.DataFrame({"a": k, "half": k / 2}), "half", lambda k: k / 2),
    "xarray column": (lambda k: xr.DataArray(k, dims="draw", name="size"), "size", lambda k: k),
    "xarray array": (cube, "m[sign=down, power=2]", lambda k: -(k**2)),
    "xarray dataset": (lambda k: xr.Dataset({"a": ("n", k), "b": ("n", -k)}), "b", lambda k: -k),
}


def merged_and_stored(states, make):
    shards = [sw.Accumulator() for _ in states]
    for shard, k in zip(shards, states, strict=True):
        shard.update(k, make(k), log_p=SPACE.log_p[k])
    return pickle.loads(pickle.dumps(sum(shards))).estimate()


ROUTES = {
    "values": lambda k, make: sw.estimate(k.ravel(), make(k.ravel()), log_p=SPACE.log_p[k.ravel()]),
    "function": lambda k, make: sw.estimate(k.ravel(), make, log_p=SPACE.log_p[k.ravel()]),
    "shards": merged_and_stored,
    "chains": lambda k, make: sw.estimate_chains(k, list(map(make, k)), log_p=SPACE.log_p[k]),
    "chains, function": lambda k, make: sw.estimate_chains(k, make, log_p=SPACE.log_p[k]),
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("form", FORMS)
def test_a_label_is_printed_beside_its_own_value(form, route, rng):
    make, label, plain = FORMS[form]
    states = SPACE.draw(800, rng)["states"].reshape(4, -1)
    result, expected = ROUTES[route](states, make), ROUTES[route](states, plain)
    assert result[label].value == pytest.approx(expected.value, rel=1e-12)
    (row,) = [line for line in str(result).splitlines() if line.startswith(label)]
    assert str(expected).partition("  ")[0] in row
    assert f"<td>{label}</td>" in result._repr_html_()
