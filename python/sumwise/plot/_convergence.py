"""An estimate against the number of draws."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from sumwise._averages.accumulator import Accumulator
from sumwise._averages.independent.options import Method
from sumwise._inputs.numbers import Rng, as_generator
from sumwise._inputs.states import Hashed
from sumwise._results.estimate import Estimate
from sumwise._results.state_estimate import StateEstimate
from sumwise.plot._accumulators import Choices, quiet_estimate, table_of
from sumwise.plot._drawing import (
    OURS,
    PLAIN,
    axes,
    check_part,
    chosen_component,
    label_estimates,
    use_log_x,
    with_intervals,
)


def convergence(
    results: Iterable[Estimate] | Accumulator,
    component: str | int | tuple[int, ...] | None = None,
    *,
    part: Literal["real", "imag"] = "real",
    confidence_level: float = 0.95,
    method: Method | None = None,
    log_z: float | None = None,
    log_z_q: float | None = None,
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
        log_z_q: Likewise.
        rng: The seed of an accumulator's replay.
        ax: The axes to draw on.

    Returns:
        The axes.

    Examples:
        >>> import numpy as np
        >>> import sumwise as sw
        >>> from matplotlib.figure import Figure
        >>> states, draws = np.random.default_rng(0).zipf(1.7, 2000), sw.Accumulator()
        >>> draws.update(states, {"odd": states % 2}, log_p=-1.7 * np.log(states))
        >>> ax = sw.plot.convergence(draws, ax=Figure().subplots())
        >>> ax.get_ylabel()
        'odd'
    """
    check_part(part)
    choices = Choices(method=method, log_z=log_z, log_z_q=log_z_q)
    if isinstance(results, Accumulator):
        results = _replay(results, choices, rng)
    elif any(choice is not None for choice in choices.values()):
        raise TypeError(
            "method, log_z and log_z_q apply to an Accumulator: results already have theirs"
        )
    run = _in_order(results)
    name, ours, plain = _component(run, component)
    baseline = "MBAR" if hasattr(run[0], "at") else "plain mean"
    curves = [
        (label, colour, with_intervals(estimates, part, confidence_level))
        for label, colour, estimates in [(baseline, PLAIN, plain), ("sumwise", OURS, ours)]
        if estimates
    ]

    ax = axes(ax)
    n_draws = np.array([result.n_draws for result in run], dtype=np.float64)
    for label, colour, (value, low, high) in curves:
        ax.fill_between(n_draws, low, high, color=colour, alpha=0.25, linewidth=0)
        ax.vlines(n_draws[-1], low[-1], high[-1], color=colour)
        ax.plot(n_draws, value, ".-", color=colour, label=label)
    ax.set_xlabel("draws")
    use_log_x(ax)
    label_estimates(ax, name, ours[-1], part, confidence_level)
    return ax


def _replay(accumulator: Accumulator, choices: Choices, rng: Rng) -> list[StateEstimate]:
    """Results on nested random shares of the draws, which are distributed as a run's prefixes."""
    table, generator = table_of(accumulator, choices), as_generator(rng)
    layout, settings = accumulator._layout(), accumulator._core.settings()
    if table.count.sum() < accumulator.n_draws or (layout and (table.f is None or settings.noisy)):
        raise ValueError(
            "a capped, compressed or noisy accumulator cannot be replayed, since it does not keep "
            "each draw's f: keep its estimate() at several points of the run, and pass those"
        )
    results = [quiet_estimate(accumulator, choices)]
    n_steps, count = 24, table.count
    first = max(accumulator.n_draws / 1e3, min(20, accumulator.n_draws / 2))
    for _ in range(n_steps):
        count = generator.binomial(count, (first / accumulator.n_draws) ** (1 / n_steps))
        if count.sum() < 2:
            break
        earlier = Accumulator(tolerance=settings.tolerance, log_p_step=settings.log_p_step)
        if table.log_q is not None and not np.isfinite(table.log_p[count > 0]).any():
            break  # no draw so far has any weight
        earlier.update(
            Hashed(table.hash), table.f, log_p=table.log_p, log_q=table.log_q, counts=count
        )
        results.append(quiet_estimate(earlier, choices))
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
        if np.ndim(getattr(result, "at", 0)):
            raise ValueError(
                f"results[{index}] is at several temperatures: give estimate_tempered one beta as "
                "at, or use plot.temperature"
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
    name, index = chosen_component(last, component)
    return name, [result[index] for result in run], [result.plain[index] for result in run]
