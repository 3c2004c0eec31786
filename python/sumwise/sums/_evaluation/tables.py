"""Taking and joining the rows of users' tables, each in its own library's type."""

import itertools
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from sumwise._inputs import foreign
from sumwise._inputs.numbers import Integers

_LIBRARIES = ("pandas", "polars", "pyarrow")


def _kind(table: object) -> str | None:
    if isinstance(table, np.ndarray):
        return "numpy" if table.ndim else None
    if isinstance(table, list | tuple | range):
        return "list"
    library = foreign.library(table)
    return library if library in _LIBRARIES and hasattr(table, "__len__") else None


def checked(batches: Iterable[Any]) -> Iterator[Any]:
    """The batches of a stream, which must be tables of one library."""
    if hasattr(batches, "shape"):
        raise TypeError("batches is one table: pass an iterable of tables, such as [table]")
    first = None
    for number, batch in enumerate(batches):
        kind = _kind(batch)
        first = first or kind
        if kind is None or kind != first:
            raise TypeError(
                f"batches[{number}] is of type {type(batch).__name__}: give batches of rows that "
                "are all arrays, all lists, or all pandas, polars or Arrow tables"
            )
        yield batch


def take(table: Any, rows: Integers) -> Any:
    """A copy of some rows."""
    if _kind(table) == "list":
        return [table[row] for row in rows.tolist()]
    return foreign.take_rows(table, rows)


def concatenated(tables: Sequence[Any]) -> Any:
    """The tables end to end."""
    tables = [table for table in tables if len(table)] or tables[:1]
    if len(tables) == 1:
        return tables[0]
    kind = _kind(tables[0])
    if any(_kind(table) != kind for table in tables):
        raise TypeError("the samples hold rows of different libraries: stream them all from one")
    if kind == "list":
        return list(itertools.chain.from_iterable(tables))
    library = sys.modules[str(kind)]
    if kind == "numpy":
        masked = any(isinstance(table, np.ma.MaskedArray) for table in tables)
        return (library.ma if masked else library).concatenate(tables)
    if kind == "polars":
        return library.concat(
            tables, how="vertical_relaxed" if foreign.is_frame(tables[0]) else "vertical"
        )
    if kind == "pandas":
        return library.concat(tables)
    if foreign.is_frame(tables[0]):
        return library.concat_tables(map(library.table, tables), promote_options="permissive")
    return library.chunked_array(tables)
