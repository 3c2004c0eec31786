"""The picture for ``--plot``."""

import math
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sumwise._inputs.values import Layout
from sumwise._results.estimate import Estimate
from sumwise.cli._errors import Misuse, missing_extra
from sumwise.cli._gathering.gathering import Gathering

try:
    from matplotlib.figure import Figure
except ImportError:
    raise missing_extra("--plot", "matplotlib", "plot") from None

from sumwise import plot

_MOST_CURVES = 6


def check_format(path: str) -> None:
    """Refuses a file name whose ending is no picture format."""
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise Misuse(f"--plot {path} names no picture format: end it in .png, .pdf or .svg")


def draw(path: str, gathering: Gathering, result: Estimate, how: Mapping[str, Any]) -> None:
    """Saves each picture that holds for these draws. ``how`` has the estimate's arguments."""
    if gathering.options.kind == "tempered":
        figure = _of_components(plot.temperature, result, gathering.layout)
        if k := gathering.options.ladder.boltzmann:
            scales: Any = (lambda kt: kt / k), (lambda t: t * k)
            for ax in [ax for ax in figure.axes if "1/β" in ax.get_xlabel()]:
                ax.secondary_xaxis("top", scales, xlabel="T")
    elif gathering.options.kind == "stream":
        if gathering.layout is None:
            raise ValueError("the picture of streamed chains is that of f: give --f")
        figure = _of_components(plot.binning, result, gathering.layout)
    else:
        figure = _of_states(
            gathering, {k: v for k, v in how.items() if v is not None and k != "bounds"}
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(path, dpi=150)


def _panels(n_panels: int) -> tuple[Figure, list[Any]]:
    """Three to a row."""
    n_rows, n_columns = math.ceil(n_panels / 3), min(n_panels, 3)
    figure = Figure(figsize=(4.8 * n_columns, 4 * n_rows), layout="constrained")
    return figure, [figure.add_subplot(n_rows, n_columns, k + 1) for k in range(n_panels)]


def _of_components(picture: Callable[..., Any], result: Estimate, layout: Layout | None) -> Figure:
    components = list(np.ndindex(layout.shape))[:_MOST_CURVES] if layout else [()]
    figure, axes = _panels(len(components))
    for component, ax in zip(components, axes, strict=True):
        picture(result, component or None, ax=ax)
    return figure


def _of_states(gathering: Gathering, how: Mapping[str, Any]) -> Figure:
    total, is_chains = gathering.pool.total, gathering.options.kind == "chains"
    settings = total._core.settings()
    is_replayable = not (settings.max_states or settings.compress or settings.noisy)
    figure, axes = _panels(1 if is_chains else 3 if is_replayable else 2)
    plot.counts(total, ax=axes[0], **{k: v for k, v in how.items() if k != "method"})
    if is_chains:
        axes[0].set_title("Chains may scatter wider than the band")
    if len(axes) > 1:
        plot.weights(total, ax=axes[1], **how)
    if len(axes) > 2:
        plot.convergence(total, ax=axes[2], **how)
        axes[2].set_xlabel("draws, replayed in a random order")
    return figure
