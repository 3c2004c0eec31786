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
            assert row.gain > gain
            assert row.coverage > 0.88


def test_power_grid(run):
    scores = run("power_grid", 60)
    for state, gain in [("unit", 2.5), ("kind", 30)]:
        row = scores["10⁵ draws", f"`estimate`, by {state}"]
        assert row.gain > gain
        assert row.coverage > 0.85
