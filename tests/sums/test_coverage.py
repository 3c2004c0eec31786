"""95% intervals must hold the truth between 92% and 98% of the time."""

import runpy

import numpy as np
import pytest
from support import ROOT

STUDY = runpy.run_path(str(ROOT / "benches" / "study_sums.py"))


@pytest.mark.parametrize("name", STUDY["CASES"])
def test_coverage(name):
    # At 800 repeats, a true 95% lies 3.9 standard errors from either bound.
    coverage, _, warned = STUDY["measure"](name, 800, np.random.default_rng(0))
    assert (coverage >= 0.92).all()
    assert (coverage <= 0.98).all()
    assert warned < 0.01


INTERVALS = runpy.run_path(str(ROOT / "benches" / "study_sums_intervals.py"))


@pytest.mark.parametrize(
    "name",
    [
        "mean in 2 of 30 strata, 2 clusters each",
        "share of 1%, n = 300",
        "share of 1%, unequal weights, n = 300",
        "quartile, 20 clusters of 30",
        "calibrated to a stand-in, n = 150",
    ],
)
def test_coverage_of_other_intervals(name):
    # The study has the rest, at more repeats. At 300, a true 95% lies 3.2 standard errors above.
    run, truth, _ = INTERVALS["INTERVALS"][name]
    assert INTERVALS["measure"](run, truth, 300).covered >= 0.91


@pytest.mark.parametrize("name", ["t₅ from a normal", "Gamma(3), as plain weights"])
def test_a_proposal_with_light_tails_seldom_misses_in_silence(name):
    run, truth, _ = INTERVALS["LIGHT_PROPOSALS"][name]
    assert INTERVALS["measure"](run, truth, 60).silent_misses <= 0.1


@pytest.mark.parametrize("name", INTERVALS["SOUND_PROPOSALS"])
def test_a_proposal_with_heavy_tails_raises_no_alarm(name):
    run, truth, _ = INTERVALS["SOUND_PROPOSALS"][name]
    assert INTERVALS["measure"](run, truth, 34).warned <= 0.03


def test_a_very_skewed_population_is_warned_about():
    def outcome(name):
        return INTERVALS["measure"](*INTERVALS["POPULATIONS"][name][:2], 200)

    skewed = outcome("lognormal population, σ = 1.6, n = 40")
    assert skewed.silent_misses < 0.6 * (1 - skewed.covered)
    assert outcome("normal population, n = 40").warned <= 0.01
