"""What ``keep_draws`` keeps of chains."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._averages.accumulator import Accumulator
from sumwise._averages.chains.options import Options
from sumwise._averages.chains.trace import Trace, estimated
from sumwise._inputs.batch import CoreDraws
from sumwise._inputs.chains import Chains
from sumwise._inputs.numbers import Floats
from sumwise._inputs.values import Layout
from sumwise._pickles import Versioned
from sumwise._results.draws import Kept, keep
from sumwise._results.state_estimate import StateEstimate


@dataclass(frozen=True, eq=False)
class Again(Versioned):
    """The same chains, for another f. They are cut as before unless that f is slower."""

    numbers: NDArray[np.integer[Any]]
    lengths: NDArray[np.intp]
    log_p: Floats
    log_q: Floats | None
    log_p_step: float
    log_z_q: float | None
    like: tuple[int, float, float]

    def __call__(self, values: Floats, layout: Layout) -> StateEstimate:
        log_q = None if self.log_q is None else self.log_q[self.numbers]
        draws = CoreDraws(self.numbers, self.log_p[self.numbers], True, None, log_q)

        def f(positions: NDArray[np.intp]) -> Any:
            return values[self.numbers[positions]].reshape(-1), layout.parts()

        trace = Trace(Accumulator(log_p_step=self.log_p_step))
        trace.add_chains(Chains(draws, f, self.lengths))
        return estimated(trace._core, Options(self.log_z_q, self.like), quiet=True)[0]


def with_draws(
    result: StateEstimate,
    report: _core.Report,
    chains: Chains,
    numbers: NDArray[np.uint32],
    tolerance: float,
    options: Options,
) -> StateEstimate:
    """The result, with ``draws``. ``numbers`` are those that the report's weights go by."""
    counts = np.bincount(numbers, minlength=report.weights.size)
    shares = report.weights / np.maximum(counts, 1)
    rows = np.full(counts.size, numbers.size)
    np.minimum.at(rows, numbers, np.arange(numbers.size))
    firsts = np.sort(rows[counts > 0])
    renumbered = np.zeros(counts.size, np.uint32)
    renumbered[numbers[firsts]] = np.arange(firsts.size)
    draws, step, memory = chains.draws, report.precision.log_p_step, report.memory
    with np.errstate(divide="ignore"):
        log_p = draws.masses[firsts] if draws.are_logs else np.log(draws.masses[firsts])
    again = Again(
        renumbered.take(numbers),
        chains.lengths,
        log_p.astype(np.float64),
        None if draws.log_q is None else draws.log_q[firsts],
        step,
        options.log_z_q,
        (memory.n_batches, memory.longest, memory.of_state),
    )
    states = chains.states_at and chains.states_at(firsts)
    weights = shares.take(numbers)
    return keep(
        result,
        Kept(
            chains.leading,
            again.numbers,
            firsts,
            states,
            again.log_p,
            weights,
            again,
            tolerance,
            step,
        ),
    )
