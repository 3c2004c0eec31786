"""Pictures of an average over states. They need matplotlib, from the ``plot`` extra.

Each function draws on ``ax``, or on a new figure, and returns the axes.
"""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sumwise._averages.accumulator import Accumulator, StateTable
from sumwise._averages.independent.options import Method, as_options
from sumwise._averages.independent.result import StateEstimate, from_report
from sumwise._inputs.numbers import Floats, Rng, as_generator, place
from sumwise._inputs.states import Hashed
from sumwise._results.display import printable
from sumwise._results.estimate import Estimate

try:
    from matplotlib.axes import Axes
except ImportError as error:
    raise ImportError("sumwise.plot needs matplotlib: pip install matplotlib") from error

__all__ = ["convergence", "counts", "weights"]

_OURS, _PLAIN, _ALERT = "#0072b2", "#8c8c8c", "#d55e00"
_BAND_LEVEL = 0.99
_MAX_LABEL = 60

# Points closer than this share of an axis are drawn as one, so that any table plots quickly.
_RESOLUTION = 1 / 400


def convergence(
    results: Iterable[Estimate] | Accumulator,
    component: str | int | tuple[int, ...] | None = None,
    *,
    part: Literal["real", "imag"] = "real",
    confidence_level: float = 0.95,
    method: Method | None = None,
    log_z: float | None = None,
    rng: Rng = 0,
    ax: Axes | None = None,
) -> Axes:
    """The estimate and its interval against the number of draws, beside the plain mean's.

    Args:
        results: The results at several points of a run, of independent draws or of chains. Or an
            `Accumulator` of independent draws, which is replayed in a random order.
        component: A label or an index of f, or ``"log_z"``. By default the first component, or
            log Z if there is no f.
        part: Which part of a complex component to show.
        confidence_level: That of the intervals.
        method: For an accumulator, as in `Accumulator.estimate`.
        log_z: Likewise.
        rng: The seed of an accumulator's replay.
        ax: The axes to draw on.
    """
    if part not in ("real", "imag"):
        raise ValueError(f"part is {part!r}: choose 'real' or 'imag'")
    if isinstance(results, Accumulator):
        results = _replay(results, method, log_z, rng)
    elif method is not None or log_z is not None:
        raise TypeError("method and log_z apply to an Accumulator: results already have theirs")
    run = _in_order(results)
    name, ours, plain = _component(run, component)
    if np.iscomplexobj(ours[-1].value):
        name = f"{'Re' if part == 'real' else 'Im'} {name}"
    curves = [
        (label, colour, _with_intervals(estimates, part, confidence_level))
        for label, colour, estimates in [("plain mean", _PLAIN, plain), ("sumwise", _OURS, ours)]
        if estimates
    ]

    ax = _axes(ax)
    n_draws = np.array([result.n_draws for result in run], dtype=np.float64)
    for label, colour, (value, low, high) in curves:
        ax.fill_between(n_draws, low, high, color=colour, alpha=0.25, linewidth=0)
        ax.vlines(n_draws[-1], low[-1], high[-1], color=colour)
        ax.plot(n_draws, value, ".-", color=colour, label=label)
    ax.set(xscale="log", xlabel="draws")
    ax.set_ylabel(_shortened(printable(name)), parse_math=False, usetex=False)
    title = f"{100 * confidence_level:g}% intervals"
    ax.legend(title=title, fontsize="small", title_fontsize="small").get_title().set_usetex(False)
    return ax


def counts(accumulator: Accumulator, *, log_z: float | None = None, ax: Axes | None = None) -> Axes:
    """Each state's count against the count that independent draws from p would give.

    Such draws leave about 1% of the states outside the band, and the observed mean on the curve.
    A Markov chain scatters wider, and a wrong p tilts the cloud.

    Args:
        accumulator: The draws. For chains, ``sum(accumulators)`` pools them.
        log_z: The logarithm of Z, if it is known.
        ax: The axes to draw on.
    """
    table = _table(accumulator, None, log_z)
    log_z = _quiet_estimate(accumulator, None, log_z).log_z.value
    ax = _axes(ax)
    ax.set(xlabel="expected count, N·p/Z", ylabel="observed count")
    if not np.isfinite(log_z):
        ax.set(xticks=[], yticks=[])
        text = "No state repeated, so there is\nno count to compare."
        ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
        return ax

    n = float(accumulator.n_draws)
    # The floor keeps a state that p all but forbids in the picture.
    rate = np.clip(n * np.exp(table.log_p - log_z), 1e-100, n)
    outside = _is_surprising(table.count, rate, n)
    grid = np.geomspace(rate.min() / 1.2, min(rate.max() * 1.2, n), 300)
    low, high = _band(grid, n)
    ax.fill_between(grid, low, high, color=_OURS, alpha=0.2, linewidth=0)
    _scatter(ax, np.log(rate), rate, table.count, ~outside, _PLAIN, "states")
    share = f"outside the 99% band: {100 * outside.mean():.3g}%"
    _scatter(ax, np.log(rate), rate, table.count, outside, _ALERT, share)
    shown = _distinct(np.log(rate))
    ax.plot(rate[shown], n * table.weight[shown], color=_OURS, label="expected, once drawn")
    ax.plot(*_binned_means(rate, table.count), "k_", markersize=9, label="observed mean")
    ax.set(xscale="log", yscale="log")
    for entry in ax.legend(loc="upper left", fontsize="small").get_texts():
        entry.set_usetex(False)
    return ax


