"""A program written for a release gives the answers that it gave then."""

import json

import numpy as np
import pytest
from promises.programs import PROGRAMS, answer, stored_at


@pytest.mark.parametrize(
    ("release", "program"),
    [(release, program) for release, programs in PROGRAMS.items() for program in programs],
)
def test_a_program_gives_what_it_gave(release, program):
    expected = json.loads(stored_at(release).read_text())[program.__name__]
    np.testing.assert_allclose(flat(answer(program)), flat(expected), rtol=1e-6)


def flat(nested):
    return [x for each in nested for x in flat(each)] if isinstance(nested, list) else [nested]
