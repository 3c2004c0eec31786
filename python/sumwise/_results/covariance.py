"""Covariances between the real parts of an estimate, and how linear maps carry them.

The sampling error is one, and so is each allowance: a variance that widens the intervals but not
the standard error.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sumwise._inputs.numbers import Floats

Parts: TypeAlias = NDArray[np.intp]
# A scipy.sparse.csr_array with a row for each new part and a column for each old one.
Slopes: TypeAlias = Any

# Up to this many parts, a matrix costs less than putting it off would.
_SMALL = 64
MAX_PICKLED_WIDTH = 2048


class Covariance(ABC):
    """A covariance matrix that need never be formed whole. Entries that are unknown are NaN."""

    variance: Floats

    @abstractmethod
    def between(self, parts: Parts) -> Floats:
        """A new matrix for some parts."""

    def combined(self, parts: Parts, slopes: Floats) -> Floats:
        """The matrix for some combinations of some parts, a row of ``slopes`` for each."""
        return sandwich(slopes, self.between(parts))

    def take(self, parts: Parts) -> "Covariance":
        """The covariance of some parts."""
        return _Some(self, parts)

    def scaled(self, scales: Floats, variance: Floats | None = None) -> "Covariance":
        """That of each part times a number, or NaN. ``variance``, if given, is its diagonal."""
        return Lazy(
            self.variance * scales**2 if variance is None else variance,
            lambda parts: self.between(parts) * np.outer(scales[parts], scales[parts]),
            lambda parts, slopes: self.combined(parts, slopes * scales[parts]),
        )

    def through(self, slopes: Slopes) -> "Covariance":
        """The covariance of a linear map of the parts."""
        used = np.unique(slopes.indices)
        if slopes.shape[0] <= _SMALL:
            return Matrix(_combined(self, slopes))
        if used.size <= _SMALL:
            return _Carried(Matrix(self.between(used)), slopes[:, used])
        return _Carried(self, slopes)

    def __reduce__(self) -> tuple[Any, ...]:
        # Only the classes that pickle as themselves must stay as they are.
        if self.variance.size > MAX_PICKLED_WIDTH:
            return Bound, (self.variance,)
        return Matrix, (self.between(np.arange(self.variance.size)), self.variance)


class Bound(Covariance):
    """Variances whose correlations are unknown. As an allowance, it is carried at its widest."""

    def __init__(self, variance: ArrayLike) -> None:
        self.variance = np.maximum(np.asarray(variance, np.float64).ravel(), 0.0)

    def between(self, parts: Parts) -> Floats:
        variance = self.variance[parts]
        matrix = np.where(np.outer(variance != 0, variance != 0), np.nan, 0.0)
        return np.where(parts[:, None] == parts, variance, matrix)

    def combined(self, parts: Parts, slopes: Floats) -> Floats:
        if parts.size <= _SMALL or np.unique(parts).size < parts.size:
            return super().combined(parts, slopes)
        # Only combinations of one and the same uncertain part have a known covariance.
        variance = self.variance[parts]
        involved = ((slopes != 0) & (variance != 0)).astype(np.float64)
        counts, shared = involved.sum(axis=1), involved @ involved.T
        matrix = _of_independent(variance, slopes)
        return np.where(np.outer(counts, counts) > shared, np.nan, matrix)

    def take(self, parts: Parts) -> Covariance:
        return Bound(self.variance[parts])

    def __reduce__(self) -> tuple[Any, ...]:
        return Bound, (self.variance,)


class Matrix(Covariance):
    """A covariance that is kept whole. ``variance``, if given, replaces its diagonal."""

    def __init__(self, matrix: Floats, variance: Floats | None = None) -> None:
        self._matrix = matrix
        self.variance = np.maximum(matrix.diagonal() if variance is None else variance, 0.0)

    def between(self, parts: Parts) -> Floats:
        return _with_diagonal(self._matrix[np.ix_(parts, parts)], self.variance[parts])


class Factors(Covariance):
    """The covariance F·Fᵀ, where F has a row for each part, as a jackknife's deviations do."""

    def __init__(self, factors: Floats, variance: Floats | None = None) -> None:
        self.factors = factors
        self.variance = np.einsum("ij,ij->i", factors, factors) if variance is None else variance

    def between(self, parts: Parts) -> Floats:
        chosen = self.factors[parts]
        return _with_diagonal(chosen @ chosen.T, self.variance[parts])

    def combined(self, parts: Parts, slopes: Floats) -> Floats:
        chosen = self.factors[parts]
        if not np.isfinite(chosen).all():
            return super().combined(parts, slopes)
        carried: Floats = slopes @ chosen
        return carried @ carried.T

    def __reduce__(self) -> tuple[Any, ...]:
        if self.factors.shape[1] <= MAX_PICKLED_WIDTH:
            return Factors, (self.factors, self.variance)
        return super().__reduce__()


