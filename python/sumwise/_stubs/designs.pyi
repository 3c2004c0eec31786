from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from sumwise._stubs.accumulator import Report
from sumwise.sums._selected.structure import Stage as _Stage

def select_with_replacement(
    size: int, n: int, p: NDArray[np.float64] | None, seed: bytes
) -> NDArray[np.int64]: ...
def select_without_replacement(
    size: int, n: int, chances: NDArray[np.float64] | None, seed: bytes
) -> NDArray[np.int64]: ...
def select_independently(
    size: int, q: NDArray[np.float64] | float, repeats: bool, seed: bytes
) -> NDArray[np.int64]: ...
def inclusion_probabilities(
    p: NDArray[np.float64], n: int, chances: NDArray[np.float64]
) -> None: ...
def number_rows(words: NDArray[np.uint64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]: ...
def stage_residuals(stage: _Stage, terms: NDArray[np.float64]) -> NDArray[np.float64]: ...
def running_variances(
    stage: _Stage, rows: NDArray[np.int64], labels: NDArray[np.int64], terms: NDArray[np.float64]
) -> NDArray[np.float64]: ...

_Members: TypeAlias = tuple[NDArray[np.float64], NDArray[np.int64] | None, int]

def design_moments(
    stages: tuple[_Stage, ...], members: _Members, rows: NDArray[np.int64] | None, is_ratio: bool
) -> Report: ...
def relative_spreads(members: _Members) -> NDArray[np.float64]: ...
def weighted_sums(
    members: _Members, weights: NDArray[np.float64], centres: NDArray[np.float64]
) -> NDArray[np.float64]: ...
def weighted_terms(
    members: _Members,
    weights: NDArray[np.float64],
    centres: NDArray[np.float64],
    terms: NDArray[np.float64],
) -> None: ...
def unevenness(
    members: _Members, from_least: bool
) -> tuple[NDArray[np.float64], NDArray[np.int64]]: ...
