"""Independent draws, in one accumulator."""

from typing import Any

from sumwise._averages.accumulator import Accumulator
from sumwise._averages.independent.estimate import estimate
from sumwise._inputs.batch import CoreDraws, CoreValues
from sumwise._results.draws import KeptDraws
from sumwise.cli._options import GatherOptions
from sumwise.cli._pools.pool import Pool
from sumwise.cli._readers.batch import RowBatch

# The settings that saved accumulators must share, with the flag that sets each.
_SETTINGS = {"max_states": "--max-states", "tolerance": "--tolerance", "noisy": "--noisy"}


class IndependentPool(Pool):
    """A call that fails changes nothing."""

    def __init__(self, options: GatherOptions) -> None:
        super().__init__(options)
        self.total = Accumulator(**self.given(*_SETTINGS, "threads"))

    def add(self, draws: CoreDraws | None, f: CoreValues | None, batch: RowBatch) -> None:
        self.check_proposal("--log-q" in batch.reals)
        self.total._core.update(draws, f)

    def add_saved(self, saved: Any) -> None:
        """If it comes first, the pool takes on its settings."""
        if not isinstance(saved, Accumulator):
            raise ValueError("it holds chains: give it as a file, neither piped nor compressed")
        check_settings(self, saved)
        self.check_proposal(saved._core.has_proposal())
        if self.n_draws:
            self.total.merge(saved)
        else:
            self.total = saved

    def kept_draws(self, **how: Any) -> tuple[KeptDraws, Any]:
        """Draws whose states are the hashes, and f laid out as they are."""
        settings = self.total._core.settings()
        if settings.max_states or settings.compress or settings.noisy:
            raise ValueError(
                "--quantile needs every state and its one f: save the draws again without "
                "--max-states and --noisy"
            )
        table = self.total.table()
        masses = {"log_p": table.log_p, "log_q": table.log_q, "log_p_step": settings.log_p_step}
        result = estimate(table.hash, counts=table.count, keep_draws=True, **masses, **how)
        return result.draws, table.f

    def check_proposal(self, has_proposal: bool) -> None:
        """Refuses draws that differ from the earlier ones in having a proposal."""
        if self.n_draws and self.total._core.has_proposal() != has_proposal:
            here, there = ("with", "without") if has_proposal else ("without", "with")
            raise ValueError(
                f"its draws come {here} --log-q, but the others came {there}: draws from different "
                "distributions cannot be pooled, so give them in separate runs"
            )


def check_settings(pool: Pool, saved: Any) -> None:
    """Refuses a saved accumulator that was made otherwise than the options or the pool say."""
    ours, theirs = pool.total._core.settings(), saved._core.settings()
    for name, flag in _SETTINGS.items():
        own, other = getattr(ours, name), getattr(theirs, name)
        if own != other and pool.given(name):
            raise ValueError(f"it was saved {_setting(flag, other)}: leave {flag} out")
        if own != other and pool.n_draws:
            raise ValueError(
                f"it was saved {_setting(flag, other)}, but the other draws were gathered "
                f"{_setting(flag, own)}: save them all alike"
            )


def _setting(flag: str, value: object) -> str:
    if value is None or value is False:
        return f"without {flag}"
    return f"with {flag}" if value is True else f"with {flag} {value}"
