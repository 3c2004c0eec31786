"""A batch is paced by how its first draws go. One that changes its ways must come to no harm."""

import numpy as np
import pytest
from models import contents, filled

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
