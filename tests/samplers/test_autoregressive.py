import itertools

import numpy as np
import pytest
import sumwise as sw
from distributions import assert_fits
from scipy.special import log_softmax
from sumwise.samplers import autoregressive


def logits(prefixes):
    """Three symbols that depend on the whole prefix. A 2 never follows a 2."""
    key = prefixes @ np.arange(1, prefixes.shape[1] + 1)
    rows = 5 + np.sin(key[:, None] + np.array([0, 2, 5]))
    if prefixes.shape[1]:
        rows[prefixes[:, -1] == 2, 2] = -np.inf
    return rows


def exact_log_p(sequence):
    row = np.array([sequence], int)
    return sum(log_softmax(logits(row[:, :t])[0])[symbol] for t, symbol in enumerate(sequence))


def all_sequences(length, ends=()):
    def cut(sequence):
        return sequence[: next((t + 1 for t, s in enumerate(sequence) if s in ends), length)]

    distinct = {cut(sequence) for sequence in itertools.product(range(3), repeat=length)}
    return sorted(distinct, key=lambda sequence: (len(sequence), sequence))


def flat(symbols):
    return lambda prefixes: np.zeros((len(prefixes), symbols), np.float32)


def recording(conditional, calls):
    return lambda prefixes: (calls.append(prefixes), conditional(prefixes))[1]


@pytest.mark.parametrize("n", [2000, 10**12, 2**63 - 1])
@pytest.mark.parametrize(("end", "ends"), [(None, ()), (0, [0]), ({1, 2}, [1, 2]), ([], ())])
def test_counts_and_masses_agree_with_enumeration(n, end, ends):
    s = autoregressive(logits, 5, n, rng=1, end=end)
    space = all_sequences(5, ends)
    exact = np.array([exact_log_p(sequence) for sequence in space])
    positions = [space.index(tuple(state)) for state in s.states]
    assert positions == sorted(set(positions))
    assert isinstance(s.states, np.ndarray if end is None else list)
    assert s.counts.sum() == n
    assert s.counts.min() > 0
    assert s.log_p == pytest.approx(exact[positions], abs=1e-13)
    assert_fits(np.bincount(positions, s.counts, len(space)), np.exp(exact))


def test_draws_that_have_parted_stay_independent():
    states = autoregressive(flat(2), 64, 5000, rng=2).states
    assert (states.shape, states.dtype) == ((5000, 64), np.int64)
    assert_fits(np.bincount(states[:, -6:] @ 2 ** np.arange(6)), np.ones(64))


def test_each_prefix_is_asked_about_once():
    calls = []
    s = autoregressive(recording(logits, calls), 6, 300, rng=3, end=0, batch_size=3)
    asked = [tuple(prefix) for batch in calls for prefix in batch]
    assert sorted(asked) == sorted({tuple(x[:t]) for x in s.states for t in range(len(x))})
    assert max(map(len, calls)) == 3
    assert {batch.dtype for batch in calls} == {np.dtype(np.int64)}


@pytest.mark.parametrize("options", [{"batch_size": 13}, {"batch_size": 10**6, "threads": 3}])
def test_batches_and_threads_do_not_change_the_draws(options):
    usual = autoregressive(flat(200), 3, 1000, rng=4, threads=1)
    other = autoregressive(flat(200), 3, 1000, rng=4, **options)
    assert np.array_equal(usual.states, other.states)
    assert np.array_equal(usual.counts, other.counts)


def test_a_large_vocabulary_is_asked_about_in_bounded_batches():
    calls = []
    s = autoregressive(recording(flat(70_000), calls), 2, 130, rng=5)
    assert max(map(len, calls)) == 2**22 // 70_000
    assert 2**16 < s.states.max() < 70_000
    assert s.log_p == pytest.approx(-2 * np.log(70_000))


def test_the_model_may_overwrite_its_argument():
    def careless(prefixes):
        rows = logits(prefixes)
        prefixes[:] = 0
        return rows

    expected = autoregressive(logits, 4, 100, rng=6).states
    assert np.array_equal(autoregressive(careless, 4, 100, rng=6).states, expected)


def test_nothing_to_draw():
    assert autoregressive(logits, 4, 0).states.shape == (0, 4)
    assert autoregressive(logits, 4, 0, end=0).states == []
    s = autoregressive(logits, 0, 9)
    assert (s.states.shape, s.counts.tolist(), s.log_p.tolist()) == ((1, 0), [9], [0])


def test_with_an_end_symbol_the_length_may_be_boundless():
    s = autoregressive(flat(2), 10**15, 10**12, rng=7, end=1)
    assert s.states[:3] == [[1], [0, 1], [0, 0, 1]]
    assert all(state[-1] == 1 for state in s.states)


