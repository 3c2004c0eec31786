"""A result as a table for people, or as JSON for programs. Both show what `to_dict` holds."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sumwise._results import export
from sumwise._results.display import Page, counted, printable, shown_gain, with_error
from sumwise._results.estimate import Estimate
from sumwise._results.findings import Finding
from sumwise.cli._errors import listed
from sumwise.cli._readers.batch import Header
from sumwise.cli._wording import in_command_terms


def as_json(result: Estimate, remarks: Sequence[Finding]) -> str:
    """Strict JSON: what is unknown or infinite is ``null``."""
    findings = in_command_terms([*remarks, *result._findings()])
    document = export.document(result._numbers(), result.n_draws, result.diagnostics, findings)
    return json.dumps(document, indent=2, allow_nan=False)


def as_text(result: Estimate, remarks: Sequence[Finding], header: Header | None) -> str:
    """A row for each f and for log Z, then the counts, the notes and the warnings."""
    numbers = result._numbers()
    known = {"n_draws": result.n_draws, **vars(result.diagnostics), **numbers}
    is_weighted = not math.isnan(known.get("effective_size", math.nan))
    plain = "MBAR" if "at" in numbers else "weighted mean" if is_weighted else "plain mean"
    titles = ["β   ", "", "estimate", "95% interval", plain, "variance reduction"]
    rows = [row for block in numbers.get("at", [numbers]) for row in _rows(block)]
    shown = slice(0 if "at" in numbers else 1, 6 if any(row[4] for row in rows) else 4)
    facts = ["", _counts(known), *_state_columns(header)]
    findings = in_command_terms([*remarks, *result._findings()])
    return page(titles[shown], [row[shown] for row in rows], facts, findings)


def page(
    titles: Sequence[str],
    rows: Sequence[Sequence[str]],
    facts: Sequence[str],
    findings: Sequence[Finding],
) -> str:
    """A table, some lines, and the notes and warnings."""
    notes = [each for each in findings if not each._is_warning]
    return Page(titles, rows, facts, notes, [each for each in findings if each._is_warning]).text()


def _rows(block: Mapping[str, Any]) -> Iterable[list[str]]:
    beta = f"{block.get('beta', 0):.6g}"
    for name, numbers in [*block["f"].items(), ("log Z", block["log_z"])]:
        beside = ["", ""]
        if plain := numbers.get("plain"):
            mean = with_error(plain["value"], plain["standard_error"])
            beside = [mean, shown_gain(numbers["variance_reduction"])]
        yield [beta, name, *_cells(numbers), *beside]


def _cells(numbers: Mapping[str, Any]) -> list[str]:
    """The value with its error, and the interval rounded likewise."""
    error, (low, high) = numbers["standard_error"], numbers["confidence_interval"]
    if not np.isfinite(numbers["value"]):
        return ["undetermined", ""]
    if not np.isfinite([low, high]).all():
        return [with_error(numbers["value"], error), ""]
    # An interval may be far wider than the error, which leaves out states that were never seen.
    scale = max(error, abs(high - low) / 10)
    ends = []
    for end in (low, high):
        digits, _, rest = with_error(end, scale).partition(" ± ")
        ends.append(digits.lstrip("(") + rest.partition(")")[2])
    return [with_error(numbers["value"], error), " to ".join(ends)]


def _counts(known: Mapping[str, Any]) -> str:
    """The line under the table, from those of these numbers that the result has."""
    line = counted(known["n_draws"], "draw")
    for word, noun in (("of", "state"), ("in", "chain"), ("in", "run")):
        if number := known.get(f"n_{noun}s"):
            line += f" {word} {counted(number, noun)}"
    if "betas" in known:
        line += f" at {counted(len(known['betas']), 'temperature')}"
    for name, form in (("missing_mass", ".2g"), ("effective_size", ",.0f")):
        if not math.isnan(number := known.get(name, math.nan)):
            line += f"; {name.replace('_', ' ')} {number:{form}}"
    return line


def _state_columns(header: Header | None) -> list[str]:
    if not header or len(header.roles.state) < 2:
        return []
    prefix = "column " * any(header.names)
    names = [header.names[j].strip() or f"{prefix}{j + 1}" for j in header.roles.state]
    return [printable(f"A state is {len(names)} columns: {listed(names)}")]
