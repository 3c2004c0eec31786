"""The values of f, of any shape and real or complex, as rows of real parts."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.foreign import column_names, has, is_frame
from sumwise._inputs.numbers import Floats, as_numbers

LayoutParts: TypeAlias = tuple[Sequence[int], bool, Sequence[str] | None]


@dataclass(frozen=True)
class Layout:
    """How one value of f maps to its real parts: in C order, each complex number as two."""

    shape: tuple[int, ...] = ()
    is_complex: bool = False
    labels: tuple[str, ...] | None = None

    @classmethod
    def from_parts(cls, parts: LayoutParts) -> "Layout":
        """The layout that the core describes."""
        shape, is_complex, labels = parts
        return cls(tuple(shape), is_complex, None if labels is None else tuple(labels))

    def parts(self) -> LayoutParts:
        """The layout as the core takes it."""
        return self.shape, self.is_complex, self.labels

    @property
    def width(self) -> int:
        """The number of real parts in one value."""
        return math.prod(self.shape) * (1 + self.is_complex)

    def assemble(self, parts: Floats) -> NDArray[Any]:
        """The values whose real parts lie along the last axis of ``parts``."""
        parts = np.ascontiguousarray(parts, dtype=np.float64)
        values = parts.view(np.complex128) if self.is_complex else parts
        return values.reshape(parts.shape[:-1] + self.shape)


def as_values(name: str, f: object, leading: tuple[int, ...]) -> tuple[Floats, Layout]:
    """``f``, whose first axes must be ``leading``, as real parts of shape ``(*leading, width)``.

    A mapping from names to columns counts as a dataframe. NaN passes.
    """
    array = _stack_columns(name, f, leading) if isinstance(f, Mapping) else as_numbers(name, f)
    if array.shape[: len(leading)] != leading:
        raise ValueError(
            f"{name} has shape {array.shape}, but its shape must start with {leading}: "
            "give one value for each draw"
        )
    shape = array.shape[len(leading) :]
    if 0 in shape:
        raise ValueError(f"{name} has shape {array.shape}: give it at least one component")
    layout = Layout(shape, array.dtype.kind == "c", _labels(f, shape))
    return array.reshape(-1).view(np.float64).reshape(*leading, layout.width), layout


def _stack_columns(name: str, f: Mapping[Any, Any], leading: tuple[int, ...]) -> NDArray[Any]:
    columns = [as_numbers(f"{name}[{key!r}]", column) for key, column in f.items()]
    for key, column in zip(f, columns, strict=True):
        if column.shape != leading:
            raise ValueError(
                f"{name}[{key!r}] has shape {column.shape}, not {leading}: "
                "give each name one number for each draw"
            )
    return np.stack(columns, axis=-1) if columns else np.empty((*leading, 0))


def _labels(f: Any, shape: tuple[int, ...]) -> tuple[str, ...] | None:
    """A name for each component, from a mapping or a pandas, polars, Arrow or xarray object."""
    if isinstance(f, np.ndarray | list | tuple):
        return None
    names: Any
    if isinstance(f, Mapping):
        names = list(f)
    elif not shape:
        name = getattr(f, "name", None)
        names = [name] if isinstance(name, str) and name else None
    elif has(f, "dims") and has(f, "coords"):
        axes = [[f"{dim}={tick}" for tick in f[dim].values] for dim in f.dims[-len(shape) :]]
        names = [f"{f.name or ''}[{', '.join(ticks)}]" for ticks in itertools.product(*axes)]
    else:
        names = column_names(f) if is_frame(f) else None
    if names is None or len(names) != math.prod(shape):
        return None
    return tuple(str(name).encode(errors="backslashreplace").decode() for name in names)
