"""The signs that an HDF5 file was given room for more draws than were written."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sumwise.cli._readers.batch import Header
from sumwise.cli._readers.typed.cells import batch_rows

# A last stretch of filler counts if it is this many times as long as any before it.
_LONGER = 4
# In one column alone, where 0 is a likely value, it must also have this many draws.
_LEAST_ALONE = 16


def unwritten(
    header: Header, columns: Mapping[int, tuple[Any, str | None]]
) -> Iterator[tuple[int, str]]:
    """Columns that may hold filler, with what was seen. Each is a dataset, and perhaps a field."""
    roles = header.roles
    drawn = {j: columns[j] for j in [roles.leading, *roles.f, *roles.state]}
    shape = columns[roles.leading][0].shape
    # Filler among the counts is no draws.
    if not shape or 0 in shape or roles.count is not None:
        return
    for j, (dataset, _) in drawn.items():
        if not _is_stored(dataset):
            yield j, "part of the dataset was never written, and its filler is read as draws"
    drawn = {j: each for j, each in drawn.items() if (each[0].shape or ())[: len(shape)] == shape}
    axis = int(np.argmax(shape))
    n_bytes = sum(dataset.nbytes for dataset, _ in drawn.values())
    n_rows = batch_rows(n_bytes // shape[axis], len(drawn))
    ends = {j: _filler_at_ends(*each, len(shape), axis, n_rows) for j, each in drawn.items()}
    together = np.logical_and.reduce([*ends.values()])
    is_filler = _ends_in_filler(together, 1 if together.size >= 200 else 2)
    for j in (j for j in ends if j in roles.numeric):
        if is_filler or (_ends_in_filler(ends[j], _LEAST_ALONE) and _starts_written(ends[j])):
            yield j, "its last rows hold only filler, as if they were never written"


def _is_stored(dataset: Any) -> bool:
    if dataset.chunks is None:
        return not dataset.size or dataset.is_virtual or dataset.id.get_storage_size() > 0
    pieces = (math.ceil(n / each) for n, each in zip(dataset.shape, dataset.chunks, strict=True))
    return bool(dataset.id.get_num_chunks() >= math.prod(pieces))


def _filler_at_ends(
    dataset: Any, field: str | None, n_axes: int, axis: int, n_rows: int
) -> NDArray[np.bool_]:
    """Which of the first and last draws along the axis are filler, with a row for each series."""
    values, filler = dataset.fields(field) if field else dataset, dataset.fillvalue
    spans = slice(n_rows), slice(max(n_rows, dataset.shape[axis] - n_rows), None)
    rows = np.concatenate([values[(slice(None),) * axis + (span,)] for span in spans], axis)
    if rows.dtype.kind in "biufc":
        filler = filler[field] if field else filler
        is_filler = np.isnan(rows) if np.isnan(filler).all() else rows == filler
    else:
        is_filler = np.frompyfunc(len, 1, 1)(rows) == 0
    by_draw = np.asarray(is_filler.reshape(*rows.shape[:n_axes], -1).all(axis=-1))
    return np.moveaxis(by_draw, axis, -1).reshape(-1, rows.shape[axis])


def _ends_in_filler(is_filler: NDArray[np.bool_], least: int) -> bool:
    places = np.arange(1, is_filler.shape[1] + 1)
    lengths = places - np.maximum.accumulate(np.where(is_filler, 0, places), axis=1)
    earlier = lengths[:, :-1][~is_filler[:, 1:]].max(initial=0)
    return bool(lengths[:, -1].max() >= _LONGER * earlier + least)


def _starts_written(is_filler: NDArray[np.bool_]) -> bool:
    """An f that is mostly 0, as for a rare event, ends in a long stretch of it by chance."""
    return bool(is_filler[:, :_LEAST_ALONE].mean() < 0.5)