def weights(
    accumulator: Accumulator,
    *,
    method: Method | None = None,
    log_z: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each state's weight against its log p, beside the plain mean's weight of count/N.

    The scatter of the plain weights about the curve is the noise that the estimate removes.

    Args:
        accumulator: Independent draws.
        method: As in `Accumulator.estimate`.
        log_z: Likewise.
        ax: The axes to draw on.
    """
    table = _table(accumulator, method, log_z)
    ax = _axes(ax)
    every = np.ones(len(table.count), dtype=np.bool_)
    plain = table.count / accumulator.n_draws
    _scatter(ax, table.log_p, table.log_p, plain, every, _PLAIN, "plain mean: count/N")
    shown = _distinct(table.log_p)
    ax.plot(
        table.log_p[shown], table.weight[shown], ".-", color=_OURS, markersize=3, label="sumwise"
    )
    ax.set(yscale="log", xlabel="log p", ylabel="weight")
    ax.legend(loc="upper left", fontsize="small")
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax is a {type(ax).__name__}: give one matplotlib Axes")
    return ax


def _table(accumulator: Accumulator, method: Method | None, log_z: float | None) -> StateTable:
    if not isinstance(accumulator, Accumulator):
        raise TypeError(
            f"accumulator is a {type(accumulator).__name__}: give the Accumulator that holds the "
            "draws, or sum() several"
        )
    if accumulator.n_draws == 0:
        raise ValueError("the accumulator is empty: add draws before plotting it")
    return accumulator.table(method=method, log_z=log_z)


def _quiet_estimate(
    accumulator: Accumulator, method: Method | None, log_z: float | None
) -> StateEstimate:
    """A result with no warning, since a picture is how the user looks into one."""
    options = as_options(method, log_z)
    return from_report(
        accumulator._core.estimate(options), accumulator._layout(), options, quiet=True
    )


def _replay(
    accumulator: Accumulator, method: Method | None, log_z: float | None, rng: Rng
) -> list[StateEstimate]:
    """Results on nested random shares of the draws, which are distributed as a run's prefixes."""
    table, generator = _table(accumulator, method, log_z), as_generator(rng)
    layout = accumulator._layout()
    if table.count.sum() < accumulator.n_draws or (layout and table.f is None):
        raise ValueError(
            "a capped or compressed accumulator cannot be replayed: keep its estimate() at several "
            "points of the run, and pass those results"
        )
    results = [_quiet_estimate(accumulator, method, log_z)]
    n_steps, count = 24, table.count
    first = max(accumulator.n_draws / 1e3, min(20, accumulator.n_draws / 2))
    for _ in range(n_steps):
        count = generator.binomial(count, (first / accumulator.n_draws) ** (1 / n_steps))
        if count.sum() < 2:
            break
        earlier = Accumulator(tolerance=accumulator._core.settings()[2])
        earlier.update(Hashed(table.hash), table.f, log_p=table.log_p, counts=count)
        results.append(_quiet_estimate(earlier, method, log_z))
    return results


def _in_order(results: Iterable[Any]) -> list[Any]:
    if isinstance(results, Estimate) or not isinstance(results, Iterable):
        raise TypeError(
            f"results is a {type(results).__name__}: give a list of results, or an Accumulator"
        )
    run = list(results)
    if not run:
        raise ValueError("results is empty: give the results at several points of a run")
    for index, result in enumerate(run):
        if not isinstance(result, Estimate) or not hasattr(result, "n_draws"):
            raise TypeError(
                f"results[{index}] is a {type(result).__name__}: give results of estimate, "
                "estimate_chains or combine_chains"
            )
        if np.shape(result.value) != np.shape(run[0].value):
            raise ValueError(f"results[{index}] has another f than results[0]: plot one run")
    return sorted(run, key=lambda result: result.n_draws)


def _component(run: list[Any], component: Any) -> tuple[str, list[Estimate], list[Estimate]]:
    """A component's name, and its estimates and plain means along the run."""
    last = run[-1]
    is_log_z = isinstance(component, str) and component == "log_z"
    if (is_log_z and "log_z" not in (last.labels or ())) or (last.value is component is None):
        return "log Z", [result.log_z for result in run], []
    shape = np.shape(last.value)
    chosen = last[(0,) * len(shape) if component is None else component]
    if np.ndim(chosen.value):
        raise ValueError(f"component is {component!r}: pick one number of f's shape {shape}")
    if isinstance(component, str):
        component = np.unravel_index(last.labels.index(component), shape)
    index = (0,) * len(shape) if component is None else tuple(map(int, np.ravel(component)))
    name = chosen.labels[0] if chosen.labels else place("f", index)
    return name, [result[index] for result in run], [result.plain[index] for result in run]


def _with_intervals(estimates: list[Estimate], part: str, level: float) -> Floats:
    """Rows of values, lower ends and upper ends. What is not determined is left out as NaN."""
    columns = [[each.value, *each.confidence_interval(level)] for each in estimates]
    rows = getattr(np.array(columns).T, part)
    return np.where(np.isfinite(rows), rows, np.nan)


def _shortened(label: str) -> str:
    return label if len(label) <= _MAX_LABEL else label[: _MAX_LABEL - 1] + "…"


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
