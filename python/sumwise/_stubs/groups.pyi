import numpy as np
from numpy.typing import NDArray
from sumwise._averages.groups.table import GroupTable
from sumwise._inputs.batch import CoreDraws
from sumwise._stubs.accumulator import Report, Settings

def gather_groups(
    draws: CoreDraws, groups: NDArray[np.int64], n_groups: int, settings: Settings
) -> Report: ...
def weigh_groups(table: GroupTable, f: NDArray[np.float64]) -> Report: ...
def fit_groups(table: GroupTable, slack: NDArray[np.float64]) -> Report: ...