class Lazy(Covariance):
    """A covariance that is computed when asked for.

    Args:
        variance: The diagonal.
        between: Does as the method does.
        combined: Likewise, if that can cost less than forming the matrix of its parts.
    """

    def __init__(
        self,
        variance: ArrayLike,
        between: Callable[[Parts], Floats],
        combined: Callable[[Parts, Floats], Floats] | None = None,
    ) -> None:
        self.variance = Bound(variance).variance
        self._between, self._combined = between, combined

    def between(self, parts: Parts) -> Floats:
        matrix = np.array(self._between(parts)) if parts.size > 1 else np.empty((parts.size,) * 2)
        return _with_diagonal(matrix, self.variance[parts])

    def combined(self, parts: Parts, slopes: Floats) -> Floats:
        is_known = np.isfinite(self.variance[parts]).all()
        if self._combined and len(slopes) < parts.size and is_known:
            return self._combined(parts, slopes)
        return super().combined(parts, slopes)


class Independent(Covariance):
    """Covariances that follow each other along the parts, with none between them."""

    def __init__(self, blocks: list[Covariance]) -> None:
        self._blocks = blocks
        self._starts = np.cumsum([0, *(block.variance.size for block in blocks)])
        self.variance = np.concatenate([block.variance for block in blocks])

    def _split(self, parts: Parts) -> list[tuple[Covariance, Parts, Parts]]:
        """Each block, with the places of its parts among these, and among its own."""
        owners = np.searchsorted(self._starts, parts, "right") - 1
        order = np.argsort(owners, kind="stable")
        present, firsts = np.unique(owners[order], return_index=True)
        return [
            (self._blocks[k], places, parts[places] - self._starts[k])
            for k, places in zip(present, np.split(order, firsts[1:]), strict=False)
        ]

    def between(self, parts: Parts) -> Floats:
        matrix = np.zeros((parts.size, parts.size))
        for block, places, own in self._split(parts):
            matrix[np.ix_(places, places)] = block.between(own)
        return matrix

    def combined(self, parts: Parts, slopes: Floats) -> Floats:
        each = (block.combined(own, slopes[:, at]) for block, at, own in self._split(parts))
        return sum(each, np.zeros((len(slopes), len(slopes))))

    def __reduce__(self) -> tuple[Any, ...]:
        return Independent, (self._blocks,)


class Diagonal(Bound):
    """The variances of independent parts."""

    def between(self, parts: Parts) -> Floats:
        return np.where(parts[:, None] == parts, self.variance[parts], 0.0)

    def combined(self, parts: Parts, slopes: Floats) -> Floats:
        if np.unique(parts).size < parts.size:
            return Covariance.combined(self, parts, slopes)
        return _of_independent(self.variance[parts], slopes)

    def take(self, parts: Parts) -> Covariance:
        return _Some(self, parts)

    def __reduce__(self) -> tuple[Any, ...]:
        return Diagonal, (self.variance,)


class Largest(Covariance):
    """For any combination of the parts, whichever of some covariances gives it most variance."""

    def __init__(self, *choices: Covariance) -> None:
        self._choices = choices
        self.variance = np.maximum.reduce([choice.variance for choice in choices])

    def between(self, parts: Parts) -> Floats:
        return self._largest([choice.between(parts) for choice in self._choices])

    def combined(self, parts: Parts, slopes: Floats) -> Floats:
        return self._largest([choice.combined(parts, slopes) for choice in self._choices])

    @staticmethod
    def _largest(matrices: list[Floats]) -> Floats:
        # There is no one matrix for several combinations, so only its diagonal is known.
        variance = np.maximum.reduce([matrix.diagonal() for matrix in matrices])
        return Bound(variance).between(np.arange(variance.size))

    def take(self, parts: Parts) -> Covariance:
        return Largest(*(choice.take(parts) for choice in self._choices))

    def through(self, slopes: Slopes) -> Covariance:
        return Largest(*(allowance_through(choice, slopes) for choice in self._choices))

    def __reduce__(self) -> tuple[Any, ...]:
        return Largest, self._choices


