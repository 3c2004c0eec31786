"""A state's hash follows the specification in docs/file-format.md, for good."""

import struct

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sumwise as sw
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from xxhash import xxh3_128_intdigest as xxh3

PACKINGS = ["b", "h", "i", "q", "Q", "d"]


def salted(payload, kind, shape=()):
    return xxh3(payload) ^ xxh3(struct.pack(f"<{1 + len(shape)}Q", kind, *shape))


def joined(hashes):
    return b"".join(h.to_bytes(16, "little") for h in hashes)


def packed(numbers, kinds):
    """The first of these kinds that holds every number exactly, and the bytes."""
    whole = [int(x) if abs(x) < 2**64 and x == int(x) else x for x in numbers]
    for kind in kinds:
        form = f"<{len(whole)}{PACKINGS[kind]}"
        try:
            payload = struct.pack(form, *whole)
        except (struct.error, OverflowError):
            continue
        if list(struct.unpack(form, payload)) == whole:
            return payload, kind
    return None


def as_block(value):
    """The shape and numbers of a rectangular nest of machine numbers."""
    if isinstance(value, int | float):
        return ((), [value]) if packed([value], (3, 4, 5)) else None
    if not isinstance(value, list):
        return None
    blocks = [as_block(item) for item in value]
    if None in blocks or len({shape for shape, _ in blocks}) > 1:
        return None
    return (len(value), *(blocks[0][0] if blocks else ())), [x for _, xs in blocks for x in xs]


def part_hash(value):
    if block := as_block(value):
        shape, numbers = block
        encoded = packed(numbers, range(6) if shape else (3, 4, 5))
        return salted(*encoded or (joined(map(part_hash, numbers)), 6), shape)
    if isinstance(value, int):
        size = (abs(value).bit_length() + 7) // 8
        return salted(bytes([value < 0]) + abs(value).to_bytes(size, "little"), 7)
    if isinstance(value, complex):
        parts = joined([part_hash(value.real), part_hash(value.imag)])
        return salted(parts, 8)
    if isinstance(value, str):
        return salted(value.encode("utf-8", "surrogatepass"), 9)
    if isinstance(value, bytes):
        return salted(value, 10)
    if isinstance(value, list):
        return salted(joined(map(part_hash, value)), 11)
    return salted(joined(sorted(map(part_hash, value))), 12)


def specified(state):
    is_lone = isinstance(state, list) and len(state) == 1
    return part_hash(state[0] if is_lone and not isinstance(state[0], list | frozenset) else state)


def hashes(states):
    return [int(high) << 64 | int(low) for high, low in sw.hash_states(states)]


EDGES = [
    sign * 2**k + d
    for k in (7, 15, 31, 53, 63, 64, 70, 1023, 1024)
    for sign in (1, -1)
    for d in (-1, 0, 1)
]
NUMBERS = st.integers(-3, 3) | st.sampled_from(EDGES) | st.integers() | st.floats(allow_nan=False)
ATOMS = NUMBERS | st.text() | st.binary() | st.just(1 + 2j) | st.just("\ud800")
VALUES = st.recursive(
    ATOMS, lambda inner: st.lists(inner, max_size=3) | st.frozensets(ATOMS, max_size=3)
)


@given(st.lists(VALUES | st.lists(NUMBERS, max_size=4), max_size=10))
def test_python_objects_follow_the_specification(states):
    assert hashes(states) == [specified(state) for state in states]


def test_the_edges_of_each_type():
    states = [*EDGES, *([edge, other] for edge in EDGES for other in (1, -1, 0.5))]
    assert hashes(states) == [specified(state) for state in states]
    assert len(set(hashes(states))) == len(states)


