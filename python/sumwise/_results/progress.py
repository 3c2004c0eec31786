"""Showing how far long work has come."""

import math
import time
from typing import Any, Self

SECONDS_BEFORE_BAR = 2.0


class ProgressBar:
    """A progress bar on standard error that appears only once the work has proved long."""

    def __init__(
        self,
        total: int,
        done: int = 0,
        wanted: bool = True,
        *,
        name: str = "f",
        unit: str = "point",
    ) -> None:
        self._total, self._done, self._name, self._unit = total, done, name, unit
        self._due = time.monotonic() + SECONDS_BEFORE_BAR if wanted else math.inf
        self._bar: Any = None

    def advance(self, units: int) -> None:
        """Count this much more as done."""
        self._done += units
        if self._bar is not None:
            self._bar.update(units)
        elif self._done < self._total and time.monotonic() >= self._due:
            from tqdm import tqdm

            self._bar = tqdm(
                total=self._total, initial=self._done, desc=self._name, unit=self._unit
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
