"""The input layer: users' numbers become checked, contiguous arrays."""

import math
import numbers
import operator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sumwise._inputs.foreign import to_numpy

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Rng: TypeAlias = "int | np.random.Generator | np.random.SeedSequence | None"

MAX_DEPTH = 32
MAX_LIST_ITEMS = 2**32
MAX_COUNT = 2**63 - 1


def place(name: str, index: tuple[int, ...]) -> str:
    """An entry as the user would write it: ``f[3, 1]``."""
    return f"{name}[{', '.join(map(str, index))}]" if index else name


def first_true(flags: NDArray[np.bool_]) -> tuple[int, ...]:
    """The index of the first true flag."""
    return tuple(int(i) for i in np.unravel_index(np.argmax(flags), flags.shape))


def require(name: str, values: NDArray[Any], good: NDArray[np.bool_], cure: str) -> None:
    """Refuse ``values`` at the first entry that is not ``good``."""
    if not good.all():
        index = first_true(~good)
        raise ValueError(f"{place(name, index)} is {values[index]}: {cure}")


def require_finite(name: str, values: NDArray[Any]) -> None:
    """Refuse NaN and infinities."""
    require(name, values, np.isfinite(values), "it must be finite; correct it or drop that entry")


def require_non_negative(name: str, values: NDArray[Any]) -> None:
    """Refuse negative numbers, NaN and infinities."""
    require(name, values, (values >= 0) & (values < np.inf), "it must be finite and not negative")


def as_array(name: str, data: object) -> NDArray[Any]:
    """``data`` as an array of any dtype, with no masked entry and no copy of an array."""
    if type(data) is np.ndarray and data.dtype.isbuiltin == 1:
        return data
    if isinstance(data, list | tuple):
        _check_nesting(name, data)
    elif getattr(data, "_mask", None) is not None and isinstance(data, np.ma.MaskedArray):
        masked = np.ma.getmaskarray(data).astype(bool)
        if masked.any():
            raise ValueError(
                f"{place(name, first_true(masked))} is masked: fill it or drop that entry"
            )
    try:
        return to_numpy(data)
    except ValueError as error:
        raise ValueError(f"{name} is not rectangular: give every entry the same shape") from error
    except (RuntimeError, TypeError) as error:
        raise TypeError(
            f"{name} is a {type(data).__name__} that cannot be read as an array ({error}): "
            "convert it to a NumPy array first"
        ) from error


def _check_nesting(name: str, data: object) -> None:
    # NumPy takes its depth from the first items, and would walk a list like x = [x, x] for ever.
    items = 1
    for _ in range(MAX_DEPTH + 1):
        if not isinstance(data, list | tuple) or not data:
            return
        items *= len(data)
        if items > MAX_LIST_ITEMS:
            break
        data = data[0]
    raise ValueError(
        f"{name} contains itself, is nested more than {MAX_DEPTH} deep or has more than "
        f"{MAX_LIST_ITEMS} items: pass an array or flatter lists"
    )


def contiguous(array: NDArray[Any], dtype: Any) -> NDArray[Any]:
    """``array`` in C order, aligned and of native byte order; copied only if it is not."""
    array = np.asarray(array, dtype=dtype, order="C")
    return array if array.flags.aligned else array.copy()


def is_absent(item: object) -> bool:
    """Whether this is None, or pandas' NA or NaT."""
    return item is None or type(item).__name__ in ("NAType", "NaTType")


def arrow_strings(array: Any) -> tuple[Integers, NDArray[np.uint8]]:
    """Where each of an Arrow array's large strings starts and the last ends, and their bytes."""
    _, offsets, data = array.buffers()
    starts = np.frombuffer(offsets, np.int64)[array.offset : array.offset + len(array) + 1]
    return starts, np.frombuffer(data or b"", np.uint8)


def as_numbers(name: str, data: object) -> NDArray[Any]:
    """``data`` as a contiguous float64 or complex128 array. NaN passes."""
    array = as_array(name, data)
    if array.dtype.kind == "O":
        array = _unbox_numbers(name, array)
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not {array.dtype}: convert it first")
    return contiguous(array, np.complex128 if array.dtype.kind == "c" else np.float64)


