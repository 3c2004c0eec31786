"""What many test files share."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

ROOT = Path(__file__).resolve().parents[1]
FIXTURES = ROOT / "tests" / "fixtures"


def shared_data(name):
    """The path of a reference data file that the project does not ship. Skips if it is absent."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the reference data file {name} is absent")
    return path


def covers(result, truth, confidence_level=0.95):
    low, high = result.confidence_interval(confidence_level)
    return (low <= truth) & (truth <= high)


def assert_unbiased(estimates, truth, alpha=1e-4):
    """A two-sided t test of each component's mean, at level alpha over all of them."""
    p_values = stats.ttest_1samp(np.asarray(estimates), truth, axis=0).pvalue
    assert np.min(p_values) > alpha / np.size(p_values)
