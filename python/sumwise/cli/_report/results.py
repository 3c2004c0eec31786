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
from sumwise.cli._gathering.gathering import Gathering
from sumwise.cli._readers.batch import Header
from sumwise.cli._wording import in_command_terms


class Report:
    """What is shown of a run."""

    def __init__(self, result: Estimate, gathering: Gathering) -> None:
        self._result, self._header, self.numbers = result, gathering.header, result._numbers()
        self.findings = [*gathering.remarks, *result._findings()]
        if (ladder := gathering.options.ladder).boltzmann:
            for block in self.numbers["at"]:
                block["temperature"] = float(f"{ladder.inverted(block['beta']):.14g}")

    def as_json(self) -> str:
        """Strict JSON: what is unknown or infinite is ``null``."""
        result, findings = self._result, in_command_terms(self.findings)
        document = export.document(self.numbers, result.n_draws, result.diagnostics, findings)
        return json.dumps(document, indent=2, allow_nan=False)

    def as_text(self) -> str:
        """A row for each f and for log Z, then the counts, the notes and the warnings."""
        known = {"n_draws": self._result.n_draws, **vars(self._result.diagnostics), **self.numbers}
        blocks, is_curve = known.get("at", [known]), "at" in known
        has_states = not self._header or bool(self._header.roles.state)
        level = "temperature" if "temperature" in blocks[0] else "beta"
        is_weighted = not math.isnan(known.get("effective_size", math.nan))
        plain = "MBAR" if is_curve else "weighted mean" if is_weighted else "plain mean"
        first = "T" if level == "temperature" else "β   "
        titles = [first, "", "estimate", "95% interval", plain, "variance reduction"]
        rows = [row for block in blocks for row in _rows(block, level, has_states)]
        shown = slice(not is_curve, 6 if has_states and any(row[4] for row in rows) else 4)
        facts = ["", _counts(known if has_states else known | {"n_states": 0})]
        if is_curve and not np.isfinite(blocks[0]["log_z"]["value"]):
            facts.append("F/kT is the free energy, -log Z, less that at the highest temperature.")
        facts += _state_columns(self._header)
        return page(titles[shown], [row[shown] for row in rows], facts, self.findings)


def page(
    titles: Sequence[str],
    rows: Sequence[Sequence[str]],
    facts: Sequence[str],
    findings: Sequence[Finding],
) -> str:
    """A table, some lines, and the notes and warnings."""
    findings = in_command_terms(findings)
    notes = [each for each in findings if not each._is_warning]
    return Page(titles, rows, facts, notes, [each for each in findings if each._is_warning]).text()


def _rows(block: Mapping[str, Any], level: str, has_states: bool) -> Iterable[list[str]]:
    named = [*block["f"].items(), *[("log Z", block["log_z"])] * has_states]
    if (ratio := block.get("log_z_ratio")) and not np.isfinite(block["log_z"]["value"]):
        ends = [0 - end for end in reversed(ratio["confidence_interval"])]
        named.insert(
            0, ("F/kT", ratio | {"value": 0 - ratio["value"], "confidence_interval": ends})
        )
    for name, numbers in named:
        beside = ["", ""]
        if plain := numbers.get("plain"):
            mean = with_error(plain["value"], plain["standard_error"])
            beside = [mean, shown_gain(numbers["variance_reduction"])]
        yield [f"{block.get(level, 0):.6g}", name, *_cells(numbers), *beside]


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