@pytest.mark.parametrize(("end", "distinct"), [(None, 16), (0, 5)])
def test_the_limit_counts_live_and_ended_sequences(end, distinct):
    s = autoregressive(flat(2), 4, 10**9, end=end, max_prefixes=distinct)
    assert len(s.counts) == distinct
    with pytest.raises(ValueError, match=f"symbol 4 of 4 .* max_prefixes = {distinct - 1}"):
        autoregressive(flat(2), 4, 10**9, end=end, max_prefixes=distinct - 1)


def test_the_default_limit_refuses_long_before_memory_runs_out():
    with pytest.raises(ValueError, match=r"symbol 18 of 1000 .* 1 GiB.* raise max_prefixes"):
        autoregressive(flat(2), 1000, 10**12)


def test_probabilities_in_place_of_logarithms_are_noticed():
    with pytest.warns(sw.ReliabilityWarning, match=r"np\.log\(p\)"):
        autoregressive(lambda x: np.tile([0.2, 0.8], (len(x), 1)), 3, 100)


def after_one_two(row):
    def conditional(prefixes):
        return [row if prefix == [1, 2] else [0, 0, 0] for prefix in prefixes.tolist()]

    return conditional


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (
            {"conditional": after_one_two([0, np.nan, 0])},
            ValueError,
            r"nan for symbol 1 .*\[1, 2\]",
        ),
        (
            {"conditional": after_one_two([0, 0, np.inf])},
            ValueError,
            r"inf for symbol 2 .*\[1, 2\]",
        ),
        ({"conditional": after_one_two([-np.inf] * 3)}, ValueError, r"every symbol .*\[1, 2\]"),
        ({"conditional": lambda x: np.zeros(3)}, ValueError, r"return shape \(1, symbols\)"),
        ({"conditional": lambda x: np.zeros((1, 3))}, ValueError, r"return shape \(3, 3\)"),
        ({"conditional": lambda x: np.zeros((len(x), 2 + x.shape[1]))}, ValueError, r"\(2, 2\)"),
        ({"conditional": flat(0)}, ValueError, r"returned shape \(1, 0\)"),
        ({"conditional": lambda x: None}, ValueError, r"conditional\(prefixes\) is missing"),
        ({"conditional": lambda x: 1 / 0}, ZeroDivisionError, "division"),
        ({"conditional": np.zeros(3)}, TypeError, "conditional must be a function"),
        ({"end": 3}, ValueError, "end is 3, but conditional has 3 symbols"),
        ({"end": -1}, ValueError, "end is -1"),
        ({"end": "."}, TypeError, "end must be a whole number"),
        ({"length": -1}, ValueError, "length is -1"),
        ({"n": 0.5}, ValueError, "n is 0.5"),
        ({"batch_size": 0}, ValueError, "batch_size is 0"),
        ({"max_prefixes": 0}, ValueError, "max_prefixes is 0"),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        autoregressive(**{"conditional": flat(3), "length": 4, "n": 10**6, **arguments})


@pytest.mark.parametrize("end", [None, 0])
def test_the_result_feeds_estimate(end):
    def ones(states):
        return [list(state).count(1) for state in states]

    space = all_sequences(6, [end])
    exact = np.exp([exact_log_p(sequence) for sequence in space]) @ ones(space)
    s = autoregressive(logits, 6, 10**12, rng=8, end=end)
    for f in [ones, ones(s.states)]:
        result = sw.estimate(s.states, f, log_p=s.log_p, counts=s.counts, log_z=0)
        assert (result.n_draws, result.n_states) == (10**12, len(s.counts))
        assert result.value == pytest.approx(exact, abs=1e-10)


@pytest.mark.parametrize("batch_size", [None, 3])
@pytest.mark.parametrize("end", [None, 0])
def test_parents_let_a_model_carry_its_state_forward(batch_size, end):
    def afresh(prefixes):
        return np.cos(prefixes.sum(axis=1, keepdims=True) + np.arange(3))

    totals = {}  # by length, the batches of running sums

    def cached(prefixes, parents):
        length = prefixes.shape[1]
        own = np.concatenate(totals[length - 1])[parents] + prefixes[:, -1] if length else parents
        totals.setdefault(length, []).append(own)
        return np.cos(own[:, None] + np.arange(3))

    options = {"length": 6, "n": 200, "rng": 0, "end": end, "batch_size": batch_size}
    ours, theirs = (
        autoregressive(cached, parents=True, **options),
        autoregressive(afresh, **options),
    )
    assert list(map(list, ours.states)) == list(map(list, theirs.states))
    np.testing.assert_array_equal(ours.log_p, theirs.log_p)
