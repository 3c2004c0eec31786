"""Draws at several temperatures, gathered in batches. The command and Python both come here."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._averages.accumulator import Accumulator
from sumwise._averages.tempering.result import TemperedEstimate, from_report
from sumwise._inputs.batch import CoreDraws, CoreQuantity, as_draws
from sumwise._inputs.faults import Fault, fault_of, moved
from sumwise._inputs.numbers import Floats, as_real, contiguous
from sumwise._inputs.tempering import as_betas

# An accumulator takes only finite energies. The core knows that this one is beyond any other.
_INFINITE = 1e300


class TemperedDraws:
    """Gathers draws whose runs and temperatures may be interleaved, and unequal in length.

    The arguments are those of `estimate_tempered`. Memory is that of an `Accumulator` of the same
    draws, and 24 bytes a draw.
    """

    def __init__(
        self,
        *,
        energy_step: float | None = None,
        tolerance: float = 1e-4,
        threads: int | None = None,
    ) -> None:
        self._step = None if energy_step is None else as_real("energy_step", energy_step)
        if self._step is not None and self._step < 0:
            raise ValueError(f"energy_step is {energy_step}: give 0 or more, or None to find it")
        self._pooled = Accumulator(tolerance=tolerance, threads=threads)._core
        self._runs, self._has_states = _core.TemperedRuns(), True

    @property
    def n_draws(self) -> int:
        """The number of draws so far."""
        return self._pooled.n_draws

    @property
    def n_runs(self) -> int:
        """The number of runs so far."""
        return self._runs.n_runs

    def add(self, draws: CoreDraws, f: CoreQuantity, beta: Floats, run: NDArray[np.uint64]) -> None:
        """Add a batch, with the energy in the place of log p, and each draw's β and run's label.

        Each run's draws at one temperature must come in the order in which they were made. After
        an error, start again.
        """
        if draws.counts is not None:
            raise ValueError("counts cannot be given with temperatures: give a row for each draw")
        places = contiguous(beta, np.float64), contiguous(run, np.uint64)
        if np.count_nonzero(is_infinite := draws.masses == np.inf):
            energy = np.where(is_infinite & (places[0] == 0), np.float64(_INFINITE), draws.masses)
            draws = draws._replace(masses=energy)
        # β is checked first, so that a mistake in it shows before a costly f is paid for.
        self._runs.add(draws.states, draws.masses, *places)
        try:
            self._pooled.update(draws, f)
        except ValueError as error:
            if (fault := fault_of(error)) and fault.position is not None:
                vars(error)["_fault"].update(_reworded(fault, places[0][fault.position]))
                moved(error, fault.position)
            raise

    def add_without_states(
        self, energy: NDArray[Any], f: CoreQuantity, beta: Floats, run: NDArray[np.uint64]
    ) -> None:
        """As `add`, but each draw counts as a state of its own, which gives MBAR's result."""
        self._has_states = False
        numbers = np.arange(self.n_draws, self.n_draws + len(energy))
        self.add(as_draws(numbers, energy, None, None), f, beta, run)

    def estimate(self, at: Any = None, *, quiet: bool = False) -> TemperedEstimate:
        """The result at one β or several, by default at all in order."""
        return self.reported(at, quiet=quiet)[0]

    def reported(
        self, at: Any, *, wants_weights: bool = False, quiet: bool = False
    ) -> tuple[TemperedEstimate, _core.Report]:
        """The result, and the core's report. The weights are for the first β."""
        betas = None if at is None else as_betas("at", at)
        listed = None if betas is None else betas.reshape(-1).tolist()
        has_states = self._has_states
        report = self._runs.report(self._pooled, listed, self._step, has_states, wants_weights)
        shape = report.at.shape if betas is None else betas.shape
        return from_report(report, self.n_draws, shape, has_states, quiet), report


def _reworded(fault: Fault, beta: float) -> dict[str, str]:
    """An accumulator's fault in the terms of tempering, with a cure that biases nothing."""
    argument = "energy" if fault.argument == "log_p" else fault.argument
    problem = fault.problem.replace("log_p", "energy").replace(repr(_INFINITE), "inf")
    if fault.kind == "not_finite" and argument == "energy":
        problem += ". It may be inf only where beta is 0, for a state that has no mass at any other"
    elif fault.kind == "not_finite" and beta == 0:
        problem += ". If the energy is inf too, any number will do: it counts only at beta = 0"
    return {"argument": argument, "problem": problem}
