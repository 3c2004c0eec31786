"""Opening the results that 0.1.0 and 0.2.0 pickled, with the intervals that they had."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout
from sumwise._results.covariance import Bound, Covariance, Diagonal, Factors, Matrix, correlated_as
from sumwise._results.findings import unclassified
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
            "notes": tuple(unclassified(old["notes"], ())),
            "warnings": tuple(unclassified((), old["warnings"])),
            "_names": names,
            "_measured": Measured(old["_parts"], covariance, {"all": allowance}, freedom, rule),
            "_origins": origins,
        }
    )


def from_arrays(
    layout: Layout | None,
    given: Any,
    given_variance: Any,
    *,
    parts: Any = None,
    variance: Any = None,
    covariance: Any = None,
    allowance: Any = 0.0,
    degrees_of_freedom: Any = np.inf,
    interval_rule: Any = None,
    notes: Any = (),
    warnings: Any = (),
) -> tuple[Names | None, Measured, Any]:
    """The arguments of a result, for the families that do not call `finish` yet."""
    from sumwise._results.covariance import Lazy

    value = np.array(given if parts is None else parts, np.float64).ravel()
    errors: Covariance = Bound(given_variance if variance is None else variance)
    if callable(covariance):
        errors = Lazy(errors.variance, covariance)
    elif covariance is not None:
        errors = Matrix(covariance, errors.variance)
    freedom: Any = np.array(degrees_of_freedom, np.float64)
    freedom = freedom.repeat(value.size // freedom.size) if freedom.ndim else float(freedom)
    allowances = {"all": Diagonal(np.zeros(value.size) + allowance)}
    measured = Measured(value, errors, allowances, freedom, interval_rule)
    return layout and Names(layout), measured, unclassified(notes, warnings)
