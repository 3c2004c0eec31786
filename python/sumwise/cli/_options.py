"""What kind of draws a run has, and how it keeps them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from sumwise.cli._readers.ladder import Ladder

DrawKind: TypeAlias = Literal["independent", "groups", "chains", "stream", "tempered"]


@dataclass(frozen=True)
class GatherOptions:
    """The options that act between reading and estimating. ``None`` means that one was not given.

    Attributes:
        kind: A ``"stream"`` is chains in bounded memory.
        chain_per_file: Whether a label means a new chain in each file.
        top: How many of the likeliest states will be listed.
        skip: The warm-up: a number of draws if it is an int, and otherwise a share of them.
    """

    kind: DrawKind = "independent"
    chain_per_file: bool = False
    beta: float | None = None
    ladder: Ladder = field(default_factory=Ladder)
    top: int | None = None
    quantiles: Sequence[float] = ()
    skip: int | float = 0
    noisy: bool | None = None
    log_p_step: float | None = None
    energy_step: float | None = None
    max_states: int | None = None
    tolerance: float | None = None
    threads: int | None = None

    @property
    def keeps_draws(self) -> bool:
        """Whether more than means is asked for."""
        return bool(self.top or self.quantiles)
