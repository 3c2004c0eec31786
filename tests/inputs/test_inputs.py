"""Input in every form gives one answer, and bad input a clear error."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sumwise as sw
import xarray as xr
from models import contents

VALUE, LOG_Z = 0.43141374905979496, 1.3950617536382437
STATES, F, P = ["A", "A", "B"], [0.0, 0.0, 1.0], [2.0, 2.0, 1.0]
LOG_P = np.log(P)
ROWS = np.array([[1, 0, 1, 1], [1, 0, 1, 1], [0, 1, 1, 1]])


def assert_base(result, tolerance=1e-13):
    assert (result.n_draws, result.n_states) == (3, 2)
    assert result.value == pytest.approx(VALUE, rel=0, abs=tolerance)
    assert result.log_z.value == pytest.approx(LOG_Z, rel=0, abs=tolerance)


class HasArray:
    def __init__(self, data):
        self.data = data

    def __array__(self, dtype=None, copy=None):
        return np.array(self.data)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize("offset", [1000, -1000])
def test_an_offset_in_log_p(offset):
    result = sw.estimate(STATES, F, log_p=LOG_P + offset)
    assert result.value == pytest.approx(VALUE, abs=1e-12)
    assert result.log_z.value == pytest.approx(LOG_Z + offset, rel=0, abs=1e-12)


def test_an_offset_in_f():
    result = sw.estimate(STATES, np.add(F, 1e9), p=P)
    assert result.value - 1e9 == pytest.approx(VALUE, abs=2e-7)
    assert result.standard_error == pytest.approx(0.2338447274842038, rel=1e-12)


FORMS_OF_STATES = {
    "signed zeros": [0.0, -0.0, 1.0],
    "signed zeros in an array": np.array([0.0, -0.0, 1.0]),
    "signed zeros in rows": np.array([[0.0, 0.5], [-0.0, 0.5], [1.0, 0.5]]),
    "Fortran order": np.asfortranarray(ROWS),
    "strided": np.repeat(ROWS, 2, axis=0)[::2],
    "reversed": ROWS[::-1].copy()[::-1],
    "big-endian": ROWS.astype(">i4"),
    "read-only": read_only(ROWS),
    "half precision": ROWS.astype(np.float16),
    "long double": ROWS.astype(np.longdouble),
    "complex": np.array([1j, 1j, 1]),
    "matrices": ROWS.reshape(3, 2, 2),
    "records": np.array([(1, "x"), (1, "x"), (1, "y")], dtype="i1,U1"),
    "tuples": tuple(map(tuple, ROWS.tolist())),
    "a list of arrays": list(ROWS),
    "pandas frame": pd.DataFrame(ROWS),
    "pandas column": pd.Series(STATES),
    "pandas categories": pd.Series(STATES, dtype="category"),
    "pandas mixed": pd.DataFrame({"a": [2**53, 2**53, 2**53 + 1], "b": 0.5}),
    "pandas text and numbers": pd.DataFrame({"a": STATES, "b": 0.5}),
    "polars frame": pl.DataFrame(ROWS),
    "polars column": pl.Series(STATES),
    "polars lists": pl.Series([[1, 2], [1, 2], [1, 2, 0]]),
    "polars mixed": pl.DataFrame({"a": [2**53, 2**53, 2**53 + 1], "b": [0.5] * 3}),
    "polars 128 bits": pl.Series([2**70, 2**70, 2**70 + 1], dtype=pl.Int128),
    "Arrow table": pa.table({"a": STATES, "b": [1, 1, 1]}),
    "__array__": HasArray(ROWS),
    "strings": ["ab", "ab", "b"],
    "U": np.array(["ab", "ab", "b"]),
    "S": np.array([b"ab", b"ab", b"b"]),
    "objects": np.array(["ab", "ab", "b"], dtype=object),
    "StringDType": np.array(["ab", "ab", "b"], dtype=np.dtypes.StringDType()),
    "tokens": [[1, 2], [1, 2], [1, 2, 0]],
    "past 64 bits": [2**70, 2**70, 2**70 + 1],
    "past 53 bits": [2**53, 2.0**53, 2**53 + 1],
    "sets": [{1, 2}, frozenset([2, 1]), {1}],
    "dicts": [{"a": 1, "b": 2}, {"b": 2, "a": 1}, {"a": 2, "b": 1}],
}


@pytest.mark.parametrize("form", FORMS_OF_STATES)
def test_forms_of_states(form):
    assert_base(sw.estimate(FORMS_OF_STATES[form], F, log_p=LOG_P))
    assert_base(sw.estimate(FORMS_OF_STATES[form], lambda batch: [0, 1], log_p=LOG_P))


@pytest.mark.parametrize(
    "wrap",
    [tuple, pd.Series, pl.Series, pa.array, xr.DataArray, HasArray, np.float32, np.int8, ">f8"],
)
def test_forms_of_numbers(wrap):
    convert = (lambda x: np.array(x, dtype=wrap)) if isinstance(wrap, str) else wrap
    assert_base(sw.estimate(STATES, convert(F), p=convert(P), counts=convert([1, 1, 1])))


@pytest.mark.parametrize("dtype", [np.float32, np.int64, bool])
def test_batches_of_different_dtypes(dtype):
    draws = sw.Accumulator()
    draws.add(ROWS[0].astype(np.int8), 0.0, p=2)
    draws.update(ROWS[1:].astype(dtype), F[1:], p=P[1:])
    assert_base(draws.estimate())


def test_memory_mapped(tmp_path):
    np.save(tmp_path / "rows.npy", ROWS)
    assert_base(sw.estimate(np.load(tmp_path / "rows.npy", mmap_mode="r"), F, p=P))


@pytest.mark.parametrize("batches", [[slice(3)], [slice(1), slice(1, 2), slice(2, 3)]])
def test_unaligned_record_fields(batches):
    records = np.array(list(zip([0] * 3, [5, 5, 6], LOG_P, F, strict=True)), dtype="i1,i8,f8,f8")
    draws = sw.Accumulator()
    for batch in batches:
        draws.update(records["f1"][batch], records["f3"][batch], log_p=records["f2"][batch])
    assert_base(draws.estimate())


def test_minus_one_is_not_the_largest_unsigned():
    draws = sw.Accumulator()
    draws.update(np.array([-1]), log_p=np.zeros(1))
    draws.update(np.array([2**64 - 1], dtype=np.uint64), log_p=np.zeros(1))
    assert draws.n_states == 2


def test_a_count_of_zero_is_no_draw():
    assert_base(sw.estimate(["A", "B", "C"], [0, 1, np.nan], p=[2, 1, 0], counts=[2, 1, 0]))


@pytest.mark.parametrize("position", range(4))
def test_an_empty_batch(position):
    draws = sw.Accumulator()
    for i in range(4):
        if i == position:
            draws.update([], [], log_p=[])
            draws.update(np.empty((0, 7)), np.empty((0, 3)), p=np.empty(0))
            draws.update([], lambda batch: 1 / 0, log_p=[])
        if i < 3:
            draws.add(STATES[i], F[i], p=P[i])
    assert_base(draws.estimate())


def test_float32_noise_passes_at_any_size():
    assert_base(sw.estimate(STATES, F, log_p=LOG_P + np.array([0, 1e-6, 0])), tolerance=1e-5)
    for size in np.float32([-3e4, 1e7]):
        noisy = [size, np.nextafter(np.nextafter(size, np.inf), np.inf), size]
        assert sw.estimate(STATES, noisy, log_p=noisy, tolerance=0).n_states == 2


def test_f_is_judged_by_the_scale_of_its_own_component():
    assert sw.estimate(STATES, [1e-9, -1e-9, 1], p=P).n_states == 2
    assert sw.estimate(STATES, [1 + 1e-9j, 1 - 1e-9j, 1], p=P).n_states == 2
    for f in ([1e-9, -1e-9, 1e-9], [[1e9, 0], [1e9, 1], [1e9, 1]]):
        with pytest.raises(ValueError, match=r"f\[1\].*same state"):
            sw.estimate(STATES, f, p=P)


def contains_itself():
    loop = []
    loop += [loop, loop]
    return loop


def doubled(depth):
    nest = [0]
    for _ in range(depth):
        nest = [nest, nest]
    return nest


BAD_BATCHES = [
    ({"log_p": [0.5, 1.5, 0]}, r"log_p\[1\] is 1\.5, but the same state had 0\.5"),
    ({"log_p": None, "p": [2, 3, 1]}, r"p\[1\] is 3\.0, but the same state had 2\.0 "),
    ({"f": [0.25, 1.25, 1]}, r"f\[1\] is 1\.25, but the same state had 0\.25"),
    ({"states": ["A", "C", "old"]}, r"log_p\[2\] is 0\.0, but the same state had -3\.0"),
    ({"states": [1, 1, np.nan]}, r"states\[2\].*NaN"),
    ({"states": np.array([[1, 1], [1, np.nan], [0, 0]])}, r"states\[1\].*NaN"),
    ({"states": ["A", None, "B"]}, r"states\[1\].*missing"),
    ({"states": pd.Series(["A", None, "B"], dtype="string")}, r"states\[1\].*missing"),
    ({"states": np.ma.array([1, 1, 2], mask=[0, 1, 0])}, r"states\[1\] is masked"),
    ({"f": np.ma.array(F, mask=[0, 0, 1])}, r"f\[2\] is masked"),
    ({"log_p": np.ma.array(F, mask=[0, 0, 1])}, r"log_p\[2\] is masked"),
    ({"f": [0, np.nan, 1]}, r"f\[1\] is NaN"),
    ({"f": [0, 0, None]}, r"f\[2\] is missing"),
    ({"f": [0, 0, np.inf]}, r"f\[2\] is inf"),
    ({"f": [0, 0, 1e200]}, r"f\[2\].*rescale"),
    ({"f": lambda batch: [0, np.nan]}, r"f\[2\] is NaN"),
    ({"f": lambda batch: [0]}, r"f\(states\) has shape \(1,\)"),
    ({"log_p": [0, np.nan, 0]}, r"log_p\[1\] is NaN"),
    ({"log_p": [0, 0, np.inf]}, r"log_p\[2\] is inf"),
    ({"log_p": [-np.inf, -np.inf, 0]}, r"log_p\[0\] is -inf"),
    ({"log_p": None, "p": [2, 2, 0]}, r"p\[2\] is 0\.0"),
    ({"log_p": None, "p": [2, -2, 1]}, r"p\[1\] is -2\.0"),
    ({"log_p": [0, 0]}, "log_p has 2 entries but states has 3"),
    ({"log_p": np.zeros((3, 2))}, "estimate_chains"),
    ({"f": [0, 0]}, r"f has shape \(2,\)"),
    ({"counts": [1, 1]}, "counts has 2 entries"),
    ({"counts": [1, -1, 1]}, r"counts\[1\] is -1"),
    ({"counts": [1, 1, 0.5]}, r"counts\[2\] is 0\.5"),
    ({"counts": [1, 2**64, 1]}, r"counts\[1\]"),
    ({"counts": [2**62, 2**62, 1]}, r"counts\[1\] takes the number of draws past"),
    ({"f": np.zeros((3, 2))}, r"shape \[2\] here but real with shape \[\]"),
    ({"f": lambda batch: np.zeros((2, 2))}, r"shape \[2\] here"),
    ({"f": [0, 0, 1j]}, "complex"),
    ({"f": None}, "f is absent here"),
    ({"states": [1, 1, contains_itself()]}, r"states\[2\] contains itself"),
    ({"states": [1, 1, doubled(40)]}, "nested more than 32 deep"),
    ({"states": [1, 1, range(10**12)]}, "more than 4194304 items"),
    ({"f": contains_itself()}, "f contains itself"),
    ({"log_p": doubled(100)}, "nested more than 32 deep"),
]


@pytest.mark.parametrize("settings", [{}, {"max_states": 2}, {"compress": True}])
@pytest.mark.parametrize(("change", "message"), BAD_BATCHES)
def test_a_bad_batch_is_refused_whole(change, message, settings):
    draws = sw.Accumulator(**settings)
    draws.add("old", 1.0, log_p=-3, count=4)
    before = contents(draws)
    with pytest.raises(ValueError, match=message):
        draws.update(**{"states": STATES, "f": F, "log_p": LOG_P} | change)
    assert contents(draws) == before


@pytest.mark.parametrize(
    "change",
    [
        {"p": P},
        {"log_p": None},
        {"states": "AAB"},
        {"states": 3},
        {"states": iter(STATES)},
        {"states": [object()] * 3},
        {"states": np.zeros(3, "M8[s]")},
        {"f": STATES},
        {"log_p": [1j, 1j, 1]},
    ],
)
def test_wrong_types(change):
    with pytest.raises(TypeError, match=next(iter(change))):
        sw.estimate(**{"states": STATES, "f": F, "log_p": LOG_P} | change)


@pytest.mark.parametrize(
    "settings",
    [{"max_states": 0}, {"tolerance": -1}, {"threads": 10**6}, {"max_states": 5, "compress": True}],
)
def test_bad_settings(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        sw.Accumulator(**settings)


def test_a_refused_first_batch_fixes_nothing():
    draws = sw.Accumulator()
    with pytest.raises(ValueError, match="NaN"):
        draws.update([1], [[1, np.nan]], p=[1])
    draws.update(STATES, F, p=P)
    assert_base(draws.estimate())


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int8])
def test_contiguous_arrays_are_not_copied(dtype):
    n = 200_000
    states, f, p = np.zeros((n, 8), dtype), np.zeros((n, 2), dtype), np.ones(n, dtype)
    tracemalloc.start()
    sw.Accumulator().update(states, f, p=p)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n / 2
