"""Averages over more states than one machine holds. This needs Dask, from the ``dask`` extra."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sumwise import _core
from sumwise._averages.accumulator import Accumulator
from sumwise._averages.independent.enumeration import enumeration_findings
from sumwise._averages.independent.findings import NO_COVARIANCES
from sumwise._averages.independent.options import Method, Solver
from sumwise._averages.independent.result import from_report
from sumwise._inputs.bounds import as_bounds, boolean_parts
from sumwise._inputs.numbers import Floats, as_whole_number, one_mass_argument
from sumwise._results.state_estimate import StateEstimate

try:
    from sumwise.dask import _graph, _sources, _tasks
except ImportError as error:
    raise ImportError('sumwise.dask needs Dask: pip install "dask[array]>=2025.1"') from error

__all__ = ["estimate"]

_MAX_PARTITIONS = 100_000


def estimate(
    states: Any,
    f: Any = None,
    *,
    log_p: Any = None,
    p: Any = None,
    counts: Any = None,
    method: Method | None = None,
    log_z: float | None = None,
    solver: Solver = "newton",
    tolerance: float | None = None,
    covariance: bool | None = None,
    n_partitions: int | None = None,
    noisy: bool = False,
    log_q: Any = None,
    log_z_q: float | None = None,
    log_p_step: float | None = None,
    bounds: Any = None,
) -> StateEstimate:
    """`sumwise.estimate` for independent draws that are spread over Dask's chunks or workers.

    States are routed to partitions by hash, and only small summaries come back. The call computes
    at once, on the futures' client or else on Dask's current scheduler.

    Args:
        states: A Dask array, column or dataframe, or a chunked ``DataArray``, with one entry for
            each draw. Or a list of futures or delayed calls that each give an `Accumulator`;
            these already hold f, the masses, the counts and the settings.
        f: Any of those collections, or a dict of columns. Or a function of a batch of states,
            which is called once for each distinct state of each chunk.
        log_p: The natural logarithm of each draw's mass, up to a constant.
        p: The mass itself, in place of ``log_p``.
        counts: How often each entry was drawn, if not once.
        method: As in `sumwise.estimate`.
        log_z: Likewise.
        solver: Likewise.
        tolerance: Likewise, and with the same default.
        covariance: Whether to find the covariances between the components of f, which cannot be
            had afterwards. By default they are found for up to 64 real numbers a draw.
        n_partitions: The least number of parts to cut the table into. By default one a chunk up
            to 16, and one for every eight chunks past 128.
        noisy: As in `sumwise.estimate`.
        log_q: The logarithm of each draw's mass under a proposal, if the draws follow one.
        log_z_q: As in `sumwise.estimate`.
        log_p_step: Likewise.
        bounds: Likewise. A function f needs them even if it is boolean.

    Returns:
        What `sumwise.estimate` gives for all the draws together.

    Warns:
        ReliabilityWarning: If the counts do not fit independent draws from the given p.

    Examples:
        >>> import dask.array as da
        >>> import sumwise.dask
        >>> k = da.random.default_rng(0).zipf(2.0, 100_000, chunks=25_000)
        >>> round(sumwise.dask.estimate(k, k % 2, log_p=-2.0 * da.log(k)).value, 2)
        0.75
    """
    booleans = log_z is not None and boolean_parts(f)
    choices = _tasks.Choices(
        method, log_z, solver, log_z_q, bounds is not None or bool(np.any(booleans))
    )
    # A mistake should show before the work. Accumulators may hold a proposal of their own.
    choices.options((log_z_q if isinstance(states, list | tuple) else log_q) is not None)
    if not isinstance(covariance, bool | np.bool_ | None):
        raise TypeError(f"covariance is {covariance!r}: it must be True, False or None")
    columns = {"f": f, "log_p": log_p, "p": p, "counts": counts, "log_q": log_q}
    settings = {"tolerance": tolerance, "noisy": noisy or None, "log_p_step": log_p_step}
    source = _source(states, columns, settings)
    if n_partitions is None:
        n_partitions = _graph.default_partitions(len(source.blocks))
    n_partitions = as_whole_number("n_partitions", n_partitions, 1, _MAX_PARTITIONS)
    covariance = None if covariance is None else bool(covariance)

    profile, totals = _summaries(source, n_partitions, choices, covariance)
    _tasks.require_one_origin(profile, totals)
    if profile is None or totals is None:
        raise ValueError("nothing was drawn: every chunk is empty")
    report = _core.report_totals(profile.data, totals.data, profile.options)
    layout = profile.layout
    if layout and (labels := _sources.xarray_labels(f)):
        layout = replace(layout, labels=labels)
    # No task sees all the states, so only a list of every row of two values can be told.
    n_sites = math.prod(states.shape[1:]) if len(getattr(states, "shape", ())) > 1 else 0
    is_complete = report.n_draws == 2 ** min(n_sites, 64) and profile.options.log_z is None
    found = enumeration_findings(report.n_draws, report.n_states, n_sites) if is_complete else []
    if covariance is None and layout and layout.width > _tasks.COVARIANCE_WIDTH:
        found.append(NO_COVARIANCES(reason="An f this wide needs covariance=True"))
    known = as_bounds(bounds, layout, booleans)
    return from_report(report, layout, profile.options, found=found, bounds=known)


def _source(states: Any, columns: dict[str, Any], settings: dict[str, Any]) -> _graph.Source:
    if isinstance(states, list | tuple):
        source = _sources.of_accumulators(states)
        for name, argument in (columns | settings).items():
            if argument is not None:
                raise TypeError(f"{name} is given, but accumulators hold their own: leave it out")
        return source
    one_mass_argument(columns["log_p"], columns["p"])
    given = {name: setting for name, setting in settings.items() if setting is not None}
    checked = Accumulator(threads=1, **given)
    return _sources.of_draws({"states": states, **columns}, checked._core.settings())


def _summaries(
    source: _graph.Source, n_partitions: int, choices: _tasks.Choices, covariance: bool | None
) -> tuple[_tasks.Summary | None, ...]:
    """The profile and the totals.

    A repeated state's f may differ by a share of f's size over all states, which no task sees.
    What agrees by a task's smaller scale agrees by that one too, so the pass that finds it is
    paid for only after a disagreement.
    """

    def at(scale: Floats) -> tuple[_tasks.Summary | None, ...]:
        graph = _graph.Graph(source)
        return graph.compute(*_graph.add_estimate(graph, n_partitions, scale, choices, covariance))

    try:
        return at(_tasks.NO_SCALE)
    except _tasks.FDiffers:
        graph = _graph.Graph(source)
    try:
        return at(*graph.compute(_graph.add_scale(graph)))
    except _tasks.FDiffers as error:
        raise ValueError(*error.args[:1]) from None
