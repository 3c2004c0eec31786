"""The result for many groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sumwise._averages.groups.errors import Errors
from sumwise._averages.groups.masses import GroupDiagnostics
from sumwise._checks.constant import UNDERFLOW
from sumwise._checks.precision import Rounding
from sumwise._inputs.groups import Grouping
from sumwise._inputs.numbers import Floats, require
from sumwise._inputs.settings import as_flag
from sumwise._inputs.values import Layout
from sumwise._results import export
from sumwise._results.display import Page, counted, counts_of
from sumwise._results.estimate import ImprovedEstimate, new_origins
from sumwise._results.findings import Finding, about
from sumwise._results.finish import finish
from sumwise._results.labels import along, component_name
from sumwise._results.warnings import warn

if TYPE_CHECKING:
    import pandas

# A printout has room for about this many rows of single groups.
_ROWS_SHOWN = 6


@dataclass(frozen=True, eq=False)
class Run:
    """What all estimates from the same draws share, whatever their f."""

    grouping: Grouping
    diagnostics: GroupDiagnostics
    findings: Sequence[Finding]


class GroupEstimate(ImprovedEstimate):
    """An average for each group, from `estimate_groups`.

    ``value`` has a first axis over the groups. ``r[3]`` is one group by its place, ``r["name"]`` a
    group by its label or a named component of f in all groups.

    Attributes:
        groups: The groups' labels in sorted order, or their numbers if they had none.
        missing_mass: For each group, the probability of the states that were not drawn.
        n_states: The number of distinct pairs of group and state.
        plain: Each group's sample mean.

    Examples:
        >>> import sumwise as sw
        >>> answers, chances = [["yes", "yes", "no"], ["4", "4", "4"]], [[0.7, 0.7, 0.3], [1, 1, 1]]
        >>> r = sw.estimate_groups(answers, [[1, 1, 0], [1, 1, 1]], p=chances)
        >>> r.groups, r.missing_mass.round(9)
        (array([0, 1]), array([0., 0.]))
    """

    __module__ = "sumwise"

    def __init__(self, *args: Any, errors: Errors, one: Layout, run: Run, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._errors, self._one, self._shared = errors, one, run
        self.groups = run.grouping.labels
        self.missing_mass = np.maximum(1 - errors.table.mass, 0)
        self.n_states = len(errors.values)

    def mean(self, weights: Any = None, sampled: bool = False) -> ImprovedEstimate:
        """The mean over the groups.

        Args:
            weights: How much each group counts: an array in the order of `groups`, or a dict or
                pandas series by label. They need not add up to 1.
            sampled: Whether the groups stand for a wider population, as prompts drawn from all
                that users might ask do. Otherwise the error bar is for these groups alone.

        Returns:
            An estimate shaped like one value of f, beside the same mean of the plain means.

        Examples:
            >>> import numpy as np
            >>> import sumwise as sw
            >>> k = np.random.default_rng(0).geometric(0.5, (1000, 8))  # p(k) = 1/2ᵏ
            >>> r = sw.estimate_groups(k, k % 2 == 1, log_p=k * np.log(0.5))
            >>> round(r.mean().value, 2)  # exactly 2/3
            0.67
        """
        shares = self._shared.grouping.for_each("weights", 1.0 if weights is None else weights)
        require("weights", shares, shares >= 0, "it must not be negative")
        if not shares.any():
            raise ValueError("weights are all 0: give some group a positive weight")
        (origin,) = self._origins
        arguments = shares / shares.max(), as_flag("sampled", sampled), origin
        result = _over_groups(self._errors, self._one, self._shared, *arguments)
        issued = {warning.code for warning in self.warnings}
        warn([warning for warning in result.warnings if warning.code not in issued])
        return result

    def __getitem__(self, key: Any) -> ImprovedEstimate:
        """Some groups or components, by label or by NumPy index."""
        if isinstance(key, str) and not super().__contains__(key):
            if key not in self:
                raise KeyError(f"no group or component of f is labelled {key!r}")
            key = int(np.argmax(self.groups.astype(str) == key))
        result = super().__getitem__(key)
        if isinstance(key, int | np.integer) and self._one.labels:
            for each in filter(None, (result, result.plain)):
                each._names, each.labels = type(self._named())(self._one), self._one.labels
        return result

    def __contains__(self, label: object) -> bool:
        """Whether a group or a component of f has this label."""
        is_group = isinstance(label, str) and bool((self.groups.astype(str) == label).any())
        return is_group or super().__contains__(label)

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas table as from `Estimate.to_frame`, by group and, if f has several, component.

        Returns:
            A row for each component of each group, with its group's ``missing_mass``.

        Examples:
            >>> import sumwise as sw
            >>> r = sw.estimate_groups([0, 1, 0], [5, 7, 3], p=[0.5, 0.5, 1], groups=list("aab"))
            >>> r.to_frame()["value"].to_dict()
            {'a': 6.0, 'b': 3.0}
        """
        table = super().to_frame()
        import pandas

        table["missing_mass"] = self.missing_mass.repeat(len(table) // len(self.groups))
        table.index = (
            pandas.Index(self.groups, name="group")
            if not self._one.shape
            else (
                pandas.MultiIndex.from_product(
                    [self.groups, export.distinct_names(self._one)], names=["group", "f"]
                )
            )
        )
        return table

    def _numbers(self) -> dict[str, Any]:
        names, records = export.distinct_names(self._one), iter(export.records(self._rows()))
        labels = [x if isinstance(x, int | float) else str(x) for x in self.groups.tolist()]
        each = zip(labels, self._errors.table.n_draws, self.missing_mass, strict=True)
        groups = [
            {"group": label, "f": {name: next(records) for name in names}}
            | {"n_draws": n_draws, "missing_mass": missing}
            for label, n_draws, missing in each
        ]
        return self.mean()._numbers() | {"groups": groups, "n_states": self.n_states}

    def _page(self) -> Page:
        n_groups, size = len(self.groups), np.size(self.value) // len(self.groups)
        n_shown = min(_ROWS_SHOWN // size, n_groups)
        parts = [(f"mean of {counted(n_groups, 'group')}", self.mean())]
        parts += [(f"group {self.groups[k]}", self[k]) for k in range(n_shown)]
        rows = []
        for title, part in parts:
            for k, cells in enumerate(zip(*part._columns().values(), strict=True)):
                name = component_name(self._one, k, "")
                rows.append([f"{title}: {name}" if name else title, *cells])
        facts = parts[0][1]._facts()
        if n_shown < n_groups:
            facts.append(f"... and {counted(n_groups - n_shown, 'more group')}")
        missing = f"mean missing mass {self.missing_mass.mean():.2g}"
        facts.append(f"{counts_of(self.n_draws, self.n_states)}, {missing}")
        return Page(["", *parts[0][1]._columns()], rows, facts, self.notes, self.warnings)


def from_errors(errors: Errors, one: Layout, run: Run, *, quiet: bool = False) -> GroupEstimate:
    """The result, with its warnings issued unless ``quiet``."""
    n_groups, (origin,) = len(run.grouping.labels), new_origins()
    # No one group has the draws for a finding, so all come from their mean.
    overall = _over_groups(errors, one, run, np.ones(n_groups), False, origin)
    findings = [
        each if each._parts is None else about(each, np.tile(each._parts, n_groups))
        for each in overall._findings()
        if each.code != UNDERFLOW.code
    ]
    measured, baseline = errors.of_groups()
    return finish(
        GroupEstimate,
        along(one, Layout((n_groups, *one.shape), one.is_complex)),
        measured,
        findings,
        n_draws=overall.n_draws,
        diagnostics=run.diagnostics,
        baseline=baseline,
        origin=origin,
        quiet=quiet,
        errors=errors,
        one=one,
        run=run,
    )


def _over_groups(
    errors: Errors, one: Layout, run: Run, weights: Floats, is_sampled: bool, origin: object
) -> ImprovedEstimate:
    measured, baseline, constant = errors.of_mean(weights / weights.sum(), is_sampled)
    return finish(
        ImprovedEstimate,
        one,
        measured,
        run.findings,
        n_draws=int(errors.table.n_draws.sum()),
        diagnostics=run.diagnostics,
        baseline=baseline,
        constant=constant,
        rounding=Rounding(run.diagnostics.log_p_step),
        origin=origin,
        quiet=True,
    )
