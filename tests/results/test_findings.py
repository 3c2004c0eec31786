"""Findings are strings with codes, and the manual lists them all."""

import pickle
import re
import warnings

import numpy as np
import pytest
import sumwise as sw
from results import codes
from sumwise._results.findings import Kind, Phrase, worded


def test_the_manual_lists_every_code():
    assert codes.PAGE.read_text("utf-8") == codes.page(), "run `make codes`"


def test_each_code_is_declared_once_and_each_warning_has_a_cure():
    kinds = list(codes.declared())
    assert len({kind.code for kind in kinds}) == len(kinds)
    for kind in kinds:
        assert re.fullmatch("[a-z0-9]+(-[a-z0-9]+)*", kind.code)
        assert kind.cure or not kind.is_warning, kind.code
        assert not re.search(r"\{\w+", kind.meaning + kind.cure), kind.code


def test_a_front_end_rewords_our_terms_and_never_the_users():
    kind = Kind("test", "", "{name} fails `log_z` and {option}.", "Set `method`.")
    finding = kind(name="`method` {x}", option=Phrase("`tolerance`"))
    flags = {"log_z": "--log-z", "method": "--method", "tolerance": "--tolerance"}
    assert finding == "`method` {x} fails log_z and tolerance. Set method."
    for same in (finding, pickle.loads(pickle.dumps(finding))):
        assert worded(same, flags) == "`method` {x} fails --log-z and --tolerance. Set --method."


def test_the_warning_that_is_issued_carries_the_code():
    k = np.arange(100) % 2
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = sw.estimate(k, 0 * k, log_p=0 * k)
    assert [each.message.args[0].code for each in caught] == [w.code for w in result.warnings]
    assert {each.filename for each in caught} == {__file__}


@pytest.mark.parametrize(("value", "ends"), [(0, (0, 0.03)), (1, (0.97, 1)), (-1, (-1, -0.94))])
def test_an_indicator_that_never_varied_reaches_three_in_n(value, ends, rng):
    k = rng.integers(5, size=100)
    with pytest.warns(sw.ReliabilityWarning, match="never varied"):
        result = sw.estimate(k, 0 * k + value, log_p=0 * k)
    np.testing.assert_allclose(result.plain.confidence_interval(), ends, atol=1e-3)
