"""What `controls.estimate_discrete` takes, returns and refuses."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sumwise as sw
from controls_sites import Pairwise, SpinChain
from sumwise import controls
from sumwise._results import progress
from sumwise.controls._discrete import reading
from support import covers

CHAIN = SpinChain(8, 0.5)
X = CHAIN.draw(300, np.random.default_rng(0))
CHANCES = CHAIN.conditionals(X)
F = X.sum(axis=1) ** 2
POTTS = Pairwise(4, 3)
COLOURS = POTTS.draw(300, np.random.default_rng(0))


def on_chain(**arguments):
    arguments = {"x": X, "f": F, "conditionals": CHANCES, "rng": 0} | arguments
    return controls.estimate_discrete(**arguments)


@pytest.fixture(scope="module")
def usual():
    return on_chain()


def test_the_plain_mean_is_the_textbook_one(usual):
    assert usual.plain.value == pytest.approx(F.mean())
    assert usual.plain.standard_error == pytest.approx(F.std(ddof=1) / np.sqrt(300))
    assert usual.variance_reduction > 2
    assert covers(usual, CHAIN.squared_sum(), 0.999)
    assert pickle.loads(pickle.dumps(usual)).confidence_interval() == usual.confidence_interval()


@pytest.mark.parametrize(
    "arguments",
    [
        {"x": X > 0},
        {"x": (X > 0).astype(">u2")},
        {"x": np.asfortranarray(X, np.float32), "conditionals": np.asfortranarray(CHANCES)},
        {"x": X.tolist(), "conditionals": CHANCES.tolist()},
        {"x": pd.DataFrame(X), "conditionals": pd.DataFrame(CHANCES)},
        {"conditionals": CHANCES.astype(np.float32)},
        {"conditionals": np.stack([1 - CHANCES, CHANCES], axis=2)},
        {"conditionals": CHAIN.conditionals, "f": lambda x: x.sum(axis=1) ** 2},
        {"x": X[None], "f": F[None], "conditionals": CHANCES[None]},
        {"order_parameters": [np.zeros(8), np.full(8, -3e300)]},
    ],
)
def test_every_form_of_the_same_input_agrees(usual, arguments, monkeypatch):
    monkeypatch.setattr(reading, "BATCH_ENTRIES", 500)
    r = on_chain(**arguments)
    assert (r.value, r.standard_error) == pytest.approx((usual.value, usual.standard_error), 1e-5)


@pytest.mark.parametrize("model", [CHAIN, POTTS, Pairwise(6)])
def test_log_p_at_the_neighbours_gives_the_conditionals(model, rng):
    x = model.draw(300, rng)
    given = on_chain(x=x, f=x[:, 0], conditionals=model.conditionals, log_p=model.log_p)
    found = on_chain(x=x, f=x[:, 0], conditionals=None, log_p=model.log_p)
    assert found.value == pytest.approx(given.value, abs=1e-7)


def test_log_p_may_forbid_states_and_is_not_asked_about_values_that_a_site_lacks(rng):
    table = np.array([[1.0, 2.0, 0.0], [3.0, 1.0, 2.0]])
    x = np.column_stack(np.divmod(rng.choice(6, 400, p=table.ravel() / 9), 3))
    r = controls.estimate_discrete(x, x.prod(axis=1), log_p=lambda x: np.log(table[tuple(x.T)]))
    assert covers(r, 5 / 9, 0.999)
    assert r.variance_reduction > 5


def test_functions_get_copies_in_batches_and_a_bar_when_slow(monkeypatch, capsys):
    monkeypatch.setattr(reading, "BATCH_ENTRIES", 800)
    monkeypatch.setattr(progress, "SECONDS_BEFORE_BAR", 0)
    x, sizes = X.copy(), []

    def conditionals(batch):
        sizes.append(len(batch))
        chances, batch[:] = CHAIN.conditionals(batch), 0
        return chances

    on_chain(x=x, conditionals=conditionals)
    assert sizes == [100, 100, 100]
    assert "conditionals: 100%" in capsys.readouterr().err
    np.testing.assert_array_equal(x, X)


def test_f_may_be_complex_shaped_and_labelled(usual):
    whole = on_chain(f=(F[:, None, None] * [[1 + 2j, 1e60]]))
    np.testing.assert_allclose(whole.value, usual.value * np.array([[1 + 2j, 1e60]]))
    named = on_chain(f=lambda x: {"square": x.sum(axis=1) ** 2, "first": x[:, 0]})
    assert named["square"].value == pytest.approx(usual.value)


def test_the_outcome_of_a_site_starts_from_its_chance(rng):
    # Independent sites: the chances are the answer, also for a value that was never drawn.
    chances = np.broadcast_to([0.3, 0.6, 1e-7], (200, 3))
    x = rng.random((200, 3)) < chances
    spins = np.where(x, 1, -1)
    for draws, f, truth in [
        (x, x, chances[0]),
        (x, np.column_stack([x[:, 1], x]), [0.6, *chances[0]]),
        (x, np.column_stack([x, ~x[:, 0]]), [*chances[0], 0.7]),
        (spins, spins, 2 * chances[0] - 1),
        (x, x[..., None] == [0, 1], np.column_stack([1 - chances[0], chances[0]])),
        (x, {"not b": ~x[:, 1], "a": 5 + 2 * x[:, 0]}, [0.4, 5.6]),
    ]:
        r = controls.estimate_discrete(draws, f, conditionals=chances)
        np.testing.assert_allclose(r.value, truth, atol=1e-12)


@pytest.mark.parametrize("shape", [(1,), (2,), (14,), (15,), (300, 1), (100, 3), (3, 5), (6, 50)])
@pytest.mark.filterwarnings("ignore:f never varied")
def test_few_draws_and_chains_of_any_shape(shape):
    n = np.prod(shape)
    x, f = X[:n].reshape(*shape, 8), F[:n].reshape(shape)
    r = controls.estimate_discrete(x, f, log_p=CHAIN.log_p, rng=0)
    assert r.plain.value == pytest.approx(f.mean())
    assert ("at least 15 draws" in str(r)) == (n < 15)
    assert n < 15 or covers(r, CHAIN.squared_sum(), 0.9999)


def test_draws_that_never_move():
    with pytest.warns(sw.ReliabilityWarning):
        r = controls.estimate_discrete(np.ones((50, 4)), np.full(50, 4), log_p=CHAIN.log_p)
    assert (r.value, [each.code for each in r.warnings]) == (4, ["no-chain-moved", "never-varied"])


def spoiled(array, index, value=np.nan):
    array = array.astype(float)
    array[index] = value
    return array


ON_COLOURS = {"x": COLOURS, "conditionals": POTTS.conditionals(COLOURS)}
IN_CHAINS = {"x": X.reshape(3, 100, 8), "f": F.reshape(3, 100)}


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"x": X[0]}, ValueError, r"x has shape \(8,\)"),
        ({"x": X.reshape(3, 100, 2, 4)}, ValueError, "Flatten a lattice"),
        ({"x": X[:0]}, ValueError, "at least one draw"),
        ({"x": X.astype(str)}, TypeError, "x must hold numbers"),
        ({"x": spoiled(X, (250, 2), 0)}, ValueError, r"x\[250, 2\] is 0.0: .* −1 and 1"),
        ({"x": spoiled(X > 0, (3, 1))}, ValueError, r"x\[3, 1\] is nan"),
        ({"x": spoiled(X, (3, 1))}, ValueError, r"x\[3, 1\] is nan"),
        ({"x": spoiled(X > 0, (3, 1), 0.5)}, ValueError, r"x\[3, 1\] is 0.5"),
        ({"x": spoiled(X > 0, (3, 1), 256)}, ValueError, r"x\[3, 1\] is 256"),
        ({"x": (X > 0) + 1}, ValueError, "is 2: conditionals has chances for the values 0 to 1"),
        ({"f": spoiled(F, 7, np.inf)}, ValueError, r"f\[7\] is inf"),
        ({"f": F[:9]}, ValueError, "f has shape"),
        ({"f": lambda x: x[:, : len(x) // 20]}, ValueError, "changed its shape"),
        ({"conditionals": CHANCES.T}, ValueError, r"conditionals has shape \(8, 300\)"),
        ({"conditionals": CHANCES[..., None]}, ValueError, "from 2 to 256"),
        ({"conditionals": np.log(CHANCES)}, ValueError, r"conditionals\[0, 0\] is -.*np.exp"),
        ({"conditionals": lambda x: spoiled(x > 0, (5, 1))}, ValueError, r"\(x\)\[5, 1\] is nan"),
        ({"conditionals": np.full((300, 8, 4), 0.25)}, ValueError, "number the values from 0"),
        (
            IN_CHAINS | {"conditionals": spoiled(CHANCES.reshape(3, 100, 8), (2, 4, 6), 1.5)},
            ValueError,
            r"conditionals\[2, 4, 6\] is 1.5",
        ),
        (
            {"x": COLOURS, "conditionals": 0.9 * ON_COLOURS["conditionals"]},
            ValueError,
            r"the sum of conditionals\[0, 0\] is 0.[89]",
        ),
        ({"conditionals": None}, TypeError, "nothing to build features from"),
        ({"conditionals": None, "log_p": CHAIN.log_p(X)}, TypeError, "log_p as a function"),
        ({"conditionals": None, "given": "earlier"}, TypeError, "needs conditionals"),
        ({"given": "later"}, ValueError, "'rest' or 'earlier'"),
        ({"log_p": np.log(CHANCES)}, ValueError, "log_p has 8 numbers for each draw"),
        ({"log_p": spoiled(F, 4, -np.inf)}, ValueError, r"log_p\[4\] is -inf"),
        (
            {"x": np.where(np.arange(8) == 2, -1, X)}
            | {"conditionals": None, "log_p": lambda x: np.where(x[:, 2] > 0, np.nan, 0)},
            ValueError,
            "log_p is nan at draw 0 with site 2 set to 1",
        ),
        ({"order_parameters": np.ones(7)}, ValueError, "a weight for each site"),
        ({"order_parameters": np.sum}, TypeError, "a weight for each site"),
        ({"order_parameters": spoiled(np.ones(8), 3)}, ValueError, r"order_parameters\[3\] is nan"),
        ({"rng": "seed"}, TypeError, "rng is"),
    ],
)
def test_bad_input_is_named(arguments, error, message, monkeypatch):
    monkeypatch.setattr(reading, "BATCH_ENTRIES", 8 * 130)
    with pytest.raises(error, match=message):
        on_chain(**arguments)
