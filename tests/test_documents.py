"""The examples and the code in the manual run, and its links lead somewhere."""

import re
import runpy
import subprocess
import sys

import numpy as np
import pytest
import sumwise as sw
from support import ROOT, covers

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/**/*.md"))]


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.M)


def python_blocks(page):
    return blocks(page, "python")


@pytest.mark.parametrize("page", [*filter(python_blocks, PAGES)], ids=page_name)
def test_code_in_the_manual_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    (tmp_path / "page.py").write_text("\n".join(python_blocks(page)), "utf-8")
    runpy.run_path("page.py", run_name="__main__")
    if page.name == "tutorial.md":  # which shows all that it prints
        assert capsys.readouterr().out.split() == "".join(blocks(page, "text")).split()


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_in_the_manual_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+\.\w+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


# For each row of the README's table of gains: our method on the gallery's page, and the cases.
HEADLINES = {
    "variable_selection": ("`estimate_chains` of the chances", ["64 chances"]),
    "power_grid": ("`estimate`, by kind", ["10⁵ draws"]),
    "spin_glass": ("`estimate_tempered`", ["T = 0.3", "T = 0.92"]),
    "molecules": ("`estimate`", ["H₂O, 10⁶ draws", "H₂O, 10⁸ draws"]),
    "many_prompts": ("`estimate_groups`", ["accuracy, 8 answers"]),
    "bayesian_networks": ("`estimate_discrete`", ["child, 20 nodes", "win95pts, 76 nodes"]),
    "surface_code": ("`failure_rate`", ["distance 5, noise 0.001", "distance 5, noise 0.0001"]),
}


def table_rows(text):
    return [
        [cell.strip() for cell in row.split("|")[1:-1]] for row in re.findall(r"^\|.*", text, re.M)
    ]


def test_the_readme_has_the_gains_of_the_gallery():
    rows = [row for row in table_rows(PAGES[0].read_text("utf-8")) if "docs/gallery/" in row[0]]
    assert len(rows) == len(HEADLINES)
    for work, against, *shown in rows:
        name, gains, case = re.search(r"gallery/(\w+)", work)[1], {}, ""
        scores = (ROOT / f"docs/gallery/{name}.md").read_text("utf-8").split("scores -->")[1]
        for row in table_rows(scores)[2:]:
            case = row[0] or case
            gains[case, row[1]] = np.array([float(cell.replace(",", "")) for cell in row[3:5]])
        ours, cases = HEADLINES[name]
        expected = np.transpose([gains[case, ours] / gains[case, against] for case in cases])
        found = [[float(x) for x in cell.replace(",", "").split(" and ")] for cell in shown]
        np.testing.assert_allclose(found, expected, rtol=0.05, err_msg=name)


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_examples_run(example, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    run = subprocess.run([sys.executable, example], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert run.stdout
    assert "ReliabilityWarning" not in run.stderr


def test_python_goes_on_from_a_file_that_rust_saved(tmp_path):
    command = [
        "cargo",
        "run",
        "--quiet",
        "--profile=test",
        "--package=sumwise-core",
        "--example=sampler",
    ]
    subprocess.run([*command, tmp_path / "coins"], cwd=ROOT, check=True)
    draws = sw.Accumulator.load(tmp_path / "coins")
    assert covers(draws.estimate(), 1.6, 0.999)
    n_states = draws.n_states
    draws.add([0] * 16, 0, log_p=0)
    draws.add(np.arange(16) == 3, 1, p=1 / 9)
    assert (draws.n_draws, draws.n_states) == (100_002, n_states)


def test_importing_loads_no_other_library():
    code = "import sys, sumwise; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"scipy", "tqdm", "pandas", "matplotlib", "dask", "polars", "pyarrow"}
