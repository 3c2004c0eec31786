"""The error of a chain's mean against the length of the blocks that it is taken from."""

import numpy as np
from matplotlib.axes import Axes

from sumwise._results.estimate import Estimate
from sumwise.plot._drawing import OURS, PLAIN, axes, chosen_component, label_y, use_log_x


def binning(
    result: Estimate,
    component: str | int | tuple[int, ...] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The plain mean's standard error against the block length. It is right where it levels off.

    Args:
        result: From `ChainAccumulator.estimate` or `estimate_chains`.
        component: A label or an index of f. By default the first component.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np
        >>> import sumwise as sw
        >>> from matplotlib.figure import Figure
        >>> f = np.random.default_rng(0).normal(size=1000).repeat(20)
        >>> sw.plot.binning(sw.estimate_chains(None, f), ax=Figure().subplots()).get_ylabel()
        'standard error of f'
    """
    curves = getattr(getattr(result, "diagnostics", None), "_binning", None)
    plain = getattr(result, "plain", None)
    if curves is None or plain is None or np.size(result.value) != len(curves[1]):
        raise TypeError(
            "result has no blocks: give a whole result of ChainAccumulator or estimate_chains "
            "that has an f, and pick its part with component"
        )
    name, index = chosen_component(result, component)
    counts, squares, variances = curves
    row = int(np.ravel_multi_index(index, np.shape(result.value), mode="wrap")) if index else 0
    if counts[-1] < result.n_draws:  # single draws are the finest blocks of all
        squares = np.append(squares, variances[:, None] / (result.n_draws - 1), axis=1)
        counts = np.append(counts, result.n_draws)
    errors = np.sqrt(squares[row])

    ax = axes(ax)
    noise = errors / np.sqrt(2 * np.maximum(counts - 1, 1))
    ax.errorbar(result.n_draws / counts, errors, noise, fmt="o", color=PLAIN, label="from blocks")
    ax.axhline(plain[index].standard_error, color=PLAIN, linewidth=1, label="plain mean")
    if result[index].standard_error != plain[index].standard_error:
        ax.axhline(result[index].standard_error, color=OURS, label="sumwise")
    ax.set(xlabel="draws in a block", ylim=(0, None))
    use_log_x(ax)
    label_y(ax, f"standard error of {name}")
    ax.legend(fontsize="small", loc="upper left")
    return ax
