"""The rate of a rare failure, in one call."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from sumwise._inputs.numbers import Rng, as_generator, as_whole_number
from sumwise._inputs.values import Layout
from sumwise._results.estimate import Estimate
from sumwise._results.finish import finish
from sumwise._results.labels import Names, along, component_name
from sumwise.sums._evaluation.kept import ValueStore
from sumwise.sums._evaluation.kinds import read_values
from sumwise.sums._evaluation.values import EvaluationOptions, SampledValues, values_of
from sumwise.sums._failures import findings
from sumwise.sums._failures.allocation import allocate
from sumwise.sums._failures.components import Components, Faults, as_chances, hashes_of
from sumwise.sums._failures.drawing import draw, with_one_removed
from sumwise.sums._failures.errors import measure

MIN_DRAWS = 16
# Each draw has a weight for each setting.
MAX_WEIGHTS = 2**28
# The chance of at_least faults must dwarf what the distribution of their number leaves out.
LEAST_RATE = 1e-120


def failure_rate(
    f: Callable[[Any], Any],
    chances: Any,
    n: int,
    *,
    at_least: int = 0,
    rng: Rng = None,
    executor: Executor | None = None,
    batch_size: int | None = None,
    progress: bool = True,
) -> Estimate:
    """The chance that a system fails, or its mean loss, when its components are rarely faulty.

    The components must be faulty independently. The chance of each *number* of faults is then
    known exactly, so the draws can all go to numbers that might fail, however rare those are.

    Args:
        f: Gets a ``scipy.sparse.csr_array`` of booleans, with a row for each set of faults and a
            column for each component. It returns whether each row fails, or its loss: a number, an
            array, or a dict of named ones. It is called once for each distinct set, and must not
            depend on the setting.
        chances: Each component's chance of being faulty. For a curve, a row for each setting.
        n: The most sets to try, over all the settings.
        at_least: Your claim that f is 0 on every set of fewer faults. The larger it is, the smaller
            the error. 3% of the draws test it.
        rng: A seed or a ``numpy.random.Generator``.
        executor: A ``concurrent.futures.Executor`` or a Dask client, to run batches of f on.
        batch_size: How many rows f gets at once. By default about a second's work.
        progress: Whether a slow f gets a progress bar.

    Returns:
        An unbiased `Estimate` shaped like one value of f, with a first axis over the settings if
        there are rows of them. Its interval is made for few failures, or none.

    Warns:
        ReliabilityWarning: If a set of fewer than ``at_least`` faults fails, or if none does.

    Examples:
        Data is kept on 30 disks in threes, and lost if all the disks of a three fail.

        >>> import numpy as np
        >>> import sumwise as sw
        >>> threes = np.eye(10, dtype=int).repeat(3, axis=0)  # a row for each disk
        >>> def is_lost(faults):
        ...     return (faults @ threes == 3).any(axis=1)
        >>> r = sw.sums.failure_rate(is_lost, np.full(30, 1e-4), 10_000, at_least=3, rng=0)
        >>> f"{r.value:.2e}"
        '1.00e-11'

    References:
        Fay and Feuer (1997), Confidence intervals for directly standardized rates: a method based
        on the gamma distribution. Statistics in Medicine 16, 791–801.
    """
    if not callable(f):
        raise TypeError(f"f is a {type(f).__name__}: give a function of a batch of sets of faults")
    given, rng = as_chances(chances), as_generator(rng)
    rows = np.atleast_2d(given)
    n = as_whole_number("n", n, MIN_DRAWS, MAX_WEIGHTS // len(rows))
    at_least = as_whole_number("at_least", at_least)
    if at_least > rows.shape[1]:
        raise ValueError(
            f"at_least is {at_least}, but chances has {rows.shape[1]} components: give the fewest "
            "faults that can make the system fail"
        )
    components = Components(rows)
    _check_range(components, at_least)
    allocation = allocate(components, n, at_least)
    drawn = draw(components, allocation, rng)

    options = EvaluationOptions(executor=executor, batch_size=batch_size, progress=progress)
    values = _evaluated(f, drawn.faults, options)
    has_failed, n_draws = np.asarray(values.parts.any(axis=1)), len(drawn.counts)
    found = findings.false_claim(drawn.faults[has_failed & (drawn.counts < at_least)], at_least)
    if allocation.n_spare and not found:
        failed = np.flatnonzero(has_failed)
        smaller = with_one_removed(components, drawn, failed, at_least, allocation.n_spare)
        if smaller.shape[0]:
            still_fails = _evaluated(f, smaller, options).parts.any(axis=1)
            found = findings.false_claim(smaller[still_fails], at_least)
            n_draws += smaller.shape[0]

    measured, constant = measure(drawn, values, at_least)
    diagnostics = findings.diagnose(components, drawn, has_failed)
    found += findings.scarcity(measured, constant, diagnostics, at_least)
    found += findings.no_gain(components.count_chances, diagnostics, at_least)
    names = _curve_names(values.layout, len(rows)) if given.ndim == 2 else values.layout
    return finish(
        Estimate,
        names,
        measured,
        found,
        n_draws=n_draws,
        diagnostics=diagnostics,
        constant=constant,
    )


def _check_range(components: Components, at_least: int) -> None:
    is_possible = np.count_nonzero(components.chances, axis=1) >= at_least
    too_rare = is_possible & (components.count_chances[:, at_least:].sum(axis=1) < LEAST_RATE)
    if too_rare.any():
        name = f"chances[{np.argmax(too_rare)}]" if len(too_rare) > 1 else "chances"
        raise ValueError(
            f"under {name}, {at_least} or more faults have a chance below {LEAST_RATE:g}, which is "
            "the limit: take that as a bound on the rate, or check at_least"
        )


@dataclass(frozen=True)
class _Checked:
    """f, with an error that shows the faults on which it is not finite."""

    f: Callable[[Any], Any]

    def __call__(self, faults: Faults) -> Any:
        n_sets, found = faults.shape[0], self.f(faults)
        found = [found] if n_sets == 1 and np.isscalar(found) else found
        parts, layout = read_values("f(faults)", found, n_sets)
        if not (good := np.isfinite(parts).all(axis=1)).all():
            row = int(np.argmin(good))
            raise ValueError(
                f"f is {layout.assemble(parts[row])} when {findings.shown(faults[[row]].indices)} "
                "are faulty: it must be finite; if that is a failure, give it its loss"
            )
        return found


def _evaluated(
    f: Callable[[Any], Any], faults: Faults, options: EvaluationOptions
) -> SampledValues:
    n_sets = faults.shape[0]
    store, needed = ValueStore(n_sets), np.ones(n_sets, bool)
    try:
        return values_of(_Checked(f), hashes_of(faults), faults.__getitem__, store, needed, options)
    except BaseException as error:
        # There is no sample here that could keep the values.
        notes = getattr(error, "__notes__", [])
        notes[:] = [note for note in notes if "resume=True" not in note]
        raise


def _curve_names(one: Layout, n_settings: int) -> Names:
    names = [component_name(one, k, "") for k in range(one.width // (1 + one.is_complex))]
    labels = tuple(f"{name} at setting {k}" for k in range(n_settings) for name in names)
    return along(one, Layout((n_settings, *one.shape), one.is_complex, one.labels and labels))
