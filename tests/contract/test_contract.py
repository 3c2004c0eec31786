"""What every estimator's result does, whichever family made it."""

import importlib
import json
import pickle

import numpy as np
import pytest
import sumwise as sw
from contract.estimators import ENERGY, ESTIMATORS, SPINS
from contract.rates import MIX, TABLE, histogram_warned, quietly, sound_rates
from scipy import stats

N_RUNS = 12
every_estimator = pytest.mark.parametrize("name", ESTIMATORS)


def most(share):
    """What a true share reaches in one test of a thousand."""
    return stats.binom.isf(1e-3, N_RUNS, share) / N_RUNS


def codes(result):
    return [sorted(each.code for each in found) for found in (result.warnings, result.notes)]


def width(result):
    low, high = result.confidence_interval()
    return high - low


def with_a_constant(k):
    return {"energy": ENERGY[k], "never": 0.0 * k}


@every_estimator
def test_sound_runs_are_seldom_warned_and_a_derived_mix_covers(name):
    warned, covered = sound_rates(name, N_RUNS)
    assert warned <= most(0.01)
    assert 1 - covered <= most(0.05)
    assert histogram_warned(name, N_RUNS) <= most(0.01)


@every_estimator
@pytest.mark.parametrize("decimals", [14, 1], ids=["exact", "rounded"])
def test_a_linear_derive_is_as_wide_as_the_direct_estimate(name, decimals):
    derived = quietly(name, TABLE.__getitem__, decimals=decimals).derive(lambda m: m @ MIX)
    direct = quietly(name, (TABLE @ MIX).__getitem__, decimals=decimals)
    assert 0.85 < derived.standard_error / direct.standard_error < 1.25
    if not ESTIMATORS[name].counts_failures:
        assert 0.85 < width(derived) / width(direct) < 1.25
    assert abs(derived.value - direct.value) < width(direct) / 4


@every_estimator
@pytest.mark.parametrize("n_stuck", [0, 4], ids=["sound", "stuck"])
def test_recoding_f_changes_no_finding(name, n_stuck):
    table = np.c_[ENERGY, SPINS[:, -1] > 0, np.zeros(len(ENERGY))]
    has_offset = not ESTIMATORS[name].counts_failures
    first, *others = (
        quietly(name, (a * table + b * has_offset).__getitem__, n_stuck=n_stuck)
        for a, b in [(1, 0), (2, -1), (-1e-6, 0), (1e3, 1e6)]
    )
    assert "never-varied" in codes(first)[0]
    assert [codes(other) for other in others] == [codes(first)] * 3


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if ESTIMATORS[name].has_chains])
@pytest.mark.parametrize("n_stuck", [4, 16, 256])
def test_stuck_chains_are_warned(name, n_stuck):
    result = quietly(name, SPINS.sum(axis=1).__getitem__, n_stuck=n_stuck)
    assert result.warnings
    assert {"chains-disagree", "slow-mixing"} & {*codes(result)[0], *codes(result)[1]}


@every_estimator
def test_remarks_survive_indexing_derive_and_pickling(name):
    result = quietly(name, with_a_constant, decimals=1)
    (warning,) = (each for each in result.warnings if each.code == "never-varied")
    opened = pickle.loads(pickle.dumps(result))
    for same in (opened, result[:], result.derive(lambda m: 2 * m), sw.join({"run": opened})):
        assert (same.warnings, same.notes) == (result.warnings, result.notes)
        assert codes(same) == codes(result)
    assert opened.warnings[result.warnings.index(warning)].fields == warning.fields
    np.testing.assert_array_equal(opened.confidence_interval(), result.confidence_interval())
    assert warning in result["never"].warnings
    assert warning not in result["energy"].warnings
    if (plain := getattr(result, "plain", None)) is not None:
        assert warning in plain["never"].warnings


@every_estimator
def test_a_tiny_f_is_warned(name):
    assert codes(quietly(name, (1e-170 * TABLE).__getitem__))[0] == ["variance-underflows"]


@every_estimator
def test_a_result_has_its_draws_counted_and_public_diagnostics(name):
    result = quietly(name, with_a_constant)
    kind = type(result.diagnostics)
    home = importlib.import_module(kind.__module__)
    assert kind.__name__ in home.__all__
    assert "._" not in kind.__module__
    for each in (result, result["energy"], result.derive(np.sum)):
        assert each.n_draws >= 1000
        assert each.diagnostics is result.diagnostics
    with pytest.raises(ValueError, match="same draws"):
        sw.join({"all": result, "some": result["energy"].derive(np.exp)})


@every_estimator
def test_a_result_exports_what_it_shows(name):
    result = quietly(name, with_a_constant)
    document = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert document == result.to_dict()
    energy = document.get("at", [document])[0]["f"]["energy"]
    assert energy["confidence_interval"] == list(result["energy"].confidence_interval())
    assert document["warnings"] == list(result.warnings)
    assert "unclassified" not in [each["code"] for each in document["findings"]]
    frame = result.to_frame()
    assert list(frame["value"]) == list(result.value)
    assert list(frame["warnings"]) == ["", "never-varied"]
