from typing import Any, Final, Self, final

import numpy as np
from numpy.typing import NDArray
from sumwise._averages.independent.options import Options
from sumwise._inputs.batch import CoreBatch, CoreDraws, CoreQuantity
from sumwise._inputs.states import CoreStates
from sumwise._inputs.values import LayoutParts

MAGIC: bytes

def hash_texts(offsets: NDArray[np.uint64], utf8: NDArray[np.uint8]) -> NDArray[np.uint64]: ...
def hash_objects(states: list[Any]) -> NDArray[np.uint64]: ...
def find_step(values: NDArray[np.float64]) -> float: ...
def hash_states(states: CoreStates) -> NDArray[np.uint64]: ...

# Partitions
@final
class Columns:
    hash: Final[NDArray[np.uint64]]
    count: Final[NDArray[np.int64]]
    log_p: Final[NDArray[np.float64]]
    log_q: Final[NDArray[np.float64] | None]
    f: Final[NDArray[np.float64]]
    scatter: Final[NDArray[np.float64]]

def split_table(table: Accumulator, coarse: int, n_pieces: int) -> list[Columns]: ...
def join_batches(
    batches: list[CoreBatch], settings: Settings, scale: NDArray[np.float64]
) -> tuple[Accumulator, LayoutParts | None]: ...
def table_discrepancy(table: Accumulator) -> bytes: ...
def table_checksum(table: Accumulator) -> int: ...
def table_profile(table: Accumulator) -> bytes: ...
def merge_profiles(profiles: list[bytes]) -> bytes: ...
def table_totals(table: Accumulator, profile: bytes, options: Options) -> bytes: ...
def merge_totals(first: bytes, others: list[bytes]) -> bytes: ...
def report_totals(profile: bytes, totals: bytes, options: Options) -> Report: ...

@final
class Accumulator:
    def __new__(cls, settings: Settings) -> Self: ...
    @property
    def n_draws(self) -> int: ...
    @property
    def n_states(self) -> int: ...
    def nbytes(self) -> int: ...
    def settings(self) -> Settings: ...
    def has_proposal(self) -> bool: ...
    def state_log_p_step(self, step: float | None) -> None: ...
    def layout(self) -> LayoutParts | None: ...
    def update(
        self, draws: CoreDraws, f: CoreQuantity, numbers: NDArray[np.uint32] | None = None
    ) -> None: ...
    def try_update(self, states: object, f: object, log_p: object) -> bool: ...
    def try_add(
        self, state: object, f: object, log_p: object, p: object, count: object
    ) -> bool: ...
    def merge(self, other: Accumulator) -> None: ...
    def copy(self) -> Accumulator: ...
    def estimate(self, options: Options) -> Report: ...
    def listing(self, options: Options) -> Listing: ...
    def save(self, path: str) -> None: ...
    @staticmethod
    def load(path: str, threads: int | None) -> Accumulator: ...
    def to_bytes(self) -> bytes: ...
    @staticmethod
    def from_bytes(bytes: bytes, threads: int | None) -> Accumulator: ...

@final
class Settings:
    def __new__(
        cls,
        *,
        max_states: int | None,
        compress: bool,
        tolerance: float,
        threads: int | None,
        noisy: bool,
        log_p_step: float | None,
    ) -> Self: ...
    max_states: Final[int | None]
    compress: Final[bool]
    tolerance: Final[float]
    threads: Final[int | None]
    noisy: Final[bool]
    log_p_step: Final[float | None]
    def joined(self, other: Settings) -> Settings: ...
    def __getnewargs_ex__(self) -> tuple[tuple[()], dict[str, Any]]: ...

@final
class Uncertain:
    value: Final[NDArray[np.float64]]
    variance: Final[NDArray[np.float64]]
    allowance: Final[NDArray[np.float64]]
    covariance: Final[NDArray[np.float64]]

@final
class Sizes:
    logs: Final[NDArray[np.float64]]
    counts: Final[NDArray[np.float64]]
    effective_size: Final[float]

@final
class Importance:
    sizes: Final[list[Sizes]]
    mean_weight: Final[float]
    z_mean_weight: Final[float]
    leans_on_weights: Final[bool]

@final
class Report:
    average: Final[Uncertain]
    plain: Final[Uncertain]
    log_z: Final[Uncertain]
    missing_mass: Final[float]
    n_draws: Final[int]
    n_states: Final[int]
    n_singletons: Final[int]
    steps: Final[int]
    expected_singletons: Final[float]
    z_singletons: Final[float]
    z_temperature: Final[float]
    z_dispersion: Final[float]
    z_normaliser: Final[float]
    is_constant: Final[NDArray[np.bool_]]
    is_noisy: Final[bool]
    lacks_noise: Final[bool]
    lacks_products: Final[bool]
    log_p_step: Final[float]
    rounding: Final[NDArray[np.float64]]
    discrepancy: Final[NDArray[np.float64]]
    importance: Final[Importance | None]

@final
class Listing:
    hash: Final[NDArray[np.uint64]]
    count: Final[NDArray[np.int64]]
    log_p: Final[NDArray[np.float64]]
    f: Final[NDArray[np.float64]]
    weight: Final[NDArray[np.float64]]
    log_q: Final[NDArray[np.float64] | None]
