"""A change of variables that opens a box onto all of space."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sumwise._inputs.numbers import Floats, as_reals, require


@dataclass(frozen=True)
class Box:
    """A support. It opens by y = log(x − low) − log(high − x), less any infinite term."""

    low: Floats
    high: Floats

    def require_inside(self, name: str, x: Floats) -> None:
        """Refuse points on or past a bound."""
        cure = (
            "it must lie strictly inside bounds. They must be the true ends of the support, so do "
            "not widen them for a draw that was rounded onto one: move that draw just inside"
        )
        require(name, x, (x > self.low) & (x < self.high), cure)

    def open(self, x: Floats) -> Floats:
        """The unbounded coordinates y."""
        below, above = self._gaps(x)
        return np.where(np.isinf(self.low) & np.isinf(self.high), x, np.log(below) - np.log(above))

    def close(self, y: Floats) -> Floats:
        """The inverse of `open`, kept strictly inside despite rounding."""
        has_low, has_high = np.isfinite(self.low), np.isfinite(self.high)
        with np.errstate(over="ignore", invalid="ignore"):
            between = self.low + (self.high - self.low) / (1 + np.exp(-y))
            cases = [between, self.low + np.exp(y), self.high - np.exp(-y)]
        x: Floats = np.select([has_low & has_high, has_low, has_high], cases, y)
        return x.clip(np.nextafter(self.low, np.inf), np.nextafter(self.high, -np.inf))

    def open_log_p(self, x: Floats, log_p: Floats) -> Floats:
        """The log density of y, up to a constant."""
        below, above = self._gaps(x)
        opened: Floats = log_p + (np.log(below) + np.log(above)).sum(axis=-1)
        return opened

    def open_score(self, x: Floats, score: Floats) -> Floats:
        """The gradient of `open_log_p` with respect to y."""
        below, above = self._gaps(x)
        has_low, has_high = np.isfinite(self.low), np.isfinite(self.high)
        width = np.where(has_low & has_high, self.high - self.low, 1.0)
        opened: Floats = (score * below * above + has_low * above - has_high * below) / width
        return opened

    def _gaps(self, x: Floats) -> tuple[Floats, Floats]:
        below = np.where(np.isfinite(self.low), x - self.low, 1.0)
        return below, np.where(np.isfinite(self.high), self.high - x, 1.0)


def as_box(bounds: Any, dimension: int) -> Box:
    """The user's ``(low, high)``, each one number or one for each coordinate."""
    form = f"give (low, high), each one number or {dimension}, with ±inf where there is no bound"
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise TypeError(f"bounds is not a pair: {form}") from None
    ends = []
    for side, end in enumerate([low, high]):
        array = as_reals(f"bounds[{side}]", (-np.inf, np.inf)[side] if end is None else end)
        if array.shape not in ((), (dimension,)):
            raise ValueError(f"bounds[{side}] has shape {array.shape}: {form}")
        ends.append(np.full(dimension, array))
    require("bounds[0]", ends[0], ends[0] < ends[1], f"it must be below bounds[1]; {form}")
    return Box(*ends)
