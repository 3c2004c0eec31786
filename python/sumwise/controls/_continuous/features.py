"""What a family of features is, how families combine, and the user's own."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sumwise._inputs.numbers import Floats, as_numbers, as_reals, first_true, require_finite
from sumwise._inputs.values import as_values
from sumwise._pickles import Versioned
from sumwise.controls._continuous.draws import AtDraws, Draws

MAX_FEATURES = 4000


@runtime_checkable
class Features(Protocol):
    """A family of functions whose mean under p is zero. Any object with this ``fit`` is one.

    Examples:
        >>> import numpy as np
        >>> from sumwise import controls
        >>> x = np.random.default_rng(0).standard_normal(200)
        >>> class Odd:  # under a symmetric p, odd functions have mean zero
        ...     def fit(self, draws, rng):
        ...         return lambda at: at.x ** [1, 3]
        >>> round(controls.estimate(x, 1 + x**3, features=Odd()).value, 6)
        1.0
    """

    def fit(self, draws: Draws, rng: np.random.Generator) -> Callable[[Draws], ArrayLike]:
        """Adapt to ``draws``, and return a function from n other draws to an (n, m) array.

        It is called once for each fold, with draws from the other folds, and must leave
        ``self`` and ``draws`` as they were. Each column must have mean zero under p, whichever
        draws it was fitted to.

        Args:
            draws: The draws to adapt to.
            rng: The source of any randomness.

        Returns:
            A function from `Draws` to an array with a row for each and a column for each feature.

        Examples:
            >>> import numpy as np
            >>> from sumwise import controls
            >>> draws = controls.Draws([-1.0, 0.0, 1.0], score=[1.0, 0.0, -1.0])
            >>> controls.Polynomials(2).fit(draws, np.random.default_rng(0))(draws).shape
            (3, 2)
        """
        ...


@dataclass(frozen=True)
class Basis:
    """Fitted features. The regression admits the columns in order of grade, simplest first."""

    evaluate: Callable[[Draws], Floats]
    grades: NDArray[np.intp]
    families: NDArray[np.str_]

    def __call__(self, draws: Draws) -> Floats:
        return self.evaluate(draws)


def graded(family: object, evaluate: Callable[[Draws], Floats], grades: ArrayLike) -> Basis:
    """One family's basis, with a grade for each column."""
    grades = np.asarray(grades, dtype=np.intp)
    return Basis(evaluate, grades, np.full(len(grades), type(family).__name__))


def fit_together(families: Sequence[Features], draws: Draws, rng: np.random.Generator) -> Basis:
    """The columns of all these families side by side."""
    bases = [_fit(family, draws, rng) for family in families]
    grades = np.concatenate([basis.grades for basis in bases])
    require_few("features", len(grades))
    names = np.concatenate([basis.families for basis in bases])
    return Basis(lambda at: np.hstack([basis(at) for basis in bases]), grades, names)


def require_few(what: str, count: int) -> None:
    """Refuse more columns than the regression can hold."""
    if count > MAX_FEATURES:
        raise ValueError(
            f"{what} would make {count:,} columns, and the limit is {MAX_FEATURES:,}: "
            "lower an order or a count"
        )


def _fit(family: Features, draws: Draws, rng: np.random.Generator) -> Basis:
    fitted = family.fit(draws, rng)
    if isinstance(fitted, Basis):
        return fitted
    name = type(family).__name__
    if not callable(fitted):
        raise TypeError(f"{name}.fit returned {type(fitted).__name__}: return a function of Draws")
    width = _columns(name, fitted(draws[:2]), draws[:2], None).shape[1]
    return graded(family, lambda at: _columns(name, fitted(at), at, width), np.zeros(width))


def _columns(name: str, data: object, draws: Draws, width: int | None) -> Floats:
    values = as_reals(f"the result of {name}", data)
    columns = values[:, None] if values.ndim == 1 else values
    if columns.ndim != 2 or len(columns) != len(draws) or width not in (None, columns.shape[1]):
        raise ValueError(
            f"{name} gave shape {values.shape} for {len(draws)} draws: "
            "give a row for each draw, and the same columns each time"
        )
    if not np.isfinite(columns).all():
        row, column = first_true(~np.isfinite(columns))
        raise ValueError(
            f"column {column} of {name} is {columns[row, column]} at draw {draws.index[row]}: "
            "features must be finite"
        )
    return columns


class KnownMean(Versioned, Features):
    """Functions of your own whose means under p are known.

    Args:
        g: A function of a batch of draws, or its values at all the draws. One value may be
            real or complex, and of any shape.
        mean: The exact mean of ``g``: one number, or an array shaped like one value.

    Examples:
        >>> import numpy as np
        >>> from sumwise import controls
        >>> x = np.random.default_rng(0).standard_normal(200)
        >>> r = controls.estimate(x, 3 * x**2 + 1, features=controls.KnownMean(x**2, mean=1))
        >>> round(r.value, 6)
        4.0
    """

    __module__ = "sumwise.controls"

    def __init__(self, g: AtDraws, mean: ArrayLike = 0.0) -> None:
        self._g = g
        self._mean = as_numbers("mean", mean)
        require_finite("mean", self._mean)

    def fit(self, draws: Draws, rng: np.random.Generator) -> Callable[[Draws], Floats]:
        g = self._g
        if callable(g):
            return lambda at: self._centred("g(x)", at._call(g, at.x), (len(at),))
        stored = self._centred("g", g, draws._leading)
        return lambda at: stored[at.index]

    def _centred(self, name: str, values: Any, leading: tuple[int, ...]) -> Floats:
        parts, layout = as_values(name, values, leading)
        if self._mean.shape not in ((), layout.shape):
            raise ValueError(
                f"mean has shape {self._mean.shape}, but one value of {name} has shape "
                f"{layout.shape}: give one number, or one for each component"
            )
        centred, _ = as_values(name, layout.assemble(parts) - self._mean, leading)
        return centred.reshape(math.prod(leading), -1)
