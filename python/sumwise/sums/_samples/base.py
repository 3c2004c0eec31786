"""What a sample holds, and how it hands that to the estimators."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sumwise import _tails
from sumwise._inputs.numbers import Floats, Integers
from sumwise._inputs.subgroups import as_subgroups
from sumwise._pickles import Versioned
from sumwise._results.estimate import new_origins
from sumwise._results.findings import Finding
from sumwise.sums._estimation.calibration import Calibration, calibrated
from sumwise.sums._estimation.errors import Sampling
from sumwise.sums._estimation.question import Question
from sumwise.sums._evaluation import tables
from sumwise.sums._evaluation.kept import ValueStore
from sumwise.sums._evaluation.values import EvaluationOptions, SampledValues, values_of
from sumwise.sums._samples.reweighting import Frequency
from sumwise.sums._selected.selection import Selection, public


class WeightedPoints(Versioned):
    """The data of a `Sample`."""

    _pickle_version = 2
    _contradictions: tuple[Finding, ...] = ()

    def __init__(
        self,
        selection: Selection,
        size: int | None,
        frequency: Frequency | None,
        *,
        origins: tuple[bytes, ...] = (),
        marks: frozenset[object] = frozenset(),
        rows: Any = None,
        memory: ValueStore | None = None,
        reweighted: bool = False,
    ) -> None:
        self._selection = selection
        self._size = size
        self._frequency = frequency
        # The first random bytes of each draw behind the sample. A repeat betrays a shared seed.
        self._origins = origins
        # What results share with those of any sample made from this one.
        self._marks = marks or frozenset(origins) or new_origins()
        self._rows = rows
        self._memory = memory or ValueStore(len(selection.points))
        self._reweighted = reweighted
        # Keeps thinning independent of the draw, and of earlier thinning under the same seed.
        self._salt = b""
        self._calibration: Calibration | None = None

    @classmethod
    def _upgraded(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        marks = frozenset(state["_origins"]) or new_origins()
        if old := state.get("_calibration"):
            structure = state["_selection"].structure
            state["_calibration"] = calibrated(old.design_weights, old.known, structure)
        return {"_calibration": None, "_marks": marks} | state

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
        return _tails.effective_size(self._selection.weights.relative())

    @property
    def pareto_k(self) -> float:
        """How heavy the weights' tail is. Above 0.5 their variance looks infinite.

        NaN if fewer than five weights stand out above the rest, as when all are equal.
        """
        return _tails.tail_of(np.abs(self._selection.weights.relative())).k

    def __len__(self) -> int:
        return len(self._selection.points)

    def __repr__(self) -> str:
        k = self.pareto_k if self._has_ratios() else np.nan
        tail = "" if np.isnan(k) else f", Pareto k {k:z.2f}"
        return f"Sample of {len(self):,} points, effective size {self.effective_size:,.1f}{tail}"

    def _changed(self, **attributes: Any) -> Self:
        sample = copy.copy(self)
        vars(sample).update(attributes)
        return sample

    def _has_ratios(self) -> bool:
        return self._reweighted or self._selection.weights.log is not None

    def _refuse_calibrated(self, action: str, name: str = "the sample") -> None:
        if self._calibration:
            raise ValueError(
                f"{name} is calibrated, which the new weights would undo: {action} the sample as "
                "it was drawn, and calibrate last"
            )

    def _given(self, source: Any) -> Any:
        """An argument that may be a function of all the points."""
        return source(self.points) if callable(source) else source

    def _batch_at(self, rows: Integers) -> Any:
        if self._rows is None:
            return public(self._selection.points[rows])
        return tables.take(self._rows, rows)

    def _values(
        self, f: Any, options: EvaluationOptions, rows: Integers | None = None, is_log: bool = False
    ) -> SampledValues:
        """f at these rows, or at all."""
        needed = np.full(len(self), rows is None)
        if rows is not None:
            needed[rows] = True
        return values_of(
            f, self._selection.points, self._batch_at, self._memory, needed, options, is_log
        )

    def _question(
        self, f: Any, where: Any, by: Any, options: EvaluationOptions, is_log: bool = False
    ) -> Question:
        subgroups = as_subgroups(len(self), self._given(where), self._given(by))
        values = self._values(
            np.ones(len(self)) if f is None else f, options, subgroups.rows, is_log
        )
        if f is None:  # the size of a subgroup is a count, which may be a small one
            values = replace(values, is_count=True, is_share=np.array([not subgroups.is_whole()]))
        shares_a_seed = len(set(self._origins)) < len(self._origins)
        sampling = Sampling(
            self._selection,
            self._calibration,
            self._has_ratios(),
            shares_a_seed,
            self._marks,
            self._contradictions,
        )
        return Question.of(sampling, values, subgroups)


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view
