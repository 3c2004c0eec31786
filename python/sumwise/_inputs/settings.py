"""The input layer for an accumulator's settings and its file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sumwise import _core
from sumwise._inputs.numbers import as_real, as_whole_number


def as_settings(
    max_states: object,
    compress: object,
    tolerance: object,
    threads: object,
    noisy: object,
    log_p_step: object,
) -> _core.Settings:
    """The arguments of `Accumulator`. The core checks their ranges, and that they combine."""
    return _core.Settings(
        max_states=optional_count("max_states", max_states),
        compress=as_flag("compress", compress),
        tolerance=as_real("tolerance", tolerance),
        threads=optional_count("threads", threads),
        noisy=as_flag("noisy", noisy),
        log_p_step=None if log_p_step is None else as_real("log_p_step", log_p_step),
    )


def as_flag(name: str, flag: object) -> bool:
    """True or False, and nothing that only converts to them."""
    if not isinstance(flag, bool | np.bool_):
        raise TypeError(f"{name} is {flag!r}: it must be True or False")
    return bool(flag)


def optional_count(name: str, number: object) -> int | None:
    """A positive whole number, or ``None``."""
    return None if number is None else as_whole_number(name, number, low=1)


@contextmanager
def about_file(path: str | os.PathLike[str]) -> Iterator[str]:
    """Names the file in any error."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"path is a {type(path).__name__}: give a file's name, or use pickle")
    name = os.fsdecode(path)
    try:
        yield name
    except OSError as error:
        if error.errno is None:
            raise type(error)(f"{name}: {error}") from None
        error.filename = name
        raise
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
