"""The result of an average over states."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sumwise._results import export
from sumwise._results.display import counts_of
from sumwise._results.estimate import Estimate, ImprovedEstimate

if TYPE_CHECKING:
    import pandas


class StateEstimate(ImprovedEstimate):
    """An average over discrete states, with log Z.

    Attributes:
        log_z: The `Estimate` of the logarithm of the sum of p over all states.
        missing_mass: The estimated share of Z on states that are not in the table.
        n_states: The number of distinct states among them, or the number kept under a cap.

    Examples:
        >>> import sumwise as sw
        >>> r = sw.estimate(["A", "A", "B"], [0, 0, 1], p=[2, 2, 1])
        >>> round(r.value, 4), round(r.log_z.value, 4), r.n_states
        (0.4314, 1.3951, 2)
    """

    __module__ = "sumwise"

    def __init__(
        self, *args: Any, log_z: Estimate, missing_mass: Any, n_states: Any, **kwargs: Any
    ) -> None:
        super().__init__(*args, **kwargs)
        self.log_z = log_z
        self.missing_mass = missing_mass
        self.n_states = n_states

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas table with a row for each component. It needs pandas.

        Returns:
            That of `Estimate.to_frame`; or if there was no f, that of ``log_z``.

        Examples:
            >>> import sumwise as sw
            >>> list(sw.estimate(["A", "A", "B"], p=[2, 2, 1]).to_frame().index)
            ['log Z']
        """
        if self.value is None:
            return self.log_z.to_frame().rename(index={"f": "log Z"})
        return super().to_frame()

    def _numbers(self) -> dict[str, Any]:
        (log_z,) = export.records(self.log_z._rows())
        beside = {"log_z": log_z, "missing_mass": self.missing_mass, "n_states": self.n_states}
        return super()._numbers() | beside

    def _facts(self) -> list[str]:
        log_z = self.log_z._cells()[0] if np.isfinite(self.log_z.value) else "undetermined"
        missing = "" if np.isnan(self.missing_mass) else f", missing mass {self.missing_mass:.2g}"
        counts = counts_of(self.n_draws, self.n_states)
        return [*super()._facts(), f"log Z {log_z}; {counts}{missing}"]
