"""`failure_rate` against enumeration and convolution."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sumwise as sw
from faulty import Blocks, Capacity, chances_for, distribution
from matplotlib.figure import Figure
from scipy import sparse, stats
from sumwise import sums
from sumwise.sums._failures.components import Components

CODE = Blocks(4, 15, 3)
UNEVEN = np.random.default_rng(0).lognormal(0, 1, 60)
GRID = Capacity(np.random.default_rng(0).integers(1, 10, 60), 24)


def codes(result):
    return [each.code for each in result.warnings + result.notes]


def repeats(rng, count, *arguments, **options):
    return [
        sums.failure_rate(*arguments, rng=rng, batch_size=10**4, **options) for _ in range(count)
    ]


def assert_sound(results, truth):
    """Unbiased, with error bars of the right size and intervals that cover."""
    values = np.array([r.value for r in results])
    spread = values.std(axis=0, ddof=1)
    assert np.all(np.abs(values.mean(axis=0) - truth) < 4 * spread / np.sqrt(len(values)))
    claimed = np.sqrt(np.mean([r.standard_error**2 for r in results], axis=0))
    np.testing.assert_allclose(claimed, spread, rtol=0.3)
    ends = np.array([r.confidence_interval() for r in results])
    assert np.mean((ends[:, 0] <= truth) & (truth <= ends[:, 1])) >= 0.92


@pytest.mark.parametrize("count", [3, 4, 6])
@pytest.mark.parametrize("largest", [0.999, 0.2], ids=["two dominate", "none does"])
def test_each_set_is_drawn_with_its_chance(rng, count, largest):
    chances, places = np.zeros(70), [0, 1, 5, 15, 16, 17, 40, 64, 69]
    chances[places] = [largest, 0.3, 0.02, 1, 0.1, 0.6, 0.05, 0.2, largest]
    sets = np.array(list(itertools.product([0, 1], repeat=9)))
    masses = np.where(sets, chances[places], 1 - chances[places]).prod(axis=1)
    masses *= sets.sum(axis=1) == count
    components = Components(chances[None])
    assert components.count_chances[0, count] == pytest.approx(masses.sum(), rel=1e-12)
    drawn = components.draw(0, np.full(50_000, count), rng).toarray()
    assert (drawn[:, places].sum(axis=1) == count).all()
    seen = np.bincount(drawn[:, places] @ (1 << np.arange(9))[::-1], minlength=512)
    due = 50_000 * masses / masses.sum()
    assert not seen[due == 0].any()
    often = due > 5
    assert stats.chi2.sf(np.sum((seen - due)[often] ** 2 / due[often]), often.sum()) > 1e-4


def test_the_number_of_faults_among_a_million_components(rng):
    found = Components(np.full((1, 10**6), 2e-6))
    exact = stats.binom.pmf(np.arange(90), 10**6, 2e-6)
    np.testing.assert_allclose(found.count_chances[0, :90], exact, rtol=1e-9)
    assert stats.kstest(found.draw(0, np.full(2000, 9), rng).indices / 1e6, "uniform").pvalue > 1e-4


@pytest.mark.parametrize("rate", [1e-2, 1e-8, 1e-15])
@pytest.mark.parametrize("system", [CODE, GRID], ids=["blocks", "capacity"])
def test_rates_against_convolution(rng, system, rate):
    chances = chances_for(system, UNEVEN, rate)
    results = repeats(rng, 100, system, chances, 1500, at_least=system.at_least)
    assert_sound(results, system.rate(chances))
    assert not any(r.warnings for r in results)
    assert max(r.n_draws for r in results) <= 1500


def test_a_loss_of_any_shape_and_sign(rng):
    chances = chances_for(GRID, UNEVEN, 1e-7)

    def f(faults):
        loss = GRID.loss(faults)
        return {"fails": loss > 0, "loss": loss, "gain": -loss, "net": loss - 2 * (loss > 0)}

    rate, loss = GRID.rate(chances), GRID.mean_loss(chances)
    results = repeats(rng, 100, f, chances, 1000, at_least=GRID.at_least)
    assert_sound(results, np.array([rate, loss, -loss, loss - 2 * rate]))
    r = sums.failure_rate(
        lambda x: GRID.loss(x)[:, None, None] * [[1j, 2]], chances, 1000, at_least=3, rng=rng
    )
    assert (r.value.shape, r.warnings) == ((1, 2), ())
    assert r.value[0, 0].imag == pytest.approx(r.value[0, 1].real / 2)


@pytest.mark.filterwarnings("ignore::sumwise.ReliabilityWarning")
@pytest.mark.parametrize("n", [16, 100, 400])
def test_the_interval_holds_with_few_failures_or_none(rng, n):
    system, chances = Blocks(12, 5, 3), np.full(60, 1e-4)
    results, truth = repeats(rng, 150, system, chances, n, at_least=3), system.rate(chances)
    ends = np.array([r.confidence_interval() for r in results]) / truth
    assert np.mean((ends[:, 0] <= 1) & (ends[:, 1] >= 1)) > 0.95
    assert np.median(ends[:, 1]) < 4000 / n
    for r in results:
        assert codes(r)[0] == ("few-failures" if r.value else "never-varied")


def test_no_mass_is_left_out(rng):
    chances = rng.uniform(0, 0.01, 300)
    with pytest.warns(sw.ReliabilityWarning, match="never varied from 1"):
        r = sums.failure_rate(lambda x: np.ones(x.shape[0]), chances, 50, rng=rng)
    assert r.value == pytest.approx(1, rel=1e-12)
    r = sums.failure_rate(lambda x: x.sum(axis=1) >= 30, chances, 50, at_least=30, rng=rng)
    assert r.value == pytest.approx(distribution(chances, [1] * 300)[30:].sum(), rel=1e-10, abs=0)


def test_small_systems_are_listed_and_exact():
    chances, system = np.r_[1, 0, np.geomspace(1e-9, 0.5, 10)], Capacity(np.arange(12) + 1, 70)
    r = sums.failure_rate(system, chances, 1024)
    assert r.value == pytest.approx(system.rate(chances), rel=1e-12, abs=0)
    assert (r.standard_error, r.confidence_interval(), codes(r)) == (0, (r.value, r.value), [])
    never = sums.failure_rate(CODE, np.zeros(60), 100, at_least=3)
    assert (never.value, never.confidence_interval(), codes(never)) == (0, (0, 0), [])


def test_a_listed_stratum_adds_no_error(rng):
    system, chances = Blocks(4, 15, 2), 1e-9 * UNEVEN
    r = sums.failure_rate(system, chances, 3000, at_least=2, rng=rng)
    assert dict(zip(r.diagnostics.fault_counts, r.diagnostics.is_listed, strict=True))[2]
    assert r.value == pytest.approx(system.rate(chances), rel=1e-8, abs=0)


def test_many_faults_in_every_draw(rng):
    system, chances = Capacity(np.arange(400) % 3 + 1, 190), np.full(400, 0.2)
    results = repeats(rng, 60, system, chances, 300)
    assert_sound(results, system.rate(chances))
    assert "faults-are-common" in codes(results[0])


def test_settings_need_not_be_multiples_and_their_errors_are_correlated(rng):
    chances = np.outer([1e-5, 2e-5, 1e-3, 1e-3], UNEVEN) * rng.lognormal(0, 0.3, (4, 60))
    chances[2, :20], chances[3, 7] = 0, 1
    truth = np.array([CODE.rate(row) for row in chances])
    results = repeats(rng, 100, CODE, chances, 3000, at_least=3)
    assert_sound(results, truth)
    assert_sound(
        [r.derive(lambda m: np.log(m[1] / m[0])) for r in results], np.log(truth[1] / truth[0])
    )
    assert np.corrcoef([r.value[:2] for r in results], rowvar=False)[0, 1] > 0.5


def test_one_run_is_as_precise_as_separate_runs_that_share_its_budget(rng):
    chances = np.outer(np.geomspace(1e-5, 1e-2, 7), UNEVEN)
    together = sums.failure_rate(CODE, chances, 28_000, at_least=3, rng=rng)
    apart = [sums.failure_rate(CODE, row, 4000, at_least=3, rng=rng) for row in chances]
    assert (together.standard_error < [r.standard_error for r in apart]).all()


@pytest.mark.parametrize(("system", "n"), [(CODE, 2000), (Blocks(200, 3, 2), 10_000)])
def test_a_false_claim_is_caught(rng, system, n):
    chances = np.full(system.n_blocks * system.size, 1e-6)
    for _ in range(10):
        with pytest.warns(sw.ReliabilityWarning, match="Lower at_least"):
            r = sums.failure_rate(system, chances, n, at_least=system.at_least + 1, rng=rng)
        assert r.warnings[0].fields["count"] == system.at_least


def test_a_loss_on_the_sound_system_is_caught(rng):
    with pytest.warns(sw.ReliabilityWarning, match="set of 0 faults"):
        sums.failure_rate(lambda x: x.sum(axis=1) == 0, 1e-3 * UNEVEN, 1000, at_least=5, rng=rng)


def test_too_low_a_claim_costs_only_width(rng):
    system, chances = Blocks(2, 100, 5), np.full(200, 1e-5)
    r = sums.failure_rate(system, chances, 20_000, at_least=2, rng=rng)
    assert r.value == pytest.approx(system.rate(chances), rel=0.9, abs=0)
    assert r.notes[-1].fields["count"] == 5
    assert "failures-begin-later" in codes(r)


def test_f_gets_each_distinct_set_once_in_sparse_batches(rng):
    seen, chances = [], np.r_[0.4, 0.3, 0.2, 1e-4 * UNEVEN[3:]]

    def f(faults):
        assert (type(faults), faults.dtype, faults.shape[1]) == (sparse.csr_array, bool, 60)
        assert faults.has_canonical_format
        assert faults.shape[0] <= 100
        seen.extend(row.tobytes() for row in faults.toarray())
        return CODE(faults)

    r = sums.failure_rate(f, chances, 3000, at_least=3, rng=0, batch_size=100)
    assert len(seen) == len(set(seen)) < r.n_draws / 2
    with ThreadPoolExecutor(2) as pool:
        again = sums.failure_rate(CODE, chances, 3000, at_least=3, rng=0, executor=pool)
    assert again.value == r.value


def test_a_curve_is_named_pickled_and_drawn(rng):
    noise = np.geomspace(1e-5, 1e-3, 3)

    def f(faults):
        return {"fails": GRID(faults), "loss": GRID.loss(faults)}

    r = sums.failure_rate(f, np.outer(noise, UNEVEN), 3000, at_least=3, rng=rng)
    again = pickle.loads(pickle.dumps(r))
    assert np.array_equal(again["loss"].confidence_interval(), r[:, 1].confidence_interval())
    np.testing.assert_allclose(again.covariance, r.covariance)
    assert r.to_dict()["diagnostics"]["n_sets"] == list(r.diagnostics.n_sets)
    ax = sw.plot.failure_rate(r["fails"], noise, label="$a_$", ax=Figure().subplots())
    ax.figure.canvas.draw()
    assert np.array_equal(ax.lines[0].get_xydata().T, [noise, r.value[:, 0]])
    with pytest.raises(ValueError, match="select one component"):
        sw.plot.failure_rate(r)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"chances": [0.1, np.nan]}, r"chances\[1\] is nan: it must be from 0 to 1"),
        ({"chances": [[0.1, 0.1], [-0.1, 0]]}, r"chances\[1, 0\] is -0.1"),
        ({"chances": [0.1, 1.5]}, r"chances\[1\] is 1.5"),
        ({"chances": 0.1}, r"chances has shape \(\)"),
        ({"chances": []}, r"chances has shape \(0,\)"),
        ({"at_least": 61}, "at_least is 61, but chances has 60 components"),
        ({"at_least": -1}, "at_least is -1"),
        ({"at_least": 50}, "below 1e-120"),
        ({"n": 3}, "n is 3: it must be from 16"),
        ({"n": 1e12}, "n is 1000000000000"),
        ({"n": 1e8, "chances": np.full(60, 0.5)}, "lower n"),
        ({"f": [True]}, "f is a list"),
        ({"f": lambda x: np.where(x.sum(axis=1) == 2, np.nan, 0)}, r"nan when the components \[\d"),
        ({"f": lambda x: x.sum(axis=0)}, r"f\(faults\)"),
    ],
)
def test_bad_input(arguments, text):
    with pytest.raises((TypeError, ValueError), match=text) as caught:
        sums.failure_rate(**{"f": CODE, "chances": 1e-3 * UNEVEN, "n": 100, "rng": 0} | arguments)
    assert not getattr(caught.value, "__notes__", [])
