"""What ``keep_draws`` keeps of draws at several temperatures."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._averages.tempering.draws import TemperedDraws
from sumwise._averages.tempering.result import TemperedEstimate
from sumwise._inputs.batch import CoreDraws
from sumwise._inputs.numbers import Floats, Integers
from sumwise._inputs.tempering import Tempered, places_of
from sumwise._inputs.values import Layout
from sumwise._pickles import Versioned
from sumwise._results.draws import Kept, keep


@dataclass(frozen=True, eq=False)
class Again(Versioned):
    """The same runs, for another f."""

    numbers: Integers
    energy: Floats
    lengths: NDArray[np.intp]
    betas: Floats
    at: float
    energy_step: float | None
    has_states: bool

    def __call__(self, values: Floats, layout: Layout) -> TemperedEstimate:
        def f(positions: NDArray[np.intp]) -> Any:
            return values[self.numbers[positions]].reshape(-1), layout.parts()

        draws, energy = TemperedDraws(energy_step=self.energy_step), self.energy[self.numbers]
        if self.has_states:
            draws.add(
                CoreDraws(self.numbers, energy, True), f, *places_of(self.lengths, self.betas)
            )
        else:
            draws.add_without_states(energy, f, *places_of(self.lengths, self.betas))
        return draws.estimate(self.at, quiet=True)


def with_draws(
    result: TemperedEstimate,
    weights: _core.Report,
    given: Tempered,
    betas: Floats,
    tolerance: float,
    energy_step: float | None,
) -> TemperedEstimate:
    """The result at one β, with ``draws``."""
    numbers, firsts, beta = weights.numbers, weights.firsts, result.at
    energy, states = given.draws.masses[firsts].astype(np.float64), None
    if given.states_at:
        # Numbering the states in order of their rows lets each chain be read once.
        order = np.argsort(firsts)
        numbers, firsts, energy = np.argsort(order)[numbers], firsts[order], energy[order]
        states = given.states_at(firsts)
    again = Again(
        numbers, energy, given.lengths, betas.copy(), beta, energy_step, bool(given.states_at)
    )
    kept = Kept(
        given.leading,
        numbers,
        firsts,
        states,
        -beta * energy if beta else np.zeros(len(energy)),
        weights.of_states[weights.numbers],
        again,
        tolerance,
        abs(beta) * result.diagnostics.energy_step,
    )
    return keep(result, kept)
