"""Averages over draws at several temperatures, in one call."""

from typing import Any

from sumwise._averages.tempering.draws import TemperedDraws
from sumwise._averages.tempering.kept import with_draws
from sumwise._averages.tempering.result import TemperedEstimate
from sumwise._inputs.tempering import (
    as_betas,
    as_ladder,
    as_tempered,
    places_of,
    positions_by_series,
)


def estimate_tempered(
    states: Any,
    f: Any = None,
    *,
    energy: Any,
    betas: Any,
    at: Any = None,
    energy_step: float | None = None,
    tolerance: float = 1e-4,
    threads: int | None = None,
    keep_draws: bool = False,
) -> TemperedEstimate:
    """The average of f and log Z at any temperature, from draws at several of them.

    At an inverse temperature β, a state's mass is exp(−β·energy). The draws may come from parallel
    tempering, or from a chain at each temperature. Store them by temperature, not by walker; drop
    the warm-up; and keep the repeats that rejected moves make.

    ``states``, ``f`` and ``energy`` are arrays with leading axes ``(runs, temperatures, draws)``,
    or lists of lists whose lengths may differ. The runs must be independent. For a single run the
    first axis may be left out. Fewer than four runs are cut into blocks.

    Args:
        states: The states, in any form that `estimate` takes. Or ``None`` if they were not kept,
            are continuous, or have a prior: the result is then MBAR's.
        f: A real or complex value of any shape for each draw, or a dict of named ones. Or a
            function of a batch of states, which is called once for each distinct state. It must
            not depend on the temperature. Without f the result has only log Z and the counts.
        energy: Each draw's energy, not multiplied by β. At β = 0 it may be infinite.
        betas: The inverse temperature of each entry along the second axis, in any order.
        at: The β to estimate at: one, or a list. By default ``betas``. With a list, the result's
            ``value`` and ``log_z.value`` have a first axis over it.
        energy_step: What the energies were rounded to, such as 0.001, or 0 if they are exact. By
            default it is found from their values. The intervals allow for it.
        tolerance: How far a repeated state's energies and f may differ, as in `Accumulator`.
        threads: The most threads to use on finding the distinct states.
        keep_draws: Give the result `draws`, for weights, quantiles and the likeliest states. ``at``
            must then be one number.

    Returns:
        A `TemperedEstimate`, whose ``plain`` is the multistate Bennett acceptance ratio (MBAR).

    Warns:
        ReliabilityWarning: If neighbouring temperatures hardly overlap, a β of ``at`` is beyond
            their reach, the runs disagree, or the draws do not fit their β.

    Examples:
        >>> import numpy as np
        >>> import sumwise as sw
        >>> rng, betas = np.random.default_rng(0), np.array([0.25, 0.5, 1.0])
        >>> # An oscillator with levels 0, 1, 2, …: 8 runs of 2,000 draws at each temperature.
        >>> levels = rng.geometric(1 - np.exp(-betas)[:, None], size=(8, 3, 2000)) - 1
        >>> r = sw.estimate_tempered(levels, levels, energy=levels, betas=betas, at=0.7)
        >>> round(r.value, 4), round(r.plain.value, 2)  # exactly 0.98643…
        (0.9864, 0.99)
        >>> round(r.log_z.value, 4)  # exactly 0.68634…
        0.6863

    References:
        Shirts and Chodera (2008), Statistically optimal analysis of samples from multiple
        equilibrium states, https://doi.org/10.1063/1.2978177.
    """
    # A mistake here should show before a costly f is paid for.
    ladder = as_ladder(betas)
    at = ladder if at is None else as_betas("at", at)
    if keep_draws and at.ndim:
        raise ValueError(
            "keep_draws needs one inverse temperature, since the weights differ at each: give at "
            "as one number"
        )
    draws = TemperedDraws(energy_step=energy_step, tolerance=tolerance, threads=threads)
    given = as_tempered(states, f, energy, ladder.size)
    beta, run = places_of(given.lengths, ladder)
    with positions_by_series(given.lengths):
        if states is None:
            draws.add_without_states(given.draws.masses, given.f, beta, run)
        else:
            draws.add(given.draws, given.f, beta, run)
    result, report = draws.reported(at, wants_weights=keep_draws)
    if keep_draws:
        return with_draws(result, report.weights, given, ladder, tolerance, energy_step)
    return result
