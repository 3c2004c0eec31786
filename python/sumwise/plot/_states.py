"""Pictures with a point for each state: its count, and its weight."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from sumwise._averages.accumulator import Accumulator
from sumwise._averages.independent.options import Method
from sumwise._inputs.numbers import Floats
from sumwise._inputs.states import Hashed
from sumwise.plot._accumulators import Choices, quiet_estimate, table_of
from sumwise.plot._drawing import ALERT, OURS, PLAIN, axes, use_log_x

_BAND_LEVEL = 0.99

# Points closer than this share of an axis are drawn as one, so that any table plots quickly.
_RESOLUTION = 1 / 400


def counts(
    accumulator: Accumulator,
    *,
    log_z: float | None = None,
    log_z_q: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each state's count against the count that independent draws from p would give.

    Such draws leave about 1% of the states outside the band, and the observed mean on the curve.
    A Markov chain scatters wider, and a wrong p tilts the cloud. For draws from a proposal, its q
    takes the place of p.

    Args:
        accumulator: The draws. For chains, ``sum(accumulators)`` pools them.
        log_z: The logarithm of Z, if it is known.
        log_z_q: The same for a proposal.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np
        >>> import sumwise as sw
        >>> from matplotlib.figure import Figure
        >>> states, draws = np.random.default_rng(0).zipf(1.7, 2000), sw.Accumulator()
        >>> draws.update(states, {"odd": states % 2}, log_p=-1.7 * np.log(states))
        >>> ax = sw.plot.counts(draws, ax=Figure().subplots())
        >>> ax.get_ylabel()
        'observed count'
    """
    choices = Choices(log_z=log_z, log_z_q=log_z_q)
    table = table_of(accumulator, choices)
    mass, log_mass = ("p", table.log_p) if table.log_q is None else ("q", table.log_q)
    if mass == "q" and log_z_q is None:
        # A result has only the Z of p. The counts on their own, as draws from q, give that of q.
        accumulator, choices = Accumulator(), Choices()
        accumulator.update(Hashed(table.hash), log_p=log_mass, counts=table.count)
        table = accumulator.table()
    log_z = quiet_estimate(accumulator, choices).log_z.value if log_z_q is None else log_z_q
    ax = axes(ax)
    ax.set(xlabel=f"expected count, N·{mass}/Z", ylabel="observed count")
    if not np.isfinite(log_z):
        ax.set(xticks=[], yticks=[])
        text = "No state repeated, so there is\nno count to compare."
        ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
        return ax

    n = float(accumulator.n_draws)
    # The floor keeps a state that p all but forbids in the picture.
    rate = np.clip(n * np.exp(log_mass - log_z), 1e-100, n)
    outside = _is_surprising(table.count, rate, n)
    grid = np.geomspace(rate.min() / 1.2, min(rate.max() * 1.2, n), 300)
    low, high = _band(grid, n)
    ax.fill_between(grid, low, high, color=OURS, alpha=0.2, linewidth=0)
    _scatter(ax, np.log(rate), rate, table.count, ~outside, PLAIN, "states")
    share = f"outside the 99% band: {100 * outside.mean():.3g}%"
    _scatter(ax, np.log(rate), rate, table.count, outside, ALERT, share)
    shown = _distinct(np.log(rate))
    ax.plot(rate[shown], n * table.weight[shown], color=OURS, label="expected, once drawn")
    ax.plot(*_binned_means(rate, table.count), "k_", markersize=9, label="observed mean")
    ax.set_yscale("log")
    use_log_x(ax)
    for entry in ax.legend(loc="upper left", fontsize="small").get_texts():
        entry.set_usetex(False)
    return ax


