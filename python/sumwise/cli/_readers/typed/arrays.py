"""Rows from files that hold an array for each column: .npz and HDF5.

The arrays' first axis is over the draws. Where the options name chains or temperatures, the masses
may have several axes, such as ``(chains, draws)``, and the other arrays then start with those.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sumwise.cli._readers.batch import RowBatch
from sumwise.cli._readers.typed.cells import (
    BadCell,
    Cells,
    Strings,
    TypedReader,
    batch_rows,
    offsets_of,
)

Index: TypeAlias = tuple[int | slice, ...]


class StoredArray(Protocol):
    """An array in a file.

    Attributes:
        chunk: The shape of the pieces that it is compressed in, if any.
        are_bytes_text: Whether the format stores text as bytes.
    """

    shape: tuple[int, ...]
    itemsize: int
    chunk: tuple[int, ...] | None
    are_bytes_text: bool

    def read(self, index: Index, n_rows: int, n_axes: int) -> NDArray[Any]:
        """The next rows in order, with the first ``n_axes`` axes made one."""


def array_batches(reader: TypedReader, arrays: Mapping[int, StoredArray]) -> Iterator[RowBatch]:
    """The rows of the arrays, which are given by column."""
    roles, mass = reader.roles, reader.roles.leading
    for j in (j for j, array in arrays.items() if not array.shape):
        raise reader.failure(None, j, "it is one value: give it a row for each draw")
    # An array of labels may lie along one axis. Where lengths are equal, Python's order decides.
    label_axes = {} if roles.chain is None else {roles.chain: 0}
    if {"--betas", "--temperatures"} & {*roles.flags}:
        label_axes[roles.reals[1]] = -2
    leading = arrays[mass].shape if label_axes else arrays[mass].shape[:1]
    if not roles.reals and roles.chain is not None:
        # With no mass to show the axes, f has one for the chains if they are fewer than the draws.
        labels = arrays[roles.chain].shape
        leading = leading[:2] if labels == (min(leading[:2]),) else labels
    if leading[1:] == (1,):
        leading = leading[:1]
    columns = dict(arrays)
    for j, array in arrays.items():
        if array.shape[: len(leading)] == leading:
            continue
        axes = [k for k in range(len(leading)) if array.shape == leading[k : k + 1]]
        if j not in label_axes or not axes:
            size = f"{leading[0]} rows" if len(leading) == 1 else f"shape {leading}"
            problem = f"it has shape {array.shape}, but {reader.header.names[mass]} has {size}"
            raise reader.failure(None, j, f"{problem}: give each one row for each draw")
        usual = label_axes[j] % len(leading)
        columns[j] = _AxisLabels(array, leading, usual if usual in axes else axes[0])

    n_axes = len(leading)
    row_bytes = sum(math.prod(a.shape[n_axes:]) * a.itemsize for a in columns.values())
    # A compressed piece is unpacked whole, for each batch that needs a part of it.
    pieces = [array.chunk[n_axes - 1] for array in columns.values() if array.chunk]
    step = max([batch_rows(row_bytes, len(columns)), *pieces])
    for index, n_rows in _slabs(leading, step):
        share = (reader.n_read + n_rows) / math.prod(leading)
        yield reader.batch(partial(_read, columns, index, n_rows, n_axes), n_rows, share)


def _slabs(shape: tuple[int, ...], step: int) -> Iterator[tuple[Index, int]]:
    """Indices that cover a shape in order, each with its number of rows, at most ``step``."""
    if 0 in shape:
        return
    axis = next(k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= step)
    inner = math.prod(shape[axis + 1 :])
    for outer in np.ndindex(shape[:axis]):
        for start in range(0, shape[axis], step // inner):
            stop = min(start + step // inner, shape[axis])
            yield (*outer, slice(start, stop)), (stop - start) * inner


class _AxisLabels:
    """A label for each place on one axis, repeated along the others."""

    def __init__(self, array: StoredArray, shape: tuple[int, ...], axis: int) -> None:
        self.shape, self.itemsize, self.are_bytes_text = shape, array.itemsize, array.are_bytes_text
        self.chunk: tuple[int, ...] | None = None
        self._array, self._axis = array, axis

    @cached_property
    def _labels(self) -> NDArray[Any]:
        labels = self._array.read((slice(None),), self.shape[self._axis], 1)
        along = [-1 if k == self._axis else 1 for k in range(len(self.shape))]
        return np.broadcast_to(labels.reshape(along), self.shape)

    def read(self, index: Index, n_rows: int, n_axes: int) -> NDArray[Any]:
        return self._labels[index].reshape(n_rows)


def _read(
    columns: Mapping[int, StoredArray], index: Index, n_rows: int, n_axes: int, j: int
) -> Cells:
    rows = columns[j].read(index, n_rows, n_axes)
    if rows.dtype.kind == "O":
        return _ragged(rows.reshape(-1).tolist(), rows.ndim)
    if rows.dtype.kind in "SU":
        return Cells(_strings(rows, columns[j].are_bytes_text))
    return Cells(rows.astype(rows.dtype.newbyteorder("="), copy=False))


def _ragged(items: list[Any], n_axes: int) -> Cells:
    """HDF5's strings, or its arrays whose lengths vary."""
    if all(isinstance(item, bytes) for item in items):
        return Cells(Strings.of(items))
    if n_axes > 1:
        raise BadCell(None, "a row must be one array of any length, not several: flatten them")
    lengths = [len(item) for item in items]
    if min(lengths) == max(lengths):
        return Cells(np.stack(items))
    return Cells(np.concatenate(items), offsets_of(lengths))


def _strings(rows: NDArray[Any], are_bytes_text: bool) -> Strings:
    strings = np.ascontiguousarray(rows, rows.dtype.newbyteorder("=")).reshape(-1)
    if is_text := rows.dtype.kind == "U":
        code_points = strings.view(np.uint32)
        if code_points.max(initial=0) < 128:
            strings = code_points.astype(np.uint8).view(f"S{rows.itemsize // 4}")
        else:
            strings = np.strings.encode(strings, "utf-8", "surrogatepass")
    lengths = np.strings.str_len(strings)
    padded = strings.view(np.uint8).reshape(-1, strings.itemsize)
    data = padded[np.arange(strings.itemsize) < lengths[:, np.newaxis]]
    return Strings(offsets_of(lengths), data, is_text or are_bytes_text)
