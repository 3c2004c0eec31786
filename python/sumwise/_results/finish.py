"""The one way to make a result, and the checks that every estimator gets."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from sumwise._checks.baseline import Baseline, far_from_baseline, less_precise
from sumwise._checks.constant import UNDERFLOW, Constant, never_varied, underflows
from sumwise._checks.precision import Rounding, imprecision
from sumwise._inputs.values import Layout
from sumwise._results.estimate import Estimate, new_origins
from sumwise._results.findings import Finding, as_note
from sumwise._results.intervals import IntervalRule, InTurn
from sumwise._results.labels import Names
from sumwise._results.measured import Measured
from sumwise._results.warnings import warn

Result = TypeVar("Result", bound=Estimate)

# So few draws have a rough error bar anyway, and are most likely a worked example.
_FEW_DRAWS = 10


def finish(
    kind: type[Result],
    layout: Layout | Names | None,
    measured: Measured,
    findings: Iterable[Finding],
    *,
    n_draws: int,
    diagnostics: object,
    baseline: Baseline | None = None,
    constant: Constant | None = None,
    rounding: Rounding | None = None,
    beside: Mapping[str, tuple[Layout | Names, Measured]] | None = None,
    origin: object = None,
    quiet: bool = False,
    **attributes: Any,
) -> Result:
    """A result, with its warnings issued unless ``quiet``.

    Args:
        kind: Its class.
        layout: That of the value, or ``None`` if there was no f.
        measured: The value and its errors.
        findings: The family's own notes and warnings, those of the review of chains included.
        n_draws: The number of draws.
        diagnostics: A frozen dataclass.
        baseline: It becomes ``plain``.
        constant: Which parts never varied.
        rounding: Needed with the allowances "rounding" and "discrepancy".
        beside: Other estimates from the same draws, such as ``log_z``, by attribute.
        origin: Something hashable that all results from these draws share, so that `join` can
            refuse them, or a frozenset of such. By default, this call's results have their own.
        quiet: Whether to keep the warnings only in the result.
        attributes: The rest of the arguments of ``kind``.
    """
    names = _as_names(layout) if layout else None
    others = {name: (_as_names(own), each) for name, (own, each) in (beside or {}).items()}
    found = list(findings)
    cautions: list[Finding] = []
    if rounding:
        results = [(names, measured), *others.values()]
        cautions += imprecision(((own.layout, each) for own, each in results if own), rounding)
    if names:
        if (is_tiny := underflows(measured)) is not None:
            found.append(UNDERFLOW(parts=is_tiny))
            # Squares that vanish do not show that f is constant.
            constant = constant and constant._replace(parts=constant.parts & ~is_tiny)
        if constant and n_draws > 1 and np.count_nonzero(constant.parts):
            rule, unvaried = never_varied(names.layout, measured.value, constant)
            measured, cautions = _widened(measured, rule), cautions + unvaried
            if baseline:
                baseline = baseline._replace(measured=_widened(baseline.measured, rule))
        # A warning about the whole result has already named a likelier cause of any gap.
        if baseline and not any(each._is_warning and each._parts is None for each in found):
            cautions += far_from_baseline(names.layout, measured, baseline)
        if baseline:
            found += less_precise(names.layout, measured, baseline)
    found += cautions if n_draws >= _FEW_DRAWS else map(as_note, cautions)

    origins = new_origins() if origin is None else origin
    origins = origins if isinstance(origins, frozenset) else frozenset([origins])
    run: dict[str, Any] = {"n_draws": n_draws, "diagnostics": diagnostics, "origins": origins}
    if baseline and names:
        shared = [each for each in found if not each._spares_baseline]
        attributes["plain"] = Estimate(names, baseline.measured, shared, **run)
    for name, (own, each) in others.items():
        attributes[name] = Estimate(own, each, [f for f in found if f._parts is None], **run)
    result = kind(names, measured, found, **run, **attributes)
    if not quiet:
        warn(result.warnings)
    return result


def add_findings(result: Estimate, findings: Sequence[Finding]) -> None:
    """Give a result, and all that it holds, what an adapter knows of its draws."""
    for each in result._with_parts():
        each.notes += tuple(found for found in findings if not found._is_warning)
        each.warnings += tuple(found for found in findings if found._is_warning)
    if draws := getattr(result, "_draws", None):
        draws._inherited += findings


def _as_names(layout: Layout | Names) -> Names:
    return layout if isinstance(layout, Names) else Names(layout)


def _widened(measured: Measured, rule: IntervalRule | None) -> Measured:
    if rule is None:
        return measured
    return measured._replace(rule=InTurn(rule, measured.rule) if measured.rule else rule)
