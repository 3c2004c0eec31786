"""The arguments that the samplers share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import (
    Floats,
    Rng,
    as_reals,
    as_seed,
    as_whole_number,
    one_mass_argument,
)


@dataclass(frozen=True)
class RunSettings:
    """How the core runs a sampler. Only the seed affects the draws."""

    seed: bytes
    threads: int | None


def as_masses(p: object, log_p: object) -> tuple[Floats, bool]:
    """One mass for each category, and whether they are logarithms. The core checks the values."""
    name, data = one_mass_argument(log_p, p)
    masses = as_reals(name, data)
    if masses.ndim != 1:
        raise ValueError(
            f"{name} has shape {masses.shape}: give a flat array with one entry for each category"
        )
    return masses, name == "log_p"


def as_settings(rng: Rng, threads: int | None) -> RunSettings:
    """The core's seed and thread count. A ``Generator`` advances."""
    if threads is not None:
        threads = as_whole_number("threads", threads, 1)
    return RunSettings(seed=as_seed(rng), threads=threads)


def room_for_draws(shape: tuple[int, ...], dtype: Any, cure: str) -> NDArray[Any]:
    """An empty array whose first axis has the length ``n`` that the user asked for."""
    try:
        return np.empty(shape, dtype)
    except (MemoryError, ValueError):
        raise MemoryError(f"n is {shape[0]}: so many draws do not fit in memory; {cure}") from None
