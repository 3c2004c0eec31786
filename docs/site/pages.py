"""A MkDocs hook that makes the pages which are not in docs/, and points the links at them.

Links are written for the repository. On the site, the README is the home page, a public module
is its API reference, and any other file or folder that a page links to is shown under project/.
"""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
PACKAGE = ROOT / "python" / "sumwise"
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+(?=[)#])")
UNSEARCHED = "---\nsearch:\n  exclude: true\n---\n"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    waiting = [Path(page.abs_src_path) for page in files.documentation_pages()]
    waiting += [ROOT / "README.md", ROOT / "CHANGELOG.md"]
    done = set()
    while waiting:
        source = waiting.pop()
        if source in done:
            continue
        done.add(source)
        text, targets = relinked(source)
        waiting += [target for target in targets if not target.is_relative_to(DOCS)]
        if page := files.get_file_from_path(address(source)):
            page.content_string = text
        else:
            files.append(File.generated(config, address(source), content=text))
    return files


def relinked(source: Path) -> tuple[str, list[Path]]:
    """The page of a file or folder with its links as the site needs them, and their targets."""
    folder, targets = source if source.is_dir() else source.parent, []

    def relink(link: re.Match[str]) -> str:
        target = (folder / link[0]).resolve()
        if not (target.exists() and target.is_relative_to(ROOT)):
            return link[0]  # code that looks like a link, or a broken one that MkDocs reports
        targets.append(target)
        return Path(os.path.relpath(address(target), Path(address(source)).parent)).as_posix()

    return LINK.sub(relink, markdown(source)), targets


def address(path: Path) -> str:
    """Where on the site a file or folder of the repository is."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    if path == ROOT / "README.md":
        return "index.md"
    if module := public_module(path):
        return f"reference/{module}.md"
    # MkDocs leaves out names that start with a dot.
    name = path.relative_to(ROOT).as_posix().lstrip(".")
    return f"project/{name.removesuffix('.md')}.md"


def markdown(path: Path) -> str:
    name = path.relative_to(ROOT).as_posix()
    if module := public_module(path):
        return f"# {module}\n\n::: {module}\n"
    if path.is_dir():
        items = sorted(item.name for item in path.iterdir() if not item.name.startswith(("_", ".")))
        return f"{UNSEARCHED}# {name}/\n\n" + "".join(f"- [{item}]({item})\n" for item in items)
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":
        return text
    return f"{UNSEARCHED}# {name}\n\n`````{path.suffix[1:] or 'text'}\n{text}`````\n"


def public_module(path: Path) -> str | None:
    """The name of the module, if this is the file of the package or of a public part of it."""
    module = path.parent if path.name == "__init__.py" else path.with_suffix("")
    if path.suffix != ".py" or PACKAGE not in (module, module.parent) or module.name[0] == "_":
        return None
    return ".".join(module.relative_to(PACKAGE.parent).parts)
