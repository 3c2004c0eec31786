"""Correct calls whose usual intervals miss too often, and designs that are described wrongly."""

import pickle
import runpy
import warnings

import numpy as np
import pytest
from scipy import stats
from silent.study import Cell, rates
from sumwise import ReliabilityWarning, sums
from support import ROOT, covers

ROWS = np.arange(300)
SIMPLE = sums.observed(np.ones(300))
CLUSTERED = sums.observed(clusters=np.arange(1500) // 50)
HARD = runpy.run_path(str(ROOT / "benches" / "study_sums_intervals.py"))["HARD"]
EFFECTS = np.random.default_rng(0).normal(size=(400, 6))


def calibrated_on_few_clusters(rng):
    x, cluster = np.c_[np.ones(400), EFFECTS[:, :5]], rng.choice(400, 8, replace=False).repeat(5)
    sample = sums.observed(clusters=cluster, population_sizes=np.full(40, 400))
    total = sample.calibrate(x[cluster], 5 * x.sum(0)).total(EFFECTS.sum(1)[cluster])
    return total, 5 * EFFECTS.sum()


@pytest.mark.parametrize("name", HARD)
def test_a_hard_case_seldom_misses_in_silence(name):
    run, truth, _ = HARD[name]
    n_runs = 40 if "Sobol" in name or "calibrated" in name else 400
    found = rates(Cell(name, lambda rng: [(run(rng), truth)]), n_runs)
    assert found.silent <= stats.binom.isf(0.01, n_runs, 0.08) / n_runs


def test_a_calibration_on_few_clusters_pays_for_its_totals(rng):
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
        runs = [calibrated_on_few_clusters(rng) for _ in range(150)]
    assert np.mean([covers(*run) for run in runs]) >= 0.9
    result = runs[0][0]
    assert result.degrees_of_freedom == 8 - 6
    assert "6 totals with only 8 selected units" in result.warnings[0]


def test_totals_that_vary_within_clusters_or_repeat_the_strata_cost_no_freedom(rng):
    f, kind = rng.normal(size=1500), np.arange(1500) % 25
    across = CLUSTERED.calibrate(kind, dict.fromkeys(range(25), 60)).mean(f)
    assert (across.degrees_of_freedom, across.diagnostics.n_totals) == (29, 25)
    strata = sums.observed(strata=kind[:50])
    plain, again = strata.mean(f[:50]), strata.calibrate(kind[:50], dict.fromkeys(range(25), 2))
    assert again.mean(f[:50]).confidence_interval() == pytest.approx(plain.confidence_interval())


def test_sound_input_keeps_nearly_students_interval(rng):
    def widening(result):
        low, high = result.confidence_interval()
        t = stats.t.ppf(0.975, result.degrees_of_freedom)
        return np.mean((high - low) / (2 * t * result.standard_error))

    assert widening(SIMPLE.mean(rng.normal(5, size=(300, 20)), by=ROWS // 8 % 37)) < 1.1
    assert widening(SIMPLE.mean(rng.gamma(2, size=(300, 100)))) < 1.03
    assert widening(SIMPLE.mean(rng.normal(size=(300, 100)))) == pytest.approx(1)
    x = np.c_[np.ones(300), rng.normal(size=(300, 4))]
    calibrated = SIMPLE.calibrate(x, [300, 0, 0, 0, 0])
    assert 1 < widening(calibrated.mean(x[:, 1:] + rng.normal(size=(300, 4)))) < 1.03
    even = sums.Density(stats.uniform(), 4096, qmc=True).draw(rng)
    smooth = even.total(lambda x: np.c_[x, np.exp(x), np.maximum(x - 0.3, 0), np.sin(20 * x)])
    assert widening(smooth) < 1.1


def test_a_skewed_interval_is_longer_toward_the_tail_however_f_is_coded(rng):
    f = rng.gamma(1, size=60)
    sample = sums.observed(rng.uniform(1, 2, 60))
    result = pickle.loads(pickle.dumps(sample.mean(f)))
    low, high = result.confidence_interval()
    assert high - result.value > 1.05 * (result.value - low)
    for other in (sample.mean(7 - 1e120 * f), result.derive(lambda m: 7 - 1e120 * m)):
        assert other.confidence_interval() == pytest.approx((-1e120 * high, -1e120 * low))


@pytest.mark.parametrize("recode", [np.positive, lambda f: 1000 - f, lambda f: 3 * f - 20])
def test_a_long_tail_is_warned_however_f_is_coded(recode):
    f = stats.lognorm(2).ppf((ROWS + 0.5) / 300)
    with pytest.warns(ReliabilityWarning, match="A few terms"):
        sums.observed(1 + ROWS % 3).mean(recode(f))


STRATA = np.repeat([0, 1], [20, 40])
SIZES, WEIGHTS = np.array([2000, 400])[STRATA], np.array([100.0, 10])[STRATA]
F = np.cos(np.arange(60))


@pytest.mark.parametrize(
    ("arguments", "cause", "harms_means"),
    [
        ({"weights": np.full(60, 50), "population_sizes": 500}, "pass clusters", True),
        ({"weights": 1 / WEIGHTS, "strata": STRATA, "population_sizes": SIZES}, "chances", True),
        ({"weights": WEIGHTS, "strata": STRATA, "population_sizes": 2400 - SIZES}, "stratum", True),
        ({"weights": WEIGHTS / 40, "strata": STRATA, "population_sizes": SIZES}, "60 units", False),
        ({"log_weights": np.zeros(60), "clusters": STRATA, "population_sizes": 90}, "2 un", False),
    ],
)
def test_weights_that_contradict_the_sizes(arguments, cause, harms_means):
    sample = sums.concatenate([sums.observed(**arguments)])
    with pytest.warns(ReliabilityWarning, match=f"contradict population_sizes.*{cause}"):
        sample.total(F)
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
        assert bool(sample.mean(F).warnings) == harms_means


def test_weights_may_differ_from_the_sizes_for_good_reasons(rng):
    sums.observed(1.6 * WEIGHTS, STRATA, population_sizes=SIZES).total(F)  # non-response
    sums.observed(30 * WEIGHTS, STRATA, np.arange(60) // 2, SIZES).total(F)  # a later stage
    p = rng.lognormal(0, 1.5, 400)
    by_size = sums.Stratified([sums.WithoutReplacement(20, 2, each) for each in p.reshape(20, 20)])
    for design, strata in (
        (by_size, np.arange(40) // 2),
        (sums.WithoutReplacement(400, 8, p), None),
    ):
        for _ in range(50):
            drawn = design.draw(rng)
            seen = sums.observed(
                drawn.weights, strata, population_sizes=400 if strata is None else 20
            )
            assert not seen.total(p[drawn.points] * rng.uniform(1, 2, len(drawn))).warnings
