"""A result as a table for people, or as JSON for programs. Both show what `to_dict` holds."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sumwise._averages.groups.result import GroupEstimate
from sumwise._results import export
from sumwise._results.display import Page, counted, printable, shown_gain, with_error
from sumwise._results.estimate import Estimate
from sumwise._results.findings import Finding
from sumwise.cli._errors import listed, shortened
from sumwise.cli._gathering.gathering import Gathering
from sumwise.cli._pools.independent import IndependentPool
from sumwise.cli._readers.batch import Header
from sumwise.cli._wording import in_command_terms


class Report:
    """What is shown of a run."""

    def __init__(self, result: Estimate, gathering: Gathering) -> None:
        self._result, self._gathering, self.numbers = result, gathering, result._numbers()
        self.findings = [*gathering.remarks, *result._findings()]
        if (ladder := gathering.options.ladder).boltzmann:
            for block in self.numbers["at"]:
                block["temperature"] = float(f"{ladder.inverted(block['beta']):.14g}")

    def average_as_sample(self) -> None:
        """Takes the mean over the groups as that over a wider population."""
        assert isinstance(self._result, GroupEstimate)
        mean = self._result.mean(sampled=True)
        self.numbers |= mean._numbers()
        self.findings = [*self._gathering.remarks, *mean._findings()]

    def answer(self, how: Mapping[str, Any]) -> None:
        """Adds the quantiles and the likeliest states. ``how`` has the estimate's arguments."""
        gathering, names = self._gathering, list(self.numbers["f"])
        assert isinstance(gathering.pool, IndependentPool)
        draws, f = gathering.pool.kept_draws(**{k: v for k, v in how.items() if k != "bounds"})
        if levels := gathering.options.quantiles:
            if gathering.layout is None or gathering.layout.is_complex:
                raise ValueError("--quantile needs a real f")
            columns = {name: _column(f, k) for k, name in enumerate(names)}
            records = iter(self._records(draws.quantile(columns, levels)))
            for q, name in itertools.product(levels, names):
                self.numbers["f"][name].setdefault("quantiles", []).append({"q": q} | next(records))
        if gathering.options.top:
            # The chances are in order of mass too, and equal wherever the order is in question.
            chances = self._records(draws.top(gathering.options.top)[1])
            pairs = zip(gathering.heaviest.spelled(), chances, strict=False)
            self.numbers["top"] = [{"state": text} | record for text, record in pairs]

    def _records(self, answer: Estimate) -> list[dict[str, Any]]:
        codes = {each.code for each in self.findings}
        self.findings += [each for each in answer._findings() if each.code not in codes]
        return export.records(answer._rows())

    def as_json(self) -> str:
        """Strict JSON: what is unknown or infinite is ``null``."""
        result, findings = self._result, in_command_terms(self.findings)
        document = export.document(self.numbers, result.n_draws, result.diagnostics, findings)
        return json.dumps(document, indent=2, allow_nan=False)

    def as_text(self) -> str:
        """A row for each f and for log Z, then the counts, the notes and the warnings."""
        known = {"n_draws": self._result.n_draws, **vars(self._result.diagnostics), **self.numbers}
        blocks, is_curve = known.get("at", [known]), "at" in known
        header = self._gathering.header
        has_states = bool(header.roles.state if header else known.get("n_states"))
        level = "temperature" if "temperature" in blocks[0] else "beta"
        is_weighted = not math.isnan(known.get("effective_size", math.nan))
        plain = "MBAR" if is_curve else "weighted mean" if is_weighted else "plain mean"
        first = "T" if level == "temperature" else "β   "
        titles = [first, "", "estimate", "95% interval", plain, "variance reduction"]
        rows = [row for block in blocks for row in _rows(block, level, has_states)]
        shown = slice(not is_curve, 6 if has_states and any(row[4] for row in rows) else 4)
        facts = ["", counts_line(known if has_states else known | {"n_states": 0})]
        if is_curve and not np.isfinite(blocks[0]["log_z"]["value"]):
            facts.append("F/kT is the free energy, -log Z, less that of the hottest draws.")
        facts += _state_columns(header)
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
    named = []
    for name, numbers in block["f"].items():
        named.append((name, numbers))
        named += [
            (f"{name}, quantile {each['q']:g}", each) for each in numbers.get("quantiles", ())
        ]
    if has_states and "log_z" in block:
        named.append(("log Z", block["log_z"]))
    named += [(f"chance of {shortened(each['state'], 60)}", each) for each in block.get("top", ())]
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


def _column(f: Any, k: int) -> Any:
    """A component of f, which is an array or a list of them."""
    return [_column(each, k) for each in f] if isinstance(f, list) else f.reshape(len(f), -1)[:, k]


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


def counts_line(known: Mapping[str, Any]) -> str:
    """The line under the table, from those of these numbers that the result has."""
    line = counted(known["n_draws"], "draw")
    for word, noun in (("of", "state"), ("in", "chain"), ("in", "run")):
        if number := known.get(f"n_{noun}s"):
            line += f" {word} {counted(number, noun)}"
    if "groups" in known:
        line += f" in {counted(len(known['groups']), 'group')}; --json lists each"
    if "betas" in known:
        line += f" at {counted(len(known['betas']), 'temperature')}"
    for name, form in (("missing_mass", ".2g"), ("effective_size", ",.0f")):
        if not math.isnan(number := known.get(name, math.nan)):
            line += f"; {name.replace('_', ' ')} {number:{form}}"
    if np.isfinite(times := np.array(known.get("autocorrelation_time", np.nan), float)).any():
        line += f"; autocorrelation time {np.nanmax(times):.3g}"
    return line


def _state_columns(header: Header | None) -> list[str]:
    if not header or len(header.roles.state) < 2:
        return []
    prefix = "column " * any(header.names)
    names = [header.names[j].strip() or f"{prefix}{j + 1}" for j in header.roles.state]
    return [printable(f"A state is {len(names)} columns: {listed(names)}")]
