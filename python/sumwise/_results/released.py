"""Opening the results that 0.1.0 and 0.2.0 pickled, with the intervals that they had."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout
from sumwise._results.covariance import Bound, Covariance, Factors, Matrix, correlated_as
from sumwise._results.findings import Finding, as_note
from sumwise._results.intervals import NeverSeen
from sumwise._results.labels import Names, along
from sumwise._results.measured import Measured


@dataclass(frozen=True)
class Widened(NeverSeen):
    """The rule in which 0.2.0 kept a tempered result's allowance."""

    allowance: Floats
    deviations: Floats


def upgraded(old: dict[str, Any], origins: frozenset[object]) -> dict[str, Any]:
    """Today's attributes of a result."""
    state = {name: item for name, item in old.items() if not name.startswith("_")}
    variance, matrix, rule = old["_variance"], old["_covariance"], old.get("_interval_rule")
    covariance: Covariance = Bound(variance) if matrix is None else Matrix(matrix, variance)
    allowance: Covariance = Bound(old["_allowance"])
    if isinstance(rule, Widened):
        if "_deviations" in old:
            covariance = Factors(old["_deviations"], variance)
        allowance = correlated_as(Factors(rule.deviations), np.nan_to_num(rule.allowance))
        rule = NeverSeen(rule.n_draws, rule.shift)
    value, freedom, names = old["value"], old["degrees_of_freedom"], None
    if value is not None:
        names = Names(Layout(np.shape(value), np.iscomplexobj(value), old["labels"]))
        if old.get("_names") and np.ndim(old["at"]):
            one = Layout(names.layout.shape[1:], names.layout.is_complex, old["_names"])
            names = along(one, names.layout)
        if np.ndim(freedom):
            freedom = np.repeat(freedom, 1 + names.layout.is_complex)
    for item in state.values():
        if hasattr(item, "_origins"):
            item._origins = origins
    return (
        {"n_draws": None, "diagnostics": None}
        | state
        | {
            "notes": tuple(as_note(Finding(text)) for text in old["notes"]),
            "warnings": tuple(map(Finding, old["warnings"])),
            "_names": names,
            "_measured": Measured(old["_parts"], covariance, {"all": allowance}, freedom, rule),
            "_origins": origins,
        }
    )
