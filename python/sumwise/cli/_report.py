"""A result as a table for people, or as JSON for programs."""

import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np

from sumwise._averages.independent.result import StateEstimate
from sumwise._inputs.numbers import place
from sumwise._results.display import Page, counted, counts_of, printable, shown_gain, with_error
from sumwise._results.estimate import Estimate
from sumwise.cli._errors import listed, with_flags
from sumwise.cli._gather import Gathered


def as_json(result: StateEstimate, gathered: Gathered) -> str:
    """Strict JSON: what is unknown or infinite is ``null``."""
    notes, warnings = _remarks(result, gathered)
    document = {
        "f": _components(result),
        "log_z": _with_intervals(result.log_z)[0],
        "n_draws": result.n_draws,
        "n_states": result.n_states,
        "missing_mass": result.missing_mass,
        "diagnostics": {
            name: item
            for name, item in asdict(result.diagnostics).items()
            if name not in ("solver", "steps")
        },
        "notes": notes,
        "warnings": warnings,
    }
    return json.dumps(_strict(document), indent=2, allow_nan=False)


def as_text(result: StateEstimate, gathered: Gathered) -> str:
    """A row for each f and for log Z, then the counts, the notes and the warnings."""
    header = ["", "estimate", "95% interval", "plain mean", "variance reduction"]
    rows = []
    for name, numbers in _components(result).items():
        gain, plain = numbers["variance_reduction"], numbers["plain"]
        mean = with_error(plain["value"], plain["standard_error"])
        rows.append([name, *_cells(numbers), mean, shown_gain(gain)])
    rows.append(["log Z", *_cells(_with_intervals(result.log_z)[0]), "", ""])
    width = 3 if result.value is None else 5
    facts = ["", counts_of(result.n_draws, result.n_states)]
    if gathered.chains:
        facts[-1] += f" in {counted(result.diagnostics.n_chains, 'chain')}"
    if not math.isnan(result.missing_mass):
        facts[-1] += f"; missing mass {result.missing_mass:.2g}"
    if len(gathered.state_columns) > 1:
        columns = gathered.state_columns
        facts.append(printable(f"A state is {len(columns)} columns: {listed(columns)}"))
    table = [row[:width] for row in rows]
    return Page(header[:width], table, facts, *_remarks(result, gathered)).text()


def _remarks(result: StateEstimate, gathered: Gathered) -> tuple[list[str], list[str]]:
    return (
        [*gathered.remarks.notes, *map(with_flags, result.notes)],
        [*gathered.remarks.warnings, *map(with_flags, result.warnings)],
    )


def _components(result: StateEstimate) -> dict[str, dict[str, Any]]:
    if result.plain is None:
        return {}
    names = list(result.labels or [place("f", i) for i in np.ndindex(np.shape(result.value))])
    if len(set(names)) < len(names):
        names = [f"{name} ({j + 1})" for j, name in enumerate(names)]
    gains = np.ravel(result.variance_reduction).tolist()
    return {
        name: {**ours, "plain": plain, "variance_reduction": gain}
        for name, ours, plain, gain in zip(
            names, _with_intervals(result), _values(result.plain), gains, strict=True
        )
    }


def _values(estimate: Estimate) -> list[dict[str, Any]]:
    columns = np.ravel(estimate.value).tolist(), np.ravel(estimate.standard_error).tolist()
    return [{"value": v, "standard_error": error} for v, error in zip(*columns, strict=True)]


def _with_intervals(estimate: Estimate) -> list[dict[str, Any]]:
    low, high = (np.ravel(end).tolist() for end in estimate.confidence_interval())
    return [
        {**numbers, "confidence_interval": ends}
        for numbers, *ends in zip(_values(estimate), low, high, strict=True)
    ]


def _cells(numbers: dict[str, Any]) -> list[str]:
    """The value with its error, and the interval rounded likewise."""
    error, (low, high) = numbers["standard_error"], numbers["confidence_interval"]
    if not np.isfinite(numbers["value"]):
        return ["undetermined", ""]
    if not np.isfinite([low, high]).all():
        return [with_error(numbers["value"], error), ""]
    scale = error or abs(high - low)
    ends = []
    for end in (low, high):
        digits, _, rest = with_error(end, scale).partition(" ± ")
        ends.append(digits.lstrip("(") + rest.partition(")")[2])
    return [with_error(numbers["value"], error), " to ".join(ends)]


def _strict(item: Any) -> Any:
    if isinstance(item, dict):
        return {key: _strict(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_strict(value) for value in item]
    if isinstance(item, complex):
        return _strict({"real": item.real, "imag": item.imag})
    return None if isinstance(item, float) and not math.isfinite(item) else item
