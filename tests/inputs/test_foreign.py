"""Columns and frames that NumPy alone would misread."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
import sumwise as sw
import xarray as xr
from sumwise import sums

VALUE = 0.43141374905979496
BASE = {"states": ["A", "A", "B"], "f": [0, 0, 1], "p": [2, 2, 1]}


def assert_base(**change):
    result = sw.estimate(**BASE | change)
    assert (result.n_draws, result.n_states) == (3, 2)
    np.testing.assert_allclose(result.value, VALUE, rtol=1e-13)
    return result


def coded(items, **options):
    return pa.chunked_array([pa.array(items).dictionary_encode(**options)])


NULLS = {
    "dictionary": coded([1, None, 2]),
    "dictionary in one chunk": coded([1, None, 2]).chunk(0),
    "dictionary in two chunks": pa.chunked_array(coded([1]).chunks + coded([None, 2]).chunks),
    "dictionary that holds the null": coded([1, None, 2], null_encoding="encode"),
    "dictionary of floats": coded([1.0, None, 2.0]),
    "dictionary of flags": coded([True, None, True]),
    "dictionary in a table": pa.table({"a": coded([1, None, 2])}),
    "dictionary in pandas": pd.Series(pd.arrays.ArrowExtensionArray(coded([1, None, 2]))),
    "runs": pc.run_end_encode(pa.array([1, None, 2])),
    "128 bits": pl.Series([1, None, 2], dtype=pl.Int128),
}


@pytest.mark.parametrize("argument", ["states", "f", "p", "counts"])
@pytest.mark.parametrize("form", NULLS)
def test_a_null_is_refused_at_its_position(form, argument):
    with pytest.raises(ValueError, match=rf"{argument}\[1[],]"):
        sw.estimate(**BASE | {"states": [1, 2, 3], argument: NULLS[form]})


def test_nulls_in_a_dictionary_are_missing_wherever_it_stands():
    column, texts = coded([1, None, 2]), coded(["a", None, "b"])
    for states in (texts, pa.table({"a": [1, 2, 3], "b": texts}), [(0, 1), column, (0, 2)]):
        with pytest.raises(ValueError, match=r"states\[1\].*missing"):
            sw.hash_states(states)
    for strata in (column, texts):
        with pytest.raises(ValueError, match=r"strata\[1\]"):
            sums.observed([2, 2, 2], strata)
    with pytest.raises(ValueError, match=r"f\[1, 1\] is missing"):
        sw.estimate(**BASE | {"f": pa.record_batch({"a": [1, 2, 3], "b": column.chunk(0)})})
    assert sums.observed([2, 2, 2]).total(column, nan_policy="omit").value == 6


def test_a_whole_dictionary_is_read():
    assert_base(**{name: coded(items) for name, items in BASE.items()}, counts=coded([1, 1, 1]))


def structs(numbers):
    return pl.Series([[{"a": a, "b": 0.5}] for a in numbers]).list.to_array(1)


WIDE = [2**70, 2**70, 2**70 + 1]
NEAR_TWINS = {
    "NUL": pl.Series(["a", "a", "a\0"]),
    "NUL in bytes": pl.Series([b"a", b"a", b"a\0"]),
    "NUL in an Array": pl.Series([["a"], ["a"], ["a\0"]], dtype=pl.Array(pl.String, 1)),
    "structs in an Array": structs([2**60, 2**60, 2**60 + 1]),
    "Int128": pl.Series(WIDE, dtype=pl.Int128),
    "Int128 rows": pl.Series([[1, k] for k in WIDE], dtype=pl.Array(pl.Int128, 2)),
}


@pytest.mark.parametrize("form", NEAR_TWINS)
def test_polars_states_that_nearly_match_stay_two(form, monkeypatch):
    column = NEAR_TWINS[form]
    assert_base(states=column)
    assert_base(states=pl.DataFrame({"a": column, "b": [0.5] * 3}))
    monkeypatch.setattr("sumwise._inputs.states.find_spec", lambda name: None)  # no pyarrow
    assert_base(states=column)


def test_structs_in_an_array_keep_their_released_hash():
    np.testing.assert_array_equal(sw.hash_states(structs([7])), sw.hash_states([[[7, 0.5]]]))


def test_128_bit_numbers():
    wide = {name: pl.Series(BASE[name], dtype=pl.Int128) for name in ("f", "p")}
    assert_base(**wide, counts=pl.Series([1, 1, 1], dtype=pl.Int128))
    assert assert_base(f=pl.DataFrame({"a": wide["f"], "b": wide["f"]})).labels == ("a", "b")
    assert_base(f=pl.Series([[0, 0], [0, 0], [1, 1]], dtype=pl.Array(pl.Int128, 2)))
    result = sw.estimate(**BASE | {"f": pl.Series([0, 0, 2**100], dtype=pl.Int128)})
    assert result.value == pytest.approx(VALUE * 2**100)
    draws = sw.Accumulator()
    draws.update([0], p=[1], counts=pl.Series([2**60 + 1], dtype=pl.Int128))
    assert draws.n_draws == 2**60 + 1


@pytest.mark.parametrize("name", ["columns", "column_names", "iloc", "to_list"])
def test_a_label_is_not_taken_for_an_attribute(name):
    rows = xr.DataArray([[1, 0], [1, 0], [0, 1]], dims=["draw", name])
    np.testing.assert_array_equal(sw.hash_states(rows), sw.hash_states(rows.values))
    for states in (
        rows,
        pd.Series([5, 5, 6], index=[name, "b", "c"]),
        pd.DataFrame({name: [5, 5, 6]}),
        np.rec.fromarrays([[5, 5, 6]], names=name),
    ):
        assert_base(states=states, f=lambda batch: [0, 1])
    f = pd.DataFrame(dict.fromkeys([name, "dims", "coords"], BASE["f"]))
    assert assert_base(f=f).labels == (name, "dims", "coords")


VIEWS = pa.array(BASE["states"], pa.string_view())


@pytest.mark.parametrize(
    "states",
    [
        VIEWS,
        pa.chunked_array([VIEWS[:1], VIEWS[1:]]),
        pa.array([b"A", b"A", b"B"], pa.binary_view()),
        pa.table({"a": VIEWS, "b": [1, 1, 1]}),
        pa.record_batch({"a": VIEWS, "b": [1, 1, 1]}),
        pc.run_end_encode(pa.array([5, 5, 6])),
    ],
    ids=["views", "chunks", "bytes", "table", "batch", "runs"],
)
def test_f_gets_arrow_data_that_arrow_cannot_take_rows_of(states):
    def f(batch):
        assert type(batch) is type(states)
        assert batch.to_pylist() == states.to_pylist()[::2]
        return [0, 1]

    assert_base(states=states, f=f)


def test_what_refuses_to_be_an_array_is_named():
    class OnDevice:
        def __array__(self, dtype=None, copy=None):
            raise TypeError("call get() first")

    with pytest.raises(TypeError, match=r"p is a OnDevice.*call get\(\) first"):
        sw.estimate(**BASE | {"p": OnDevice()})
