"""Each entry of the gallery runs, and shows on fewer repeats what its page says."""

import importlib

import pytest
from support import ROOT


@pytest.fixture
def run(monkeypatch):
    """Runs an entry, and returns its scores by case and method."""
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.syspath_prepend(ROOT / "examples" / "gallery")

    def run(name, repeats):
        scores, figure = importlib.import_module(name).study(repeats)
        assert all(panel.has_data() for panel in figure.axes)
        return {(row.case, row.method): row for row in scores}

    return run


def test_molecules(run):
    scores = run("molecules", 100)
    for molecule in ["H₂O", "N₂"]:
        for draws, gain in [("10⁴", 1.3), ("10⁶", 5), ("10⁸", 40)]:
            row = scores[f"{molecule}, {draws} draws", "`estimate`"]
            assert row.gain > gain * scores[row.case, "counts"].gain
            assert row.coverage > 0.88


def test_power_grid(run):
    scores = run("power_grid", 60)
    for state, gain in [("unit", 0.5), ("kind", 5)]:
        row = scores["10⁵ draws", f"`estimate`, by {state}"]
        assert row.gain > gain
        assert row.coverage > 0.85


def test_variable_selection(run):
    scores = run("variable_selection", 6)
    for method, gain in [("`estimate_chains` of the chances", 4), ("`estimate_discrete`", 1.5)]:
        assert scores["64 chances", method].gain > gain
        assert scores["64 chances", method].coverage > 0.85


def test_spin_glass(run):
    scores = run("spin_glass", 8)
    assert scores["T = 0.3", "`estimate_tempered`"].gain > 100
    assert scores["T = 0.92", "`estimate_tempered`"].gain > 0.5


def test_lattice(run):
    scores = run("lattice", 8)
    assert scores["β = 0.25", "`estimate_discrete`"].gain > 30
    assert scores["β = 0.35", "`estimate_discrete`"].gain > 3
    assert scores["β = 0.25", "`estimate_chains`"].gain == pytest.approx(1)
    assert scores["β = 0.44", "`estimate_discrete`"].warned >= 0.5


def test_bayesian_networks(run):
    scores = run("bayesian_networks", 3)
    for network, gain in [("child, 20", 25), ("hailfinder, 56", 10), ("win95pts, 76", 1.3)]:
        row = scores[f"{network} nodes", "`estimate_discrete`"]
        assert row.gain > gain
        assert row.coverage > 0.85


def test_surface_code(run):
    scores = run("surface_code", 4)
    for case, gain in [("distance 5, noise 0.001", 5), ("distance 5, noise 0.0001", 2000)]:
        assert scores[case, "`failure_rate`"].gain > gain
        assert scores[case, "`failure_rate`"].coverage >= 0.75
        assert scores[case, "`failure_rate`"].warned == 0


def test_many_prompts(run):
    scores = run("many_prompts", 40)
    for case, gain in [("accuracy, 8 answers", 1.3), ("accuracy, 32 answers", 1.5)]:
        assert scores[case, "`estimate_groups`"].gain > gain
        assert scores[case, "`estimate_groups`"].coverage > 0.85
    assert scores["entropy, 8 answers", "renormalised"].gain < 0.1


def test_free_text(run):
    scores = run("free_text", 100)
    for case in ["entropy, 5 tokens", "characters, 5 tokens"]:
        plain = scores[case, "plain mean"].gain
        assert scores[case, "`estimate`"].gain == pytest.approx(plain, rel=0.1)
        assert scores[case, "`controls.estimate`"].gain > 1.8 * plain
        assert scores[case, "`controls.estimate`"].coverage > 0.88


def test_long_run(run):
    scores = run("long_run", 6)
    assert scores["Gibbs, β = 0.35, m²", "`ChainAccumulator`"].gain > 4
    assert scores["4×4, β = 0.35, energy", "the same, by orbit"].gain > 5