@pytest.mark.parametrize("dtype", ["?", *"bhiqBHIQefd", "U3", "S3"])
@given(data=st.data())
def test_arrays_hash_as_their_lists_do(dtype, data):
    elements = {"allow_nan": False} if dtype in "efd" else None
    shapes = arrays.array_shapes(min_side=0, max_side=5)
    states = data.draw(arrays.arrays(dtype, shapes, elements=elements))
    assert hashes(states) == [specified(state) for state in states.tolist()]


@pytest.mark.parametrize("size", [17, 64, 129, 241, 1000, 5000])
def test_long_rows(size, rng):
    rows = rng.integers(-1, 2, size=(2, size))
    expected = [specified(row) for row in rows.tolist()]
    for dtype in (np.int8, np.int64, np.float32):
        assert hashes(rows.astype(dtype)) == expected


def test_structure_tells_states_apart():
    states = [
        [1, 2, 3, 4], [[1, 2], [3, 4]], [[1, 2, 3, 4]], [[1], [2, 3, 4]], {1, 2, 3, 4},
        b"\1\2\3\4", "\1\2\3\4", 0x04030201, [], [[]], [[[]]], "", b"", set(), "1", 1,
    ]  # fmt: skip
    assert len(set(hashes(states))) == len(states)


PINNED = [
    (0, "9765cbd06a3e4fe2a3da7977e7f2c546"),
    (-1, "6704619bb16868136d2b8439a88a5044"),
    (2**64 - 1, "505e3df9778dfefdf034ae7c69a66662"),
    (2**70 + 1, "f3a82ff1240ef8bdf3157719ff525c35"),
    (0.5, "f37cdb6bc3fefd4e3b9496ca3a76e62d"),
    (1 + 2j, "c95cb89a947d401773c579d4605d3980"),
    ("ab", "54b13256509e1572cb9ef2ea6fe0daad"),
    (b"ab", "612e615d161dc24ab64702b411eebd8f"),
    ([1, -1, 1], "df52bae6568d9ee7aa876fcb1c6fd54c"),
    ([1, 50256], "425665be6d47ce7b3bd544f93c8b4dca"),
    ([[1, 0], [0, 1]], "c3f9ccbf3504ca4e8f7635f2e4a6b47f"),
    ([[1], [2, 3]], "f96ad914472566069f200bf04ab421e1"),
    (["a", 1], "a6a0e2e8292307971d9bcd0a24563d58"),
    (frozenset([1, 2]), "7cf19d17e27aa39fa3ca2b48d2bcc670"),
]


@pytest.mark.parametrize(("state", "digits"), PINNED)
def test_pinned_vectors(state, digits):
    assert f"{hashes([state])[0]:032x}" == digits


TEXTS = ["", "a", "a\0", "été", "01", "001", "NA", "🎲" * 70]
TEXT_COLUMNS = {
    "polars": pl.Series,
    "pandas objects": lambda texts: pd.Series(texts, dtype=object),
    "pandas strings": lambda texts: pd.Series(texts, dtype="string[python]"),
    "pandas on Arrow": lambda texts: pd.Series(texts, dtype="string[pyarrow]"),
    "pandas with an Arrow type": lambda texts: pd.Series(texts, dtype=pd.ArrowDtype(pa.string())),
    "pandas index": pd.Index,
    "Arrow": pa.array,
    "Arrow views": lambda texts: pa.array(texts, pa.string_view()),
    "Arrow chunks": lambda texts: pa.chunked_array([texts[:3], texts[3:]]),
}


@pytest.mark.parametrize("kind", TEXT_COLUMNS)
def test_a_column_of_strings_hashes_as_its_strings(kind):
    column = TEXT_COLUMNS[kind](TEXTS)
    for rows in (slice(None), slice(2, 6), slice(1), slice(0)):
        np.testing.assert_array_equal(sw.hash_states(column[rows]), sw.hash_states(TEXTS[rows]))
    with pytest.raises(ValueError, match=r"states\[8\] .*holds (a missing|NaN)"):
        sw.hash_states(TEXT_COLUMNS[kind]([*TEXTS, None]))
