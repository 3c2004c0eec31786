"""The picture for ``--plot``."""

import warnings
from pathlib import Path

from sumwise._averages.accumulator import Accumulator
from sumwise._averages.independent.options import Method
from sumwise.cli._errors import Misuse, missing_extra

try:
    from matplotlib.figure import Figure

    from sumwise import plot
except ImportError:
    raise missing_extra("--plot", "matplotlib", "plot") from None


def check_format(path: str) -> None:
    """Refuses a file name whose ending is no picture format."""
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise Misuse(f"--plot {path} names no picture format: end it in .png, .pdf or .svg")


def draw(
    path: str, total: Accumulator, by_chain: bool, method: Method | None, log_z: float | None
) -> None:
    """Saves each picture that holds for these draws, side by side."""
    max_states, compress, _, _ = total._core.settings()
    n_panels = 1 if by_chain else 2 if max_states or compress else 3
    figure = Figure(figsize=(4.8 * n_panels, 4), layout="constrained")
    axes = figure.subplots(1, n_panels, squeeze=False)[0]
    plot.counts(total, log_z=log_z, ax=axes[0])
    if by_chain:
        axes[0].set_title("Chains may scatter wider than the band")
    if n_panels > 1:
        plot.weights(total, method=method, log_z=log_z, ax=axes[1])
    if n_panels > 2:
        plot.convergence(total, method=method, log_z=log_z, ax=axes[2])
        axes[2].set_xlabel("draws, replayed in a random order")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(path, dpi=150)
