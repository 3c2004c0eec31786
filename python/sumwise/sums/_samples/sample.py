"""A drawn sample, and what can be done with it."""

import hashlib
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, TypedDict, Unpack

import numpy as np
from numpy.typing import NDArray

from sumwise import _core
from sumwise._inputs.numbers import (
    Floats,
    Integers,
    Rng,
    as_reals,
    as_seed,
    one_mass_argument,
    require,
    require_non_negative,
)
from sumwise._inputs.values import Layout, as_values
from sumwise._pickles import Versioned
from sumwise._results.estimate import Estimate
from sumwise.sums._designs import distributions
from sumwise.sums._estimation import estimating
from sumwise.sums._estimation.estimating import SampledValues
from sumwise.sums._evaluation import tables
from sumwise.sums._evaluation.calling import NAN_CURE, Evaluation, checked_options, missing_as_nan
from sumwise.sums._evaluation.kept import ValueStore
from sumwise.sums._selected.scaled import Scaled
from sumwise.sums._selected.selection import Points, Selection, public
from sumwise.sums._selected.structure import one_stage

# Gives ν at any points of the population.
Frequency: TypeAlias = Callable[[Points], Scaled]


class EvaluationOptions(TypedDict, total=False):
    """The keywords that say how to get the values of f. `Sample.total` describes them."""

    nan_policy: Literal["raise", "omit"]
    executor: Executor | None
    batch_size: int | None
    progress: bool
    resume: bool | None


