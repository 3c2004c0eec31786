"""The code in the docs and the examples that needs heavy packages."""

import re
import runpy

import pytest
from support import ROOT


def heavy_blocks(page):
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^```py\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


PAGES = [page for page in sorted(ROOT.glob("docs/**/*.md")) if heavy_blocks(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_in_the_manual_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "page.py").write_text("\n".join(heavy_blocks(page)), encoding="utf-8")
    runpy.run_path("page.py", run_name="__main__")


def test_the_language_model_example_gains_and_covers(capsys):
    runpy.run_path(str(ROOT / "examples" / "heavy" / "language_model.py"), run_name="__main__")
    rows = re.findall(r"^ *\d+ +\d+ +([\d.]+) +([\d.]+)%$", capsys.readouterr().out, re.MULTILINE)
    assert len(rows) == 3
    assert all(float(gain) > 1 and float(coverage) > 92 for gain, coverage in rows)
