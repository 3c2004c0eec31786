"""Coverage, widths and gains of streamed chains, against closed forms and enumeration."""

import numpy as np
import pytest
import sumwise as sw
from metropolis import gains, metropolis, spin_glass, streamed
from models import bit_rows
from scipy import signal, special
from support import covers

pytestmark = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")

SPACE = spin_glass(n_spins=14)


def autoregressive(rng, shape, time):
    """Of variance 1, in equilibrium, with this autocorrelation time."""
    keep = (time - 1) / (time + 1)
    noise = rng.normal(size=shape) * np.sqrt(1 - keep**2)
    noise[..., 0] = rng.normal(size=shape[:-1])
    return signal.lfilter([1], [1, -keep], noise)


def warned(results):
    return np.mean([bool(result.warnings) for result in results])


@pytest.mark.parametrize(("n_chains", "time"), [(1, 1), (1, 20), (4, 20), (1, 0.3)])
def test_a_series_of_200_autocorrelation_times(rng, n_chains, time):
    # A series that alternates remembers for as long as one with the inverse time does.
    n = int(200 * max(time, 1 / time))
    results = [sw.estimate_chains(None, x) for x in autoregressive(rng, (300, n_chains, n), time)]
    assert np.mean([covers(result, 0) for result in results]) >= 0.92
    assert warned(results) <= 0.02
    needed = 1.96 * np.sqrt(time / n / n_chains)
    assert (
        np.mean([result.confidence_interval().high - result.value for result in results])
        < 1.15 * needed
    )
    found = np.mean([result.diagnostics.autocorrelation_time for result in results])
    assert found == pytest.approx(time, rel=0.15)


@pytest.mark.parametrize("times", [3, 10, 30])
def test_a_short_series_covers_or_is_warned(rng, times):
    results = [sw.estimate_chains(None, x) for x in autoregressive(rng, (200, 50 * times), 50)]
    assert np.mean([covers(result, 0) or bool(result.warnings) for result in results]) >= 0.92


def test_a_derived_cumulant(rng):
    hits = []
    for x in autoregressive(rng, (200, 20_000), 10):
        result = sw.estimate_chains(None, {"m2": x**2, "m4": x**4})
        hits.append(covers(result.derive(lambda m: 1 - m["m4"] / (3 * m["m2"] ** 2)), 0))
    assert np.mean(hits) >= 0.9


def test_the_skip_that_a_drift_names_cures_it(rng):
    hits = []
    for x in autoregressive(rng, (60, 20_000), 10):
        stream = sw.ChainAccumulator()
        stream.update(None, x + 8 * np.exp(-np.arange(20_000) / 400))
        (drift,) = [each for each in stream.estimate().warnings if each.code == "drift"]
        assert f"skip={drift.fields['skip']:.2g}" in drift
        result = stream.estimate(skip=drift.fields["skip"])
        hits.append(covers(result, 0) and not result.warnings)
    assert np.mean(hits) >= 0.85


def test_a_cap_trades_gain_for_memory_and_still_covers(rng):
    chains, found = metropolis(SPACE, (120, 1, 8000), rng, thin=2), []
    for cap in (None, 30):
        results = [streamed(SPACE, run, max_states=cap, threads=1).estimate() for run in chains]
        hits = [[*covers(r, SPACE.mean), covers(r.log_z, SPACE.log_z)] for r in results]
        assert (np.mean(hits, axis=0) >= 0.89).all()
        found.append(gains(results, SPACE.mean))
    assert (found[0] > 1.5 * found[1]).all()
    assert (found[1] > 0.95).all()


@pytest.mark.parametrize("is_aligned", [True, False])
def test_scored_neighbours_raise_the_gain(rng, is_aligned):
    plain, scored = [], []
    for run in metropolis(SPACE, (120, 1, 4000), rng, thin=2):
        stream = sw.ChainAccumulator(threads=1)
        for batch in np.split(run[0], 2 if is_aligned else 25):
            stream.update(**SPACE.at(batch))
            near = (batch[:, None] ^ (1 << rng.integers(14, size=(len(batch), 3)))).ravel()
            stream.score(**SPACE.at(near if is_aligned else near[near % 7 > 0]))
        scored.append(stream.estimate())
        plain.append(streamed(SPACE, run, threads=1).estimate())
    assert (np.mean([covers(result, SPACE.mean) for result in scored], axis=0) >= 0.89).all()
    assert (gains(scored, SPACE.mean) > 1.2 * gains(plain, SPACE.mean)).all()


def test_scores_that_belong_to_no_known_step_are_left_out(rng):
    (chain,) = metropolis(SPACE, (1, 8000), rng)
    stream = streamed(SPACE, [chain])
    before = stream.estimate()
    stream.score(**SPACE.at(chain[:5001] ^ 1))
    assert "scores-unused" in [note.code for note in stream.estimate().notes]
    np.testing.assert_allclose(stream.estimate().value, before.value)


def test_masses_and_conditionals_together_are_no_worse_than_either(rng):
    spins, bit = 2 * bit_rows(14) - 1, 1 << np.arange(14)
    results = {"masses": [], "conditionals": [], "both": []}
    for k in metropolis(SPACE, (80, 3000), rng, thin=7):
        masses = {"log_p": SPACE.log_p[k]}
        odds = SPACE.log_p[k[:, None] | bit] - SPACE.log_p[k[:, None] & ~bit]
        chances = {"conditionals": special.expit(odds)}
        for name, more in zip(results, [masses, chances, masses | chances], strict=True):
            stream = sw.ChainAccumulator(threads=1)
            stream.update(spins[k], SPACE.f[k], **more)
            results[name].append(stream.estimate())
    gain = {name: gains(each, SPACE.mean) for name, each in results.items()}
    assert (gain["conditionals"] > 1.2).all()
    assert (gain["both"] > 0.9 * np.maximum(gain["masses"], gain["conditionals"])).all()
    assert (
        np.mean([covers(result, SPACE.mean) for result in results["both"]], axis=0) >= 0.87
    ).all()


def test_features_of_the_users_own(rng):
    results = []
    for x in autoregressive(rng, (100, 2, 4000), 5):
        stream = sw.ChainAccumulator(2)
        stream.update(None, np.exp(x / 2), zero_mean={"x": x, "x²": x**2 - 1})
        results.append(stream.estimate())
    assert gains(results, np.exp(1 / 8)) > 50
    assert np.mean([covers(result, np.exp(1 / 8)) for result in results]) >= 0.89
    assert warned(results) <= 0.02


def test_a_feature_whose_mean_is_not_zero_is_left_out(rng):
    x, stream = autoregressive(rng, (20_000,), 5), sw.ChainAccumulator()
    stream.update(None, x, zero_mean=x + 0.3)
    result = stream.estimate()
    assert "zero_mean" in result.warnings[0]
    assert result.value == pytest.approx(x.mean())
