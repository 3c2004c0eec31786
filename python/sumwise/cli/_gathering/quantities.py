"""The columns of f in each file, matched with those of the files before it."""

from typing import NamedTuple

import numpy as np

from sumwise._inputs.batch import CoreValues
from sumwise._inputs.numbers import contiguous
from sumwise._inputs.values import Layout
from sumwise.cli._errors import Failure, listed
from sumwise.cli._readers.batch import RowBatch
from sumwise.cli._readers.columns import folded


class Arrangement(NamedTuple):
    """The order in which to take a batch's components of f, and their layout then."""

    order: list[int]
    layout: Layout | None

    def values(self, batch: RowBatch) -> CoreValues | None:
        """The batch's f as the core takes it."""
        if batch.f is None or self.layout is None:
            return None
        f = batch.f if self.order == sorted(self.order) else batch.f[:, self.order]
        f = contiguous(f, np.complex128 if self.layout.is_complex else np.float64)
        return f.view(np.float64).reshape(-1), self.layout.parts()

    def column(self, batch: RowBatch, part: int) -> int:
        """The column that holds one of the real numbers that make up f."""
        is_complex = self.layout is not None and self.layout.is_complex
        return batch.f_columns[self.order[part // (1 + is_complex)]]


def arrange(batch: RowBatch, earlier: Layout | None, is_first: bool) -> Arrangement:
    """Fits the batch's f to the layout of the earlier draws, if there are any."""
    labels = tuple(batch.labels)
    order = list(range(len(labels)))
    is_complex = batch.f is not None and batch.f.dtype.kind == "c"
    if earlier is None and (is_first or not labels):
        shape = () if len(labels) == 1 else (len(labels),)
        return Arrangement(order, Layout(shape, is_complex, labels) if labels else None)
    if earlier and np.prod(earlier.shape) == len(labels) and earlier.is_complex >= is_complex:
        if earlier.labels in (None, labels) or not any(batch.header.names):
            layout = Layout(earlier.shape, earlier.is_complex, earlier.labels or labels)
            return Arrangement(order, layout)
        positions = {folded(label): j for j, label in enumerate(labels)}
        order = [positions.get(folded(label), -1) for label in earlier.labels or ()]
        if sorted(order) == list(range(len(labels))):
            return Arrangement(order, earlier)
    theirs = listed(earlier.labels or [f"of shape {earlier.shape}"]) if earlier else "absent"
    raise Failure(
        f"{batch.header.file}: f is {'complex ' * is_complex}{listed(labels) or 'absent'}, but in "
        f"the other files it is {theirs}: give the same with --f"
    )
