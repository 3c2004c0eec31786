"""The public surface, as a table from each public thing to the facts that callers may rely on.

`make surface` adds what is new to `surface.txt`, which holds the surface of every release.
"""

import contextlib
import inspect
import io
import json
import sys
import tempfile
import typing
from pathlib import Path
from unittest import mock

import click
import sumwise as sw
from promises.objects import CHAINS, RECIPES, attributes, made, public_items
from results import codes
from sumwise import controls, samplers, sums
from sumwise.cli import main

STORED = Path(__file__).with_name("surface.txt")
OPERATORS = ("__add__", "__contains__", "__getitem__", "__iadd__", "__len__", "__radd__")
# Users get these from sumwise, or subclass them. Their constructors are private.
NOT_CONSTRUCTED = (sw.Estimate, sw.StateTable, sums.Plan, sums.Sample, samplers.Draws)
NOT_CONSTRUCTED += (samplers.Sequences, sw.Finding, sw.KeptDraws, Warning)
# These recipes stand for their classes, whose names need not be public.
UNNAMED = ("diagnostics", "interval")


def present():
    """The surface of the sumwise that is imported."""
    findings = [(f"finding {kind.code}", set()) for kind in codes.declared()]
    return dict([*_python(), *_instances(), *_flags(), *_json_keys(), *findings])


def stored():
    lines = (line.split("\t") for line in STORED.read_text(encoding="utf-8").splitlines())
    return {name: set(facts) for name, *facts in lines}


def breaks(old, new):
    """Each way in which a program written for the old surface could fail on the new."""
    found = [f"{name} is gone" for name in old.keys() - new.keys()]
    for name, facts in new.items():
        found += [f"{name} has lost: {fact}" for fact in old.get(name, set()) - facts]
        owner, is_argument, _ = name.partition("(")
        if (
            is_argument
            and name not in old
            and "optional" not in facts
            and "call" in old.get(owner, ())
        ):
            found.append(f"{name} is new, so it must be optional")
    return sorted(found)


def _python():
    items = public_items()
    names = {item: name for name, item in items.items()}
    for name, item in items.items():
        if not inspect.isclass(item):
            yield from _callable(name, item) if callable(item) else [(name, set())]
            continue
        bases = [names.get(base, base.__name__) for base in item.__mro__[1:]]
        facts = {
            f"is a {base}" for base in bases if base.startswith("sumwise") or "Warning" in base
        }
        is_abstract = item in (sums.Design, controls.Features)
        if is_abstract or issubclass(item, NOT_CONSTRUCTED) or name.endswith("Diagnostics"):
            yield name, facts
        else:
            yield from _callable(name, item, facts)
        for member in () if issubclass(item, Warning | tuple | str) else dir(item):
            # An Estimate's arithmetic only refuses.
            if member in OPERATORS and getattr(item, member) is not sw.Estimate.__add__:
                yield f"{name}.{member}", set()
            elif not member.startswith("_") and callable(method := getattr(item, member)):
                yield from _callable(f"{name}.{member}", method)


def _callable(name, function, facts=frozenset()):
    yield name, {"call", *facts}
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, parameter in enumerate(parameters):
        if parameter.kind is parameter.VAR_KEYWORD:
            for options in typing.get_args(parameter.annotation):
                for key in options.__annotations__:
                    yield f"{name}({key})", {"by name", "optional"}
            continue
        facts = set()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            facts.add("by name")
        if parameter.kind is not parameter.KEYWORD_ONLY:
            facts.add(f"position {position}")
        if parameter.default is not parameter.empty:
            facts |= {"optional", f"default {parameter.default!r}"}
        yield f"{name}({parameter.name})", facts


def _instances():
    """Attributes, which only objects show."""
    names = {item: name for name, item in public_items().items()}
    for recipe in RECIPES:
        item = made(recipe)
        public = (names[kind] for kind in type(item).__mro__ if kind in names)
        owner = f"<{recipe}>" if recipe.startswith(UNNAMED) else next(public)
        for attribute in () if isinstance(item, Warning) else attributes(item):
            yield f"{owner}.{attribute}", set()
        for position, field in enumerate(getattr(item, "_fields", ())):
            yield f"{owner}.{field}", {f"position {position}"}


def _flags():
    with mock.patch.object(click.Group, "main", autospec=True, return_value=0) as run:
        main([])
    group = run.call_args.args[0]
    commands = {f"sumwise {name}": command for name, command in group.commands.items()}
    for name, command in {"sumwise": group, **commands}.items():
        yield name, {"call"}
        for option in (each for each in command.params if isinstance(each, click.Option)):
            facts = {"switch" if option.is_flag else "takes a value"}
            facts |= {f"takes {choice}" for choice in getattr(option.type, "choices", ())}
            facts |= {"repeats"} if option.multiple else set()
            facts |= set() if option.required else {"optional"}
            facts |= {f"default {option.default}"} if isinstance(option.default, str) else set()
            # One spelling of a required option is enough, so a new one breaks nothing.
            first, *others = sorted(option.opts, key=len, reverse=True)
            yield f"{name}({first})", facts | {f"also {other}" for other in others}


def _json_keys():
    rows = [
        f"{chain},{k},{-k / 50},{(1 + draw % 2) / 100}"
        for chain, states in enumerate(CHAINS)
        for draw, k in enumerate(states)
    ]
    with tempfile.TemporaryDirectory() as folder:
        table, saved = Path(folder, "draws.csv"), Path(folder, "complex.sumwise")
        table.write_text("\n".join(["chain,f,log_p,beta", *rows, ""]))
        made("accumulator, complex").save(saved)
        columns = [str(table), "--state", "f", "--log-p", "log_p", "--f", "f"]
        runs = {"draws": columns, "chains": [*columns, "--chain", "chain"], "complex": [str(saved)]}
        runs["proposal"] = [*columns, "--log-q", "log_p"]
        runs["tempering"] = [*columns[:3], "--f", "f", "--energy", "f", "--betas", "beta"]
        runs["tempering"] += ["--run", "chain", "--at", "0.015"]
        for kind, arguments in runs.items():
            with contextlib.redirect_stdout(io.StringIO()) as output:
                assert main(["estimate", *arguments, "--json"]) == 0
            yield from _keys(f"JSON of {kind}: ", json.loads(output.getvalue()))


def _keys(prefix, document):
    for key, item in document.items():
        yield prefix + key, {type(item).__name__} & {"dict", "list", "str"}
        if isinstance(item, dict):
            yield from _keys(f"{prefix}{key}.", item)
        elif isinstance(item, list) and item and isinstance(item[0], dict):
            yield from _keys(f"{prefix}{key}[].", item[0])


if __name__ == "__main__":
    surface = present()
    if STORED.exists() and (broken := breaks(stored(), surface)):
        sys.exit("\n".join(["The surface may only grow:", *broken]))
    lines = ["\t".join([name, *sorted(facts)]) + "\n" for name, facts in sorted(surface.items())]
    STORED.write_text("".join(lines), encoding="utf-8", newline="\n")
