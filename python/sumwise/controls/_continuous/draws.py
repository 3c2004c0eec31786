"""Draws, with what is known of the density at each."""

import copy
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sumwise._inputs.numbers import Floats, as_reals, require_finite
from sumwise._pickles import Versioned
from sumwise.controls._continuous.bounds import Box, as_box
from sumwise.controls._fitting.columns import Indices

# A function of a batch of points, or its values at the draws.
AtDraws: TypeAlias = Callable[[Floats], Any] | ArrayLike

MAX_DIMENSION = 2000


class Draws(Versioned):
    """Checked draws, one a row, as `Features` receive them.

    ``len(draws)`` counts them, and ``draws[rows]`` selects some by a slice or an index array.

    Args:
        x: As in `estimate`.
        score: Likewise.
        log_p: Likewise.
        bounds: Likewise.

    Attributes:
        x: The points, of shape (n, d).
        score: The gradient of log p at each, of shape (n, d), or ``None``.
        log_p: The unnormalised log density at each, of shape (n,), or ``None``.
        index: Each draw's position among all those given, counted chain after chain.

    Examples:
        >>> import numpy as np
        >>> from sumwise import controls
        >>> draws = controls.Draws(np.ones((4, 100, 3)), score=np.negative)
        >>> len(draws), draws[:10].score.shape
        (400, (10, 3))
    """

    __module__ = "sumwise.controls"

    def __init__(
        self,
        x: ArrayLike,
        *,
        score: AtDraws | None = None,
        log_p: AtDraws | None = None,
        bounds: tuple[Any, Any] | None = None,
    ) -> None:
        points = _as_points(x)
        self._is_scalar = points.ndim == 1
        self._leading = points.shape if self._is_scalar else points.shape[:-1]
        self.x: Floats = points.reshape(math.prod(self._leading), -1)
        self.index: Indices = np.arange(len(self.x))
        self._box: Box | None = None
        if bounds is not None:
            self._box = as_box(bounds, self.x.shape[1])
            self._box.require_inside("x", points)
        self._log_p_function = log_p if callable(log_p) else None
        self.score = None if score is None else self._read("score", score, self.x.shape[1:])
        self.log_p = None if log_p is None else self._read("log_p", log_p, ())

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: slice | Indices) -> "Draws":
        some = copy.copy(self)
        some.x, some.index = self.x[rows], self.index[rows]
        some.score = None if self.score is None else self.score[rows]
        some.log_p = None if self.log_p is None else self.log_p[rows]
        return some

    def unbounded(self) -> "Draws":
        """These draws in coordinates with no bounds, and the score and log p of those.

        A coordinate with one bound becomes a logarithm, and one with two a logit.

        Returns:
            New draws, or these if there are no bounds.

        Examples:
            >>> from sumwise import controls
            >>> controls.Draws([1.0, 2.0], bounds=(0, None)).unbounded().x.round(3).tolist()
            [[0.0], [0.693]]
        """
        box = self._box
        if box is None:
            return self
        opened = copy.copy(self)
        opened._box, opened._is_scalar, opened.x = None, False, box.open(self.x)
        if self.score is not None:
            opened.score = box.open_score(self.x, self.score)
        if self.log_p is not None:
            opened.log_p = box.open_log_p(self.x, self.log_p)
        if self._log_p_function is not None:
            opened._log_p_function = lambda y: box.open_log_p(x := box.close(y), self._log_p_at(x))
        return opened

    def _call(self, function: Callable[[Floats], Any], x: Floats) -> Any:
        """The user's function at ``x``. It gets a copy, which it is free to overwrite."""
        return function((x[:, 0] if self._is_scalar else x).copy())

    def _log_p_at(self, x: Floats) -> Floats:
        """log p at new points. It need not be finite there."""
        assert self._log_p_function is not None
        with np.errstate(all="ignore"):
            values = self._call(self._log_p_function, x)
        return _shaped("log_p(x)", values, (len(x),), ()).reshape(-1)

    def _read(self, name: str, source: AtDraws, each: tuple[int, ...]) -> Floats:
        if callable(source):
            name = f"{name}(x)"
            values = _shaped(name, self._call(source, self.x), (len(self),), each)
        else:
            values = _shaped(name, source, self._leading, each)
        require_finite(name, values)
        return values.reshape(len(self), *each)


def _as_points(x: ArrayLike) -> Floats:
    points = as_reals("x", x)
    if not 1 <= points.ndim <= 3 or not points.size:
        raise ValueError(
            f"x has shape {points.shape}: give at least one draw, as (n,), (n, d) or "
            "(chains, draws, d)"
        )
    if points.ndim > 1 and points.shape[-1] > MAX_DIMENSION:
        raise ValueError(
            f"x has shape {points.shape}, but a draw may have at most {MAX_DIMENSION} "
            "coordinates: they go on the last axis, so chains of numbers are x[..., None]"
        )
    require_finite("x", points)
    return points


def _shaped(name: str, data: object, leading: tuple[int, ...], each: tuple[int, ...]) -> Floats:
    values = as_reals(name, data)
    one_each = math.prod(each) == 1 and values.shape in (leading, (*leading, 1))
    if values.shape != leading + each and not one_each:
        what = "gradient" if each else "number"
        raise ValueError(
            f"{name} has shape {values.shape}, not {leading + each}: give one {what} for each draw"
        )
    return values
