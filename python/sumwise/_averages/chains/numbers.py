"""The core's numbers for chains, with their errors in the form that results carry."""

import math

import numpy as np

from sumwise import _core
from sumwise._results.covariance import Bound, Covariance, Factors, Largest, correlated_as
from sumwise._results.measured import Measured

UNDETERMINED = Measured(np.array([math.inf]), Bound([math.nan]))


def jackknifed(numbers: _core.Report, degrees_of_freedom: float) -> Measured:
    """The core's ``Jackknifed``, but for its allowance."""
    deviations = numbers.deviations.reshape(numbers.value.size or 1, -1)[: numbers.value.size]
    return Measured(numbers.value, Factors(deviations, numbers.variance), {}, degrees_of_freedom)


def average_of(report: _core.Report) -> Measured:
    """The average of f, from the core's ``ChainEstimate``."""
    measured, sketches = jackknifed(report.average, report.degrees_of_freedom), report.sketches
    inexact = _inexact(report, slice(-1))
    unseen = np.maximum(report.average.allowance - sum(inexact.values()), 0)
    allowances: dict[str, Covariance] = {name: Bound(each) for name, each in inexact.items()}
    if "rounding" in inexact and sketches.n_columns:
        ways = [
            Factors(way.reshape(unseen.size, -1)) for way in (sketches.by_state, sketches.by_level)
        ]
        larger = np.maximum(np.maximum(*(way.variance for way in ways)), np.finfo(float).tiny)
        allowances["rounding"] = Largest(
            *(correlated_as(way, way.variance / larger * inexact["rounding"]) for way in ways)
        )
    is_scalar = unseen.size == 1
    allowances["unseen"] = (
        Bound(unseen) if is_scalar else correlated_as(measured.covariance, unseen)
    )
    return measured._replace(allowances=allowances)


def log_z_of(report: _core.Report) -> Measured:
    """log Z, from the same."""
    inexact = _inexact(report, slice(-1, None))
    inexact["unseen"] = report.log_z.allowance - sum(inexact.values())
    allowances = {name: Bound(each) for name, each in inexact.items()}
    return jackknifed(report.log_z, report.degrees_of_freedom)._replace(allowances=allowances)


def _inexact(report: _core.Report, parts: slice) -> dict[str, np.ndarray]:
    each = {"rounding": report.precision.rounding, "discrepancy": report.precision.discrepancy}
    return {name: own[parts] for name, own in each.items() if np.count_nonzero(own[parts])}
