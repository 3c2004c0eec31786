"""Draws at several temperatures, gathered in batches. The command and Python both come here."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._averages.accumulator import Accumulator
from sumwise._averages.tempering.result import TemperedEstimate, from_report
from sumwise._inputs.batch import CoreDraws, CoreQuantity
from sumwise._inputs.faults import fault_of, moved
from sumwise._inputs.numbers import Floats, as_real, contiguous
from sumwise._inputs.tempering import as_betas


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
        self._runs = _core.TemperedRuns()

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
        # β is checked first, so that a mistake in it shows before a costly f is paid for.
        places = contiguous(beta, np.float64), contiguous(run, np.uint64)
        self._runs.add(draws.states, draws.masses, *places)
        try:
            self._pooled.update(draws, f)
        except ValueError as error:
            if (fault := fault_of(error)) and fault.argument == "log_p":
                problem = fault.problem.replace("log_p", "energy")
                vars(error)["_fault"].update(argument="energy", problem=problem)
                moved(error, fault.position or 0)
            raise

    def estimate(self, at: Any = None) -> TemperedEstimate:
        """The result at one β or several, with its warnings issued. By default at all, in order."""
        betas = None if at is None else as_betas("at", at)
        listed = None if betas is None else betas.reshape(-1).tolist()
        report = self._runs.report(self._pooled, listed, self._step)
        return from_report(report, self.n_draws, report.at.shape if betas is None else betas.shape)
