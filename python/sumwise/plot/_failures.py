"""A failure rate against the noise."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sumwise._inputs.numbers import as_reals, require
from sumwise._results.display import printable
from sumwise._results.estimate import Estimate
from sumwise.plot._drawing import axes, use_log_x, with_intervals
from sumwise.sums._failures.findings import FailureDiagnostics


def failure_rate(
    result: Estimate,
    x: Any = None,
    *,
    label: str | None = None,
    confidence_level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The curve of `sums.failure_rate` with its band, on logarithmic axes.

    Where no failure was seen, a triangle marks the top of the interval. Each call on the same axes
    adds a curve in a new colour.

    Args:
        result: From a row of chances for each setting. If f has several components, select one,
            as ``r["loss"]`` or ``r[:, 0]``.
        x: A positive number for each setting, such as its noise. By default the mean number of
            faults.
        label: The curve's name in the legend.
        confidence_level: That of the intervals.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np
        >>> import sumwise as sw
        >>> from matplotlib.figure import Figure
        >>> noise = np.geomspace(1e-5, 1e-2, 7)
        >>> chances = np.outer(noise, np.ones(9))
        >>> r = sw.sums.failure_rate(lambda faults: faults.sum(axis=1) >= 5, chances, 1000)
        >>> sw.plot.failure_rate(r, noise, ax=Figure().subplots()).get_ylabel()
        'failure rate'
    """
    if not isinstance(found := getattr(result, "diagnostics", None), FailureDiagnostics):
        raise TypeError(f"result is a {type(result).__name__}: give one from sums.failure_rate")
    name = "mean number of faults" if x is None else "noise"
    x = as_reals("x", found.mean_faults if x is None else x)
    if x.ndim != 1 or np.shape(result.value) != x.shape or np.iscomplexobj(result.value):
        raise ValueError(
            f"result has shape {np.shape(result.value)} and x {x.shape}: each needs one real "
            "number for each setting; select one component of f, as r[:, 0]"
        )
    require("x", x, (x > 0) & (x < np.inf), "a logarithmic axis needs it positive and finite")
    require("result", result.value, result.value >= 0, "a logarithmic axis has no place for it")
    order = np.argsort(x)
    value, low, high = with_intervals([result], "real", confidence_level)[order, :, 0].T

    ax, x, is_seen = axes(ax), x[order], value > 0
    (line,) = ax.plot(x, np.where(is_seen, value, np.nan), ".-", label=label and printable(label))
    colour, is_bound = line.get_color(), ~is_seen & (high > 0)
    # An end far below the value would squeeze the rest of the picture.
    low = np.maximum(low, value / 100)
    ax.fill_between(x, low, high, where=is_seen, color=colour, alpha=0.25, linewidth=0)
    ax.vlines(x[is_seen], low[is_seen], high[is_seen], color=colour, linewidth=1)
    ax.plot(x[is_bound], high[is_bound], "v", color=colour, fillstyle="none")
    ax.set(xlabel=name, ylabel="failure rate", yscale="log" if high.any() else "linear")
    use_log_x(ax)
    if label:
        legend = ax.legend(title=f"{100 * confidence_level:g}% intervals", fontsize="small")
        for text in (*legend.get_texts(), legend.get_title()):
            text.set(parse_math=False, usetex=False, fontsize="small")
    return ax
