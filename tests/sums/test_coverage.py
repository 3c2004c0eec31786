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
