"""max_states and compress."""

import numpy as np
import pytest
import sumwise as sw
from models import Space, assert_same_result, contents, filled, heavy_tailed, part

pytestmark = pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")


def test_a_cap_keeps_the_largest_states_and_averages_the_rest(rng):
    draws = heavy_tailed().draw(100_000, rng)
    capped = filled(draws, max_states=200)
    is_kept = draws["states"] <= np.unique(draws["states"])[199]
    kept, share = sw.estimate(**part(draws, is_kept)), is_kept.mean()
    result = capped.estimate()
    assert (result.n_draws, result.n_states) == (100_000, 200)
    assert result.value == pytest.approx(
        share * kept.value + (1 - share) * draws["f"][~is_kept].mean()
    )
    assert result.log_z.value == pytest.approx(kept.log_z.value - np.log(share))
    assert result.plain.standard_error == pytest.approx(draws["f"].std(ddof=1) / 100_000**0.5)
    assert capped.table().weight.sum() == pytest.approx(share)
    by_function = filled(draws | {"f": heavy_tailed().f.__getitem__}, max_states=200)
    assert_same_result(by_function.estimate(), result)


def test_memory_stays_fixed_under_a_cap(rng):
    capped, sizes = sw.Accumulator(max_states=1000, threads=1), []
    for _ in range(40):
        states = rng.integers(2**62, size=10_000)
        capped.update(states, np.sin(states), log_p=np.cos(states))
        sizes.append(capped.nbytes)
    for state in range(20_000):
        capped.add(state, 1.0, log_p=0.5)
    assert max(*sizes, capped.nbytes) < 64 * (1000 + 2 * 2048)
    assert (capped.n_draws, capped.n_states) == (420_000, 1000)


def test_covariances_of_a_very_wide_f_are_unknown_past_a_cap(rng):
    result = filled(
        Space(np.zeros(9), rng.normal(size=(9, 300))).draw(99, rng), max_states=3
    ).estimate()
    assert np.isnan(result.covariance[0, 1])
    assert np.isfinite(result.standard_error).all()


def wide_space(rng, offset=0.0):
    return Space(heavy_tailed().log_p + offset, rng.normal(size=(20_000, 30)) + offset)


@pytest.mark.parametrize("n", [30, 3000, 10**5, 10**7])
@pytest.mark.parametrize("offset", [0, 1e9])
@pytest.mark.parametrize("method", ["self_consistent", "unbiased", "calibrated"])
def test_compressed_is_within_a_hundredth_of_an_error(n, offset, method, rng):
    space = wide_space(rng, offset)
    draws = space.draw_counts(n, rng)
    options = {"method": method, "log_z": space.log_z if method == "calibrated" else None}
    full, small = sw.estimate(**draws, **options), filled(draws, compress=True).estimate(**options)
    slack = 0.01 * full.standard_error + np.spacing(offset)
    assert (np.abs(small.value - full.value) <= slack).all()
    np.testing.assert_allclose(small.standard_error, full.standard_error, rtol=1e-3)
    np.testing.assert_allclose(small.plain.value, full.plain.value)
    assert small.log_z.value == full.log_z.value


def test_compressed_memory_for_f_stops_growing(rng):
    compressed, sizes = sw.Accumulator(compress=True), []
    for start in (0, 2000, 4000):
        compressed.update(
            np.arange(start, start + 2000),
            lambda s: np.ones((len(s), 500)),
            log_p=-6 * rng.random(2000),
        )
        sizes.append(compressed.nbytes)
    assert sizes[2] - sizes[0] < 80 * 4000
    assert sizes[2] < 6000 * 500 * 8 / 20


def test_compressed_shards_merge_if_they_share_no_state(rng):
    draws = wide_space(rng).draw(30_000, rng)
    owner = np.minimum(sw.hash_states(draws["states"])[:, 0] % 50, [2])
    shards = [filled(part(draws, owner == k), compress=True) for k in range(3)]
    shards[2] = filled(part(draws, (owner == 2) & (draws["states"] % 2 == 0)), compress=True)
    shards.append(filled(part(draws, (owner == 2) & (draws["states"] % 2 == 1)), compress=True))
    whole = filled(draws, compress=True).estimate()
    assert_same_result(sum(shards).estimate(), whole, rel=1e-7)
    assert_same_result(sum(reversed(shards)).estimate(), whole, rel=1e-7)
    before = contents(shards[2])
    with pytest.raises(ValueError, match=r"share \d+ states.*by its hash"):
        shards[2].merge(filled(draws, compress=True))
    assert contents(shards[2]) == before


def test_what_compression_cannot_give_is_unknown(rng):
    space = wide_space(rng)
    compressed = filled(space.draw(3000, rng) | {"f": space.f.__getitem__}, compress=True)
    result = compressed.estimate()
    assert np.isnan(result.covariance[0, 1])
    assert np.isnan(result.derive(lambda v: v[0] + v[1]).standard_error)
    assert result.derive(lambda v: 2 * v[1]).standard_error == pytest.approx(
        2 * result.standard_error[1]
    )
    assert np.isnan(result.plain.value).all()
    assert "plain mean is unknown" in str(result)
    assert compressed.table().f is None


def test_compression_still_notices_another_f():
    with pytest.raises(ValueError, match=r"f\[1\].*same state.*weighted means"):
        sw.Accumulator(compress=True).update([0, 0], [[1, 0], [0, 1]], p=[1, 1])
