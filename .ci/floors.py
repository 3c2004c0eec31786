"""Prints pip constraints that hold each of the package's requirements to its oldest release."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [names for extra, names in project["optional-dependencies"].items() if extra != "test"]
for requirement in [*project["dependencies"], *(name for names in extras for name in names)]:
    if requirement.startswith(f"{project['name']}["):
        continue
    found = re.fullmatch(r"([\w-]+)(?:\[.*\])?>=([\d.]+)(;.*)?", requirement)
    if found is None:
        raise SystemExit(f"{requirement} has no floor: write it as name>=version")
    print("{}=={}{}".format(*found.groups("")))