def _unbox_numbers(name: str, array: NDArray[Any]) -> NDArray[Any]:
    if array.size and isinstance(array.flat[0], list | tuple | np.ndarray):
        rows = array.tolist()  # a dataframe column with a row in each cell
        if (unboxed := as_array(name, rows)).ndim > array.ndim:
            return as_numbers(name, unboxed)
    is_complex = False
    for index, item in np.ndenumerate(array):
        if not isinstance(item, numbers.Number | np.bool_):
            missing = is_absent(item)
            what = "missing" if missing else f"a {type(item).__name__}"
            raise (ValueError if missing else TypeError)(
                f"{place(name, index)} is {what}: it must be a number; correct it or drop it"
            )
        is_complex |= isinstance(item, complex | np.complexfloating)
    try:
        return array.astype(np.complex128 if is_complex else np.float64)
    except OverflowError:
        raise ValueError(f"{name} holds a number past the range of float64: rescale it") from None


def as_reals(name: str, data: object) -> Floats:
    """``data`` as a contiguous float64 array. NaN passes."""
    array = as_numbers(name, data)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex: pass its real part or its modulus")
    return array


def as_real(name: str, number: object) -> float:
    """One finite real number."""
    if (type(number) is float or type(number) is int) and abs(number) < 1e308:
        return float(number)
    array = as_reals(name, number)
    if array.ndim:
        raise TypeError(f"{name} must be one number, not an array of shape {array.shape}")
    require_finite(name, array)
    return float(array)


def as_confidence_level(number: object) -> float:
    """A chance strictly between 0 and 1."""
    level = as_real("confidence_level", number)
    if not 0 < level < 1:
        raise ValueError(f"confidence_level is {level}: give a fraction such as 0.95")
    return level


def as_whole_number(name: str, number: Any, low: int = 0, high: int = MAX_COUNT) -> int:
    """One integer from ``low`` to ``high``. A whole float such as ``1e12`` passes."""
    if isinstance(number, float | np.floating):
        if not math.isfinite(number) or number != int(number):
            raise ValueError(f"{name} is {number}: it must be a whole number")
        number = int(number)
    try:
        whole = operator.index(number)
    except TypeError:
        raise TypeError(f"{name} must be a whole number, not {type(number).__name__}") from None
    if not low <= whole <= high:
        raise ValueError(f"{name} is {whole}: it must be from {low} to {high}")
    return whole


def as_counts(name: str, data: object) -> Integers:
    """``data`` as a contiguous array of whole numbers from 0 to 2⁶³ − 1."""
    array = as_array(name, data)
    cure = "it must be a whole number from 0 to 2^63 - 1"
    if array.dtype.kind not in "biu":
        reals = as_reals(name, array)
        require(name, reals, (reals == np.floor(reals)) & (reals >= 0) & (reals < 2.0**63), cure)
    elif array.dtype.kind != "b" and array.size and not 0 <= array.min() <= array.max() < 2**63:
        require(name, array, (array >= 0) & (array <= MAX_COUNT), cure)
    return contiguous(array, np.int64)


def one_mass_argument(log_p: object, p: object) -> tuple[str, object]:
    """The name and the value of whichever of ``log_p`` and ``p`` was given."""
    if (log_p is None) == (p is None):
        raise TypeError("give exactly one of log_p and p; neither needs to be normalised")
    return ("log_p", log_p) if p is None else ("p", p)


def as_generator(rng: Rng) -> "np.random.Generator":
    """The user's own ``Generator``, or a new one from a seed."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        cure = "pass a non-negative integer seed, a numpy.random.Generator or None"
        raise type(error)(f"rng is {rng!r}: {cure}") from None


def as_seed(rng: Rng) -> bytes:
    """32 bytes for the core's random streams. A ``Generator`` advances."""
    return as_generator(rng).bytes(32)
