"""The forms that a stream's batches take, and the errors for those that are wrong."""

import numpy as np
import pandas as pd
import pytest
import sumwise as sw

pytestmark = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")


@pytest.mark.parametrize(
    "form",
    [np.asarray, list, pd.Series, lambda x: x.astype(np.float32), lambda x: {"x": x}, np.flip],
)
def test_a_bare_series_in_any_container(rng, form):
    x, stream = rng.integers(9, size=200), sw.ChainAccumulator()
    stream.update(None, form(x))
    assert stream.estimate().value == pytest.approx(x.mean())
    assert sw.estimate_chains(None, form(x)).value == pytest.approx(x.mean())


def test_chains_of_differing_lengths_and_named_parts(rng):
    chains, stream = [rng.normal(size=n) for n in (300, 0, 50)], sw.ChainAccumulator(3)
    f = {"x": chains, "x²": [chain**2 for chain in chains]}
    stream.update(None, f)
    for result in (stream.estimate(), sw.estimate_chains(None, f)):
        variance = result.derive(lambda m: m["x²"] - m["x"] ** 2)
        assert variance.value == pytest.approx(np.concatenate(chains).var())
        assert (result.diagnostics.n_chains, result.diagnostics.autocorrelation_time.shape) == (
            2,
            (2,),
        )


@pytest.mark.parametrize("n_chains", [1, 2])
def test_steps_of_every_kind(n_chains):
    stream, each = (
        sw.ChainAccumulator(n_chains),
        (lambda x: x) if n_chains == 1 else lambda x: [x, x],
    )
    for k in range(8):
        stream.add(
            each((k % 2, "a")), {"f": each(k % 2)}, p=each(1), count=each(k), zero_mean=each(0)
        )
    assert stream.estimate().plain["f"].value == pytest.approx(16 / 28)


def test_real_values_after_complex_ones():
    stream = sw.ChainAccumulator()
    stream.update(None, [1j, 3j])
    stream.update(None, [2, 6])
    stream.add(None, 2.0)
    assert stream.estimate().value == pytest.approx(2 + 0.8j)


def test_a_function_of_states_that_have_no_masses():
    stream = sw.ChainAccumulator(2)
    stream.update(np.arange(12).reshape(2, 3, 2), lambda x: x.sum(axis=1))
    assert stream.estimate().value == 11


def test_log_z_alone(rng):
    k, stream = rng.integers(4, size=4000), sw.ChainAccumulator()
    stream.update(k, p=np.full(4000, 2))
    result = stream.estimate()
    assert (result.value, result.diagnostics.autocorrelation_time) == (None, None)
    assert result.log_z.value == pytest.approx(np.log(8))


def test_a_chain_too_short_for_folds_gives_the_plain_mean():
    stream = sw.ChainAccumulator()
    stream.update([0, 1, 1, 0, 1], [0, 1, 1, 0, 1], p=[1, 3, 3, 1, 3], log_q=np.zeros(5))
    result = stream.estimate()
    assert (result.value, result.log_z.value) == pytest.approx((9 / 11, np.inf))


K = np.arange(6)


@pytest.mark.parametrize(
    ("n_chains", "arguments", "words"),
    [
        (1, {"states": None}, "nothing to average"),
        (1, {"states": None, "f": K, "log_p": K}, "states is None, but masses"),
        (1, {"states": None, "f": 3.0}, "f has too few axes.*use add"),
        (1, {"states": None, "f": [1, np.nan]}, r"f\[1\] is NaN"),
        (1, {"states": None, "f": K, "counts": [1, 2]}, "counts has 2 entries"),
        (1, {"states": K, "f": K, "log_p": K[:4]}, "log_p has 4 entries"),
        (
            1,
            {"states": None, "f": K, "zero_mean": [0, 0, np.inf, 0, 0, 0]},
            "zero_mean is inf at draw 2",
        ),
        (1, {"states": None, "f": K, "conditionals": K}, "conditionals need the states"),
        (1, {"states": K, "log_p": K, "zero_mean": K}, "give f as well"),
        (2, {"states": None, "f": K}, r"leading axes \(chains, draws\)"),
        (2, {"states": None, "f": K.reshape(3, 2)}, "f has 3 chains but the accumulator has 2"),
        (2, {"states": K, "log_p": K}, "log_p has 1 chains but"),
        (2, {"states": None, "f": [[1, 2], [3, np.inf]]}, "f at chain 1, draw 1 is inf"),
    ],
)
def test_a_wrong_batch(n_chains, arguments, words):
    stream = sw.ChainAccumulator(n_chains)
    with pytest.raises(ValueError, match=words):
        stream.update(**arguments)
    assert stream.n_draws == 0


def test_later_batches_must_bring_the_same():
    stream = sw.ChainAccumulator()
    with pytest.raises(ValueError, match="call score after update"):
        stream.score(K, K, log_p=K)
    stream.update(K, K, log_p=K)
    for more, words in [
        ({}, "log_p is absent here"),
        ({"log_p": K, "log_q": K}, "log_q is given here"),
        ({"log_p": K, "zero_mean": K}, "1 features here but 0"),
        ({"log_p": K, "f": np.c_[K, K]}, r"shape \[2\] here"),
    ]:
        with pytest.raises(ValueError, match=words):
            stream.update(**{"states": K, "f": K} | more)
    assert stream.n_draws == 6


@pytest.mark.parametrize(
    ("skip", "words"), [(1, "below 1"), (500, "share of each chain"), (0.9, "drop less")]
)
def test_a_wrong_skip(skip, words):
    stream = sw.ChainAccumulator()
    stream.update(None, K)
    with pytest.raises(ValueError, match=words):
        stream.estimate(skip=skip)


def test_too_little_or_too_much():
    with pytest.raises(ValueError, match="hold 0 draws"):
        sw.ChainAccumulator().estimate()
    with pytest.raises(ValueError, match="n_chains is 1000000000"):
        sw.ChainAccumulator(10**9)
    with pytest.raises(ValueError, match="keep_draws needs states"):
        sw.estimate_chains(None, K, keep_draws=True)
