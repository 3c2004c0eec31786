"""What kind of draws a run has, and how it keeps them."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

DrawKind: TypeAlias = Literal["independent", "chains", "tempered"]


@dataclass(frozen=True)
class GatherOptions:
    """The options that act between reading and estimating. ``None`` means that one was not given.

    Attributes:
        chain_per_file: Whether a label means a new chain in each file.
        skip: The warm-up: a number of draws if it is an int, and otherwise a share of them.
    """

    kind: DrawKind = "independent"
    chain_per_file: bool = False
    beta: float | None = None
    skip: int | float = 0
    noisy: bool | None = None
    log_p_step: float | None = None
    energy_step: float | None = None
    max_states: int | None = None
    tolerance: float | None = None
    threads: int | None = None
