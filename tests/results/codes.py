"""The manual's list of findings, from their declarations. Running this writes it into the page."""

import importlib
import pkgutil
import re

import sumwise
from support import ROOT

PAGE, HEADING = ROOT / "docs" / "diagnostics.md", "## Every code\n"
# Each table, and the modules whose findings it lists. A module belongs to the first that fits.
TABLES = {
    "Any estimate": r"_checks\.(?!chains)|_tails",
    "Independent draws": r"_averages\.(?!chains|tempering|stream)|_inputs|dask",
    "Chains": r"_checks\.chains|_averages\.(chains|stream)",
    "Several temperatures": r"_averages\.tempering",
    "Control variates": r"controls|interop\._(posterior|runs|dimod_controls)",
    "Sums and surveys": r"sums",
    "Derived answers": r"_results",
    "Other libraries and files": r"",
}


def declared():
    """Each kind of finding, with the module that declares it."""
    found = {}
    for module in pkgutil.walk_packages(sumwise.__path__, "sumwise."):
        if module.name.endswith(("__main__", "._core")):
            continue
        loaded = importlib.import_module(module.name)
        with open(loaded.__file__, encoding="utf-8") as file:
            names = re.findall(r"^(\w+) = Kind\(", file.read(), re.MULTILINE)
        found |= {getattr(loaded, name): module.name.removeprefix("sumwise.") for name in names}
    return found


def listing():
    rows = {title: [] for title in TABLES}
    for kind, module in declared().items():
        title = next(title for title, pattern in TABLES.items() if re.match(pattern, module))
        code = f"`{kind.code}`" + ("" if kind.is_warning else " (note)")
        cells = (cell.replace("|", r"\|") for cell in (code, kind.meaning, kind.cure))
        rows[title].append(f"| {' | '.join(cells)} |\n")
    head = "| code | meaning | cure |\n| --- | --- | --- |\n"
    return "".join(
        f"\n### {title}\n\n{head}{''.join(sorted(own))}" for title, own in rows.items() if own
    )


def page():
    """The page as it should be."""
    return PAGE.read_text("utf-8").partition(HEADING)[0] + HEADING + listing()


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8", newline="\n")
