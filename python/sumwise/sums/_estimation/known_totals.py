"""Reading the arguments of `Sample.calibrate`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sumwise._inputs.foreign import is_frame
from sumwise._inputs.labels import as_labels
from sumwise._inputs.numbers import Floats, as_reals, require, require_finite
from sumwise._inputs.values import as_values
from sumwise.sums._estimation.calibration import KnownTotals, PostStrata


def as_known_totals(n_rows: int, x: Any, totals: Any) -> KnownTotals:
    """The arguments of `Sample.calibrate`."""
    table = dict(totals.items()) if hasattr(totals, "keys") else None
    has_columns = isinstance(x, Mapping) or is_frame(x)
    if table is not None and not has_columns and list(table) != [getattr(x, "name", None)]:
        return _post_strata(n_rows, x, table)
    matrix, layout = as_values("x", x, (n_rows,))
    if layout.is_complex or len(layout.shape) > 1:
        raise ValueError("x must be real, with a row for each point and a column for each total")
    cure = "it must be finite; fill in what is missing in the same way as for the known total"
    shown = layout.assemble(matrix)
    require("x", shown, np.isfinite(shown), cure)
    names = layout.labels or tuple(map(str, range(layout.width)))
    if table is not None:
        table = {str(key): total for key, total in table.items()}
        if table.keys() != set(names):
            raise ValueError(
                f"totals has the keys {list(table)}, but x has the columns {list(names)}: "
                "give one total for each column"
            )
        totals = [table[name] for name in names]
    quoted = tuple(f"x[{name!r}]" if layout.labels else f"x[:, {name}]" for name in names)
    return KnownTotals(matrix.copy(), _as_totals(totals, layout.width), quoted)


def _post_strata(n_rows: int, x: Any, counts: dict[Any, Any]) -> KnownTotals:
    labels = as_labels("x", x, "every point needs a label that totals has a count for")
    if len(labels.numbers) != n_rows:
        raise ValueError(
            f"x has {len(labels.numbers)} labels: give one for each of {n_rows} points"
        )
    places = {label: place for place, label in enumerate(counts)}
    for label in labels.names.tolist():
        if label not in places:
            raise ValueError(f"totals has no count for the label {label!r} of x: give one for each")
    columns = np.array([places[label] for label in labels.names.tolist()], np.intp)
    names = tuple(f"the label {label!r}" for label in counts)
    strata = PostStrata(
        columns[labels.numbers], _as_totals(list(counts.values()), len(counts)), names
    )
    return KnownTotals(np.zeros((n_rows, 0)), np.zeros(0), (), strata)


def _as_totals(totals: Any, count: int) -> Floats:
    found = np.atleast_1d(as_reals("totals", totals)).copy()
    if found.shape != (count,):
        raise ValueError(
            f"totals has shape {found.shape}: give one for each of the {count} columns of x"
        )
    require_finite("totals", found)
    return found
