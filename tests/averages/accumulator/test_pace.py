"""A batch is paced by how its first draws go. One that changes its ways must come to no harm."""

import numpy as np
import pytest
import sumwise as sw
from models import contents, filled
from sumwise._inputs.batch import as_draws, as_quantity

NEW, FEW = np.arange(1000, 41_000), np.arange(160_000) % 50
MISLEADING = {
    "new, then few": np.concatenate([NEW, FEW]),
    "few, then new": np.concatenate([FEW, NEW]),
    "new, then the same again": np.tile(NEW, 5),
    "a short run, over and over": np.tile(NEW[:2100], 90),
}


def batch(states):
    return {"states": states, "f": np.sin(states), "log_p": np.cos(states)}


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(("noisy", "most_bytes"), [(False, 64), (True, 72)])
@pytest.mark.parametrize("order", MISLEADING)
def test_a_misleading_start_costs_no_memory_and_no_draw(order, noisy, most_bytes, threads):
    states = MISLEADING[order]
    accumulator = filled(batch(states), threads=threads, noisy=noisy)
    distinct, counts = np.unique(states, return_counts=True)
    table = accumulator.table()
    assert accumulator.nbytes <= most_bytes * len(distinct)
    np.testing.assert_array_equal(
        table.count[np.argsort(table.log_p)], counts[np.argsort(np.cos(distinct))]
    )


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("order", MISLEADING)
def test_room_that_was_foreseen_goes_with_a_refused_batch(order, noisy):
    accumulator = filled(batch(np.arange(2000)), threads=2, noisy=noisy)
    before = contents(accumulator), accumulator.nbytes
    draws = batch(MISLEADING[order])
    draws["f"] += noisy
    draws["f"][-1] = np.nan
    with pytest.raises(ValueError, match=rf"f\[{len(draws['f']) - 1}\]"):
        accumulator.update(**draws)
    assert (contents(accumulator), accumulator.nbytes) == before


@pytest.mark.parametrize("threads", [1, 2, 7])
def test_a_function_gets_the_new_states_in_the_order_they_came(threads, rng):
    states, asked = rng.zipf(1.1, 200_000), []
    draws = batch(states)
    by_function = filled(
        draws | {"f": lambda new: asked.append(new) or np.sin(new)}, threads=threads
    )
    first = np.sort(np.unique(states, return_index=True)[1])
    np.testing.assert_array_equal(np.concatenate(asked), states[first])
    np.testing.assert_array_equal(by_function.table().f, filled(draws).table().f)


@pytest.mark.parametrize("threads", [1, 3])
def test_a_wide_function_is_asked_in_chunks_and_each_state_gets_its_own(threads, rng):
    states, sizes = rng.zipf(1.1, 30_000), []

    def wide(new):
        sizes.append(len(new))
        return np.sin(new[:, None] % 1000 + np.arange(700))

    by_function = filled(batch(states[:10]) | {"f": wide}, threads=threads)
    by_function.update(**batch(states[10:]) | {"f": wide})
    assert len(sizes) > 2
    by_values = filled(batch(states) | {"f": wide(states)})
    np.testing.assert_array_equal(by_function.table().f, by_values.table().f)


@pytest.mark.parametrize("threads", [1, 2, 3])
@pytest.mark.parametrize("form", ["integers", "rows", "counts", "function"])
@pytest.mark.parametrize("order", [*MISLEADING, "Zipf"])
def test_draws_share_a_number_only_if_they_share_a_state(order, form, threads, rng):
    states = MISLEADING[order] if order in MISLEADING else rng.zipf(1.3, 200_000) % 10**9
    pooled, numbers = sw.Accumulator(threads=threads), np.zeros(len(states), np.uint32)
    for rows in np.array_split(np.arange(len(states)), [500, 150_000]):
        given = states[rows, None] * [1, 1] if form == "rows" else states[rows]
        draws = as_draws(given, np.cos(states[rows]), None, rows + 1 if form == "counts" else None)
        f = as_quantity(np.sin if form == "function" else np.sin(states[rows]), given, draws, False)
        pooled._core.update(draws, f, numbers[rows[0] : rows[-1] + 1])
    pairs = np.unique(states << 32 | numbers)
    assert len(pairs) == len(np.unique(states)) == len(np.unique(numbers))


@pytest.mark.parametrize("name", ["f", "log_p"])
def test_one_odd_draw_among_many_repeats_is_found(name, rng):
    k = rng.integers(20, size=50_000)
    draws = {"states": k, "f": np.sin(k), "log_p": np.zeros(k.size)}
    assert sorted(filled(draws, threads=1).table().count) == sorted(np.bincount(k))
    draws[name][40_001] += 0.5
    with pytest.raises(ValueError, match=rf"{name}\[40001\]"):
        filled(draws, threads=1)
