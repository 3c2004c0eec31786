"""Each public docstring gives the parameters, the result, and an example that runs."""

import doctest
import importlib
import inspect
import re

import pytest

MODULES = ["", ".samplers", ".theory", ".sums", ".controls", ".dask", ".interop", ".plot"]
# The examples that import these run under `make test-heavy`.
HEAVY = re.compile(r">>> (import|from) .*\b(arviz|jax|netket|numpyro|nutpie|pymc|torch)\b")


def public_names():
    """Each public module, function, class and member of a class, by its full name."""
    for module in (importlib.import_module(f"sumwise{name}") for name in MODULES):
        yield module.__name__, module
        for name in sorted(set(module.__all__) - {"__version__"}):
            item = getattr(module, name)
            yield f"{module.__name__}.{name}", item
            for member in vars(item) if inspect.isclass(item) else ():
                if not member.startswith("_") and is_method_or_property(getattr(item, member)):
                    yield f"{module.__name__}.{name}.{member}", getattr(item, member)


def is_method_or_property(member):
    return inspect.isroutine(member) or isinstance(member, property)


PUBLIC = dict(public_names())


def own_docstring(item):
    return inspect.cleandoc(item.__doc__ or "")


def section(docstring, title):
    """The text under a heading such as `Args:`, or None."""
    found = re.search(rf"^{title}:\n((?: .*\n?|\n)+)", docstring, re.MULTILINE)
    return found and found[1]


def examples(*, heavy):
    found = {name: section(own_docstring(item), "Examples") for name, item in PUBLIC.items()}
    return [name for name, text in found.items() if text and heavy == bool(HEAVY.search(text))]


def run_example(name):
    test = doctest.DocTestParser().get_doctest(own_docstring(PUBLIC[name]), {}, name, None, 0)
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    report = []
    outcome = doctest.DocTestRunner(verbose=False, optionflags=flags).run(test, out=report.append)
    assert outcome.attempted, "every line of the example is skipped"
    assert not outcome.failed, "".join(report)


def missing_parts(item):
    """What a docstring lacks. A method that overrides another may inherit its docstring."""
    docstring = inspect.getdoc(item) or ""
    if not docstring:
        return ["a docstring"]
    if not callable(item):
        return []
    missing = [] if ">>>" in (section(docstring, "Examples") or "") else ["Examples"]
    if inspect.isclass(item) and not section(docstring, "Args"):
        # Results, warnings and base classes are not made by users, and have no arguments to give.
        is_result = section(docstring, "Attributes") or issubclass(item, Warning)
        if is_result or inspect.isabstract(item) or item.__subclasses__():
            return missing
    signature = inspect.signature(item)
    described = re.findall(r"^    \**(\w+)(?: \(.*?\))?:", section(docstring, "Args") or "", re.M)
    named = [name for name, p in signature.parameters.items() if p.kind != p.VAR_KEYWORD]
    missing += [name for name in named if name not in ["self", *described]]
    returns = inspect.isroutine(item) and signature.return_annotation not in (None, "None")
    return [*missing, "Returns"] if returns and not section(docstring, "Returns") else missing


@pytest.mark.parametrize("name", examples(heavy=False))
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    run_example(name)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_is_whole(name):
    assert not missing_parts(PUBLIC[name])
