"""The average over independent draws, in one call."""

from typing import Any

import numpy as np

from sumwise import _core
from sumwise._averages.accumulator import Accumulator
from sumwise._averages.independent.enumeration import enumeration_findings, log2_space_size
from sumwise._averages.independent.kept import kept_draws
from sumwise._averages.independent.options import Method, Options, Solver, as_options
from sumwise._inputs.batch import as_draws, as_quantity
from sumwise._inputs.bounds import Watched, as_bounds, boolean_parts
from sumwise._inputs.settings import as_flag
from sumwise._inputs.states import n_entries
from sumwise._results.draws import keep
from sumwise._results.state_estimate import StateEstimate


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
    tolerance: float = 1e-4,
    threads: int | None = None,
    noisy: bool = False,
    log_q: Any = None,
    log_z_q: float | None = None,
    log_p_step: float | None = None,
    bounds: Any = None,
    keep_draws: bool = False,
) -> StateEstimate:
    """The average of f and log Z, from independent draws whose masses are known.

    For the draws of Markov chains, use `estimate_chains`, and for many small problems at once,
    `estimate_groups`.

    Args:
        states: One entry for each draw: numbers, rows of any shape, strings, bytes, integers of
            any size, or sequences of differing lengths. A state is its value, not its dtype.
        f: A real or complex value of any shape for each draw, a dataframe, or a dict of columns.
            Or a function of a batch of states, which is called once for each distinct state.
            Without f the result has only log Z and the counts.
        log_p: The natural logarithm of each draw's mass, up to a constant.
        p: The mass itself, in place of ``log_p``.
        counts: How often each entry was drawn, if not once.
        method: ``"self_consistent"`` (the default) or ``"unbiased"``. With ``log_z``,
            ``"calibrated"`` (the default) or ``"horvitz_thompson"``.
        log_z: The logarithm of the sum of p over all states, if it is known.
        solver: The iteration for Z: ``"newton"``, ``"picard"`` or ``"secant"``.
        tolerance: How far a repeated state's values may differ, as in `Accumulator`.
        threads: The most threads to use.
        noisy: Let f vary within a state, which is then any label whose mass is known. An entry
            with a count stands for that many draws of exactly its f, not for their mean.
        log_q: The logarithm of each draw's mass under a proposal q, if the draws follow that and
            not p. The average and ``log_z`` stay those of p, which may then be 0 on a draw.
        log_z_q: The logarithm of the sum of q over all states, if it is known. Under a proposal
            it takes the place of ``log_z`` in the choice of ``method``.
        log_p_step: The step to which log p was rounded, such as 0.01 for two decimals, or 0 if it
            is exact. By default it is found from the values. Intervals allow for it.
        bounds: ``(low, high)``, between which f lies on every state. Each is a number, ``None``
            or shaped like one value of f; a dict gives a pair for some labels. With ``log_z``,
            intervals are cut to what the mass not drawn leaves possible. A boolean f needs none.
        keep_draws: Give the result ``draws``, for each draw's weight, quantiles, the likeliest
            states and other means. It cannot go with ``noisy``.

    Returns:
        The average with its error bar, beside log Z and the plain mean of the same draws.

    Warns:
        ReliabilityWarning: If the counts do not fit independent draws, or anything else suggests
            that the error may be larger than it looks.

    Examples:
        >>> import numpy as np
        >>> import sumwise as sw
        >>> k = np.random.default_rng(0).zipf(2.0, 100_000)  # p(k) ∝ 1/k²
        >>> r = sw.estimate(k, k % 2, log_p=-2.0 * np.log(k))
        >>> round(r.value, 3), round(r.log_z.value, 3), round(r.variance_reduction, -2)
        (0.75, 0.498, 200.0)

    References:
        Braams (2025), A better linear unbiased estimator for averages over discrete structures,
        https://arxiv.org/abs/2507.19294.
    """
    # A mistake here should show before a costly f is paid for.
    options = as_options(method, log_z, solver, log_z_q, log_q is not None)
    draws = Accumulator(tolerance=tolerance, threads=threads, noisy=noisy, log_p_step=log_p_step)
    if as_flag("keep_draws", keep_draws) and noisy:
        raise ValueError(
            "keep_draws cannot go with noisy, whose weights depend on f: leave one of them out"
        )
    if log_z is not None and callable(f):
        f = Watched(f)
    if keep_draws:
        batch = as_draws(states, log_p, p, counts, log_q)
        numbers = np.zeros(n_entries(batch.states), np.uint32)
        draws._core.update(batch, as_quantity(f, states, batch, False), numbers)
    else:
        draws.update(states, f, log_p=log_p, p=p, counts=counts, log_q=log_q)
    n_draws, found, known = draws.n_draws, [], None
    if n_draws == draws.n_states > 1 and options.log_z is None and hasattr(states, "shape"):
        masses = (log_p, p) if log_q is None else (log_q, None)
        drawn = as_draws(states, masses[0], masses[1], None)
        found = enumeration_findings(n_draws, n_draws, log2_space_size(drawn))
    if n_draws and (log_z is not None or bounds is not None):
        booleans = log_z is not None and (f.booleans if callable(f) else boolean_parts(f))
        known = as_bounds(bounds, draws._layout(), booleans)
    if not keep_draws:
        return draws._estimate(options, found, bounds=known)

    reports = []

    def with_weights(table: _core.Accumulator, options: Options) -> _core.Report:
        reports.append(table.weighted(options, numbers, batch.counts))
        report: _core.Report = reports[0].estimate
        return report

    result = draws._estimate(options, found, bounds=known, report_of=with_weights)
    settings = draws._core.settings()
    return keep(
        result, kept_draws(states, numbers, batch.counts, reports[0], settings, options, found)
    )
