"""What the pictures share: axes, colours, labels and bands."""

import math
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from sumwise._inputs.numbers import Floats, place
from sumwise._results.display import printable
from sumwise._results.estimate import Estimate

OURS, PLAIN, ALERT = "#0072b2", "#8c8c8c", "#d55e00"
_MAX_LABEL = 60


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax is a {type(ax).__name__}: give one matplotlib Axes")
    return ax


def check_part(part: str) -> None:
    if part not in ("real", "imag"):
        raise ValueError(f"part is {part!r}: choose 'real' or 'imag'")


def with_intervals(estimates: list[Estimate], part: str, level: float) -> Floats:
    """Rows of values, lower ends and upper ends. What is not determined is left out as NaN."""
    columns = [[each.value, *each.confidence_interval(level)] for each in estimates]
    rows = getattr(np.array(columns).T, part)
    return np.where(np.isfinite(rows), rows, np.nan)


def chosen_component(result: Estimate, component: Any) -> tuple[str, tuple[int, ...]]:
    """The name and the index of one number of a result. By default it is the first."""
    shape = np.shape(result.value)
    chosen = result[(0,) * len(shape) if component is None else component]
    if np.ndim(chosen.value):
        raise ValueError(f"component is {component!r}: pick one number of f's shape {shape}")
    if isinstance(component, str):
        component = np.unravel_index((result.labels or ()).index(component), shape)
    index = (0,) * len(shape) if component is None else tuple(map(int, np.ravel(component)))
    return chosen.labels[0] if chosen.labels else place("f", index), index


def label_y(ax: Axes, name: str) -> None:
    """As text, and never as a formula."""
    name = printable(name)
    name = name if len(name) <= _MAX_LABEL else name[: _MAX_LABEL - 1] + "…"
    ax.set_ylabel(name, parse_math=False, usetex=False)


def label_estimates(ax: Axes, name: str, shown: Estimate, part: str, level: float) -> None:
    """The y label and the legend."""
    if np.iscomplexobj(shown.value):
        name = f"{'Re' if part == 'real' else 'Im'} {name}"
    label_y(ax, name)
    title = f"{100 * level:g}% intervals"
    ax.legend(title=title, fontsize="small", title_fontsize="small").get_title().set_usetex(False)


def use_log_x(ax: Axes) -> None:
    """A logarithmic x axis. Over a decade or so, matplotlib's own labels run into each other."""
    ax.set_xscale("log")
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    decades = abs(math.log10(ax.get_xlim()[1] / ax.get_xlim()[0]))
    if decades >= 2:
        return
    multiples = (1, 3) if decades > 1.3 else (1, 2, 5)
    is_narrow = decades < 0.7
    ax.xaxis.set_major_locator(
        ticker.MaxNLocator(3, steps=[1, 2, 5, 10])
        if is_narrow
        else ticker.LogLocator(subs=multiples, numticks=9)
    )
    short = ticker.EngFormatter(sep="")
    ax.xaxis.set_major_formatter(lambda x, _: short(x) if x >= 1000 else f"{x:g}")
