"""The code in the docs and the examples that needs heavy packages."""

import re
import runpy

from support import ROOT


def test_the_interop_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "interop.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^```py\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    assert len(blocks) >= 2
    namespace = {}
    for block in blocks:
        exec(block, namespace)


def test_the_language_model_example_gains_and_covers(capsys):
    runpy.run_path(str(ROOT / "examples" / "heavy" / "language_model.py"), run_name="__main__")
    rows = re.findall(r"^ *\d+ +\d+ +([\d.]+) +([\d.]+)%$", capsys.readouterr().out, re.MULTILINE)
    assert len(rows) == 3
    assert all(float(gain) > 1 and float(coverage) > 92 for gain, coverage in rows)