def weights(
    accumulator: Accumulator,
    *,
    method: Method | None = None,
    log_z: float | None = None,
    log_z_q: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each state's weight against its log p, beside the plain mean's weight of count/N.

    The scatter of the plain weights about the curve is the noise that the estimate removes. For
    draws from a proposal, it shows both against log q, before they are multiplied by p/q.

    Args:
        accumulator: Independent draws.
        method: As in `Accumulator.estimate`.
        log_z: Likewise.
        log_z_q: Likewise.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np
        >>> import sumwise as sw
        >>> from matplotlib.figure import Figure
        >>> states, draws = np.random.default_rng(0).zipf(1.7, 2000), sw.Accumulator()
        >>> draws.update(states, {"odd": states % 2}, log_p=-1.7 * np.log(states))
        >>> ax = sw.plot.weights(draws, ax=Figure().subplots())
        >>> ax.get_xlabel()
        'log p'
    """
    table = table_of(accumulator, Choices(method=method, log_z=log_z, log_z_q=log_z_q))
    mass, log_mass = ("p", table.log_p) if table.log_q is None else ("q", table.log_q)
    ax = axes(ax)
    every = np.ones(len(table.count), dtype=np.bool_)
    plain = table.count / accumulator.n_draws
    _scatter(ax, log_mass, log_mass, plain, every, PLAIN, "plain mean: count/N")
    shown = _distinct(log_mass)
    ax.plot(log_mass[shown], table.weight[shown], ".-", color=OURS, markersize=3, label="sumwise")
    ax.set(yscale="log", xlabel=f"log {mass}", ylabel="weight")
    ax.legend(loc="upper left", fontsize="small")
    return ax


def _at_least(count: NDArray[Any], rate: Floats, n: float) -> Floats:
    """The chance that a state has this count or more, given that it was drawn."""
    from scipy.special import betainc, ndtr

    pi, spread = rate / n, np.sqrt(rate * (1 - rate / n))
    # The exact tail takes a time that grows with the spread, and the normal one is then as good.
    wide, chance = spread > 100, np.zeros_like(rate)
    chance[wide] = ndtr((rate[wide] - count[wide] + 0.5) / spread[wide])
    exact = ~wide & (count <= n)
    count, pi = count[exact], pi[exact]
    chance[exact] = betainc(count, n - count + 1, pi) / betainc(1, n, pi)
    return chance


def _is_surprising(count: NDArray[Any], rate: Floats, n: float) -> NDArray[np.bool_]:
    tail, count = (1 - _BAND_LEVEL) / 2, count.astype(np.float64)
    return (_at_least(count, rate, n) < tail) | (_at_least(count + 1, rate, n) > 1 - tail)


def _band(rate: Floats, n: float) -> list[Floats]:
    """The least and the greatest count that are not surprising, by bisection."""
    ends = []
    for chance in ((1 + _BAND_LEVEL) / 2, (1 - _BAND_LEVEL) / 2):
        low, high = np.ones_like(rate), np.ceil(2 * rate + 20)
        for _ in range(40):
            middle = np.floor((low + high) / 2)
            is_reached = _at_least(middle, rate, n) >= chance
            low, high = np.where(is_reached, middle, low), np.where(is_reached, high, middle)
        ends.append(low)
    return ends


def _cells(coordinate: Floats) -> NDArray[np.int64]:
    span = np.ptp(coordinate) or 1.0
    return np.asarray((coordinate - coordinate.min()) / span / _RESOLUTION, dtype=np.int64)


def _distinct(coordinate: Floats) -> NDArray[np.intp]:
    """One index for each occupied cell of an axis, in order along it."""
    return np.unique(_cells(coordinate), return_index=True)[1]


def _scatter(
    ax: Axes,
    along: Floats,
    x: Floats,
    y: NDArray[Any],
    chosen: NDArray[np.bool_],
    colour: str,
    label: str,
) -> None:
    """The chosen points, for a logarithmic y axis and an x axis that is linear in ``along``."""
    cells = _cells(along) * 2**16 + _cells(np.log(y))
    shown = np.flatnonzero(chosen)[np.unique(cells[chosen], return_index=True)[1]]
    ax.plot(x[shown], y[shown], ".", color=colour, markersize=3, label=label, rasterized=True)


def _binned_means(rate: Floats, count: NDArray[Any]) -> tuple[Floats, Floats]:
    bins = _cells(np.log(rate)) // 16
    sizes = np.bincount(bins)
    rates, totals = (np.bincount(bins, column)[sizes > 0] for column in (rate, count))
    return rates / sizes[sizes > 0], totals / sizes[sizes > 0]
