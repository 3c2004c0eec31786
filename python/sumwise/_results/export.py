"""Results as plain data and as tables."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sumwise._inputs.values import Layout
from sumwise._results.findings import Finding
from sumwise._results.labels import component_name

if TYPE_CHECKING:
    import pandas

Rows = Mapping[str, Sequence[Any]]


def distinct_names(layout: Layout) -> list[str]:
    """A name for each component, with its number added if some are alike."""
    names = [component_name(layout, k) for k in range(math.prod(layout.shape))]
    if len(set(names)) < len(names):
        return [f"{name} ({k + 1})" for k, name in enumerate(names)]
    return names


def records(rows: Rows) -> list[dict[str, Any]]:
    """The numbers of each component, as `to_dict` nests them."""
    found = []
    for value, error, low, high, *beside in zip(*rows.values(), strict=True):
        found.append({"value": value, "standard_error": error, "confidence_interval": [low, high]})
        if beside:
            found[-1]["plain"] = {"value": beside[0], "standard_error": beside[1]}
            found[-1]["variance_reduction"] = beside[2]
    return found


def by_name(layout: Layout, rows: Rows) -> dict[str, Any]:
    """The same under the components' names."""
    return dict(zip(distinct_names(layout), records(rows), strict=True))


def document(
    numbers: Mapping[str, Any], n_draws: int | None, diagnostics: Any, findings: Sequence[Finding]
) -> dict[str, Any]:
    """A result's own numbers, and then what every result has."""
    described = [
        {"code": each.code, "is_warning": each._is_warning, "text": each, "fields": each.fields}
        for each in findings
    ]
    shared = {
        "n_draws": n_draws,
        "diagnostics": diagnostics,
        "notes": [each for each in findings if not each._is_warning],
        "warnings": [each for each in findings if each._is_warning],
        "findings": described,
    }
    return {name: _strict(item) for name, item in {**numbers, **shared}.items()}


def _strict(item: Any) -> Any:
    """The same in the types of strict JSON."""
    if isinstance(item, np.ndarray | np.generic):
        return _strict(item.tolist())
    if isinstance(item, float):
        return item if math.isfinite(item) else None
    if isinstance(item, str):
        return str(item)
    if isinstance(item, Mapping):
        return {key: _strict(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_strict(value) for value in item]
    if isinstance(item, complex):
        return _strict({"real": item.real, "imag": item.imag})
    if dataclasses.is_dataclass(item):
        return {name: _strict(value) for name, value in vars(item).items() if name[0] != "_"}
    return item


def frame(layout: Layout, rows: Rows, warnings: Sequence[Finding]) -> "pandas.DataFrame":
    """A table whose rows keep the codes of their warnings."""
    try:
        import pandas
    except ImportError:
        raise ImportError("to_frame needs pandas: pip install pandas, or use to_dict") from None

    names, each = distinct_names(layout), 1 + layout.is_complex
    codes = [
        " ".join(
            warning.code
            for warning in warnings
            if warning._parts is None or warning._parts[k * each : (k + 1) * each].any()
        )
        for k in range(len(names))
    ]
    return pandas.DataFrame({**rows, "warnings": codes}, index=names)