class Sample(Versioned):
    """Selected points with their weights. Designs draw these; the constructor is private.

    ``len(sample)`` is the number of selections. A point selected twice has two rows.
    """

    __module__ = "sumwise.sums"

    def __init__(
        self,
        selection: Selection,
        size: int | None,
        frequency: Frequency | None,
        *,
        origins: tuple[bytes, ...] = (),
        rows: Any = None,
        memory: ValueStore | None = None,
        reweighted: bool = False,
        salt: bytes = b"",
    ) -> None:
        self._selection = selection
        self._size = size
        self._frequency = frequency
        # The first random bytes of each draw behind the sample. A repeat betrays a shared seed.
        self._origins = origins
        self._rows = rows
        self._memory = memory or ValueStore(len(selection.points))
        self._reweighted = reweighted
        self._salt = salt

    @property
    def points(self) -> Any:
        """The selected points: a vector, or a matrix with a column for each stage or coordinate.

        For a sample from a stream, the selected rows.
        """
        return self.indices if self._rows is None else self._rows

    @property
    def indices(self) -> NDArray[Any]:
        """For a sample from a stream, the rows' positions in it. Otherwise the same as `points`."""
        return _read_only(public(self._selection.points))

    @property
    def weights(self) -> Floats:
        """1/ν for each point: how much of the population it stands for."""
        return _read_only(np.ascontiguousarray(self._selection.weights.floats()))

    @property
    def log_weights(self) -> Floats:
        """The logarithms of the weights, which stay in range when the weights do not."""
        return self._selection.weights.logarithm()

    @property
    def effective_size(self) -> float:
        """(Σw)²/Σw²: the number of equal weights that would be as even as these."""
        return float(estimating.effective_sizes(self._selection.weights.relative()[:, None])[0])

    def __len__(self) -> int:
        return len(self._selection.points)

    def total(self, f: Any = None, **options: Unpack[EvaluationOptions]) -> Estimate:
        """The sum or integral of f over the whole population, estimated by Σ f/ν.

        Args:
            f: The values at `points`, or a function from a batch of points to their values. A
                value is real or complex, of any shape; a dict or dataframe names the components.
                A function is called once for each distinct point, so it must not be random.
                Without f, the result is the population's size, or a target's total mass.
            nan_policy: ``"raise"`` (the default), or ``"omit"`` to leave out each point where any
                component is missing, as R's ``na.rm`` does.
            executor: Runs the batches: any ``concurrent.futures.Executor``, or a Dask client.
            batch_size: The number of points in a call. By default batches grow to about a
                second's work, or with an executor the points make 256 batches.
            progress: Whether work that passes two seconds shows a bar; true by default.
            resume: The sample keeps the values of its last 8 functions. By default a call goes on
                from where one with the same function failed or was interrupted. ``True`` also
                reuses those of a finished call, which after pickling go by the function's name,
                and gives a new function those of the last that failed. ``False`` evaluates afresh.
        """
        values = self._values(f, **options)
        return estimating.total(self._selection, values, self._dependence(), self._has_ratios())

    def mean(self, f: Any, **options: Unpack[EvaluationOptions]) -> Estimate:
        """The mean of f over the population: ``total(f) / total()``.

        After `reweight`, this is the self-normalised expectation. The arguments are `total`'s.
        """
        values = self._values(f, **options)
        return estimating.mean(self._selection, values, self._dependence(), self._has_ratios())

    def evaluate(self, f: Any, **options: Unpack[EvaluationOptions]) -> Any:
        """The values of f at `points`: an array, or a dict of columns if f names them.

        The arguments are `total`'s. With ``nan_policy="omit"``, missing values are NaN.
        """
        parts, layout, _ = self._parts(f, **options)
        values = layout.assemble(parts.copy())
        if layout.labels and len(layout.shape) == 1:
            return dict(zip(layout.labels, values.T, strict=True))
        return values

    def reweight(self, log_p: Any = None, *, p: Any = None) -> "Sample":
        """The same points, weighted for expectations under a target distribution.

        On the result, ``total(f)`` is the plain likelihood-ratio estimate, which is unbiased and
        needs a normalised target. ``mean(f)`` is the self-normalised one, which does not.
        ``total()`` estimates the target's normalising constant. Reweighting the result again
        multiplies the two targets, as for a prior and a likelihood.

        Args:
            log_p: The target: a SciPy distribution, a function that gives the log density or log
                mass of all the points at once, or its values at `points`.
            p: The same without the logarithm. Give only one of the two.
        """
        name, target = one_mass_argument(log_p, p)
        if distributions.is_distribution(target):
            name, target = "log_p", self._log_density(name, target)
        found = self._for_each_row(name, target)
        if name == "p":
            require_non_negative(name, found)
            with np.errstate(divide="ignore"):
                found = np.log(found)
        require(
            name, found, found < np.inf, "it must be finite, or -inf where the target has no mass"
        )
        return Sample(
            replace(self._selection, weights=self._selection.weights * Scaled.exp(found)),
            self._size,
            None,
            origins=self._origins,
            rows=self._rows,
            memory=self._memory,
            reweighted=True,
            salt=self._salt,
        )

    def thin(self, keep: Any, rng: Rng = None) -> "Sample":
        """A smaller Bernoulli or Poisson sample, as if drawn with frequency ``keep * ν``.

        Args:
            keep: The chance of keeping a point, above 0 and at most 1: a number, one for each
                point, or a function that gives those for all the points at once.
            rng: A seed or a NumPy ``Generator``.
        """
        selection = self._selection
        if not selection.structure.is_independent():
            raise TypeError(
                "only a Bernoulli or Poisson sample with one stage can be thinned: "
                "draw a smaller sample from this design"
            )
        uniform = not callable(keep) and as_reals("keep", keep).ndim == 0
        chances = as_reals("keep", keep) if uniform else self._for_each_row("keep", keep)
        require("keep", chances, (chances > 0) & (chances <= 1), "it must be above 0 and at most 1")
        # The salt keeps this independent of the draw and of earlier thinning under the same seed.
        seed = hashlib.sha256(b"".join((as_seed(rng), self._salt, *self._origins))).digest()
        rows = _core.select_independently(
            len(self), float(chances) if uniform else chances, False, seed
        )
        kept = np.broadcast_to(chances, len(self))[rows]
        thinned = Selection(
            selection.points[rows],
            selection.weights[rows] * Scaled(kept).inverse(),
            one_stage(selection.structure.reach[rows] * kept, fixed_size=False),
        )
        return Sample(
            thinned,
            self._size,
            _Thinned(self._frequency, float(chances)) if uniform and self._frequency else None,
            origins=self._origins,
            rows=None if self._rows is None else tables.take(self._rows, rows),
            memory=self._memory.take(rows),
            reweighted=self._reweighted,
            salt=seed,
        )

    def __repr__(self) -> str:
        return f"Sample of {len(self):,} points, effective size {self.effective_size:,.1f}"

    def _has_ratios(self) -> bool:
        return self._reweighted or self._selection.weights.log is not None

    def _dependence(self) -> list[str]:
        if len(set(self._origins)) == len(self._origins):
            return []
        return [
            "two of the combined samples were drawn with the same seed, so they are not "
            "independent; give each its own seed, or draw all from one Generator"
        ]

    def _log_density(self, name: str, distribution: Any) -> Floats:
        factors = distributions.factors(name, distribution)
        widths = [distributions.width(name, factor) for factor in factors]
        points = self._selection.points if self._rows is None else as_reals("points", self._rows)
        points = points[:, None] if points.ndim == 1 else points
        if sum(widths) != points.shape[1]:
            raise ValueError(
                f"{name} is a distribution in {sum(widths)} dimensions, but the points have "
                f"{points.shape[1]}: pass a function of the points"
            )
        return distributions.log_density(factors, widths, points.astype(np.float64))

    def _for_each_row(self, name: str, source: Any) -> Floats:
        found = as_reals(name, source(self.points) if callable(source) else source)
        if found.shape != (len(self),) and not (callable(source) and found.size == len(self) == 1):
            raise ValueError(
                f"{name} has shape {found.shape}: give one number for each of {len(self)} points"
            )
        return found.reshape(-1)

    def _batch_at(self, rows: Integers) -> Any:
        if self._rows is None:
            return public(self._selection.points[rows])
        return tables.take(self._rows, rows)

    def _values(self, f: Any, **options: Unpack[EvaluationOptions]) -> SampledValues:
        """f ready for summing, with any incomplete rows set aside."""
        parts, layout, notes = self._parts(np.ones(len(self)) if f is None else f, **options)
        if options.get("nan_policy") != "omit" or not np.isnan(parts).any():
            return SampledValues(parts, layout, None, notes)
        present = np.asarray(~np.isnan(parts).any(axis=1))
        note = (
            f"{len(self) - present.sum():,} of {len(self):,} points lack a value and are left out."
        )
        return SampledValues(
            np.where(present[:, None], parts, 0.0), layout, present, (*notes, note)
        )

    def _parts(
        self,
        f: Any,
        nan_policy: str = "raise",
        executor: Any = None,
        batch_size: int | None = None,
        progress: bool = True,
        resume: bool | None = None,
        **unknown: Any,
    ) -> tuple[Floats, Layout, tuple[str, ...]]:
        """The checked real parts of f at each row, their layout, and any notes."""
        if unknown:
            known = ", ".join(EvaluationOptions.__annotations__)
            raise TypeError(f"there is no keyword {next(iter(unknown))!r}: use {known}")
        if nan_policy not in ("raise", "omit"):
            raise ValueError(f"nan_policy is {nan_policy!r}: it must be 'raise' or 'omit'")
        omit = nan_policy == "omit"
        executor, batch_size = checked_options(executor, batch_size, resume)
        if not callable(f):
            parts, layout = as_values("f", missing_as_nan(f) if omit else f, (len(self),))
            values = layout.assemble(parts)
            require("f", values, ~np.isinf(values) if omit else np.isfinite(values), NAN_CURE)
            return parts, layout, ()
        record = self._memory.record_for(f, resume)
        work = Evaluation(f, record, self._selection.points, self._batch_at, omit, progress)
        reused = work.run(executor, batch_size)
        note = (
            f"f's values at {reused:,} points are from an earlier call; resume=False renews them."
        )
        return *record.parts(), (note,) if reused else ()


@dataclass(frozen=True)
class _Thinned:
    before: Frequency
    keep: float

    def __call__(self, points: Points) -> Scaled:
        return self.before(points) * Scaled(np.full(len(points), self.keep))


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view
