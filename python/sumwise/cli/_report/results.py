"""A result as a table for people, or as JSON for programs."""

import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np

from sumwise._averages.independent.result import StateEstimate
from sumwise._averages.tempering.result import TemperedEstimate
from sumwise._inputs.numbers import place
from sumwise._results.display import Page, counted, counts_of, printable, shown_gain, with_error
from sumwise._results.estimate import Estimate
from sumwise.cli._errors import listed
from sumwise.cli._gathering.gathering import Gathering
from sumwise.cli._wording import with_flags


def as_json(result: StateEstimate, gathering: Gathering) -> str:
    """Strict JSON: what is unknown or infinite is ``null``."""
    notes, warnings = _remarks(result, gathering)
    averages = _averages(result, gathering)
    document = {
        **({"at": averages} if isinstance(result, TemperedEstimate) else averages[0]),
        "n_draws": result.n_draws,
        "n_states": result.n_states,
        "diagnostics": {
            name: item
            for name, item in asdict(result.diagnostics).items()
            if name not in ("solver", "steps")
        },
        "notes": notes,
        "warnings": warnings,
    }
    return json.dumps(_strict(document), indent=2, allow_nan=False)


def as_text(result: StateEstimate, gathering: Gathering) -> str:
    """A row for each f and for log Z, then the counts, the notes and the warnings."""
    is_tempered = isinstance(result, TemperedEstimate)
    is_weighted = _effective_size(result) is not None
    plain = "MBAR" if is_tempered else "weighted mean" if is_weighted else "plain mean"
    header = ["β   ", "", "estimate", "95% interval", plain, "variance reduction"]
    rows = []
    for averages in _averages(result, gathering):
        beta = f"{averages.get('beta', 0):.6g}"
        for name, numbers in averages["f"].items():
            mean = with_error(numbers["plain"]["value"], numbers["plain"]["standard_error"])
            gain = shown_gain(numbers["variance_reduction"])
            rows.append([beta, name, *_cells(numbers), mean, gain])
        rows.append([beta, "log Z", *_cells(averages["log_z"]), "", ""])
    shown = slice(0 if is_tempered else 1, 4 if result.value is None else 6)
    table = [row[shown] for row in rows]
    return Page(
        header[shown], table, _facts(result, gathering), *_remarks(result, gathering)
    ).text()


def _facts(result: StateEstimate, gathering: Gathering) -> list[str]:
    counts, found = counts_of(result.n_draws, result.n_states), result.diagnostics
    if isinstance(result, TemperedEstimate):
        counts += (
            f" in {counted(found.n_runs, 'run')} at {counted(len(found.betas), 'temperature')}"
        )
    else:
        counts += f" in {counted(found.n_chains, 'chain')}" if hasattr(found, "n_chains") else ""
        if not math.isnan(result.missing_mass):
            counts += f"; missing mass {result.missing_mass:.2g}"
    if (size := _effective_size(result)) is not None:
        counts += f"; effective size {size:,.0f}"
    facts = ["", counts]
    if (header := gathering.header) and len(header.roles.state) > 1:
        names = [header.names[j].strip() or f"column {j + 1}" for j in header.roles.state]
        numbers = [f"{j + 1}" for j in header.roles.state]
        shown = listed(names if any(header.names) else numbers)
        facts.append(printable(f"A state is {len(names)} columns: {shown}"))
    return facts


def _effective_size(result: StateEstimate) -> float | None:
    """Of draws from a proposal. Others have none."""
    size: float = getattr(result.diagnostics, "effective_size", math.nan)
    return None if math.isnan(size) else size


def _remarks(result: StateEstimate, gathering: Gathering) -> tuple[list[str], list[str]]:
    return (
        [*gathering.remarks.notes, *map(with_flags, result.notes)],
        [*gathering.remarks.warnings, *map(with_flags, result.warnings)],
    )


def _averages(result: StateEstimate, gathering: Gathering) -> list[dict[str, Any]]:
    """Each f, log Z and the missing mass: at each β, or else just once."""
    names, components = _names(gathering), []
    if result.plain is not None:
        gains = np.ravel(result.variance_reduction).tolist()
        rows = zip(_with_intervals(result), _values(result.plain), gains, strict=True)
        components = [{**ours, "plain": plain, "variance_reduction": g} for ours, plain, g in rows]
    rest = iter(components)
    masses = np.ravel(result.missing_mass).tolist()
    averages = [
        {"f": {name: next(rest) for name in names}, "log_z": log_z, "missing_mass": mass}
        for log_z, mass in zip(_with_intervals(result.log_z), masses, strict=True)
    ]
    if not isinstance(result, TemperedEstimate):
        return averages
    each = zip(result.at.tolist(), averages, _with_intervals(result.log_z_ratio), strict=True)
    return [{"beta": beta, **numbers, "log_z_ratio": ratio} for beta, numbers, ratio in each]


def _names(gathering: Gathering) -> list[str]:
    if (layout := gathering.layout) is None:
        return []
    names = list(layout.labels or [place("f", i) for i in np.ndindex(layout.shape)])
    if len(set(names)) < len(names):
        return [f"{name} ({j + 1})" for j, name in enumerate(names)]
    return names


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
    # An interval may be far wider than the error, which leaves out states that were never seen.
    scale = max(error, abs(high - low) / 10)
    ends = []
    for end in (low, high):
        digits, _, rest = with_error(end, scale).partition(" ± ")
        ends.append(digits.lstrip("(") + rest.partition(")")[2])
    return [with_error(numbers["value"], error), " to ".join(ends)]


def _strict(item: Any) -> Any:
    if isinstance(item, dict):
        return {key: _strict(value) for key, value in item.items()}
    if isinstance(item, np.ndarray | np.generic):
        return _strict(item.tolist())
    if isinstance(item, list | tuple):
        return [_strict(value) for value in item]
    if isinstance(item, complex):
        return _strict({"real": item.real, "imag": item.imag})
    return None if isinstance(item, float) and not math.isfinite(item) else item
