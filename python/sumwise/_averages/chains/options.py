"""How the core is to read some chains."""

from typing import NamedTuple

from sumwise._inputs.numbers import as_real


class Options(NamedTuple):
    """The core's ``ChainOptions``."""

    log_z_q: float | None = None
    like: tuple[int, float, float] | None = None
    is_cut_finely: bool = False
    wants_weights: bool = False


def as_options(log_z_q: object) -> Options:
    """The options for a user's ``log_z_q``."""
    return Options(None if log_z_q is None else as_real("log_z_q", log_z_q))
