"""Every interval of the study of sums covers, over many repeats."""

import runpy

import pytest
from support import ROOT

STUDY = runpy.run_path(str(ROOT / "benches" / "study_sums_intervals.py"))


@pytest.mark.parametrize("name", STUDY["INTERVALS"])
def test_coverage(name):
    run, truth, _ = STUDY["INTERVALS"][name]
    assert STUDY["measure"](run, truth, 400).covered >= 0.92
