"""The docstring examples that need heavy packages."""

import pytest
from test_docstrings import examples, run_example


@pytest.mark.parametrize("name", examples(heavy=True))
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_example(name)
