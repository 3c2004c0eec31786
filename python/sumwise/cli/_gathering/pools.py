"""Where the rows go: the library's own collector for each kind of draws."""

from typing import Any

import numpy as np

from sumwise._averages.accumulator import Accumulator
from sumwise._averages.chains.trace import Trace
from sumwise._averages.independent.result import StateEstimate
from sumwise._averages.tempering.draws import TemperedDraws
from sumwise._inputs.batch import CoreDraws, CoreValues
from sumwise.cli._gathering.options import DrawKind, GatherOptions
from sumwise.cli._readers.batch import RowBatch

# The settings that saved accumulators must share, with the flag that sets each.
_SETTINGS = {"max_states": "--max-states", "tolerance": "--tolerance", "noisy": "--noisy"}


def _given(options: GatherOptions, *names: str) -> dict[str, Any]:
    """The library's arguments for the options that were given, so that its defaults hold."""
    return {name: value for name in names if (value := getattr(options, name)) is not None}


class IndependentPool:
    """Independent draws, in one accumulator."""

    def __init__(self, options: GatherOptions) -> None:
        self.options = options
        self.total = Accumulator(**_given(options, *_SETTINGS, "threads"))

    @property
    def n_draws(self) -> int:
        """The number of draws so far."""
        return self.total.n_draws

    @property
    def n_chains(self) -> int:
        """The number of chains so far."""
        return 0

    def begin_file(self, number: int) -> None:
        """Marks the start of the file with this number."""

    def add(self, draws: CoreDraws, f: CoreValues | None, batch: RowBatch) -> None:
        """Adds a batch, or raises and changes nothing."""
        self._check_proposal(draws.log_q is not None)
        self.total._core.update(draws, f)

    def add_saved(self, saved: Accumulator) -> None:
        """Adds a saved accumulator. If it comes first, the pool takes on its settings."""
        ours, theirs = self.total._core.settings(), saved._core.settings()
        for name, flag in _SETTINGS.items():
            own, other = getattr(ours, name), getattr(theirs, name)
            is_given = getattr(self.options, name) is not None
            if own != other and is_given:
                raise ValueError(f"it was saved {_setting(flag, other)}: leave {flag} out")
            if own != other and self.n_draws:
                raise ValueError(
                    f"it was saved {_setting(flag, other)}, but the other draws were gathered "
                    f"{_setting(flag, own)}: save them all alike"
                )
        self._check_proposal(saved._core.has_proposal())
        if self.n_draws:
            self.total.merge(saved)
        else:
            self.total = saved

    def estimate(self, **how: Any) -> StateEstimate:
        """The result, given the arguments of `Accumulator.estimate`."""
        return self.total.estimate(**how)

    def _check_proposal(self, has_proposal: bool) -> None:
        if self.n_draws and self.total._core.has_proposal() != has_proposal:
            raise _other_proposal(has_proposal)


def _setting(flag: str, value: object) -> str:
    if value is None or value is False:
        return f"without {flag}"
    return f"with {flag}" if value is True else f"with {flag} {value}"


def _other_proposal(has_proposal: bool) -> ValueError:
    here, there = ("with", "without") if has_proposal else ("without", "with")
    return ValueError(
        f"its draws come {here} --log-q, but the others came {there}: draws from different "
        "distributions cannot be pooled, so give them in separate runs"
    )


class ChainPool(IndependentPool):
    """Markov chains: one accumulator, and the order in which each chain visited its states."""

    def __init__(self, options: GatherOptions) -> None:
        super().__init__(options)
        self.trace = Trace(self.total)

    @property
    def n_chains(self) -> int:
        return self.trace.n_chains

    def begin_file(self, number: int) -> None:
        if self.options.chain_per_file:
            self.trace.forget_labels()

    def add(self, draws: CoreDraws, f: CoreValues | None, batch: RowBatch) -> None:
        self._check_proposal(draws.log_q is not None)
        self.trace.add(draws, f, batch.chains)

    def add_saved(self, saved: Accumulator) -> None:
        settings = saved._core.settings()
        if not self.options.chain_per_file:
            raise ValueError("it has no column of chains: if it is one, pass --chain-per-file")
        if settings.max_states or settings.compress or settings.noisy:
            raise ValueError(
                "it is capped, compressed or noisy, but a chain needs every state and its one f: "
                "save it again without --max-states and --noisy"
            )
        super().add_saved(saved)
        if self.total is saved:
            self.trace = Trace(self.total)
        self.trace.add_saved(saved)

    def estimate(self, **how: Any) -> StateEstimate:
        return self.trace.estimate(**how)


class TemperedPool:
    """Runs at several temperatures."""

    def __init__(self, options: GatherOptions) -> None:
        self.options, self._run = options, 0
        self._draws = TemperedDraws(**_given(options, "energy_step", "tolerance", "threads"))

    @property
    def n_draws(self) -> int:
        """The number of draws so far."""
        return self._draws.n_draws

    @property
    def n_chains(self) -> int:
        """The number of runs so far."""
        return self._draws.n_runs

    def begin_file(self, number: int) -> None:
        """Marks the start of the file with this number."""
        # With a file for each temperature, a run is one file at each.
        by_file = self.options.ladder.by_file
        if self.options.chain_per_file:
            self._run = by_file[:number].count(by_file[number]) if by_file else number + 1

    def add(self, draws: CoreDraws, f: CoreValues | None, batch: RowBatch) -> None:
        """Adds a batch whose masses are energies."""
        runs = np.zeros(len(batch), np.uint64) if batch.chains is None else batch.chains
        # Labels are hashes, so those of different files stay apart.
        places = batch.reals["--betas"], runs + np.uint64(self._run)
        if batch.header.roles.state:
            self._draws.add(draws, f, *places)
        else:
            self._draws.add_without_states(draws.masses, f, *places)

    def add_saved(self, saved: Accumulator) -> None:
        """Refuses a saved accumulator."""
        raise ValueError(
            "a saved accumulator keeps neither the temperatures nor the order of its draws: give "
            "the files of draws themselves"
        )

    def estimate(self, **how: Any) -> StateEstimate:
        """The result, given ``at``."""
        return self._draws.estimate(**how)


POOLS: dict[DrawKind, type[IndependentPool | TemperedPool]] = {
    "independent": IndependentPool,
    "chains": ChainPool,
    "tempered": TemperedPool,
}
