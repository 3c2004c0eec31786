"""Chains in every form give one answer, and bad input a clear error."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sumwise as sw
import xarray as xr
from models import assert_same_result, contents, filled

pytestmark = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")

STATES = np.array([[0, 0, 1], [0, 1, 1], [0, 0, 0], [0, 2, 2]])
P = np.array([2.0, 1.0, 1.0])[STATES]
F, LOG_P = np.array([0.0, 1.0, 4.0])[STATES], np.log(P)
ROWS = np.array([[1, 0, 1, 1], [0, 1, 1, 1], [0, 0, 0, 0]])[STATES]

# The first three chains find every state in the others: mass 4, mean 5/4. The last has one visit
# to the others' states, of mass 3 and mean 1/3, and keeps its two visits to state 2.
VALUE = (9 * 5 / 4 + 1 / 3 + 2 * 4) / 12
LOG_Z = np.log(12 / (9 / 4 + 1 / 3))


def assert_base(result, value=VALUE, log_z=LOG_Z, tolerance=1e-12):
    assert (result.n_draws, result.n_states) == (12, 3)
    np.testing.assert_allclose(result.value, value, rtol=0, atol=tolerance)
    assert result.log_z.value == pytest.approx(log_z, rel=0, abs=tolerance)


def named(names):
    return [[names[state] for state in chain] for chain in STATES]


def changed(array, value, at=(2, 1)):
    array = array.astype(np.result_type(array, np.asarray(value)))
    array[at] = value
    return array


def boxed(chains):
    array = np.empty(len(chains), dtype=object)
    array[:] = list(chains)
    return array


FORMS_OF_STATES = {
    "numbers": STATES,
    "nested lists": STATES.tolist(),
    "a tuple of arrays": tuple(STATES),
    "an array of arrays": boxed(STATES),
    "signed zeros": changed(STATES, -0.0),
    "rows": ROWS,
    "matrices": ROWS.reshape(4, 3, 2, 2),
    "draws first in memory": np.ascontiguousarray(ROWS.swapaxes(0, 1)).swapaxes(0, 1),
    "Fortran order": np.asfortranarray(ROWS),
    "strided": np.repeat(ROWS, 2, axis=1)[:, ::2],
    "big-endian": ROWS.astype(">i4"),
    "read-only": np.broadcast_to(ROWS, ROWS.shape),
    "a type for each chain": [c.astype(t) for c, t in zip(ROWS, "bf?q", strict=True)],
    "a container for each chain": [ROWS[0], ROWS[1].tolist(), *map(pd.DataFrame, ROWS[2:])],
    "xarray": xr.DataArray(ROWS, dims=["chain", "draw", "site"]),
    "pandas columns": [pd.Series(chain, index=[7, 8, 9]) for chain in named("abc")],
    "polars frames": [pl.DataFrame(chain, orient="row") for chain in ROWS],
    "Arrow arrays": [pa.array(chain) for chain in STATES],
    "strings": named(["ab", "b", "abc"]),
    "U": np.array(named(["ab", "b", "abc"])),
    "U of differing widths": [np.array(chain) for chain in named(["a", "bb", "ccc"])],
    "objects": np.array(named("abc"), dtype=object),
    "StringDType": np.array(named("abc"), dtype=np.dtypes.StringDType()),
    "tokens": named([[1, 2], [1, 2, 0], []]),
    "past 64 bits": named([2**70, 2**70 + 1, 0]),
    "past 53 bits, beside floats": [
        np.array(chain, dtype)
        for chain, dtype in zip(named([2**53, 2**53 + 1, 5]), "qQdd", strict=True)
    ],
}


@pytest.mark.parametrize("form", FORMS_OF_STATES)
def test_forms_of_states(form):
    states, asked = FORMS_OF_STATES[form], []

    def f(batch):
        first = len(asked)
        asked.extend(range(len(batch)))
        return [0, 1, 4][first : len(asked)]

    assert_base(sw.estimate_chains(states, F, log_p=LOG_P))
    assert_base(sw.estimate_chains(states, f, log_p=LOG_P))
    assert len(asked) == 3


@pytest.mark.parametrize(
    "wrap",
    [
        np.ndarray.tolist,
        list,
        boxed,
        np.float32,
        np.int8,
        np.asfortranarray,
        pd.DataFrame,
        xr.DataArray,
        lambda chains: [pl.Series(chain) for chain in chains],
        lambda chains: pd.Series(list(chains)),
    ],
)
def test_forms_of_numbers(wrap):
    assert_base(sw.estimate_chains(STATES, wrap(F), p=wrap(P)))


def test_memory_mapped_and_unaligned(tmp_path):
    records = np.zeros((4, 3), dtype="i1,i8,f8,f8")
    records["f1"], records["f2"], records["f3"] = STATES, F, LOG_P
    np.save(tmp_path / "records.npy", records)
    mapped = np.load(tmp_path / "records.npy", mmap_mode="r")
    assert_base(sw.estimate_chains(mapped["f1"], mapped["f2"], log_p=mapped["f3"]))


PAIRS = [{"a": chain, "b": 2 * chain} for chain in F]
NAMED_FORMS_OF_F = {
    "a dict of arrays": {"a": F, "b": 2 * F},
    "a dict of lists": {"a": list(F), "b": (2 * F).tolist()},
    "dicts": PAIRS,
    "pandas frames": [pd.DataFrame(pair) for pair in PAIRS],
    "polars frames": [pl.DataFrame(pair) for pair in PAIRS],
    "a function": lambda new: {"a": new**2, "b": 2 * new**2},
}


@pytest.mark.parametrize("form", NAMED_FORMS_OF_F)
def test_named_f(form):
    result = sw.estimate_chains(STATES, NAMED_FORMS_OF_F[form], p=P)
    assert_base(result, [VALUE, 2 * VALUE])
    assert result.labels == result.plain.labels == ("a", "b")
    assert result.derive(lambda mean: mean[1] - 2 * mean[0]).standard_error < 1e-6


def test_a_column_for_each_chain_keeps_its_name_only_if_all_share_it():
    for names, labels in [("eeee", ("e",)), ("abcd", None)]:
        f = [pd.Series(chain, name=name) for chain, name in zip(F, names, strict=True)]
        result = sw.estimate_chains(STATES, f, p=P)
        assert_base(result)
        assert result.labels == labels


def test_a_function_on_long_chains_of_differing_types(rng):
    states = rng.integers(100_000, size=(4, 50_000))
    chains = [chain.astype(dtype) for chain, dtype in zip(states, "iqdQ", strict=True)]
    result = sw.estimate_chains(chains, np.sin, log_p=np.zeros(states.shape), threads=3)
    expected = sw.estimate_chains(states, np.sin(states), log_p=np.zeros(states.shape))
    assert_same_result(result, expected)


def test_f_of_any_shape_real_or_complex():
    factors = np.array([[1, 2j, 3], [4, 5, 6 - 1j]])
    scalar, f = sw.estimate_chains(STATES, F, p=P), np.multiply.outer(F, factors)
    for form in (f, list(f)):
        result = sw.estimate_chains(STATES, form, p=P)
        assert_base(result, VALUE * factors)
        np.testing.assert_allclose(result.standard_error, scalar.standard_error * abs(factors))
    assert_base(sw.estimate_chains(STATES, [*F[:3], F[3] + 0j], p=P), VALUE + 0j)


def test_without_f():
    result = sw.estimate_chains(STATES, p=P)
    assert result.value is result.plain is None
    assert result.log_z.value == pytest.approx(LOG_Z)
    assert "12 draws of 3 states" in str(result)


@pytest.mark.parametrize("f", [F.ravel(), {"a": F.ravel()}, lambda new: new @ [1, 0, 0, 0]])
def test_masses_with_one_axis_are_one_chain(f):
    result = sw.estimate_chains(ROWS.reshape(12, 4), f, p=P.ravel().tolist())
    f = {"a": f["a"][None]} if isinstance(f, dict) else f if callable(f) else f[None]
    assert_same_result(result, sw.estimate_chains(ROWS.reshape(1, 12, 4), f, p=P.reshape(1, 12)))
    assert (result.diagnostics.n_chains, result.diagnostics.n_folds) == (1, 8)


@pytest.mark.parametrize("offset", [1000, -1000])
def test_an_offset_in_log_p(offset):
    assert_base(sw.estimate_chains(STATES, F, log_p=LOG_P + offset), log_z=LOG_Z + offset)


def test_an_offset_in_f():
    result, base = (sw.estimate_chains(STATES, f, p=P) for f in (F + 1e9, F))
    assert_base(result, VALUE + 1e9, tolerance=2e-7)
    assert result.standard_error == pytest.approx(base.standard_error, rel=1e-12)


def test_components_of_very_different_sizes():
    result = sw.estimate_chains(STATES, np.multiply.outer(F, [0, 1, 1e60]), p=P)
    np.testing.assert_allclose(result.value, [0, VALUE, 1e60 * VALUE], rtol=1e-13)
    np.testing.assert_allclose(
        result.standard_error, result.standard_error[1] * np.array([0, 1, 1e60]), rtol=1e-13
    )


def test_float32_noise_in_log_p():
    noisy = changed(LOG_P, LOG_P[2, 1] + 1e-6)
    assert_base(sw.estimate_chains(STATES, F, log_p=noisy), tolerance=1e-5)


def test_minus_one_is_not_the_largest_unsigned():
    chains = [np.array([-1]), np.array([2**64 - 1], np.uint64)] * 2
    assert sw.estimate_chains(chains, p=[[1]] * 4).n_states == 2


def accumulators(**settings):
    return [
        filled({"states": states, "f": f, "p": p}, **settings)
        for states, f, p in zip(STATES, F, P, strict=True)
    ]


@pytest.mark.parametrize("position", range(5))
def test_an_empty_chain(position):
    def inserted(chains, empty):
        return [*chains[:position], empty, *chains[position:]]

    result = sw.estimate_chains(inserted(ROWS, []), inserted(F, []), p=inserted(P, []))
    assert_base(result)
    assert result.diagnostics.n_chains == 4
    assert_base(sw.combine_chains(inserted(accumulators(), sw.Accumulator())))


@pytest.mark.filterwarnings("error")
def test_one_state():
    result = sw.estimate_chains(np.zeros((4, 50)), np.full((4, 50), 7), p=np.full((4, 50), 3))
    assert (result.value, result.standard_error) == (7, 0)
    assert result.log_z.value == pytest.approx(np.log(3))
    assert "No chain ever moved" in str(result)


BAD_CHAINS = [
    ({"log_p": changed(LOG_P, 1.5)}, r"log_p at chain 2, draw 1 is 1\.5, .* had 0\.693"),
    ({"f": changed(F, 1)}, r"f at chain 2, draw 1 is 1\.0, but the same state had 0\.0"),
    ({"states": changed(STATES, np.nan)}, "states at chain 2, draw 1 .*NaN"),
    ({"states": [*STATES[:2], [0, None, 0], STATES[3]]}, "states at chain 2, draw 1 .*missing"),
    ({"f": changed(F, np.nan)}, "f at chain 2, draw 1 is NaN"),
    ({"f": lambda new: np.where(new == 2, np.nan, 0)}, "f at chain 3, draw 1 is NaN"),
    ({"log_p": changed(LOG_P, np.nan)}, "log_p at chain 2, draw 1 is NaN"),
    ({"log_p": changed(LOG_P, np.inf)}, "log_p at chain 2, draw 1 is inf"),
    ({"log_p": changed(LOG_P, -np.inf)}, "log_p at chain 2, draw 1 is -inf"),
    ({"log_p": None, "p": changed(P, 0)}, "p at chain 2, draw 1 is 0"),
    ({"states": np.ma.masked_equal(STATES, 2)}, r"states\[3, 1\] is masked"),
    ({"states": list(np.ma.masked_equal(STATES, 2))}, r"states\[3\]\[1\] is masked"),
    ({"f": np.ma.masked_equal(F, 4)}, r"f\[3, 1\] is masked"),
    ({"log_p": list(np.ma.masked_equal(F, 4))}, r"log_p\[3\]\[1\] is masked"),
    ({"states": STATES.T}, r"states has shape \(3, 4\), but the masses have 4 chains of 3 draws"),
    ({"states": STATES.ravel()}, r"states has shape \(12,\)"),
    ({"states": list(STATES[:3])}, "states has 3 chains but the masses have 4"),
    ({"states": [*STATES[:3], [0]]}, r"states\[3\] has 1 draws but that chain has 3"),
    ({"f": F[:, :2]}, r"f has shape \(4, 2\)"),
    ({"f": [*F[:3], [0]]}, r"f\[3\] has shape \(1,\)"),
    ({"f": [*F[:3], np.zeros((3, 2))]}, r"f\[3\] has \(2,\) a draw"),
    ({"f": [*PAIRS[:3], {"b": F[3], "a": F[3]}]}, "same shape and columns"),
    ({"log_p": np.zeros((4, 3, 2))}, r"log_p has shape \(4, 3, 2\)"),
    ({"states": [[0], [0], [1]], "f": None, "log_p": [[0]] * 3}, "3 draws.*at least 4"),
    ({"states": [], "f": [], "log_p": []}, "0 draws.*at least 4"),
    ({"tolerance": -1}, "tolerance"),
]


@pytest.mark.parametrize(("change", "message"), BAD_CHAINS)
def test_bad_chains(change, message):
    with pytest.raises(ValueError, match=message):
        sw.estimate_chains(**{"states": STATES, "f": F, "log_p": LOG_P} | change)


@pytest.mark.parametrize(
    "change",
    [
        {"p": P},
        {"log_p": None},
        {"states": iter(STATES)},
        {"states": dict(enumerate(STATES))},
        {"states": ["aab", "abb", "aaa", "acc"]},
        {"f": named("abc")},
    ],
)
def test_wrong_types(change):
    with pytest.raises(TypeError, match=next(iter(change))):
        sw.estimate_chains(**{"states": STATES, "f": F, "log_p": LOG_P} | change)


def test_combining_changes_nothing_and_takes_saved_chains():
    chains = accumulators()
    before = list(map(contents, chains))
    assert_base(sw.combine_chains(chains))
    assert list(map(contents, chains)) == before
    assert_base(sw.combine_chains(pickle.loads(pickle.dumps(chain)) for chain in chains))


def one_state(f=0, count=1, p=2):
    return filled({"states": [0], "f": [f], "p": [p], "counts": [count]})


def test_counts_up_to_the_limit():
    assert sw.combine_chains([one_state(7, 2**60 + k) for k in range(4)]).value == 7
    with pytest.raises(ValueError, match="draws"):
        sw.combine_chains([one_state(7, 2**62) for _ in range(4)])


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: accumulators()[:3], ValueError, "has 3 with draws.*more chains.*estimate_chains"),
        (lambda: [], ValueError, "has 0 with draws"),
        (lambda: [one_state()] * 4, ValueError, r"chains\[0\] and chains\[1\] are the same"),
        (lambda: accumulators(max_states=9), ValueError, "leave max_states out"),
        (lambda: accumulators(compress=True), ValueError, "leave compress out"),
        (lambda: [*accumulators(), one_state(p=5)], ValueError, r"chains\[4\] disagrees.*log_p"),
        (lambda: [*accumulators(), one_state(f=5)], ValueError, r"chains\[4\] disagrees.*5\.0"),
        (lambda: [*accumulators(), one_state([0, 0])], ValueError, r"chains\[4\].*shape"),
        (one_state, TypeError, "one Accumulator a chain"),
        (lambda: STATES, TypeError, "use estimate_chains"),
    ],
)
def test_bad_accumulators(make, error, message):
    with pytest.raises(error, match=message):
        sw.combine_chains(make())