class _Some(Covariance):
    def __init__(self, whole: Covariance, parts: Parts) -> None:
        self._whole, self._parts = whole, parts
        self.variance = whole.variance[parts]

    def between(self, parts: Parts) -> Floats:
        return self._whole.between(self._parts[parts])

    def combined(self, parts: Parts, slopes: Floats) -> Floats:
        return self._whole.combined(self._parts[parts], slopes)

    def take(self, parts: Parts) -> Covariance:
        return _Some(self._whole, self._parts[parts])


class _Carried(Covariance):
    """Many new parts, whose matrix would cost the square of their number."""

    def __init__(self, source: Covariance, slopes: Slopes) -> None:
        self._source, self._slopes = source, slopes

    @cached_property
    def variance(self) -> Floats:  # type: ignore[override]
        slopes = self._slopes
        most = np.diff(slopes.indptr).max()
        if most <= 1:
            return np.asarray(slopes.power(2) @ self._source.variance)
        step = max(_SMALL, most)
        blocks = (slopes[start : start + step] for start in range(0, slopes.shape[0], step))
        diagonals = [_combined(self._source, block).diagonal().copy() for block in blocks]
        return np.maximum(np.concatenate(diagonals), 0.0)

    def between(self, parts: Parts) -> Floats:
        return _with_diagonal(_combined(self._source, self._slopes[parts]), self.variance[parts])

    def combined(self, parts: Parts, slopes: Floats) -> Floats:
        from scipy.sparse import csr_array

        return _combined(self._source, csr_array(slopes) @ self._slopes[parts])


def allowance_through(allowance: Covariance, slopes: Slopes) -> Covariance:
    """An allowance after a linear map. Where correlations are unknown, they do their worst."""
    widest = (abs(slopes) @ np.sqrt(np.nan_to_num(allowance.variance))) ** 2
    if type(allowance) is Bound:
        return Bound(widest)
    carried = allowance.through(slopes)
    if np.isfinite(carried.variance).all():
        return carried
    return Bound(np.where(np.isfinite(carried.variance), carried.variance, widest))


def correlated_as(model: Covariance, variance: Floats) -> Covariance:
    """An allowance of these variances, taken to have the correlations of ``model``."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        scales = np.where(variance == 0, 0.0, np.sqrt(variance / model.variance))
    scales[~np.isfinite(scales)] = np.nan
    if isinstance(model, Factors):
        return Factors(np.where(scales[:, None] == 0, 0, model.factors * scales[:, None]), variance)
    return model.scaled(scales, variance)


def sandwich(slopes: Floats, covariance: Floats) -> Floats:
    """J·Σ·Jᵀ, unknown only where an unknown entry of Σ takes part."""
    unknown = ~np.isfinite(covariance)
    with np.errstate(invalid="ignore"):
        product: Floats = slopes @ np.where(unknown, 0.0, covariance) @ slopes.T
    if unknown.any():
        involved = (slopes != 0).astype(np.float64)
        product[involved @ unknown @ involved.T > 0] = np.nan
    return product


def _of_independent(variance: Floats, slopes: Floats) -> Floats:
    unknown = ~np.isfinite(variance)
    matrix: Floats = (slopes * np.where(unknown, 0.0, variance)) @ slopes.T
    involved = (slopes[:, unknown] != 0).astype(np.float64)
    matrix[involved @ involved.T > 0] = np.nan
    return matrix


def _combined(source: Covariance, slopes: Slopes) -> Floats:
    used, columns = np.unique(slopes.indices, return_inverse=True)
    dense = np.zeros((slopes.shape[0], used.size))
    dense[np.arange(len(dense)).repeat(np.diff(slopes.indptr)), columns] = slopes.data
    with np.errstate(invalid="ignore", over="ignore"):
        return source.combined(used.astype(np.intp), dense)


def _with_diagonal(matrix: Floats, variance: Floats) -> Floats:
    np.fill_diagonal(matrix, variance)
    return matrix
