"""NetCDF's rules for missing and packed numbers, as its user guide gives them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.numbers import first_true
from sumwise.cli._readers.typed.cells import BadCell

# What a variable holds where nothing was written, unless it has a _FillValue.
_DEFAULT_FILL = {
    **{f"u{n}": 256**n - 1 - (n == 8) for n in (1, 2, 4, 8)},
    **{f"i{n}": 1 - 256**n // 2 + (n == 8) for n in (1, 2, 4, 8)},
    **dict.fromkeys(["f4", "f8"], 1.875 * 2.0**122),
}


class Coding:
    """How a variable's numbers are stored.

    Attributes:
        unsure: A stored value that may be filler, or may be true, if one was met.
    """

    def __init__(self, dataset: Any, dtype: np.dtype[Any], is_state: bool) -> None:
        self._attributes, self._stored = dataset.attrs, dtype.newbyteorder("=")
        flag = np.ravel(dataset.attrs.get("_Unsigned", "")).astype(str)
        is_viewed = dtype.kind == "i" and flag.size and flag[0].lower() == "true"
        self._meant = np.dtype(f"u{dtype.itemsize}") if is_viewed else self._stored
        self._missing = [*self._values("_FillValue"), *self._values("missing_value")]
        ends = self._values("valid_range")
        self._least = ends[:1] if len(ends) == 2 else self._values("valid_min")[:1]
        self._most = ends[1:] if len(ends) == 2 else self._values("valid_max")[:1]
        self._scale = np.ravel(dataset.attrs.get("scale_factor", [])).astype(np.float64)[:1]
        self._offset = np.ravel(dataset.attrs.get("add_offset", [])).astype(np.float64)[:1]
        self._ambiguous: list[Any] = []
        self.unsure = None
        default = _DEFAULT_FILL.get(self._stored.str[1:])
        if default is None or "_FillValue" in dataset.attrs or dataset.dtype.names:
            return
        is_filled = dataset.fillvalue == default
        if is_filled or (dtype.itemsize > 1 and "_NCProperties" in dataset.file.attrs):
            filler = np.array([default], self._stored).view(self._meant)
            # A byte needs all its values, and so does a state whose bits are spins.
            if dtype.itemsize > 1 and not is_viewed and not (is_state and dtype.kind == "u"):
                self._missing += [*filler]
            elif not is_state:
                self._ambiguous += [*filler]

    def _values(self, name: str) -> NDArray[Any]:
        """An attribute in the variable's type. One that does not fit that type is ignored."""
        given = np.ravel(self._attributes.get(name, []))
        if given.dtype.kind not in "iuf":
            return np.empty(0)
        with np.errstate(all="ignore"):
            stored = given.astype(self._stored)
        meant = stored.view(self._meant)
        return meant.compress((stored == given) | (meant == given) | (meant.dtype.kind == "f"))

    def decoded(self, stored: NDArray[Any]) -> NDArray[Any]:
        """The numbers that some rows stand for. One that is missing is refused."""
        rows = stored.astype(self._stored, copy=False).view(self._meant)
        tests = [(rows == filler, "filler") for filler in self._missing]
        tests += [(rows < end, "below the valid range") for end in self._least]
        tests += [(rows > end, "above the valid range") for end in self._most]
        for is_missing, reason in tests:
            if is_missing.any():
                where = first_true(is_missing)
                raise BadCell(
                    where[0],
                    f"the value is missing or was never written ({rows[where]} is {reason}): "
                    "fill it or drop that draw",
                )
        self.unsure = next((each for each in self._ambiguous if each in rows), self.unsure)
        rows = rows * self._scale if self._scale.size else rows
        return rows + self._offset if self._offset.size else rows
