"""Any split of the draws, merged in any order, equals one pass."""

import copy

import numpy as np
import pytest
import sumwise as sw
from hypothesis import given
from hypothesis import strategies as st
from models import assert_same_result, contents, filled, part

pytestmark = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")


def draws_of(states):
    states = np.asarray(states, dtype=np.int64)
    # Many equal masses, so that a cap has ties to break.
    return {
        "states": states,
        "f": np.stack([np.sin(states), states % 3], 1),
        "log_p": -(states % 7.0),
    }


@given(
    n=st.sampled_from([1, 5, 200, 20_000]),
    n_shards=st.integers(1, 6),
    max_states=st.none() | st.sampled_from([1, 4, 300]),
    seed=st.integers(0, 2**32),
)
def test_merging_equals_one_pass(n, n_shards, max_states, seed):
    rng = np.random.default_rng(seed)
    draws, owner = draws_of(rng.integers(n, size=n)), rng.integers(n_shards, size=n)
    shards = [
        filled(part(draws, owner == k), max_states=max_states, threads=int(rng.integers(1, 4)))
        for k in range(n_shards)
    ]
    while len(shards) > 1:
        taken = shards.pop(rng.integers(len(shards)))
        shards[rng.integers(len(shards))] += taken
    whole = filled(draws, max_states=max_states)
    assert_same_result(shards[0].estimate(), whole.estimate())
    np.testing.assert_allclose(
        shards[0].estimate().covariance, whole.estimate().covariance, atol=1e-13
    )
    np.testing.assert_array_equal(shards[0].table().hash, whole.table().hash)
    np.testing.assert_array_equal(shards[0].table().count, whole.table().count)


@pytest.mark.parametrize("settings", [{}, {"max_states": 2}, {"compress": True}])
@pytest.mark.parametrize("position", range(3))
def test_sum_changes_no_shard_and_passes_over_empty_ones(settings, position):
    shards = [filled(draws_of([1, 1, 2]), **settings), filled(draws_of([3, 3, 4]), **settings)]
    shards.insert(position, sw.Accumulator())
    before = [contents(shard) for shard in shards]
    assert_same_result(
        sum(shards).estimate(), filled(draws_of([1, 1, 2, 3, 3, 4]), **settings).estimate()
    )
    assert [contents(shard) for shard in shards] == before


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda a: sum([a])])
def test_copies_are_independent(duplicate):
    original = filled(draws_of([1, 2]))
    twin = duplicate(original)
    twin.add(1, [np.sin(1), 1], log_p=-1)
    original.update(**draws_of([5, 6, 7]))
    assert (original.table().count.tolist(), sorted(twin.table().count)) == ([1] * 5, [1, 2])


def last_changed(name):
    draws = draws_of(np.arange(150_000)[::-1])
    draws[name][-1] += 1
    return filled(draws, threads=1)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: last_changed("log_p"), r"log_p for state \w{32} is 1\.0, but .* had -0\.0"),
        (lambda: last_changed("f"), r"f for state \w{32} is 1\.0 .* had 0\.0"),
        (lambda: filled(draws_of([1]) | {"f": [1]}), "shape"),
        (lambda: filled(draws_of([1]) | {"f": None}), "absent"),
        (lambda: filled(draws_of([1]) | {"counts": [2**63 - 2]}), r"2\^63"),
        (lambda: filled(draws_of([1]), max_states=9), "max_states is"),
        (lambda: filled(draws_of([1]), compress=True), "compress is"),
        (lambda: filled(draws_of([1]), tolerance=1), "tolerance is"),
    ],
)
def test_a_refused_merge_changes_neither(other, message):
    ours, theirs = filled(draws_of(np.arange(-50, 50))), other()
    before = contents(ours), contents(theirs)
    with pytest.raises(ValueError, match=message):
        ours.merge(theirs)
    assert (contents(ours), contents(theirs)) == before


def test_merging_with_itself_would_double_the_draws():
    shard = filled(draws_of([1, 2]))
    for attempt in (lambda: shard.merge(shard), lambda: shard + shard):
        with pytest.raises(ValueError, match="twice"):
            attempt()
    with pytest.raises(TypeError):
        shard + 1
    assert shard.n_draws == 2
